"""Materials by name, which is all that a scene file keeps of them, and their looks for glTF."""

import re
from typing import Any

import bpy
from bpy.types import Material

from gridhop.host import Look

from . import colors

_METAL = {"Metallic": 1.0, "Roughness": 0.3}
_GLASS = {"Transmission Weight": 1.0, "Roughness": 0.02, "IOR": 1.5}
_GLOSS = {"Roughness": 0.1}
# A start for a material whose name holds one of these words. Its colour is the shapes' own.
_STARTS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("metal", "steel", "brass", "gold", "silver", "copper"), _METAL),
    **dict.fromkeys(("glass", "lens", "water"), _GLASS),
    **dict.fromkeys(("gloss", "glossy", "glaze", "eye", "eyes"), _GLOSS),
    "chrome": _METAL | {"Roughness": 0.08},
    "plastic": {"Roughness": 0.35},
    "leather": {"Roughness": 0.6, "Specular IOR Level": 0.3},
    "rubber": {"Roughness": 0.85, "Specular IOR Level": 0.2},
}


def named(name: str) -> Material:
    """The file's material of that name, or a new one that shows the shapes' colours."""
    return bpy.data.materials.get(name) or new(name)


def new(name: str) -> Material:
    material = colors.new_material(name)
    words = re.findall("[a-z]+", name.lower())
    start = next((_STARTS[word] for word in words if word in _STARTS), {})
    surface = _surface(material)
    for key, value in start.items():
        surface.inputs[key].default_value = value
    material.metallic, material.roughness = start.get("Metallic", 0), start.get("Roughness", 0.4)
    material.use_raytrace_refraction = start is _GLASS
    if "leather" in words:
        _add_grain(material.node_tree, surface)
    return material


def look(material: Material) -> Look:
    """As far as the plain values of its Principled BSDF tell."""
    surface = _surface(material)
    if surface is None:
        return Look(tuple(material.diffuse_color)[:3], material.metallic, material.roughness)
    value: dict[str, Any] = {
        socket.name: getattr(socket, "default_value", None) for socket in surface.inputs
    }
    return Look(
        None if surface.inputs["Base Color"].is_linked else value["Base Color"][:3],
        value["Metallic"],
        value["Roughness"],
        value["Transmission Weight"],
        value["IOR"],
        value["Alpha"],
        tuple(value["Emission Strength"] * channel for channel in value["Emission Color"][:3]),
    )


def _surface(material: Material) -> Any:
    nodes: Any = material.node_tree.nodes if material.node_tree else ()
    return next((node for node in nodes if node.type == "BSDF_PRINCIPLED"), None)


def _add_grain(tree: Any, surface: Any) -> None:
    cells, bump = tree.nodes.new("ShaderNodeTexVoronoi"), tree.nodes.new("ShaderNodeBump")
    cells.inputs["Scale"].default_value = 90
    bump.inputs["Strength"].default_value, bump.inputs["Distance"].default_value = 0.4, 0.005
    cells.location = surface.location.x - 440, surface.location.y - 250
    bump.location = surface.location.x - 220, surface.location.y - 250
    tree.links.new(cells.outputs["Distance"], bump.inputs["Height"])
    tree.links.new(bump.outputs["Normal"], surface.inputs["Normal"])
