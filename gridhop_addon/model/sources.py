"""Other objects' evaluated geometry, as a shape or as the places of its copies. It is only read.

Python cannot see the instances of a hidden object. Where there may be some, a helper object in no
collection makes them real with Geometry Nodes, and is read in its stead.
"""

from typing import Any

import bpy
import numpy as np
from bpy.types import Depsgraph, Object

from gridhop import GridhopError
from gridhop.host import Array, MeshData

from . import changes, meshes, tree, wires

TYPES = ("MESH", "CURVE", "FONT", "SURFACE", "META", "CURVES", "POINTCLOUD")
_TARGETS = {"BOOLEAN": ("object",), "SHRINKWRAP": ("target", "auxiliary_target")}
_PLACE = "place"  # a matrix for each point


def mesh_of(shape: Object, depsgraph: Depsgraph) -> MeshData:
    """In the source's own space, so that moving it prepares nothing anew."""
    source, helper = tree.mesh_source(shape), tree.data(shape).helper
    if source is None:
        raise GridhopError("it has no object to take its mesh from; choose one")
    key = depsgraph.as_pointer(), helper and helper.session_uid
    last = changes.meshes.get(source.session_uid)
    if last and last[0] == key:
        return last[1]
    # A model's new mesh may not be evaluated yet, and the preview of a drag is not for us.
    bare = tree.is_model(source) and not any(m.show_render for m in source.modifiers)
    evaluated = source if bare else (helper or source).evaluated_get(depsgraph)
    try:
        mesh = evaluated.to_mesh() if source.mode == "EDIT" else evaluated.data
        if last and tree.is_model(source) and source.data.polygons and not mesh.polygons:
            return last[1]
        if not isinstance(mesh, bpy.types.Mesh) or not mesh.polygons:
            raise GridhopError(f"'{source.name}' has no faces")
        data = download(mesh, getattr(source.data, "attributes", None))
    finally:
        evaluated.to_mesh_clear()
    changes.meshes[source.session_uid] = key, data
    return data


def download(mesh: Any, named: Any = None) -> MeshData:
    """With the colours that it renders with, or else those that are active in `named`."""
    triangles, colors = mesh.loop_triangles, mesh.color_attributes
    faces, corners = np.empty((2, len(triangles), 3), np.int32)
    triangles.foreach_get("vertices", faces.ravel())
    names = colors.default_color_name, getattr(named, "default_color_name", ""), *colors.keys()
    layer = next((colors[name] for name in names if name in colors), None)
    values = None
    if layer is not None:
        values = meshes.read(layer, "color", 4, np.float32)[:, :3].clip(0, 1)
        if layer.domain == "CORNER":
            triangles.foreach_get("loops", corners.ravel())
            values = values[corners]
    return MeshData(meshes.positions(mesh), faces, values)


def new_mesh(name: str, data: MeshData) -> bpy.types.Mesh:
    mesh = bpy.data.meshes.new(name)
    mesh.vertices.add(len(data.vertices))
    mesh.loops.add(data.faces.size)
    mesh.polygons.add(len(data.faces))
    meshes.write(mesh.attributes["position"], "vector", data.vertices, np.float32)
    meshes.write(mesh.attributes[".corner_vert"], "value", data.faces, np.int32)
    starts = np.arange(0, data.faces.size, 3, dtype=np.uint32)
    mesh.polygons.foreach_set("loop_start", starts)
    if data.colors is not None:
        rows = data.colors.reshape(-1, 3)
        domain: Any = "POINT" if data.colors.ndim == 2 else "CORNER"
        layer = mesh.attributes.new("Color", "FLOAT_COLOR", domain)
        meshes.write(layer, "color", np.column_stack([rows, np.ones(len(rows))]), np.float32)
        mesh.attributes.active_color_name = mesh.attributes.default_color_name = "Color"
    mesh.update(calc_edges=True)
    mesh.validate()  # Blender cannot hold a face with one vertex twice
    return mesh


def places_of(source: Object, helper: Object | None, depsgraph: Depsgraph) -> Array:
    """(n, 4, 4), in the source's space: its instances, or failing those its points or vertices."""
    mesh = (helper or source).evaluated_get(depsgraph).data
    if not isinstance(mesh, bpy.types.Mesh) or not mesh.vertices:
        return np.empty((0, 4, 4))
    layer = mesh.attributes.get(_PLACE)
    if layer is not None and layer.data_type == "FLOAT4X4":
        places = meshes.read(layer, "value", 16, np.float32).reshape(-1, 4, 4).transpose(0, 2, 1)
    else:
        places = np.tile(np.eye(4), (len(mesh.vertices), 1, 1))
    places[:, :3, 3] = meshes.positions(mesh)
    return np.asarray(places, float)


