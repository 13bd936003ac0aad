"""Comparisons: as solids, which `and` and `or` join, and as truths, which choose between values."""

import math
from typing import NamedTuple

from gridhop.errors import GridhopError
from gridhop.field.ops import Value, apply, less, maximum, minimum, sqrt
from gridhop.shapes.formulas import powers
from gridhop.shapes.formulas.powers import Number

_TINY = 1e-30


class Condition(NamedTuple):
    field: Value  # negative inside; an equation's inside is where its left side is the less
    truth: Value  # 1 or 0


Result = Number | Condition


def number(value: Result) -> Number:
    return value.truth if isinstance(value, Condition) else value


def field(value: Result) -> Value:
    return value.field if isinstance(value, Condition) else powers.as_field(value)


def compare(left: Number, relation: str, right: Number) -> Condition:
    if relation == "!=":
        equal = compare(left, "=", right)
        return Condition(-abs(equal.field), 1 - equal.truth)
    gap = field(powers.subtract(*((right, left) if relation[0] == ">" else (left, right))))
    return Condition(gap, less(abs(gap) if relation == "=" else gap, _TINY * ("=" in relation)))


def both(a: Condition, b: Condition) -> Condition:
    return Condition(maximum(a.field, b.field), minimum(a.truth, b.truth))


def either(a: Condition, b: Condition) -> Condition:
    return Condition(apply("fmin", a.field, b.field), maximum(a.truth, b.truth))


def opposite(a: Condition) -> Condition:
    return Condition(-a.field, 1 - a.truth)


def choose(condition: Condition, yes: Result, no: Result | None) -> Result:
    """Without a `no`, it is undefined where the condition fails."""
    if not isinstance(yes, Condition) and not isinstance(no, Condition):
        return _select(condition.truth, powers.plain(yes), None if no is None else powers.plain(no))
    if no is None and isinstance(yes, Condition):
        return both(condition, yes)
    if not isinstance(yes, Condition) or not isinstance(no, Condition):
        raise GridhopError(
            "chooses between a comparison and a number; put the choice in brackets, as in "
            "z < (1 if x < 0 else 2)"
        )
    chosen = _select(condition.truth, yes.field, no.field)
    return Condition(chosen, less(chosen, 0))


def _select(truth: Value, yes: Value, no: Value | None) -> Value:
    """The value that is not chosen may be undefined, so it is made so, and `fmin` passes it by."""
    if isinstance(truth, float):
        return yes if truth else math.nan if no is None else no
    chosen = yes + sqrt(truth - 1)
    if no is None:
        return chosen
    chosen = apply("fmin", chosen, no + sqrt(-truth))
    return minimum(chosen, -apply("fmin", -yes, -no))  # which only helps intervals
