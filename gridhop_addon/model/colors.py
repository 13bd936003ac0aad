"""Makes a mesh's colour attribute show in Solid view, EEVEE and Cycles."""

from typing import Any

import bpy

from .meshes import COLOR

_MATERIAL = "Gridhop Color"


def show(mesh: Any) -> None:
    """For a mesh that has just gained colours. What the user has chosen is left alone."""
    if not mesh.materials:
        mesh.materials.append(bpy.data.materials.get(_MATERIAL) or _new_material())
    areas = (area for screen in bpy.data.screens for area in screen.areas)
    views: list[Any] = [area.spaces.active for area in areas if area.type == "VIEW_3D"]
    for owner in (*views, *(scene.display for scene in bpy.data.scenes if not scene.library)):
        if owner.shading.type == "SOLID" and owner.shading.color_type == "MATERIAL":
            owner.shading.color_type = "VERTEX"


def _new_material() -> Any:
    material: Any = bpy.data.materials.new(_MATERIAL)
    if material.node_tree is None:  # before Blender 5.0
        material.use_nodes = True
    nodes = material.node_tree.nodes
    surface = next(node for node in nodes if node.type == "BSDF_PRINCIPLED")
    attribute = nodes.new("ShaderNodeVertexColor")
    attribute.layer_name = COLOR
    attribute.location = surface.location.x - 220, surface.location.y
    material.node_tree.links.new(attribute.outputs["Color"], surface.inputs["Base Color"])
    return material
