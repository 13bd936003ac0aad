"""Hand edits: whatever work on a model's mesh a remesh would lose.

Selection, smooth or flat shading, and one material for the whole model are carried over.
"""

import json
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import bpy
import numpy as np
from bpy.types import Mesh, Modifier, Object

from gridhop.host import Array

from . import meshes, tree
from .colors import COLOR

_SEAMS = ("uv_seam", ".uv_seam")  # the name depends on the version
_SHADING = ("sharp_face", "custom_normal", "material_index", "sharp_edge", *_SEAMS)
_NORMALS = "custom normals"
_ROW = 1024


def found(model: Object) -> list[str]:
    """What has been edited, in words."""
    mesh: Any = model.data
    stamped = tree.data(mesh).checksum
    if stamped.startswith("{"):
        before, now = json.loads(stamped), _made(mesh) | _added(mesh)
        if _NORMALS in before and now.get(_NORMALS, "")[:8] != before[_NORMALS][:8]:
            now.pop(_NORMALS, None)  # they were worked out another way, and cannot be compared
        edited = [name for name, value in now.items() if value != before.get(name)]
    else:
        edited = ["geometry"] * (_first_checksum(mesh) != stamped) + list(_added(mesh))
    edited += [f"the slot of the material '{name}'" for name in _replaced(model)]
    edited += ["vertex groups"] * bool(model.vertex_groups)
    edited += [f"the modifier '{modifier.name}'" for modifier in _bound_modifiers(model)]
    return edited + [f"the parenting of '{child.name}'" for child in _vertex_children(model)]


def stamp(mesh: Mesh) -> None:
    """For a mesh that has just been uploaded."""
    tree.data(mesh).checksum = json.dumps(_made(mesh))


def restamp(mesh: Mesh) -> None:
    """For a mesh that has only been moved, turned or scaled whole. Other edits still show."""
    stamped, now = tree.data(mesh).checksum, _made(mesh)
    before = json.loads(stamped) if stamped.startswith("{") else now
    moved = {name: now[name] for name in ("geometry", _NORMALS) if name in now and name in before}
    tree.data(mesh).checksum = json.dumps(before | moved)


def discard(model: Object) -> None:
    """Remove what would outlast a remesh and then be wrong, and let it overwrite the rest."""
    model.shape_key_clear()
    model.vertex_groups.clear()
    for modifier in _bound_modifiers(model):
        model.modifiers.remove(modifier)
    for child in _vertex_children(model):
        place = child.matrix_world.copy()
        child.parent_type = "OBJECT"
        child.matrix_world = place
    mesh: Any = model.data
    held, replaced = tree.data(mesh), _replaced(model)
    held.lent = "\n".join(name for name in held.lent.splitlines() if name not in replaced)
    held.checksum = json.dumps(_made(mesh) | _added(mesh))


def _replaced(model: Object) -> list[str]:
    """Materials that its shapes lent to its mesh, whose slots now hold others.

    Only names are noted, so one that is missing may just have been renamed.
    """
    mesh = tree.mesh(model)
    held = {material.name for material in mesh.materials if material}
    missing = set(tree.data(mesh).lent.splitlines()) - held
    used = (tree.data(shape).material for shape in (tree.members(model) if missing else ()))
    return sorted(missing & {material.name for material in used if material})


def _made(mesh: Mesh) -> dict[str, str]:
    """Sums of what an upload sets."""
    if not mesh.vertices:
        return {"geometry": ""}
    corners, slots = (_values(mesh, name, np.int32) for name in (".corner_vert", "material_index"))
    colors = meshes.point_colors(mesh)
    made = {
        "geometry": _sum(meshes.positions(mesh), corners),
        "faces": f"{len(mesh.polygons)} {len(mesh.edges)}",
        "colours": repr(COLOR in mesh.attributes) if colors is None else _sum(colors),
        "sharp edges": _sum(_places(_values(mesh, "sharp_edge", bool))),
        # Only where they change, since reordering the slots renumbers them.
        "materials": _sum(_places(slots[1:] != slots[:-1])),
    }
    if mesh.has_custom_normals:
        way = bpy.app.version, sys.platform, _values(mesh, "sharp_face", bool).any().item()
        made[_NORMALS] = f"{zlib.crc32(repr(way).encode()):08x}{_sum(meshes.corner_normals(mesh))}"
    return made


