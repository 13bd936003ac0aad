"""STL, OBJ, PLY, glTF and the like, through trimesh."""

import codecs
import io
import re
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gridhop import memory
from gridhop.arrays import Array
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.surfaces.data import MeshData

_BYTES_PER_BYTE = 12  # that trimesh takes to read a file
_PLAIN = bytes(range(128)).replace(b"\t", b" ") + b"_" * 128  # only names and comments hold more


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
    kind = path.suffix.lower().removeprefix(".")
    gltf = kind in ("glb", "gltf")
    if kind == "fbx":
        raise GridhopError("only Blender opens an FBX file: use `blender -c gridhop mesh`")
    try:
        data = _tidied(path.read_bytes(), kind) if kind in ("obj", "stl", "ply", "off") else None
    except OSError as error:
        raise GridhopError(f"the file cannot be read: {error.strerror}") from error
    try:
        source = str(path) if data is None else io.BytesIO(data)
        scene = trimesh.load(source, kind, force="scene", process=False, skip_materials=True)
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
    if kind == "obj" and data and not data.endswith(b"\n"):  # it does not state its length
        last, stated = data[-1000:].rpartition(b"\n")[2].split(), data.count(b"\nv ")
        if (last[:1] == [b"f"] and len(last) < 4) or len(points) < stated:
            caveat = (
                f"{path} seems to be cut short: it ends within a line, and some faces are missing"
            )
            warnings.warn(caveat, GridhopWarning, stacklevel=2)
    if gltf and upright:
        points = points[:, [0, 2, 1]] * [1, -1, 1]
    if any(given is not None for given in colors):
        pairs = zip(colors, vertices, strict=True)
        painted = np.concatenate([np.full(v.shape, 0.8) if c is None else c for c, v in pairs])
    return MeshData(points, np.concatenate(faces), painted)


def _tidied(data: bytes, kind: str) -> bytes:
    """The file as trimesh needs it. It misreads some plain text, and takes half a file for all."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    if kind == "stl" and b"\0" in data[80:1000]:
        size = 84 + 50 * (count := int.from_bytes(data[80:84], "little"))
        if len(data) < size:
            held = max(len(data) - 84, 0) // 50
            raise GridhopError(f"the file is cut short: it holds {held:,} of {count:,} triangles")
        return data[:size]
    data, binary = data.removeprefix(codecs.BOM_UTF8), b""
    if kind == "ply" and (header := re.match(rb"(?s).*?end_header\r?\n", data)):
        counts = re.findall(rb"element\s+\S+\s+(\d+)", header[0])
        if b"format binary" in header[0]:
            data, binary = header[0], data[header.end() :]
        elif data.rstrip().count(b"\n") + 1 < header[0].count(b"\n") + sum(map(int, counts)):
            raise GridhopError("the file is cut short: it has fewer lines than its header states")
    if (
        kind == "stl"
        and b"endsolid" not in data[-1000:].lower()
        and b"facet" in data[:1000].lower()
    ):
        raise GridhopError("the file is cut short: it does not end in endsolid")
    data = data.translate(_PLAIN)
    return (re.sub(rb"(?m)^ +", b"", data) if kind == "obj" else data) + binary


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
