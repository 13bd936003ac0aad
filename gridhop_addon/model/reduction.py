"""Fewer faces, with Blender's decimation as the back end of the core's reduction."""

import warnings
from collections.abc import Generator
from typing import Any

import bpy
import numpy as np

from gridhop import GridhopWarning, Mesh, host
from gridhop.host import Array, Decimator, Request, Target, steps

from . import meshes

_PATCH = 12_000  # faces: some 40 ms of Blender's time


def reduce_mesh(mesh: Mesh, target: Target) -> Mesh:
    """For a pipeline: a missed budget is an error."""
    return host.reduced(mesh, target, Decimator(_decimate, _PATCH))


def reducing(mesh: Mesh, tolerance: float, max_faces: int) -> Generator[float, None, Mesh]:
    """For the panel, in steps: 0 sets no limit, and a missed budget is a warning."""
    if not tolerance and not max_faces:
        return mesh
    target = Target(tolerance or None, max_faces or None)
    work = host.reducing(mesh, target, Decimator(_decimate, _PATCH))
    result: Mesh = yield from steps.within(0, 1, work)  # type: ignore[misc]
    if 0 < max_faces < len(result.faces):
        warnings.warn(
            f"the mesh keeps {len(result.faces):,} faces: "
            f"with {max_faces:,} it would not be a solid",
            GridhopWarning,
            stacklevel=2,
        )
    return result


def _decimate(request: Request) -> tuple[Array, Array]:
    """Nothing made here outlives the call, so undo or saving between steps finds none of it."""
    source = bpy.data.meshes.new("Gridhop reduction")
    obj = bpy.data.objects.new(source.name, source)
    scene = bpy.data.scenes.new(source.name)  # so that the user's is not evaluated
    try:
        meshes.upload(Mesh(request.vertices, request.faces), source)
        scene.collection.objects.link(obj)
        modifier: Any = obj.modifiers.new("Decimate", "DECIMATE")
        modifier.ratio, modifier.use_collapse_triangulate = request.share, True
        if locked := np.flatnonzero(request.locked).tolist():
            obj.vertex_groups.new(name="Locked").add(locked, 1.0, "REPLACE")
            modifier.vertex_group, modifier.invert_vertex_group = "Locked", True
        layer: Any = scene.view_layers[0]
        layer.update()
        found: Any = obj.evaluated_get(layer.depsgraph).data
        faces = np.empty((len(found.polygons), 3), np.int32)
        found.attributes[".corner_vert"].data.foreach_get("value", faces.ravel())
        return meshes.positions(found), faces
    finally:
        bpy.data.scenes.remove(scene)
        bpy.data.objects.remove(obj)
        bpy.data.meshes.remove(source)