def _added(mesh: bpy.types.Mesh) -> dict[str, str]:
    """What an upload never sets, if there is any."""
    flat, sets = _values(mesh, "sharp_face", bool), _values(mesh, ".sculpt_face_set", np.int32)
    marks = {
        "seams": np.concatenate([_values(mesh, name, bool) for name in _SEAMS]),
        "flat faces": flat != flat[:1],
        "face sets": sets != sets[:1],
        "the sculpt mask": _values(mesh, ".sculpt_mask", np.float32) != 0,
        "Freestyle marks": _freestyle_marks(mesh),
    }
    added = {name: _sum(_places(values)) for name, values in marks.items() if values.any()}
    layers = [name for name in _visible(mesh) if name not in ("position", COLOR)]
    present = [f"the attribute '{name}'" for name in layers]
    present += ["shape keys"] * bool(mesh.shape_keys) + ["skin radii"] * bool(mesh.skin_vertices)
    return added | dict.fromkeys(present, "")


def _freestyle_marks(mesh: bpy.types.Mesh) -> Array:
    """Before Blender 5.0 they are no attribute, and slow: so only if something can use them."""
    marks = np.zeros(len(mesh.edges) + len(mesh.polygons), bool)
    if bpy.app.version < (5, 0) and (
        any(scene.render.use_freestyle for scene in bpy.data.scenes)
        or bpy.data.grease_pencils
        or getattr(bpy.data, "grease_pencils_v3", None)
    ):
        mesh.edges.foreach_get("use_freestyle_mark", marks[: len(mesh.edges)])
        mesh.polygons.foreach_get("use_freestyle_mark", marks[len(mesh.edges) :])
    return marks


def _bound_modifiers(model: Object) -> list[Modifier]:
    """Those that hold work tied to the present vertices."""

    def is_bound(modifier: Any) -> bool:
        if modifier.type == "PARTICLE_SYSTEM":
            return bool(modifier.particle_system.is_edited)
        signs = "total_levels" if modifier.type == "MULTIRES" else "vertex_indices"
        return any(getattr(modifier, sign, False) for sign in (signs, "is_bound", "is_bind"))

    return [modifier for modifier in model.modifiers if is_bound(modifier)]


def _vertex_children(model: Object) -> Iterator[Object]:
    on_vertices = (obj for obj in bpy.data.objects if obj.parent_type.startswith("VERTEX"))
    return (obj for obj in on_vertices if obj.parent == model and not obj.library)


def _visible(mesh: Mesh) -> list[str]:
    return sorted(n for n in mesh.attributes.keys() if n[0] != "." and n not in _SHADING)  # noqa: SIM118


def _values(mesh: Mesh, name: str, dtype: Any) -> Array:
    return meshes.read(mesh.attributes.get(name), "value", 1, dtype)[:, 0]


def _places(marks: Array) -> Array:
    return np.flatnonzero(marks).astype(np.int64)


def _sum(*arrays: Array) -> str:
    """A CRC of the sums of each array's rows and columns, which is as quick as reading it."""
    total = 0
    for array in arrays:
        words = array.ravel().view(np.uint32)
        whole = len(words) - len(words) % _ROW
        table = words[:whole].reshape(-1, _ROW)
        sums = (table.sum(axis=axis, dtype=np.uint32) for axis in (0, 1))
        for part in (*sums, words[whole:]):
            total = zlib.crc32(part.data, total)
    return f"{total:08x}"


def _first_checksum(mesh: Mesh) -> str:
    """As version 0.1 stamped its meshes."""
    if not mesh.vertices:
        return ""
    marks = [_values(mesh, name, bool).sum() for name in ("sharp_edge", *_SEAMS)]
    added = _visible(mesh) + [f"{count} marked edges" for count in marks if count]
    slots, flat = _values(mesh, "material_index", np.int32), _values(mesh, "sharp_face", bool)
    mixed = any((values != values[:1]).any() for values in (slots, flat))
    counts = len(mesh.edges), len(mesh.polygons), bool(mesh.shape_keys)
    total = zlib.crc32(repr((added, counts, mixed)).encode())
    corners = _values(mesh, ".corner_vert", np.int32)
    for array in (meshes.positions(mesh), corners, meshes.point_colors(mesh)):
        if array is not None:
            total = zlib.crc32(array.ravel().data, total)
    return f"{total:08x}"
