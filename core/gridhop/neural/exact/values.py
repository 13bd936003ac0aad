"""The tensors of a graph that is traced for a single point, and how they are rearranged.

A tensor is a constant (an array), real numbers that depend on the point (`Traced`, where truth is
1 or 0), or integers that do (`Whole`).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.neural.builder import Builder, Features
from gridhop.neural.lookup import Instruction, Lookup
from gridhop.neural.tables import Table

_MAX_GROWTH = 4_000_000  # numbers in a constant that is larger than those it is made from


class Traced(NamedTuple):
    features: Features  # in row-major order
    shape: tuple[int, ...]

    @property
    def builder(self) -> Builder:
        return self.features.builder


@dataclass(eq=False, slots=True)
class Term:
    """One integer: an operation of `lookup` on two terms or ints, or row b of the features a."""

    op: str
    a: Any
    b: Any


class Whole(NamedTuple):
    terms: Array  # of Terms and ints
    dtype: np.dtype[Any]
    builder: Builder

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape


Value = Traced | Whole | Array


def varies(value: Any) -> bool:
    return isinstance(value, Traced | Whole)


def size(value: Value) -> int:
    return math.prod(value.shape)


def check_growth(shape: Sequence[int], *sources: Value) -> None:
    """Refuse a tensor before it is made, since a tiny file can ask for a huge one."""
    # As if no side were empty, since the other sides may still be filled.
    count = math.prod(max(int(side), 1) for side in shape[:64])
    limit = max(_MAX_GROWTH, *(size(source) for source in sources), 0)
    if count > limit:
        raise GridhopError(
            f"it makes a tensor too large for a shape's network: {count:,} numbers, where the "
            f"limit is {limit:,}"
        )
    for source in sources:
        if isinstance(source, Traced | Whole):
            source.builder.reserve(count, 1 if isinstance(source, Traced) else 64)


def rearranged(value: Value, move: Callable[[Array], Any]) -> Value:
    """Any reshaping, slicing or repeating, found by doing it to the features' numbers."""
    if isinstance(value, np.ndarray):
        return np.asarray(move(value))
    places = np.asarray(move(np.arange(size(value)).reshape(value.shape)))
    if not places.size:
        return np.zeros(places.shape, np.float32)
    if isinstance(value, Whole):
        return value._replace(terms=value.terms.ravel()[places.ravel()].reshape(places.shape))
    return Traced(value.features.take(places), places.shape)


def reshaped(value: Value, shape: Sequence[int]) -> Value:
    return rearranged(value, lambda a: a.reshape(shape))


def broadcast(value: Value, shape: Sequence[int]) -> Value:
    check_growth(shape, value)
    return rearranged(value, lambda a: np.broadcast_to(a, shape))


def concatenated(values: Sequence[Value], axis: int) -> Value:
    values = [value for value in values if size(value)] or values[:1]
    first = next((value for value in values if not isinstance(value, np.ndarray)), None)
    if first is None:
        check_growth([sum(map(size, values)) // 2], *values)
        return np.asarray(np.concatenate([np.asarray(value) for value in values], axis))
    if isinstance(first, Whole) and all(map(is_integer, values)):
        check_growth([sum(map(size, values))], first)
        terms = [whole(value, first.builder).terms for value in values]
        return first._replace(terms=np.concatenate(terms, axis))
    parts = [traced(value, first.builder) for value in values]
    joined = first.builder.join([part.features for part in parts])
    starts = np.cumsum([0, *(len(part.features) for part in parts)])
    numbered = [np.arange(*starts[n : n + 2]).reshape(p.shape) for n, p in enumerate(parts)]
    places = np.concatenate(numbered, axis)
    return Traced(joined.take(places), places.shape)


def is_integer(value: Value) -> bool:
    return not isinstance(value, Traced) and value.dtype.kind in "iub"


def traced(value: Value, builder: Builder) -> Traced:
    if isinstance(value, Traced):
        return value
    if isinstance(value, Whole):
        return Traced(looked_up(value, None), value.shape)
    builder.reserve(value.size, 3)
    finite = np.isfinite(value)
    if finite.all():
        return Traced(builder.constant(value), value.shape)
    # Weights must be finite, so infinity is made as 1 / 0, and NaN as 0 / 0.
    above = builder.constant(np.where(finite, value, np.nan_to_num(np.sign(value))))
    return Traced(above.combine("divide", builder.constant(finite)), value.shape)


def whole(value: Value, builder: Builder) -> Whole:
    """Fractions are dropped."""
    if isinstance(value, Whole):
        return value
    if isinstance(value, Traced):
        terms = np.array([Term("input", value.features, row) for row in range(size(value))])
        return Whole(terms.reshape(value.shape), np.dtype(np.int64), builder)
    builder.reserve(value.size, 8)
    return Whole(value.astype(np.int64).astype(object), value.dtype, builder)


def looked_up(numbers: Whole, table: Table | None) -> Features:
    """The table's row for each number; with no table, the numbers."""
    places: dict[Instruction, int] = {}
    known: dict[Term, int] = {}
    starts: dict[Features, int] = {}

    def place(term: Term | int) -> int:
        if not isinstance(term, Term):
            return places.setdefault(("constant", int(term), 0), len(places))
        if term not in known:
            if term.op == "input":
                start = starts.setdefault(term.a, sum(map(len, starts)))
                instruction = ("input", start + term.b, 0)
            else:
                instruction = (term.op, place(term.a), place(term.b))
            known[term] = places.setdefault(instruction, len(places))
        return known[term]

    results = tuple(map(place, numbers.terms.ravel()))
    builder = numbers.builder
    builder.reserve(len(results), len(places) // len(results) + 1)
    return builder.join([*starts] or [builder.point]).encode(Lookup(table, (*places,), results))
