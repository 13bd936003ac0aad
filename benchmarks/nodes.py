"""Blender's own way to mesh a field: Volume Cube, then Volume to Mesh, in geometry nodes."""

from types import SimpleNamespace
from typing import Any

import bpy

from benchmarks.scenes import BOUNDS, Scene


def _operation(name: str, swap: bool = False) -> Any:
    def add_node(*values: Any) -> "_Socket":
        tree = next(v for v in values if isinstance(v, _Socket)).output.id_data
        node = tree.nodes.new("ShaderNodeMath")
        node.operation = name
        for value, socket in zip(values[::-1] if swap else values, node.inputs, strict=False):
            if isinstance(value, _Socket):
                tree.links.new(value.output, socket)
            else:
                socket.default_value = value
        return _Socket(node.outputs[0])

    return add_node


class _Socket:
    """Arithmetic on these adds Math nodes."""

    def __init__(self, output: Any) -> None:
        self.output = output

    __add__, __sub__, __mul__, __abs__ = map(
        _operation, ("ADD", "SUBTRACT", "MULTIPLY", "ABSOLUTE")
    )
    __rsub__ = _operation("SUBTRACT", swap=True)

    def __neg__(self) -> Any:
        return self * -1.0


_NAMES = {"sqrt": "SQRT", "minimum": "MINIMUM", "maximum": "MAXIMUM", "arctan2": "ARCTAN2"}
_NAMES |= {"sin": "SINE", "cos": "COSINE"}
_MATH = SimpleNamespace(**{name: _operation(kind) for name, kind in _NAMES.items()})


def volume_to_mesh(scene: Scene, resolution: int) -> Any:
    """The finished Blender mesh."""
    data: Any = bpy.data
    tree = data.node_groups.new("Field", "GeometryNodeTree")
    tree.interface.new_socket("Geometry", in_out="OUTPUT", socket_type="NodeSocketGeometry")
    kinds = ["GeometryNodeInputPosition", "ShaderNodeSeparateXYZ", "GeometryNodeVolumeCube"]
    kinds += ["GeometryNodeVolumeToMesh", "NodeGroupOutput"]
    position, split, cube, mesher, output = map(tree.nodes.new, kinds)
    cube.inputs["Min"].default_value, cube.inputs["Max"].default_value = BOUNDS
    for axis in "XYZ":
        cube.inputs[f"Resolution {axis}"].default_value = resolution + 1
    mesher.inputs["Threshold"].default_value = 1.0  # above the empty background's density of 0
    density = 1.0 - scene(_MATH, *map(_Socket, split.outputs))
    tree.links.new(density.output, cube.inputs["Density"])
    for source, target in ((position, split), (cube, mesher), (mesher, output)):
        tree.links.new(source.outputs[0], target.inputs[0])

    host = data.objects.new("Host", data.meshes.new("Host"))
    host.modifiers.new("Field", "NODES").node_group = tree
    data.scenes[0].collection.objects.link(host)
    mesh = data.meshes.new_from_object(host.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    data.objects.remove(host)
    return mesh
