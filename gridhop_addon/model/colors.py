"""Makes a mesh's colours and materials show in Solid view, EEVEE and Cycles."""

from collections.abc import Sequence
from typing import Any

import bpy
from bpy.types import Material, Mesh

from . import undo

COLOR = "Color"
_MATERIAL = "Gridhop Color"


def show(mesh: Mesh) -> None:
    """For a mesh that has just gained colours. What the user has chosen is left alone."""
    if not mesh.materials:
        mesh.materials.append(default_material())
    elif mesh.materials[0] is None and len(mesh.materials) > 1:  # as `slots` leaves it
        mesh.materials[0] = default_material()
    areas = (area for screen in bpy.data.screens for area in screen.areas)
    views: list[Any] = [area.spaces.active for area in areas if area.type == "VIEW_3D"]
    for owner in (*views, *(scene.display for scene in bpy.data.scenes if not scene.library)):
        if owner.shading.type == "SOLID" and owner.shading.color_type == "MATERIAL":
            owner.shading.color_type = "VERTEX"


def slots(mesh: Mesh, names: Sequence[str], own: int) -> list[int]:
    """The slot of each named material, which is added if need be. No name means the slot `own`."""
    if not mesh.materials and any(names):
        mesh.materials.append(None)
    found = []
    for name in names:
        held = [material and material.name for material in mesh.materials]
        if name and name not in held:
            mesh.materials.append(bpy.data.materials.get(name) or new_material(name))
            undo.repointed()
            held.append(name)
        found.append(held.index(name) if name else own)
    return found


def are_read(names: Sequence[str]) -> bool:
    """Whether any of these materials shows the colours, and so would be black without them."""
    trees = (getattr(bpy.data.materials.get(name), "node_tree", None) for name in names)
    nodes = (node for tree in trees if tree for node in tree.nodes)
    return any(getattr(node, "layer_name", None) == COLOR for node in nodes)


def default_material() -> Material:
    undo.repointed()
    return bpy.data.materials.get(_MATERIAL) or new_material(_MATERIAL)


def new_material(name: str) -> Material:
    material = bpy.data.materials.new(name)
    if material.node_tree is None:  # before Blender 5.0
        material.use_nodes = True
    tree = material.node_tree
    surface = next(node for node in tree.nodes if node.type == "BSDF_PRINCIPLED")
    attribute = tree.nodes.new("ShaderNodeVertexColor")
    attribute.layer_name = COLOR
    attribute.location = surface.location.x - 220, surface.location.y
    tree.links.new(attribute.outputs["Color"], surface.inputs["Base Color"])
    return material
