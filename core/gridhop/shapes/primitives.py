"""Solids with a closed form. Each is centred on the origin, with its axis along z."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from gridhop.arrays import Array, Vector
from gridhop.field.frame import EVERYWHERE, Frame
from gridhop.field.nodes import Leaf, Node
from gridhop.field.ops import (
    Value,
    atan2,
    clamp,
    cos,
    floor,
    hypot,
    less,
    maximum,
    minimum,
    sin,
    sqrt,
    squared,
)
from gridhop.shapes.declare import margin, param, span
from gridhop.shapes.drags import along, around, on_box
from gridhop.shapes.edges import (
    bevel,
    chamfered,
    edge_chamfer,
    edge_rounding,
    sector,
    sector_box,
    sweep_angle,
)
from gridhop.shapes.shape import Appearance, Primitive, corner_distance

_TINY = 1e-30  # keeps a quotient finite where its numerator is zero too
_MOST = 0.999  # of the largest rounding that fits, so that something is left to round


def full_height(default: float = 1.0) -> Any:
    return span("Full height", default=default, drag=along("z", 0.5))


class _Exact(Primitive, abstract=True):
    """A convex solid whose field is the true distance."""

    def exact(self) -> bool:
        return True

    def convex(self) -> bool:
        return True


class _Edged(Primitive, abstract=True):
    """A convex solid with `rounding` and `chamfer` among its parameters."""

    def rounded(self, x: Value, y: Value, z: Value) -> Value:
        raise NotImplementedError

    def bevels(self, x: Value, y: Value, z: Value) -> list[Value]:
        """How far the point is beyond each chamfer."""
        raise NotImplementedError

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        bevels = [] if self.exact() else self.bevels(x, y, z)
        return chamfered(self.rounded(x, y, z), vars(self)["rounding"], *bevels)

    def exact(self) -> bool:
        return bool(vars(self)["chamfer"] == 0)

    def convex(self) -> bool:
        return self.exact()


class Sphere(_Exact):
    """A ball."""

    radius: float = span("Distance from the centre to the surface", default=0.5, drag=along("x"))

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return hypot(x, y, z) - self.radius

    def girth(self) -> float:
        return 2 * self.radius

    def hull(self) -> tuple[Vector, float]:
        return (0, 0, 0), self.radius


class Box(_Edged):
    """A block with square corners."""

    size: Vector = span(
        "Full side lengths", default=(1.0, 1.0, 1.0), size=3, drag=along("xyz", 0.5)
    )
    rounding: float = edge_rounding(1)
    chamfer: float = edge_chamfer(1)

    def rounded(self, x: Value, y: Value, z: Value) -> Value:
        r = minimum(self.rounding, minimum(*self.size) / 2)
        beyond = (abs(p) - (side / 2 - r) for p, side in zip((x, y, z), self.size, strict=True))
        return corner_distance(*beyond) - r

    def bevels(self, x: Value, y: Value, z: Value) -> list[Value]:
        setback = minimum(self.chamfer, minimum(*self.size) / 2)
        beyond = [abs(p) - side / 2 for p, side in zip((x, y, z), self.size, strict=True)]
        return [bevel(a, b, setback) for a, b in combinations(beyond, 2)]

    def girth(self) -> float:
        return min(self.size) * self.exact()

    def hull(self) -> tuple[Vector, float]:
        return (self.size[0] / 2, self.size[1] / 2, self.size[2] / 2), 0


class Cylinder(_Edged):
    """A rod with flat ends."""

    radius: float = span("Distance from the axis to the wall", default=0.5, drag=along("x"))
    height: float = full_height()
    rounding: float = edge_rounding(1)
    chamfer: float = edge_chamfer(1)

    def rounded(self, x: Value, y: Value, z: Value) -> Value:
        r = minimum(self.rounding, self.radius, self.height / 2)
        return corner_distance(hypot(x, y) - (self.radius - r), abs(z) - (self.height / 2 - r)) - r

    def bevels(self, x: Value, y: Value, z: Value) -> list[Value]:
        setback = minimum(self.chamfer, self.radius, self.height / 2)
        return [bevel(hypot(x, y) - self.radius, abs(z) - self.height / 2, setback)]

    def girth(self) -> float:
        return min(2 * self.radius, self.height) * self.exact()

    def hull(self) -> tuple[Vector, float]:
        return (self.radius, self.radius, self.height / 2), 0


class Cone(_Edged):
    """A cone, pointed or cut off to a second radius."""

    radius: float = span("Radius of the base", default=0.5, drag=along("x", start=on_box(0, 0, -1)))
    height: float = full_height()
    top_radius: float = margin(
        "Radius of the top; 0 gives a point", default=0.0, drag=along("x", start=on_box(0, 0, 1))
    )
    rounding: float = edge_rounding(-1)
    chamfer: float = edge_chamfer(-1)

    def rounded(self, x: Value, y: Value, z: Value) -> Value:
        flare = (self.top_radius - self.radius) / self.height
        slant = hypot(1, flare)
        widest = maximum(self.radius, self.top_radius) / (slant + abs(flare))
        r = minimum(self.rounding, _MOST * widest, _MOST * self.height / 2)
        # Shrink by r on every side. An end whose radius would go negative becomes a point.
        base, top = self.radius + r * (flare - slant), self.top_radius - r * (flare + slant)
        bottom = r - self.height / 2 - minimum(base, 0) / (abs(flare) + _TINY)
        summit = self.height / 2 - r + minimum(top, 0) / (abs(flare) + _TINY)
        base, top = maximum(base, 0), maximum(top, 0)
        return _trapezoid(hypot(x, y), z - bottom, base, top, summit - bottom) - r

    def bevels(self, x: Value, y: Value, z: Value) -> list[Value]:
        flare = self.top_radius - self.radius
        slant, up = hypot(flare, self.height), z + self.height / 2
        side, _ = _edge(hypot(x, y) - self.radius, up, flare, self.height)
        setback = minimum(self.chamfer, slant / 2)
        return [
            bevel(side, -up, minimum(setback, self.radius), flare / slant),
            bevel(side, up - self.height, minimum(setback, self.top_radius), -flare / slant),
        ]

    def hull(self) -> tuple[Vector, float]:
        radius = max(self.radius, self.top_radius)
        return (radius, radius, self.height / 2), 0


class Torus(Primitive):
    """A ring, or a part of one."""

    major_radius: float = span(
        "Distance from the centre to the middle of the tube", default=0.5, drag=along("y")
    )
    minor_radius: float = span(
        "Radius of the tube",
        default=0.15,
        drag=along("x", start=lambda s, _: (s.major_radius, 0, 0)),
    )
    angle: float = sweep_angle(around("z", "x"))

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        ring = hypot(hypot(x, y) - self.major_radius, z) - self.minor_radius
        return ring if self.angle == 360 else maximum(ring, sector(x, y, self.angle))

    def girth(self) -> float:
        return 2 * self.minor_radius * (self.angle == 360)

    def extent(self, level: float) -> tuple[Array, float]:
        middle, tube = self.major_radius, self.minor_radius
        if self.angle == 360:
            return np.array([(-middle, -middle, 0), (middle, middle, 0)]), tube + level
        plan = sector_box(middle - tube, middle + tube, self.angle, level)
        return np.column_stack([plan, [-tube - level, tube + level]]), 0

    def exact(self) -> bool:
        return self.angle == 360 and self.minor_radius <= self.major_radius


class Capsule(_Exact):
    """A rod with round ends."""

    radius: float = span("Radius of the rod and its ends", default=0.25, drag=along("x"))
    length: float = margin(
        "Distance between the centres of the ends",
        default=0.5,
        drag=along("z", 0.5, lambda s, _: (0, 0, s.radius)),
    )

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return hypot(x, y, maximum(abs(z) - self.length / 2, 0)) - self.radius

    def girth(self) -> float:
        return 2 * self.radius

    def hull(self) -> tuple[Vector, float]:
        return (0, 0, self.length / 2), self.radius


class RoundCone(_Exact):
    """Two balls and the cone that joins them: a limb."""

    radius: float = margin(
        "Radius of the lower ball",
        default=0.3,
        drag=along("x", start=lambda s, _: (0, 0, -s.length / 2)),
    )
    top_radius: float = margin(
        "Radius of the upper ball",
        default=0.15,
        drag=along("x", start=lambda s, _: (0, 0, s.length / 2)),
    )
    length: float = margin(
        "Distance between the centres of the balls",
        default=0.6,
        drag=along("z", 0.5, lambda s, _: (0, 0, s.top_radius)),
    )

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        length = maximum(self.length, abs(self.top_radius - self.radius) * 1e-6, _TINY)
        flare = (self.top_radius - self.radius) / length
        lean = flare / sqrt(maximum(1 - flare * flare, 1e-24))
        up = z + length / 2
        # The nearest of the balls along the axis. Where one end holds the other, `lean` is huge
        # and picks that end, on the axis too.
        nearest = clamp(up + (hypot(x, y) + 1e-6 * length) * lean, 0, length)
        return hypot(x, y, up - nearest) - (self.radius + flare * nearest)

    def girth(self) -> float:
        return 2 * min(self.radius, self.top_radius)

    def extent(self, level: float) -> tuple[Array, float]:
        # The larger ball, slid toward the smaller just until it holds that.
        ball, half = max(self.radius, self.top_radius), self.length / 2
        bottom, top = (
            min(ball - self.radius - half, half),
            max(self.top_radius + half - ball, -half),
        )
        return np.array([(0, 0, bottom), (0, 0, top)]), ball + level


class Ellipsoid(Primitive):
    """A ball with a radius of its own along each axis."""

    radii: Vector = span(
        "Half the size along x, y and z", default=(0.5, 0.35, 0.3), size=3, drag=along("xyz")
    )

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        return Leaf(_UNIT_BALL, frame.placed(scale=self.radii), *look)


class Prism(_Edged):
    """A regular polygon drawn out along z, with one corner on the x axis."""

    radius: float = span("Distance from the axis to the corners", default=0.5, drag=along("x"))
    height: float = full_height()
    sides: int = param("count", "Number of sides", default=6, minimum=3, maximum=256)
    rounding: float = edge_rounding(1)
    chamfer: float = edge_chamfer(1)

    def rounded(self, x: Value, y: Value, z: Value) -> Value:
        half_angle = math.pi / self.sides
        apothem = self.radius * math.cos(half_angle)
        r = minimum(self.rounding, apothem, self.height / 2)
        out, aside = self._by_side(x, y)
        out, aside = out - (apothem - r), aside - (apothem - r) * math.tan(half_angle)
        polygon = hypot(maximum(out, 0), maximum(aside, 0)) + minimum(out, 0)
        return corner_distance(polygon, abs(z) - (self.height / 2 - r)) - r

    def bevels(self, x: Value, y: Value, z: Value) -> list[Value]:
        step = 2 * math.pi / self.sides
        apothem, half_side = self.radius * math.cos(step / 2), self.radius * math.sin(step / 2)
        out, aside = self._by_side(x, y)
        side, beside = out - apothem, out * math.cos(step) + aside * math.sin(step) - apothem
        return [
            bevel(side, beside, minimum(self.chamfer, half_side), math.cos(step)),
            bevel(side, abs(z) - self.height / 2, minimum(self.chamfer, apothem, self.height / 2)),
        ]

    def _by_side(self, x: Value, y: Value) -> tuple[Value, Value]:
        """How far the point is toward the nearest side, and to either side of that one's middle."""
        half_angle = math.pi / self.sides
        facing = (2 * floor(atan2(y, x) * (0.5 / half_angle)) + 1) * half_angle
        return x * cos(facing) + y * sin(facing), abs(y * cos(facing) - x * sin(facing))

    def hull(self) -> tuple[Vector, float]:
        return (self.radius, self.radius, self.height / 2), 0


