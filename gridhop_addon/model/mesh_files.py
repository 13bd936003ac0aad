"""Mesh files, through Blender's importers. The open file is left as it was."""

from pathlib import Path
from typing import Any

import bpy
import numpy as np

from gridhop import GridhopError
from gridhop.host import MeshData

from . import sources

_AS_STORED = {"forward_axis": "Y", "up_axis": "Z"}
_IMPORTERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    ".obj": ("wm", "obj_import", _AS_STORED),
    ".stl": ("wm", "stl_import", _AS_STORED),
    ".ply": ("wm", "ply_import", _AS_STORED),
    ".glb": ("import_scene", "gltf", {}),
    ".gltf": ("import_scene", "gltf", {}),
    ".fbx": ("import_scene", "fbx", {}),
}
ENDINGS = tuple(_IMPORTERS)
_MADE = (
    "objects", "meshes", "materials", "images", "collections", "actions", "armatures", "cameras",
    "lights", "node_groups", "curves",
)  # fmt: skip


def read(path: Path) -> MeshData:
    """All of the file's meshes as one, in their places."""
    if not path.is_file():
        raise GridhopError(f"{path}: there is no such file")
    family, name, arguments = _IMPORTERS[path.suffix.lower()]
    layer = bpy.context.view_layer
    active, selected, before = layer.objects.active, list(layer.objects.selected), _blocks()
    try:
        getattr(getattr(bpy.ops, family), name)(filepath=str(path.absolute()), **arguments)
        depsgraph = bpy.context.evaluated_depsgraph_get()
        made = [o for o in bpy.data.objects if o not in before and o.type == "MESH"]
        shown = [o.evaluated_get(depsgraph) for o in made if o.data.polygons and o.visible_get()]
        if not shown:
            raise GridhopError("it holds no faces; it may be empty or damaged")
        return _joined([(sources.download(o.data), np.array(o.matrix_world)) for o in shown])
    except (RuntimeError, GridhopError) as error:
        cause = str(error).strip().splitlines()[-1].removeprefix("Error: ")
        raise GridhopError(f"{path}: {cause}") from error
    finally:
        bpy.data.batch_remove(list(_blocks() - before))
        layer.update()
        layer.objects.active = active
        for obj in selected:
            obj.select_set(True)


def _blocks() -> set[Any]:
    return {block for kind in _MADE for block in getattr(bpy.data, kind)}


def _joined(parts: list[tuple[MeshData, Any]]) -> MeshData:
    vertices, faces, colors, count = [], [], [], 0
    for part, matrix in parts:
        order = [0, 1, 2] if np.linalg.det(matrix) > 0 else [0, 2, 1]
        vertices.append(part.vertices @ matrix[:3, :3].T + matrix[:3, 3])
        faces.append(part.faces[:, order] + count)
        count += len(part.vertices)
        if any(other.colors is not None for other, _ in parts):
            own = np.full((len(part.vertices), 3), 0.8) if part.colors is None else part.colors
            colors.append((own[part.faces] if own.ndim == 2 else own)[:, order])
    corners = np.concatenate(colors) if colors else None
    return MeshData(np.concatenate(vertices), np.concatenate(faces), corners)
