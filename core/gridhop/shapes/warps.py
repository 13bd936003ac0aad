"""Modifiers that bend space.

Each says where a point came from, how much that can stretch a ball (so that no surface is hopped
over), and where a box ends up (so that none is clipped).
"""

import cmath
import math
from typing import Any

import numpy as np

from gridhop.arrays import Array, Vector
from gridhop.field.frame import Frame, Point
from gridhop.field.nodes import Node
from gridhop.field.ops import Value, atan2, clamp, cos, hypot, less, maximum, sin, squared
from gridhop.shapes.declare import margin, param
from gridhop.shapes.drags import Track
from gridhop.shapes.shape import Lowering, Modifier

_DEGREE = math.pi / 180
_EYE = np.eye(3)
_THINNEST = 0.1  # the scale at which a taper stops


def _end(warp: Any, box: Array) -> tuple[Array, float, float]:
    """The warp's own x, y and z axes; and how far the box reaches across its z, and along it."""
    axes = np.roll(_EYE, "zxy".index(warp.axis), axis=0).T
    return axes, float(abs(box @ axes[0]).max()), float(max((box @ axes[2])[::-1], key=abs))


def _wringing(twist: Any, box: Array) -> list[Track]:
    (x, _, z), width, length = _end(twist, box)
    return [Track(z * length, z, length, x * width)]


def _curling(bend: Any, box: Array) -> list[Track]:
    (_, y, z), _, length = _end(bend, box)
    return [Track(np.zeros(3), y, length / 2, z * length)]  # a chord turns half as far as its arc


def _narrowing(taper: Any, box: Array) -> list[Track]:
    (x, _, z), width, length = _end(taper, box)
    return [Track(z * length - x * width, x * np.sign(length), width * abs(length))]


def _pulling(_: Any, box: Array) -> list[Track]:
    return [Track(box[0], -axis, 0.5) for axis in _EYE]


class _Warp(Modifier, abstract=True):
    """Written for the z axis. Another `axis` takes its place by a turn."""

    def warp(self, x: Value, y: Value, z: Value) -> Point:
        """The point of the unwarped shape that ends up here."""
        raise NotImplementedError

    def stretch(self, x: Value, y: Value, z: Value, radius: Value) -> Value:
        """The most that `warp` lengthens a step within this ball."""
        raise NotImplementedError

    def carry(self, box: Array) -> Array:
        raise NotImplementedError

    def lower(self, inner: Lowering, frame: Frame) -> Node | None:
        if (turn := self._turn()) is None:
            return inner(frame)
        return inner(self._within(frame.placed(turn=turn)).placed(turn=turn.T))

    def _turn(self) -> Array | None:
        """From z to its own axis. None if it does nothing: a bend divides by its angle."""
        if max(map(abs, self.numbers)) < 1e-9:
            return None
        return np.roll(_EYE, "zxy".index(vars(self).get("axis", "z")), axis=0)

    def _within(self, frame: Frame) -> Frame:
        return frame.warped(self)


def unwarped(modifier: Modifier, point: Array) -> Array:
    """The point of a shape that the modifier, if it is a warp, brings here."""
    if modifier.muted or not isinstance(modifier, _Warp) or (turn := modifier._turn()) is None:
        return point
    return np.asarray(turn @ np.array(modifier.warp(*(point @ turn).tolist())))


class Elongate(_Warp):
    """Pull the shape apart at its middle and fill the gap."""

    length: Vector = margin(
        "Length added along x, y and z", default=(0.5, 0.0, 0.0), size=3, drag=_pulling
    )

    def warp(self, x: Value, y: Value, z: Value) -> Point:
        a, b, c = (length / 2 for length in self.length)
        return x - clamp(x, -a, a), y - clamp(y, -b, b), z - clamp(z, -c, c)

    def stretch(self, x: Value, y: Value, z: Value, radius: Value) -> Value:
        return 1.0

    def carry(self, box: Array) -> Array:
        # A side moves away from the middle, whichever side of the box it is.
        outward = np.where(box == 0, [[-1], [1]], np.sign(box))
        return np.asarray(box + outward * np.divide(self.length, 2))


