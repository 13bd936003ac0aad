"""The tapes of one kind of leaf: its way in from world space, then its primitive."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.field.nodes import Leaf
from gridhop.field.ops import Value
from gridhop.field.tape import Tape, trace


class Signature(NamedTuple):
    """Leaves that agree on this differ only in numbers, and are evaluated together."""

    recipes: tuple[Any, ...]  # each a `Recipe`, from the world inward; the last is the primitive
    numbers: int
    scaled: bool
    sloped: bool
    trusted: bool


def describe(leaf: Leaf) -> tuple[Signature, list[float]]:
    steps = (*leaf.frame.outer, leaf.frame.affine, leaf.body)
    slope, factor = leaf.body.slope(), leaf.frame.factor
    numbers = [number for step in steps for number in step.numbers] + [factor, slope or 0.0]
    recipes = tuple(step.recipe for step in steps)
    scaled, sloped = factor != 1, slope is not None
    return Signature(recipes, len(numbers), scaled, sloped, leaf.body.trusted), numbers


def _run(signature: Signature, inputs: list[Value], parameters: list[Value]) -> Value:
    """The value at a point; or, given a radius too, how far it can differ within that ball."""
    numbers = iter(parameters)
    *steps, body = (recipe.bind(numbers) for recipe in signature.recipes)
    factor, slope = numbers
    factor = factor if signature.scaled else 1.0
    point, radii = inputs[:3], inputs[3:]
    for step in steps:
        radii = [radius * step.stretch(*point, radius) for radius in radii]
        point = step.warp(*point)
    return radii[0] * (slope * factor) if radii else body.distance(*point) * factor


@lru_cache(maxsize=512)
def _tape(signature: Signature, inputs: int) -> Tape:
    return trace(lambda point, numbers: _run(signature, point, numbers), inputs, signature.numbers)


class Kernel:
    """All the leaves of one signature. A leaf is a row of `constants`."""

    def __init__(self, signature: Signature, parameters: Sequence[Sequence[float]]) -> None:
        self.signature = signature
        self._parameters = np.array(parameters)
        self.tape = _tape(signature, 3)
        self.constants = self.tape.constants(self._parameters)

    @cached_property
    def slack(self) -> tuple[Tape, Array]:
        """A tape from (x, y, z, radius) to how far the value can differ, and its constants."""
        tape = _tape(self.signature, 4)
        return tape, tape.constants(self._parameters)

    @property
    def cost(self) -> int:
        """Roughly, in array operations."""
        calls: list[Any] = [step.payload for step in self.tape.instructions if step.op == "call"]
        return len(self.tape.instructions) + 8 + sum(function.cost for function in calls)
