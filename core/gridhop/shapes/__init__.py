"""Shapes as immutable data. Importing this registers every kind in `SHAPES` and `MODIFIERS`."""

from gridhop.shapes import drawn, formula, modifiers, primitives, sampled, warps
from gridhop.shapes.declare import Param
from gridhop.shapes.shape import MODIFIERS, SHAPES, Group, Modifier, Shape

__all__ = [
    "MODIFIERS",
    "SHAPES",
    "Group",
    "Modifier",
    "Param",
    "Shape",
    "drawn",
    "formula",
    "modifiers",
    "primitives",
    "sampled",
    "warps",
]
