"""A solid given by a formula in x, y and z."""

import math
from functools import lru_cache
from typing import Any

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.field.extent import search_extent
from gridhop.field.frame import EVERYWHERE
from gridhop.field.intervals import enclose
from gridhop.field.ops import Value, defined
from gridhop.field.tape import Tape, trace
from gridhop.shapes.declare import param
from gridhop.shapes.parser import compute
from gridhop.shapes.shape import Primitive


@lru_cache(maxsize=64)
def _tape(text: str) -> Tape:
    return trace(lambda point, _: defined(compute(text, *point)), inputs=3, parameters=0)


def _checked(text: Any) -> str:
    if not isinstance(text, str):
        raise GridhopError(f"must be text, not {text!r:.60}")
    _tape(text)
    return text


class Formula(Primitive):
    """Inside where the last line is negative, or where its left side is less than its right."""

    text: str = param(
        "text",
        "An expression or equation in x, y and z, after any lines of 'name = value'",
        default="x^4 + y^4 + z^4 = 0.5^4",
        convert=_checked,
    )

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return defined(compute(self.text, x, y, z))

    def slope(self) -> None:
        return None

    def extent(self, level: float) -> tuple[Array, float]:
        level = level and 2.0 ** math.ceil(math.log2(level))  # one search serves a range of blends
        return EVERYWHERE if self.bounds else _extent(self.text, level), 0


@lru_cache(maxsize=64)
def _extent(text: str, level: float) -> Array:
    return search_extent(lambda low, high: enclose(_tape(text), low, high, ()), level)
