"""The core's meshes into Blender's, and back."""

from dataclasses import replace
from typing import Any

import bpy
import numpy as np

from gridhop import GridhopError, Mesh
from gridhop.host import CREASE, Array, Edges, Stats, edges_of

from .colors import COLOR, are_read, slots

_UNPAINTED = 0.8


def new_mesh(name: str, mesh: Mesh, *, sharp: bool = False) -> bpy.types.Mesh:
    target = bpy.data.meshes.new(name)
    upload(mesh, target, sharp=sharp)
    return target


def upload(
    mesh: Mesh,
    target: bpy.types.Mesh,
    *,
    sharp: bool = False,
    smooth: bool = True,
    slot: int | None = None,
) -> None:
    """Replace the geometry, keeping the materials. `sharp` marks the creases.

    Faces that name no material get `slot`, or else that of the first face so far.
    """
    if slot is None:
        slot = target.polygons[0].material_index if target.polygons else 0
    edges = edges_of(mesh.faces, len(mesh.vertices), mesh.stats.backend)
    named = slots(target, mesh.material_names, slot) or [slot]
    # A material that reads a missing colour would turn black.
    fill(target, mesh, edges, named, colored=COLOR in target.attributes)
    if not len(mesh.faces):
        return
    if sharp:
        target.set_sharp_from_angle(angle=CREASE)
    if not smooth:
        shade_flat(target)
    elif mesh.normals is not None:
        _set_normals(mesh.normals, mesh.faces, target)


def fill(target: bpy.types.Mesh, mesh: Mesh, edges: Edges, named: list[int], colored: bool) -> None:
    """The geometry, the colours, and for each of the mesh's materials the slot in `named`."""
    target.clear_geometry()
    count, sides = mesh.faces.shape
    attributes = target.attributes
    if count:
        target.vertices.add(len(mesh.vertices))
        target.edges.add(len(edges.ends))
        target.loops.add(count * sides)
        target.polygons.add(count)
        write(attributes["position"], "vector", mesh.vertices, np.float32)
        write(attributes[".edge_verts"], "value", edges.ends, np.int32)
        write(attributes[".corner_vert"], "value", mesh.faces, np.int32)
        write(attributes[".corner_edge"], "value", edges.of_corners, np.int32)
        # Unsigned, or Blender converts them one by one.
        starts = np.arange(0, count * sides, sides, dtype=np.uint32)
        target.polygons.foreach_set("loop_start", starts)
    if count and (colored or mesh.colors is not None or are_read(mesh.material_names)):
        opaque = np.ones((len(mesh.vertices), 4), np.float32)
        for channel in range(3):
            opaque[:, channel] = _UNPAINTED if mesh.colors is None else mesh.colors[:, channel]
        write(attributes.new(COLOR, "FLOAT_COLOR", "POINT"), "color", opaque, np.float32)
        attributes.active_color_name = attributes.default_color_name = COLOR
    if count and any(named):
        chosen = np.zeros(count, np.intp) if mesh.materials is None else mesh.materials
        indices = np.array(named, np.int32).take(chosen)
        write(attributes.new("material_index", "INT", "FACE"), "value", indices, np.int32)
    target.update()


def shade_flat(target: bpy.types.Mesh) -> None:
    """Blender's own method is a thousand times slower."""
    flat = target.attributes.new("sharp_face", "BOOLEAN", "FACE")
    write(flat, "value", np.ones(len(target.polygons), bool), bool)


def _set_normals(normals: Array, faces: Array, target: Any) -> None:
    creased = read(target.attributes.get("sharp_edge"), "value", 1, bool)[:, 0]
    if by_corner := creased.any():
        # A vertex on a crease has a normal on each side, which only its faces can tell.
        on_crease = np.zeros(len(normals), bool)
        on_crease[read(target.attributes[".edge_verts"], "value", 2, np.int32)[creased]] = True
        sided = np.empty((faces.size, 3), np.float32)
        target.corner_normals.foreach_get("vector", sided.ravel())
        normals = np.where(on_crease[faces.reshape(-1, 1)], sided, normals[faces.ravel()])
    if bpy.app.version >= (4, 5):  # far quicker, where it exists
        domain = "CORNER" if by_corner else "POINT"
        custom = target.attributes.new("custom_normal", "FLOAT_VECTOR", domain)
        write(custom, "vector", normals, np.float32)
    elif by_corner:
        target.normals_split_custom_set(normals.tolist())
    else:
        target.normals_split_custom_set_from_vertices(normals.tolist())


def download(source: Any) -> Mesh:
    """Any Blender mesh as triangles, with its materials and Gridhop's colours if it has them."""
    faces = np.empty((len(source.loop_triangles), 3), np.int32)
    source.loop_triangles.foreach_get("vertices", faces.ravel())
    mesh = _with_faces(source, faces)
    if mesh.materials is None:
        return mesh
    polygons = np.empty(len(faces), np.int32)
    source.loop_triangle_polygons.foreach_get("value", polygons)
    return replace(mesh, materials=mesh.materials[polygons])


def as_uploaded(source: bpy.types.Mesh, stats: Stats) -> Mesh:
    """What `upload` was given, from a mesh with faces that has not been edited since."""
    corners = read(source.attributes[".corner_vert"], "value", 1, np.int32)
    mesh = replace(_with_faces(source, corners.reshape(len(source.polygons), -1)), stats=stats)
    if not source.has_custom_normals:
        return mesh
    normals = np.empty_like(mesh.vertices)
    normals[corners[:, 0]] = corner_normals(source)
    return replace(mesh, normals=normals)


def _with_faces(source: bpy.types.Mesh, faces: Array) -> Mesh:
    colors = point_colors(source)
    mesh = Mesh(positions(source), faces, None if colors is None else colors[:, :3].copy())
    indices = read(source.attributes.get("material_index"), "value", 1, np.int32)[:, 0]
    names = tuple(material.name if material else "" for material in source.materials)
    if len(names) < 2 or not indices.any():
        return mesh
    return replace(mesh, materials=indices.clip(0, len(names) - 1), material_names=names)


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


def positions(source: bpy.types.Mesh) -> Array:
    return read(source.attributes.get("position"), "vector", 3, np.float32)


def point_colors(source: bpy.types.Mesh) -> Array | None:
    found = source.color_attributes.get(COLOR)
    return read(found, "color", 4, np.float32) if found and found.domain == "POINT" else None


def corner_normals(source: Any) -> Array:
    normals = np.empty((len(source.loops), 3), np.float32)
    source.corner_normals.foreach_get("vector", normals.ravel())
    return normals


def write(attribute: Any, key: str, values: Array, dtype: Any) -> None:
    attribute.data.foreach_set(key, np.ascontiguousarray(values, dtype).ravel())


def read(attribute: Any, key: str, columns: int, dtype: Any) -> Array:
    """No rows, if there is no such attribute."""
    values = np.empty((len(attribute.data) if attribute else 0, columns), dtype)
    if len(values):
        attribute.data.foreach_get(key, values.ravel())
    return values
