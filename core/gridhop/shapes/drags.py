"""How a length or an angle is dragged in a viewport. A parameter declares it as its `drag`.

Each function here makes a rule: given the shape or modifier, and a box around the shape's form, it
says where the handle's track lies.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array

AXES = dict(zip("xyz", np.eye(3), strict=True))


class Track(NamedTuple):
    """A handle slides to `origin + direction * value * ratio`.

    Or, given a `zero`, it turns about `direction` by `value * ratio` degrees, from `origin + zero`.
    """

    origin: Array
    direction: Array
    ratio: float = 1.0
    zero: Array | None = None


Drag = Callable[[Any, Array], list[Track]]  # one track for each of the parameter's numbers
Start = Callable[[Any, Array], Any]


def on_box(*shares: float) -> Start:
    """A point of the box: along each axis, -1 is its low side and 1 its high side."""
    return lambda _, box: box.mean(axis=0) + np.multiply(shares, box[1] - box[0]) / 2


def along(axes: str, ratio: float = 1.0, start: Start = lambda *_: (0, 0, 0)) -> Drag:
    """`axes` is like "x" or "-y", or "xyz" for a vector. A full size has a `ratio` of a half."""
    sign = -1 if axes[0] == "-" else 1
    return lambda item, box: [
        Track(np.array(start(item, box), float), sign * AXES[axis], ratio)
        for axis in axes.lstrip("-")
    ]


def around(axis: str, zero: str) -> Drag:
    """An angle about one axis, from another."""
    return lambda _, box: [Track(np.zeros(3), AXES[axis], 1.0, AXES[zero] * abs(box).max())]
