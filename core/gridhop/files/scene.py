"""A shape with its meshing settings, and the names that the scene format gives their parts."""

from dataclasses import dataclass
from typing import Any

from gridhop.jobs.settings import Settings
from gridhop.shapes import Param, Shape
from gridhop.shapes.declare import Declared
from gridhop.shapes.shape import RELIEFS

VERSION = 2

# What version 1 knew. A scene that needs no more is written as version 1, which any release opens.
_SHAPE_1 = "name location rotation scale operation blend profile color bounds modifiers muted"
_KEYS_1 = {
    "": f"{_SHAPE_1} space resolution cell_size style normals min_part method backend device",
    "group": "children",
    "sphere": "radius",
    "box": "size rounding",
    "cylinder": "radius height rounding",
    "cone": "radius height top_radius rounding",
    "torus": "major_radius minor_radius",
    "capsule": "radius length",
    "round_cone": "radius top_radius length",
    "ellipsoid": "radii",
    "prism": "radius height sides rounding",
    "pyramid": "size height rounding",
    "octahedron": "radius rounding",
    "half_space": "",
    "gyroid": "period thickness",
    "tube": "paths radius",
    "extrude": "outlines height rounding",
    "revolve": "outlines",
    "formula": "text",
    "neural": "network offset",
    "mirror": "x y z",
    "linear_array": "count step",
    "radial_array": "count axis",
    "shell": "thickness",
    "offset": "distance",
    "noise": "amplitude size seed",
    "elongate": "length",
    "twist": "angle axis",
    "bend": "angle axis",
    "taper": "rate axis",
    "settings": "",
}

_RENAMED = {"scaling": "scale"}  # in Python, `scale` is a method


@dataclass(frozen=True)
class Scene:
    shape: Shape
    settings: Settings = Settings()


def keys_of(kind: type[Declared]) -> dict[str, Param]:
    """A kind's parameters, by their keys in a scene file."""
    return {_RENAMED.get(p.name, p.name): p for p in kind.params()}


def version_for(kind: str, entries: dict[str, Any]) -> int:
    """The first version of the format that has this kind, with these keys and values."""
    if kind not in _KEYS_1 or entries.get("operation") in RELIEFS:
        return 2
    return 1 if entries.keys() <= {*_KEYS_1[""].split(), *_KEYS_1[kind].split()} else 2
