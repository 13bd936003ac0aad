"""How a shape's value b joins the value a of everything before it, with a blend of size k.

Every blend is a dip below min(a, b) that ends where |a - b| reaches k. So a shape that is further
than k behind changes nothing, to the last bit, which is what lets a region leave it out.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, cast

from gridhop.field.ops import Value, maximum, minimum, sqrt
from gridhop.field.tape import Tape, trace


def _arc(short: Value, k: Value) -> Value:
    """A quarter circle of radius k between two square faces, in a form that is exactly 0 at 0."""
    t = short * (1 / k)
    return short * t / (1 + t + sqrt(1 + t * (2 - t)))


# The dip, given how far the gap |a - b| falls short of k. None grows faster than half of that,
# which keeps a blend no steeper than its two sides.
PROFILES: dict[str, Callable[[Value, Value], Value]] = {
    "smooth": lambda short, k: short * short * (0.25 / k),
    "round": _arc,
    "chamfer": lambda short, k: short * 0.5,
}
_DEPTHS = {name: cast(float, dip(1.0, 1.0)) for name, dip in PROFILES.items()}


class Joint(NamedTuple):
    """`op` is union, subtract, intersect, paint, displace or hollow. No profile: a hard edge."""

    op: str
    profile: str | None = None

    @property
    def depth(self) -> float:
        """The deepest dip, as a share of k."""
        return _DEPTHS[self.profile] if self.profile else 0.0

    @property
    def horizon(self) -> float:
        """In blend sizes: how far a chain of blends must descend to keep 1e-9 of a pull.

        Each size of descent leaves at most e^-2.4 of it, or a half through chamfers.
        """
        return {None: 0, "chamfer": 30}.get(self.profile, 9)

    def dip(self, a: Value, b: Value, k: Value) -> Value:
        return PROFILES[self.profile](maximum(k - abs(a - b), 0), k) if self.profile else 0.0

    def join(self, a: Value, b: Value, k: Value) -> Value:
        match self.op:
            case "union":
                return minimum(a, b) - self.dip(a, b, k)
            case "intersect":
                return maximum(a, b) + self.dip(a, b, k)
            case "subtract":
                return maximum(a, -b) + self.dip(a, -b, k)
            case "displace":
                return a + b
            case "hollow":  # b is minus the wall's thickness
                return maximum(a, b - a)
            case "negate":  # a cut, where nothing before it matters
                return -b
            case _:
                return a


@cache
def joint_tape(joint: Joint) -> Tape:
    return trace(lambda ab, k: joint.join(ab[0], ab[1], k[0]), inputs=2, parameters=1)
