"""The core's meshes into Blender's, and back."""

import math
import zlib
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from mathutils.bvhtree import BVHTree

from gridhop import GridhopError, Mesh
from gridhop.arrays import Array

COLOR = "Color"
_UNPAINTED = 0.8
_CREASE = math.radians(30)
_EDGE_MARKS = ("sharp_edge", "uv_seam", ".uv_seam")  # the seams' name depends on the version
_SHADING = ("sharp_face", "custom_normal", "material_index", *_EDGE_MARKS)


def new_mesh(name: str, mesh: Mesh, *, sharp: bool = False) -> bpy.types.Mesh:
    target = bpy.data.meshes.new(name)
    upload(mesh, target, sharp=sharp)
    return target


def upload(mesh: Mesh, target: Any, *, sharp: bool = False, smooth: bool = True) -> None:
    """Replace the geometry, keeping the materials. `sharp` marks the creases."""
    slot = target.polygons[0].material_index if target.polygons else 0
    colors = mesh.colors
    if colors is None and COLOR in target.attributes:  # or a material that reads it turns black
        colors = np.full((len(mesh.vertices), 3), _UNPAINTED, np.float32)
    target.clear_geometry()
    count, sides = mesh.faces.shape
    if count:
        target.vertices.add(len(mesh.vertices))
        target.loops.add(count * sides)
        target.polygons.add(count)
        _set(target.attributes["position"], "vector", mesh.vertices, np.float32)
        _set(target.attributes[".corner_vert"], "value", mesh.faces, np.int32)
        target.polygons.foreach_set(
            "loop_start", np.arange(0, count * sides, sides, dtype=np.int32)
        )
    if count and colors is not None:
        opaque = np.ones((len(colors), 4), np.float32)
        opaque[:, :3] = colors
        _set(target.attributes.new(COLOR, "FLOAT_COLOR", "POINT"), "color", opaque, np.float32)
        target.attributes.active_color_name = target.attributes.default_color_name = COLOR
    if count and slot:
        slots = target.attributes.new("material_index", "INT", "FACE")
        _set(slots, "value", np.full(count, slot), np.int32)
    target.update(calc_edges=True)
    if count:
        _shade(mesh, target, sharp, smooth)


def _shade(mesh: Mesh, target: Any, sharp: bool, smooth: bool) -> None:
    if sharp:
        target.set_sharp_from_angle(angle=_CREASE)
    if not smooth:
        target.shade_flat()
    elif mesh.normals is not None:
        _set_normals(mesh.normals, mesh.faces, target)


def _set_normals(normals: Array, faces: Array, target: Any) -> None:
    creased = _get(target.attributes.get("sharp_edge"), "value", 1, bool)[:, 0]
    if by_corner := creased.any():
        # A vertex on a crease has a normal on each side, which only its faces can tell.
        on_crease = np.zeros(len(normals), bool)
        on_crease[_get(target.attributes[".edge_verts"], "value", 2, np.int32)[creased]] = True
        sided = np.empty((faces.size, 3), np.float32)
        target.corner_normals.foreach_get("vector", sided.ravel())
        normals = np.where(on_crease[faces.reshape(-1, 1)], sided, normals[faces.ravel()])
    if bpy.app.version >= (4, 5):  # far quicker, where it exists
        domain = "CORNER" if by_corner else "POINT"
        custom = target.attributes.new("custom_normal", "FLOAT_VECTOR", domain)
        _set(custom, "vector", normals, np.float32)
    elif by_corner:
        target.normals_split_custom_set(normals.tolist())
    else:
        target.normals_split_custom_set_from_vertices(normals.tolist())


def download(source: Any) -> Mesh:
    """Any Blender mesh as triangles, with Gridhop's colours if it has them."""
    faces = np.empty((len(source.loop_triangles), 3), np.int32)
    source.loop_triangles.foreach_get("vertices", faces.ravel())
    colors = _colors(source)
    return Mesh(positions(source), faces, None if colors is None else colors[:, :3].copy())


def transformed(mesh: Mesh, matrix: Array) -> Mesh:
    """By a 4 × 4 matrix. A mirrored mesh still faces outward."""
    linear = matrix[:3, :3].astype(float)
    if not (volume := np.linalg.det(linear)):
        raise GridhopError("the object's scale is zero along an axis; give it some size")
    normals = mesh.normals
    if normals is not None:
        normals = normals @ np.linalg.inv(linear)
        normals = (normals / np.linalg.norm(normals, axis=1, keepdims=True)).astype(np.float32)
    # Each face keeps its first corner, and so a quad its diagonal.
    faces = mesh.faces if volume > 0 else np.roll(mesh.faces[:, ::-1], 1, axis=1)
    vertices = (mesh.vertices @ linear.T + matrix[:3, 3]).astype(np.float32)
    return replace(mesh, vertices=vertices, faces=faces, normals=normals)


def bvh_tree(mesh: Mesh) -> Any:
    return BVHTree.FromPolygons(mesh.vertices.tolist(), mesh.faces.tolist())


def positions(source: Any) -> Array:
    return _get(source.attributes.get("position"), "vector", 3, np.float32)


def checksum(source: Any) -> str:
    """Changes with whatever a remesh would lose, but not with selection, shading or materials."""
    if not source.vertices:
        return ""
    attributes = source.attributes
    added = sorted(n for n in attributes.keys() if n[0] != "." and n not in _SHADING)  # noqa: SIM118
    marks = [_get(attributes.get(name), "value", 1, bool).sum() for name in _EDGE_MARKS]
    added += [f"{count} marked edges" for count in marks if count]
    # One material, or one kind of shading, for all faces is carried over; a mixture is not.
    slots = _get(attributes.get("material_index"), "value", 1, np.int32)
    flat = _get(attributes.get("sharp_face"), "value", 1, bool)
    mixed = any((values != values[:1]).any() for values in (slots, flat))
    counts = len(source.edges), len(source.polygons), bool(source.shape_keys)
    total = zlib.crc32(repr((added, counts, mixed)).encode())
    corners = _get(attributes.get(".corner_vert"), "value", 1, np.int32)
    for array in (positions(source), corners, _colors(source)):
        if array is not None:
            total = zlib.crc32(array.ravel().data, total)
    return f"{total:08x}"


def _colors(source: Any) -> Array | None:
    found = source.color_attributes.get(COLOR)
    return _get(found, "color", 4, np.float32) if found and found.domain == "POINT" else None


def _set(attribute: Any, key: str, values: Array, dtype: Any) -> None:
    attribute.data.foreach_set(key, np.ascontiguousarray(values, dtype).ravel())


def _get(attribute: Any, key: str, columns: int, dtype: Any) -> Array:
    values = np.empty((len(attribute.data) if attribute else 0, columns), dtype)
    if len(values):
        attribute.data.foreach_get(key, values.ravel())
    return values