class Twist(_Warp):
    """Wring the shape around an axis."""

    angle: float = param(
        "angle", "Turn for each unit of length along the axis", default=90.0, drag=_wringing
    )
    axis: str = param("choice", "The axis to twist around", default="z", choices=tuple("xyz"))

    def _within(self, frame: Frame) -> Frame:
        """Twists about one axis add up. Kept apart, each would loosen the bounds of the last."""
        last, between = frame.outer[-1] if frame.outer else None, frame.affine
        if isinstance(last, Twist) and not between.origin.any() and (between.basis == _EYE).all():
            both = Twist(last.angle + self.angle)
            return frame._replace(outer=(*frame.outer[:-1], both))
        return frame.warped(self)

    def warp(self, x: Value, y: Value, z: Value) -> Point:
        turn = z * (self.angle * _DEGREE)
        return x * cos(turn) + y * sin(turn), y * cos(turn) - x * sin(turn), z

    def stretch(self, x: Value, y: Value, z: Value, radius: Value) -> Value:
        half_shear = (hypot(x, y) + radius) * abs(self.angle * (_DEGREE / 2))
        return half_shear + hypot(1, half_shear)

    def carry(self, box: Array) -> Array:
        # Each corner sweeps an arc, which goes furthest each way where it is nearest to that way.
        first, last = np.sort(box[:, 2] * (self.angle * _DEGREE))
        corners = (box[:, :1] + 1j * box[:, 1]).reshape(4, 1)
        off = np.angle(corners * cmath.rect(1, (first + last) / 2) / [-1, -1j, 1, 1j])
        reach = (abs(corners) * np.cos(np.maximum(abs(off) - (last - first) / 2, 0))).max(axis=0)
        return np.column_stack([[-reach[:2], reach[2:]], box[:, 2]])


class Bend(_Warp):
    """Curl an axis into an arc: z toward x, x toward y, or y toward z."""

    angle: float = param(
        "angle", "Turn for each unit of length along the axis", default=60.0, drag=_curling
    )
    axis: str = param("choice", "The axis to curl", default="z", choices=tuple("xyz"))

    def warp(self, x: Value, y: Value, z: Value) -> Point:
        k = self.angle * _DEGREE
        # (1 - hypot) / k, in a form that keeps its precision for a slight bend.
        inward = (2 * x - k * squared(x, z)) / (1 + hypot(1 - k * x, k * z))
        return inward, y, atan2(k * z, 1 - k * x) * (1 / k)

    def stretch(self, x: Value, y: Value, z: Value, radius: Value) -> Value:
        k = self.angle * _DEGREE
        # Without limit at the arc's centre, and behind it, where the arc's two ends meet.
        behind = less(1 - k * x, 0) * less(abs(z), radius)
        clear = (hypot(1 - k * x, k * z) - abs(k) * radius) * (1 - behind)
        return 1 / clamp(clear, 1e-6, 1)

    def carry(self, box: Array) -> Array:
        k = self.angle * _DEGREE
        first, last = np.clip(np.sort(k * box[:, 2]), -math.pi, math.pi)
        angles = np.clip(np.arange(-2, 3) * math.pi / 2, first, last)
        radii = np.maximum(1 - k * box[:, :1], 0)
        x, z = (1 - radii * np.cos(angles)) / k, radii * np.sin(angles) / k
        return np.array([[x.min(), box[0, 1], z.min()], [x.max(), box[1, 1], z.max()]])


class Taper(_Warp):
    """Narrow the shape along an axis, down to a tenth of its width."""

    rate: float = param(
        "number", "Share of the width lost for each unit of length", default=0.8, drag=_narrowing
    )
    axis: str = param("choice", "The axis to taper along", default="z", choices=tuple("xyz"))

    def warp(self, x: Value, y: Value, z: Value) -> Point:
        widen = 1 / maximum(1 - self.rate * z, _THINNEST)
        return x * widen, y * widen, z

    def stretch(self, x: Value, y: Value, z: Value, radius: Value) -> Value:
        widen = 1 / maximum(1 - self.rate * z - abs(self.rate) * radius, _THINNEST)
        return maximum(widen, 1) + (hypot(x, y) + radius) * abs(self.rate) * (widen * widen)

    def carry(self, box: Array) -> Array:
        widths = np.maximum(1 - self.rate * box[:, 2], _THINNEST)
        sides = (box[:, None, :2] * widths[:, None]).reshape(4, 2)
        return np.column_stack([[sides.min(axis=0), sides.max(axis=0)], box[:, 2]])