def new_points(name: str, places: Array) -> bpy.types.Mesh:
    mesh = bpy.data.meshes.new(name)
    mesh.vertices.add(len(places))
    if not len(places):
        return mesh
    positions = places if places.ndim == 2 else places[:, :3, 3]
    meshes.write(mesh.attributes["position"], "vector", positions, np.float32)
    if places.ndim == 3:
        layer = mesh.attributes.new(_PLACE, "FLOAT4X4", "POINT")
        meshes.write(layer, "value", places.transpose(0, 2, 1), np.float32)
    return mesh


def reads(obj: Object, model: Object) -> bool:
    """Whether an object's modifiers work on the model's surface, directly or through others."""
    seen, waiting = {obj}, [obj]
    while waiting and model not in seen:
        acting = (m for m in wires.foreign_modifiers(waiting.pop()) if m.show_viewport)
        used = {found for modifier in acting for found in _used_by(modifier)}
        waiting += [found for found in used - seen if isinstance(found, Object)]
        seen |= used
    return model in seen


def _used_by(modifier: Any) -> list[Any]:
    if modifier.type != "NODES":
        return [getattr(modifier, name, None) for name in _TARGETS.get(modifier.type, ())]
    found, groups = [], [*filter(None, [modifier.node_group])]
    for node in (node for group in groups for node in group.nodes):
        if node.type == "GROUP" and node.node_tree and node.node_tree not in groups:
            groups.append(node.node_tree)
        elif node.type == "OBJECT_INFO" and node.outputs["Geometry"].is_linked:
            socket = node.inputs[0]
            found += _given_objects(modifier) if socket.is_linked else [socket.default_value]
    return found


def _given_objects(modifier: Any) -> list[Any]:
    items = modifier.node_group.interface.items_tree
    keys = (i.identifier for i in items if getattr(i, "socket_type", "") == "NodeSocketObject")
    if inputs := getattr(getattr(modifier, "properties", None), "inputs", None):  # from Blender 5.2
        return [getattr(getattr(inputs, key, None), "value", None) for key in keys]
    return [modifier.get(key) for key in keys]


def provide_helpers(obj: Object) -> bool:
    """Give a shape or a model the helpers that its sources now call for. True if any changed."""
    held = tree.data(obj)
    changed = _provide(held, tree.mesh_source(obj), points=False)
    for entry in held.modifiers:
        changed |= _provide(entry, entry.object if entry.kind == "SCATTER" else None, points=True)
    if changed:
        changes.mark(obj)
    return changed


def _provide(holder: Any, source: Object | None, points: bool) -> bool:
    helper = holder.helper
    if source is None or tree.is_model(source) or not _may_instance(source):
        if helper:
            holder.helper = None
        return bool(helper)
    for collection in helper.users_collection if helper else ():  # as Append and Paste leave it
        collection.objects.unlink(helper)
    if helper and helper.modifiers[0].node_group.nodes["Source"].inputs[0].default_value == source:
        return False
    name = f".{source.name} {'points' if points else 'realized'}"
    holder.helper = bpy.data.objects.new(name, bpy.data.meshes.new(name))
    holder.helper.modifiers.new(name, "NODES").node_group = _new_group(name, source, points)
    return True


def _may_instance(source: Object) -> bool:
    return source.type != "MESH" or any(m.type == "NODES" for m in source.modifiers)


def _new_group(name: str, source: Object, points: bool) -> Any:
    group, node = wires.new_group(name)
    info = node("ObjectInfo")
    info.name, info.inputs[0].default_value = "Source", source
    geometry = info.outputs["Geometry"]
    if not points:
        node("NodeGroupOutput", node("RealizeInstances", geometry).outputs[0])
        return group
    store = node("StoreNamedAttribute", geometry)
    store.data_type, store.domain = "FLOAT4X4", "INSTANCE"
    store.inputs["Name"].default_value = _PLACE
    group.links.new(node("InstanceTransform").outputs[0], store.inputs["Value"])
    parts = node("SeparateComponents", geometry).outputs
    dots = node("CurveToPoints", parts["Curve"])
    dots.mode = "EVALUATED"
    chosen = node("JoinGeometry", node("MeshToPoints", parts["Mesh"]).outputs[0], dots.outputs[0])
    for component, count, preferred in (
        ("POINTCLOUD", "Point Count", parts["Point Cloud"]),
        ("INSTANCES", "Instance Count", node("InstancesToPoints", store.outputs[0]).outputs[0]),
    ):
        size = node("AttributeDomainSize", geometry)
        size.component = component
        switch = node("Switch")
        switch.input_type = "GEOMETRY"
        group.links.new(size.outputs[count], switch.inputs["Switch"])
        group.links.new(chosen.outputs[0], switch.inputs["False"])
        group.links.new(preferred, switch.inputs["True"])
        chosen = switch
    node("NodeGroupOutput", node("PointsToVertices", chosen.outputs[0]).outputs[0])
    return group