class Pyramid(_Edged):
    """A pyramid on a square base."""

    size: float = span(
        "Side length of the base", default=1.0, drag=along("x", 0.5, on_box(0, 0, -1))
    )
    height: float = full_height()
    rounding: float = edge_rounding(-1)
    chamfer: float = edge_chamfer(-1)

    def rounded(self, x: Value, y: Value, z: Value) -> Value:
        half = self.size / 2
        inradius = half * self.height / (half + hypot(half, self.height))
        r = minimum(self.rounding, _MOST * inradius)
        shrink = 1 - r / inradius
        up, width = z + (self.height / 2 - r), half * shrink
        beyond, to_side = _slanted_side(abs(x), abs(y), up, width, self.height * shrink)
        to_base = squared(maximum(abs(x) - width, 0), maximum(abs(y) - width, 0), up)
        return _convex(maximum(beyond, -up), minimum(to_side, to_base)) - r

    def bevels(self, x: Value, y: Value, z: Value) -> list[Value]:
        half, up = self.size / 2, z + self.height / 2
        slant = hypot(half, self.height)
        setback = minimum(self.chamfer, half * slant / (half + hypot(half, slant)))
        a, b = (_edge(abs(p) - half, up, -half, self.height)[0] for p in (x, y))
        return [
            bevel(a, b, setback, squared(half / slant)),
            *(bevel(side, -up, setback, -half / slant) for side in (a, b)),
        ]

    def hull(self) -> tuple[Vector, float]:
        return (self.size / 2, self.size / 2, self.height / 2), 0


