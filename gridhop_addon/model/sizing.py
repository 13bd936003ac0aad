"""Sizes for new shapes and modifiers that suit the model, in whatever units it is built."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from bpy.types import Context, Object

from gridhop import Shape
from gridhop.host import Group, Modifier

from . import meshes, tree, units

Sized = TypeVar("Sized", Shape, Modifier)

GROUP_AXES = 0.25  # how large a group is drawn, for a size of 1
_RATES = {"twist": "angle", "bend": "angle", "taper": "rate"}  # these are per unit of length


def sized(item: Sized, factor: float) -> Sized:
    """As it would be at so many times the size."""
    if factor == 1:
        return item
    values = ((p, getattr(item, p.name)) for p in item.params() if p.unit in ("length", "box"))
    scaled = {p.name: np.multiply(value, factor).tolist() for p, value in values if value}
    if rate := _RATES.get(item.kind):
        scaled[rate] = getattr(item, rate) / factor
    return replace(item, **scaled)


def relief(size: float) -> dict[str, Any]:
    """The depth and width for a model in which shapes have that size."""
    usual = sized(Group(), size)
    return {"depth": usual.depth, "width": usual.width}


def suitable_size(context: Context, container: Object | None) -> float:
    """A round number near half of the model's size, in the container's space."""
    model = tree.model_of(container)
    if model is None or container is None or not model.data.vertices or not tree.members(model):
        return units.first_size(context.scene)
    within = tree.frame_within(container, None).inverted_safe() @ tree.matrix_within(model, None)
    sides = np.ptp(meshes.positions(tree.mesh(model)), axis=0)
    return round_size(float(max(sides * [within.col[i].length for i in range(3)])) / 2)


def round_size(length: float) -> float:
    """The nearest of 1, 2 or 5 times a power of ten."""
    if not 0 < length < math.inf:
        return 1.0
    power = math.floor(math.log10(length))
    sizes = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    return min(sizes, key=lambda size: abs(math.log(size / length)))
