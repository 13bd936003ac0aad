"""Keeps shapes' wires out of exporters, and other work out of the wires.

Blender's exporters take whatever the viewport draws. A modifier therefore turns the wires into
curves of the kind that it draws and lets one click, but that no exporter writes.
"""

from collections.abc import Callable
from typing import Any

import bmesh
import bpy
import numpy as np
from bpy.types import Mesh, Object

from . import meshes, moments, notices, tree

MODIFIER = "Gridhop Wires"
MARK = ".gridhop_wire"  # on each vertex of a cage, so that it is known wherever a join takes it

# The OBJ exporter crashes on a curve object that gives no mesh at all; and before 5.2, unless it
# applies modifiers, on one that gives an empty mesh. There a single point is left to it.
_STAND_IN = "Mesh" if bpy.app.version >= (5, 2) else "Point"


def conceal(obj: Any) -> None:
    name = f".{MODIFIER}" if obj.type == "MESH" else f".{MODIFIER} and {_STAND_IN}"
    modifier = obj.modifiers.get(MODIFIER) or obj.modifiers.new(MODIFIER, "NODES")
    if modifier.node_group is None or modifier.node_group.name != name:
        group = bpy.data.node_groups.get((name, None)) or _new_group(name, obj.type == "MESH")
        modifier.node_group = group
        modifier.show_expanded = modifier.show_in_editmode = False
        modifier.use_pin_to_last = True


def foreign_modifiers(obj: Object) -> list[bpy.types.Modifier]:
    return [modifier for modifier in obj.modifiers if modifier.name != MODIFIER]


def new_group(name: str) -> tuple[Any, Callable[..., Any]]:
    """Geometry Nodes, and a function that adds one with some sockets linked to its first input."""
    groups: Any = bpy.data.node_groups
    group = groups.new(name, "GeometryNodeTree")
    for way in ("INPUT", "OUTPUT"):
        group.interface.new_socket("Geometry", in_out=way, socket_type="NodeSocketGeometry")

    def node(kind: str, *inputs: Any) -> Any:
        made = group.nodes.new(kind if kind.startswith("Node") else f"GeometryNode{kind}")
        made.location.x = 180 * len(group.nodes)
        for socket in inputs:
            group.links.new(socket, made.inputs[0])
        return made

    return group, node


def _new_group(name: str, for_mesh: bool) -> Any:
    group, node = new_group(name)
    given = node("NodeGroupInput").outputs[0]

    def thin(curves: Any) -> Any:
        """Or their radius would count in the object's dimensions."""
        setter = node("SetCurveRadius", curves)
        setter.inputs["Radius"].default_value = 0
        return setter.outputs[0]

    result = thin(node("MeshToCurve", given).outputs[0])
    if not for_mesh:
        curves = thin(node("SeparateComponents", given).outputs["Curve"])
        lines = node("GeometryToInstance", curves, result).outputs[0]
        if _STAND_IN == "Mesh":
            rest = node("DuplicateElements", node("MeshCube").outputs[0])
            rest.domain, rest.inputs["Amount"].default_value = "FACE", 0
        else:
            rest = node("PointsToCurves", node("Points").outputs[0])
        result = node("JoinGeometry", lines, rest.outputs[0]).outputs[0]
    node("NodeGroupOutput", result)
    return group


def is_edited(obj: Object) -> bool:
    """Whether a cage is no longer as it was drawn."""
    mesh = obj.data
    if obj.type != "MESH" or obj.mode != "OBJECT":
        return False
    return bool(mesh.polygons) or not (moments.kept(mesh) is None or moments.are_kept(mesh))


def rescue(obj: Any, joined: list[str], quietly: bool) -> None:
    """Move what was added to a cage into an object of its own. `joined` may name what it was."""
    mesh, model = obj.data, tree.model_of(obj)
    marked = _marked(mesh)
    moments.drop(mesh)
    if marked.all() and not mesh.polygons:
        if not quietly:
            notices.tell(
                model,
                f"The wires of '{obj.name}' only show its parameters, so they were drawn again. "
                "To edit vertices, Bake the model.",
            )
        return
    kept = bpy.data.objects.new(joined[0] if joined else f"{obj.name} edits", mesh.copy())
    kept.data.name = kept.name
    if not marked.all():
        _remove_wires(tree.mesh(kept))
    kept.matrix_world = obj.matrix_world
    for collection in obj.users_collection:
        collection.objects.link(kept)
    obj.vertex_groups.clear()
    mesh.materials.clear()
    notices.tell(
        model,
        f"A shape cannot hold a mesh, so what was added to '{obj.name}' is now the object "
        f"'{kept.name}'. To blend it in, select it and choose Use as Shape.",
    )


def strip(obj: Object) -> bool:
    """Take out any wires that were joined into an ordinary mesh or a model."""
    mesh: Any = obj.data
    found = obj.type == "MESH" and obj.mode == "OBJECT" and MARK in mesh.attributes
    found = found and mesh.users == 1
    if found:
        _remove_wires(mesh)
    return found


def _marked(mesh: Mesh) -> Any:
    marked = np.zeros(len(mesh.vertices), bool)
    if MARK in mesh.attributes:
        marked = meshes.read(mesh.attributes[MARK], "value", 1, bool)[:, 0]
    return marked


def _remove_wires(mesh: Mesh) -> None:
    edit = bmesh.new()
    edit.from_mesh(mesh)
    for vertex, marked in zip(list(edit.verts), _marked(mesh), strict=True):
        if marked and not vertex.link_faces:
            edit.verts.remove(vertex)
    edit.to_mesh(mesh)
    edit.free()
    if MARK in mesh.attributes:
        mesh.attributes.remove(mesh.attributes[MARK])
    mesh.update()