class Octahedron(_Edged):
    """Eight triangles, with a tip each way along each axis."""

    radius: float = span("Distance from the centre to the tips", default=0.5, drag=along("x"))
    rounding: float = edge_rounding(0)
    chamfer: float = edge_chamfer(0)

    def rounded(self, x: Value, y: Value, z: Value) -> Value:
        r = minimum(self.rounding, _MOST * self.radius / math.sqrt(3))
        tip, root = self.radius - r * math.sqrt(3), math.sqrt(0.5)
        u, v = abs(x + y) * root, abs(x - y) * root
        return _convex(*_slanted_side(u, v, abs(z), tip * root, tip)) - r

    def bevels(self, x: Value, y: Value, z: Value) -> list[Value]:
        face = (abs(x) + abs(y) + abs(z) - self.radius) / math.sqrt(3)
        setback = minimum(self.chamfer, self.radius / math.sqrt(6))
        return [bevel(face, face - abs(p) * (2 / math.sqrt(3)), setback, 1 / 3) for p in (x, y, z)]

    def hull(self) -> tuple[Vector, float]:
        return (self.radius, self.radius, self.radius), 0


class HalfSpace(_Exact):
    """Everything below the plane z = 0. It has no end: cut or intersect with it."""

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return z

    def extent(self, level: float) -> tuple[Array, float]:
        return np.array([EVERYWHERE[0], [np.inf, np.inf, level]]), 0


