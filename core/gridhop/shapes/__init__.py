"""Shapes as immutable data. Importing this registers every kind in `SHAPES` and `MODIFIERS`."""

from gridhop.shapes import (
    copies,
    drawn,
    formula,
    lattices,
    meshed,
    modifiers,
    primitives,
    sampled,
    volume,
    walls,
    warps,
)
from gridhop.shapes.declare import Param
from gridhop.shapes.shape import MODIFIERS, SHAPES, Group, Modifier, Shape

__all__ = [
    "MODIFIERS",
    "SHAPES",
    "Group",
    "Modifier",
    "Param",
    "Shape",
    "copies",
    "drawn",
    "formula",
    "lattices",
    "meshed",
    "modifiers",
    "primitives",
    "sampled",
    "volume",
    "walls",
    "warps",
]
