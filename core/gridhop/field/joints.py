"""How a shape's value b joins the value a of everything before it, with a blend of size k.

Every blend is a dip below min(a, b) that ends where |a - b| reaches k. So a shape that is further
than k behind changes nothing, to the last bit, which is what lets a region leave it out.
"""

import math
from bisect import insort
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, cast

from gridhop.field.ops import Value, clamp, less, maximum, minimum, sqrt
from gridhop.field.tape import Tape, trace


def _arc(short: Value, k: Value) -> Value:
    """A quarter circle of radius k between two square faces, in a form that is exactly 0 at 0."""
    t = short * (1 / k)
    return short * t / (1 + t + sqrt(1 + t * (2 - t)))


# The dip, given how far the gap |a - b| falls short of k. None may grow faster than half of that,
# which keeps a blend no steeper than its two sides. Pruning also takes each to lie between the
# parabola and the straight line that join its two ends.
PROFILES: dict[str, Callable[[Value, Value], Value]] = {
    "smooth": lambda short, k: short * short * (0.25 / k),
    "round": _arc,
    "chamfer": lambda short, k: short * 0.5,
}
_DIPS = {name: cast(float, dip(1.0, 1.0)) for name, dip in PROFILES.items()}
_HORIZONS = {None: 0, "smooth": 6, "round": 9}

ADDING = ("union", "emboss")  # these lower the field
CUTTING = ("subtract", "intersect", "engrave")  # these raise it
NEGATING = ("subtract", "engrave")  # by minus b
LOCAL = (*ADDING, *NEGATING, "paint")  # these do nothing far from their own shape
BOXLESS = ("displace", "hollow")  # their operands are no solids, and they act at any depth


class Joint(NamedTuple):
    """`op` is one of `ADDING` or `CUTTING`, paint, displace or hollow. No profile: a hard edge."""

    op: str
    profile: str | None = None

    @property
    def deepest(self) -> float:
        """The deepest dip, as a share of k."""
        return _DIPS[self.profile] if self.profile else 0.0

    @property
    def horizon(self) -> float:
        """In blend sizes: how far a chain of blends must descend to keep under 1e-6 of a pull.

        Each size of descent leaves at most e^-2.4 of it where the dip starts as a parabola, and
        otherwise a half. That is if every shape is placed for the worst; real chains keep far less.
        """
        return _HORIZONS.get(self.profile, 30)

    def dip(self, a: Value, b: Value, k: Value) -> Value:
        return PROFILES[self.profile](maximum(k - abs(a - b), 0), k) if self.profile else 0.0

    def join(self, a: Value, b: Value, k: Value, depth: Value) -> Value:
        match self.op:
            case "union" | "emboss":
                b = maximum(b, a - depth) if self.op == "emboss" else b
                return minimum(a, b) - self.dip(a, b, k)
            case "intersect" | "subtract" | "engrave":
                b = b if self.op == "intersect" else -b
                b = minimum(b, a + depth) if self.op == "engrave" else b
                return maximum(a, b) + self.dip(a, b, k)
            case "displace":
                return a + b
            case "hollow":  # b is minus the wall's thickness
                return maximum(a, b - a)
            case _:
                return a

    def share(self, a: Value, b: Value, k: Value) -> Value:
        """How much of the colour is b's."""
        if self.op in ADDING:
            lead = a - b
        elif self.op in CUTTING:
            lead = (-b if self.op in NEGATING else b) - a
        else:
            lead = -b
        if not self.profile:
            return less(0, lead)
        t = clamp(lead * (0.5 / k) + 0.5, 0, 1)
        return t * t * (3 - 2 * t)


class Chain:
    """Some steps of a fold, and how far they can carry a change in the value before them.

    Blends chain, each shape touching the next. A step descends by its size at most, and spends one
    part of its horizon on that; so only the few largest count. `share` shortens all horizons.
    """

    def __init__(self, share: float = 1.0) -> None:
        self.pull = (0.0, 0.0)  # from how far above, and below, they can pull a value to a level
        self.share, self._fixed, self._blended = share, [0.0, 0.0], [0.0, 0.0]
        self._largest: tuple[list[tuple[float, float]], ...] = ([], [])  # (-descent, cost) each
        self._least = [0.0, 0.0]  # the descent that a step must beat to be among those

    def add(self, joint: Joint, size: float, depth: float) -> None:
        if joint.op in BOXLESS:
            self._fixed = [self._fixed[0] + max(size, 0), math.inf]
        elif joint.op != "paint":
            side = joint.op in CUTTING
            self._fixed[side] += depth
            if (descent := size * joint.horizon) > self._least[side]:
                insort(self._largest[side], (-descent, 1 / joint.horizon))
                self._spend(side)
        self.pull = self._fixed[0] + self._blended[0], self._fixed[1] + self._blended[1]

    def _spend(self, side: int) -> None:
        left, self._blended[side] = self.share, 0.0
        for count, (descent, cost) in enumerate(self._largest[side], 1):
            self._blended[side] -= descent * min(cost, left)
            if (left := left - cost) < 1e-9:
                self._least[side] = -descent
                del self._largest[side][count:]
                break


@cache
def joint_tape(joint: Joint) -> Tape:
    """From a and b, with the parameters k and depth."""
    return trace(lambda ab, sizes: joint.join(ab[0], ab[1], sizes[0], sizes[1]), 2, 2)


@cache
def share_tape(joint: Joint) -> Tape:
    return trace(lambda ab, sizes: joint.share(ab[0], ab[1], sizes[0]), 2, 2)