_UNIT_BALL = Sphere(1.0)


def _convex(beyond: Value, squared_gap: Value) -> Value:
    """A convex solid: inside, its nearest face plane; outside, the gap to its faces."""
    return minimum(beyond, 0) + less(0, beyond) * sqrt(squared_gap)


def _edge(u: Value, v: Value, du: Value, dv: Value) -> tuple[Value, Value]:
    """How far (u, v) is to the right of the edge from 0 to (du, dv), and its squared gap to it."""
    length = hypot(du, dv)
    right, ahead = u * (dv / length) - v * (du / length), u * (du / length) + v * (dv / length)
    return right, squared(right, maximum(abs(ahead - length / 2) - length / 2, 0))


def _trapezoid(u: Value, v: Value, base: Value, top: Value, height: Value) -> Value:
    """In the half plane u ≥ 0: half-width `base` at v = 0, and `top` at v = height."""
    beyond, to_side = _edge(u - base, v, top - base, height)
    to_base, to_top = squared(maximum(u - base, 0), v), squared(maximum(u - top, 0), v - height)
    return _convex(maximum(maximum(-v, v - height), beyond), minimum(to_side, to_base, to_top))


def _slanted_side(x: Value, y: Value, z: Value, half: Value, height: Value) -> tuple[Value, Value]:
    """As `_edge`, for the nearest side of a square pyramid that stands on z = 0. x, y ≥ 0."""
    out, across, slant = maximum(x, y) - half, minimum(x, y), hypot(half, height)
    beyond = out * (height / slant) + z * (half / slant)
    up = z * (height / slant) - out * (half / slant)
    # Within the side's plane, the gap to its triangle.
    beside, to_edge = _edge(across - half, up, -half, slant)
    to_base = squared(maximum(across - half, 0), up)
    return beyond, beyond * beyond + less(0, maximum(beside, -up)) * minimum(to_edge, to_base)
