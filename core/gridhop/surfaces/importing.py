"""STL, OBJ, PLY, glTF and the like, through trimesh."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gridhop import memory
from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.surfaces.data import MeshData

_BYTES_PER_BYTE = 12  # that trimesh takes to read a file


def import_mesh(path: Path, upright: bool = True) -> MeshData:
    """All of the file's objects, in place. An error's text does not repeat the path.

    If `upright`, glTF's y up becomes z up.
    """
    if not path.is_file():
        raise GridhopError("there is no such file")
    try:
        trimesh = import_module("trimesh")
    except ImportError as error:
        raise GridhopError(
            "reading a mesh file needs trimesh: pip install 'gridhop[meshes]', or use Blender"
        ) from error
    memory.check(path.stat().st_size * _BYTES_PER_BYTE, "reading the mesh", "decimate it")
    gltf = path.suffix.lower() in (".glb", ".gltf")
    try:
        scene = trimesh.load(str(path), force="scene", process=False, skip_materials=True)
        placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
        parts = [(matrix, scene.geometry[name]) for matrix, name in placed]
        parts = [(matrix, part) for matrix, part in parts if len(getattr(part, "faces", ()))]
        vertices = [part.vertices @ matrix[:3, :3].T + matrix[:3, 3] for matrix, part in parts]
        colors = [_colors(part, linear=gltf) for _, part in parts]
    except Exception as error:  # each of its readers fails in its own way
        raise GridhopError(f"this cannot be read as a mesh: {error!s:.200}") from error
    if not parts:
        raise GridhopError("the file holds no faces: it is damaged, or has only points or lines")
    starts = np.cumsum([0, *map(len, vertices)])
    faces = [
        (part.faces[:, ::-1] if np.linalg.det(matrix) < 0 else part.faces) + start
        for (matrix, part), start in zip(parts, starts, strict=False)
    ]
    points, painted = np.concatenate(vertices), None
    if gltf and upright:
        points = points[:, [0, 2, 1]] * [1, -1, 1]
    if any(given is not None for given in colors):
        pairs = zip(colors, vertices, strict=True)
        painted = np.concatenate([np.full(v.shape, 0.8) if c is None else c for c, v in pairs])
    return MeshData(points, np.concatenate(faces), painted)


def _colors(part: Any, linear: bool) -> Array | None:
    visual = part.visual
    given = getattr(visual, "vertex_attributes", {}).get("color")
    if given is None and visual.kind in ("vertex", "face"):
        given = visual.vertex_colors
    if given is None:
        return None
    given = np.asarray(given)[:, :3]
    shares: Array = given / (1 if given.dtype.kind == "f" else np.iinfo(given.dtype).max)
    if linear:
        return shares
    return np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
