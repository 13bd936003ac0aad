"""First-order forms over boxes: a plane, and how far a value can be from it.

Intervals forget that two terms of a polynomial rise together, so they are loose where the terms
cancel, which is at the surface. These forms remember, and their error shrinks with the box squared.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array


class Form(NamedTuple):
    centre: Any
    tilt: Any  # (3, n): the rise from the centre of the box to its side along each axis; or 0
    error: Any
    radius: Any  # how far the value can be from `centre`


def _form(centre: Array, tilt: Array, error: Any, size: Array) -> Form:
    """`size` is that of the operands: single precision rounds in proportion to it."""
    error = error + size * (2 * np.finfo(centre.dtype).eps)
    return Form(centre, tilt, error, abs(tilt).sum(axis=0) + error)


def of_axis(low: Array, high: Array, axis: int) -> Form:
    tilt = np.zeros((3, len(low)), low.dtype)
    tilt[axis] = (high - low) / 2
    return _form((low + high) / 2, tilt, 0, abs(low) + abs(high))


def of_range(low: Any, high: Any) -> Form:
    radius = (high - low) / 2
    return Form(low + radius, 0, radius, radius)


def _size(a: Form) -> Any:
    return abs(a.centre) + a.radius


def _add(a: Form, b: Form) -> Form:
    return _form(a.centre + b.centre, a.tilt + b.tilt, a.error + b.error, _size(a) + _size(b))


def _neg(a: Form) -> Form:
    return Form(-a.centre, -a.tilt, a.error, a.radius)


def _mul(a: Form, b: Form) -> Form:
    error = abs(a.centre) * b.error + abs(b.centre) * a.error + a.radius * b.radius
    tilt = a.centre * b.tilt + b.centre * a.tilt
    return _form(a.centre * b.centre, tilt, error, _size(a) * _size(b))


def _square(a: Form) -> Form:
    half = a.radius * a.radius / 2  # the part beyond the plane is never negative
    error = 2 * abs(a.centre) * a.error + half
    return _form(a.centre * a.centre + half, 2 * a.centre * a.tilt, error, np.square(_size(a)))


RULES: dict[str, Callable[..., Form]] = {
    "add": _add,
    "sub": lambda a, b: _add(a, _neg(b)),
    "neg": _neg,
    "mul": _mul,
    "square": _square,
}
