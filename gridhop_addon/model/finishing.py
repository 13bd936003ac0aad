"""A model as it is seen, with its hand edits and Blender's modifiers, for Bake and Export."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.types import Object

from gridhop import Mesh
from gridhop.host import Array, Polygons

from . import looks, meshes, wires


def as_seen(obj: Object) -> Mesh:
    """An ordinary object's evaluated mesh, instances included. Each face names its material."""
    with _realizing(obj):
        now: Any = obj.evaluated_get(bpy.context.evaluated_depsgraph_get())
        data = now.data
        sides = np.empty(len(data.polygons), np.int32)
        data.polygons.foreach_get("loop_total", sides)
        even = len(sides) and sides.min() == sides.max() <= 4
        mesh = meshes.download(data)
        corners = meshes.read(data.attributes.get(".corner_vert"), "value", 1, np.int32)[:, 0]
        if even:
            mesh = replace(mesh, faces=corners.reshape(len(sides), -1))
        if data.has_custom_normals:
            mesh = replace(mesh, normals=_vertex_normals(data, corners))
        slots = meshes.read(data.attributes.get("material_index"), "value", 1, np.int32)[:, 0]
        names = tuple(slot.material.name if slot.material else "" for slot in now.material_slots)
    if not any(names):
        return replace(mesh, materials=None, material_names=())
    slots = slots.clip(0, len(names) - 1) if len(slots) else np.zeros(len(sides), np.int32)
    return replace(
        mesh, materials=slots if even else np.repeat(slots, sides - 2), material_names=names
    )


def _vertex_normals(data: bpy.types.Mesh, corners: Array) -> Array:
    normals = np.tile(np.array([0, 0, 1], np.float32), (len(data.vertices), 1))
    normals[corners] = meshes.corner_normals(data)
    return normals


@contextmanager
def _realizing(obj: Any) -> Iterator[None]:
    if not any(modifier.type == "NODES" for modifier in obj.modifiers):
        yield
        return
    group, node = wires.new_group("Realize")
    node("NodeGroupOutput", node("RealizeInstances", node("NodeGroupInput").outputs[0]).outputs[0])
    modifier = obj.modifiers.new(group.name, "NODES")
    modifier.node_group = group
    try:
        yield
    finally:
        obj.modifiers.remove(modifier)
        bpy.data.node_groups.remove(group)


@contextmanager
def scratch(obj: Object) -> Iterator[Object]:
    """An object and its mesh that are deleted afterwards."""
    obj.hide_viewport = False
    if obj.name not in bpy.context.scene.collection.objects:
        bpy.context.scene.collection.objects.link(obj)
    try:
        yield obj
    finally:
        bpy.data.batch_remove([obj, obj.data])


def carry_over(source: Object, target: Any) -> None:
    """Give a reduced copy, which is in the same place, its source's UVs and vertex groups."""
    if not (source.data.uv_layers or source.vertex_groups):
        return
    for layer in source.data.uv_layers:
        target.data.uv_layers.new(name=layer.name)
    for name in set(source.vertex_groups.keys()) - set(target.vertex_groups.keys()):
        target.vertex_groups.new(name=name)
    modifier = target.modifiers.new("Transfer", "DATA_TRANSFER")
    modifier.object, modifier.use_object_transform = source, False
    modifier.use_loop_data, modifier.data_types_loops = True, {"UV"}
    modifier.use_vert_data, modifier.data_types_verts = True, {"VGROUP_WEIGHTS"}
    modifier.loop_mapping, modifier.vert_mapping = "POLYINTERP_NEAREST", "POLYINTERP_NEAREST"
    with bpy.context.temp_override(object=target):
        bpy.ops.object.modifier_apply(modifier=modifier.name)


def polygons(mesh: Mesh, own: bpy.types.Material | None, scale: float) -> Polygons:
    """For a writer. `own` is the material of the faces that name none."""
    found = {name: bpy.data.materials.get(name) if name else own for name in mesh.material_names}
    named = {name: looks.look(m) for name, m in ({"": own} | found).items() if m}
    return Polygons(
        mesh.vertices * np.float32(scale),
        mesh.faces,
        mesh.colors,
        mesh.normals,
        mesh.materials,
        mesh.material_names,
        named,
    )
