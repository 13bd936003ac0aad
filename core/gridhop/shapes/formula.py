"""A solid given by a formula in x, y and z."""

import math
import sys
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.field.extent import search_extent
from gridhop.field.frame import EVERYWHERE
from gridhop.field.intervals import enclose
from gridhop.field.ops import Value, apply, defined
from gridhop.field.running import run
from gridhop.field.tape import Tape, trace
from gridhop.shapes.declare import param
from gridhop.shapes.formulas.parser import MAX_NESTING, Reader
from gridhop.shapes.formulas.powers import is_extreme
from gridhop.shapes.shape import Primitive


class _Read(NamedTuple):
    tape: Tape
    warnings: tuple[str, ...]


def _field(reader: Reader) -> Value:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + 16 * MAX_NESTING)  # each bracket goes through the whole grammar
    try:
        return defined(reader.formula())
    finally:
        sys.setrecursionlimit(limit)


@lru_cache(maxsize=64)
def _read(text: str, logged: bool = False) -> _Read:
    readers = []

    def read(point: list[Value], _: list[Value]) -> Value:
        readers.append(Reader(text, point[0], point[1], point[2], logged))
        return _field(readers[0])

    tape = trace(read, inputs=3, parameters=0)
    if not logged and (readers[0].extreme or is_extreme(tape)):
        return _read(text, True)
    return _Read(tape, tuple(readers[0].warnings))


class _Checked(str):
    """Text that has been warned of, so that moving its shape does not warn again."""


def _checked(text: Any) -> str:
    if not isinstance(text, str):
        raise GridhopError(f"must be text, not {text!r:.60}")
    for caveat in () if isinstance(text, _Checked) else _read(text).warnings:
        warnings.warn(f"the formula {caveat}", GridhopWarning, stacklevel=5)
    return _Checked(text)


class Formula(Primitive):
    """Inside where the last line is negative, or where its left side is less than its right."""

    text: str = param(
        "text",
        "An expression or equation in x, y and z, after any lines of 'name = value'",
        default="x^4 + y^4 + z^4 = 0.5^4",
        convert=_checked,
    )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the text could be read in another way."""
        return tuple(f"the formula {caveat}" for caveat in _read(self.text).warnings)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return _replay(_read(self.text).tape, [x, y, z])

    def slope(self) -> None:
        return None

    def extent(self, level: float) -> tuple[Array, float]:
        level = level and 2.0 ** math.ceil(math.log2(level))  # one search serves a range of blends
        return EVERYWHERE if self.bounds else _extent(self.text, level), 0


def _replay(tape: Tape, point: list[Value]) -> Value:
    registers = [*point, *tape.literals, *map(float, tape.temporaries)]
    for op, out, args, _ in tape.instructions:
        registers[out] = apply(op, *(registers[arg] for arg in args))
    return registers[tape.output]


@lru_cache(maxsize=64)
def _extent(text: str, level: float) -> Array:
    tape = _read(text).tape
    return search_extent(
        lambda low, high: enclose(tape, low, high, ()),
        lambda points: np.broadcast_to(run(tape, list(points), ()), points.shape[1:]),
        level,
        len(tape.instructions),
    )
