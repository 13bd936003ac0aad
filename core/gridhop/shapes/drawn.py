"""Solids made from drawn lines: tubes along paths, and outlines extruded or revolved."""

from functools import lru_cache, partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.field.frame import Frame
from gridhop.field.nodes import Leaf, Node, Step, fold
from gridhop.field.ops import Value, call, hypot, maximum, minimum
from gridhop.shapes import rotation
from gridhop.shapes.declare import param, span
from gridhop.shapes.drags import along, around
from gridhop.shapes.edges import (
    bevel,
    chamfered,
    edge_chamfer,
    edge_rounding,
    sector,
    sector_box,
    sweep_angle,
)
from gridhop.shapes.outlines.distance import Outline
from gridhop.shapes.outlines.region import boundary
from gridhop.shapes.outlines.strokes import RATE, Room, room_for
from gridhop.shapes.placing import frames_at
from gridhop.shapes.primitives import RoundCone, full_height
from gridhop.shapes.shape import Appearance, Primitive, Shape, corner_distance
from gridhop.shapes.values import Lines, lines

_RUN = 32  # limbs of a tube that are lowered together, and so redone together after an edit


class Tube(Shape):
    """A round tube along paths, with a radius at each point."""

    paths: Lines = param(
        "data",
        "Lists of points (x, y, z), or (x, y, z, share of the radius)",
        convert=lines(4, 1),
    )
    radius: float = span(
        "Multiplies the radius of every point",
        default=0.1,
        drag=along("z", start=lambda s, _: s.paths[0][0][:3]),
    )

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        runs = [
            path[start : start + _RUN + 1]
            for path in self.paths
            for start in range(0, max(len(path) - 1, 1), _RUN)
        ]
        limbs = frame.recall(runs, (look, self.radius), partial(self._limbs, look))
        return fold(list(chain.from_iterable(limbs)))

    def _limbs(self, look: Appearance, frame: Frame, run: tuple[Any, ...]) -> list[Step]:
        points = np.array(run if len(run) > 1 else run * 2)
        strides = np.diff(points[:, :3], axis=0)
        lengths = np.linalg.norm(strides, axis=1, keepdims=True)
        directions = np.divide(strides, lengths, out=strides * 0 + (0, 0, 1), where=lengths > 0)
        middles = (points[:-1, :3] + points[1:, :3]) / 2
        frames = frames_at(frame, middles, rotation.z_onto(directions))
        radii = pairwise((points[:, 3] * self.radius).tolist())
        return [
            Step(Leaf(RoundCone.unchecked(radius=a, top_radius=b, length=length), place, *look))
            for (a, b), length, place in zip(radii, lengths[:, 0].tolist(), frames, strict=True)
        ]

    def leaf_count(self) -> int:
        return sum(map(len, self.paths))


def _outlines(value: Any) -> Lines:
    found = lines(2, 3)(value)
    _region(found)  # which refuses a hopeless tangle
    return found


class _Outlined(Shape, abstract=True):
    outlines: Lines = param(
        "data",
        "Closed lists of points (x, y). Those that cross unite; one within another is a hole",
        convert=_outlines,
    )


class Extrude(_Outlined):
    """An outline in the xy plane, drawn out along z."""

    height: float = full_height(0.2)
    rounding: float = edge_rounding(1)
    chamfer: float = edge_chamfer(1)

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        outline, most = _region(self.outlines), self.height / 2
        rounding, chamfer = min(self.rounding, most), min(self.chamfer, most)
        room = _room(outline, max(rounding, chamfer)) if rounding or chamfer else None
        slab = _Slab.unchecked(
            outline=outline, room=room, height=self.height, rounding=rounding, chamfer=chamfer
        )
        return Leaf(slab, frame, *look)


class _Slab(Primitive, abstract=True):
    """An extrusion, once it is known where its strokes are too narrow for its edges."""

    outline: Outline = param("data", "The distance across")
    room: Room | None = param("data", "The largest edge that fits at each place")
    height: float = full_height()
    rounding: float = edge_rounding(1)
    chamfer: float = edge_chamfer(1)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        across, up = call(self.outline, x, y), abs(z) - self.height / 2
        room = [call(self.room, x, y)] if self.room else []
        r, setback = minimum(self.rounding, *room), minimum(self.chamfer, *room)
        solid = corner_distance(across + r, up + r) - r
        return solid if self.chamfer == 0 else chamfered(solid, r, bevel(across, up, setback))

    def slope(self) -> float:
        return 1 + RATE if self.room else 1.0

    def exact(self) -> bool:
        return not self.room and not self.chamfer

    def extent(self, level: float) -> tuple[Array, float]:
        return np.column_stack([self.outline.box, [-self.height / 2, self.height / 2]]), level


class Revolve(_Outlined):
    """An outline in the xy plane, spun around the y axis. Its side at x > 0 is used."""

    angle: float = sweep_angle(around("y", "x"))

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        spun = _Spun.unchecked(outline=_profile(_region(self.outlines)), angle=self.angle)
        return Leaf(spun, frame, *look)


class _Spun(Primitive, abstract=True):
    outline: Outline = param("data", "The distance within a plane through the axis")
    angle: float = sweep_angle(around("y", "x"))

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        whole = call(self.outline, hypot(x, z), y)
        return whole if self.angle == 360 else maximum(whole, sector(x, -z, self.angle))

    def exact(self) -> bool:
        return self.angle == 360

    def extent(self, level: float) -> tuple[Array, float]:
        (inner, bottom), (outer, top) = self.outline.box
        if self.angle == 360:
            return np.array([[-outer, bottom, -outer], [outer, top, outer]]), level
        x, turned = sector_box(inner, outer, self.angle, level).T
        return np.column_stack([x, [bottom - level, top + level], -turned[::-1]]), 0


# Each of these gives the same object for the same outlines, and so the same tape.
_room = lru_cache(maxsize=64)(room_for)


@lru_cache(maxsize=256)
def _region(outlines: Lines) -> Outline:
    return Outline(*boundary([np.array(outline) for outline in outlines]))


@lru_cache(maxsize=256)
def _profile(region: Outline) -> Outline:
    """The part of an outline that is spun."""
    start, end = region.start, region.end
    if region.box[1, 0] <= 0:  # drawn wholly on the other side
        start, end = end * (-1, 1), start * (-1, 1)
    # An edge along the axis is no surface: it would bore a hole of no width.
    keep = np.maximum(start[:, 0], end[:, 0]) > 1e-6 * start[:, 0].max(initial=0)
    start, end = start[keep], end[keep]
    for point, other in ((start, end), (end, start)):
        cut = point[:, 0] < 0
        point[cut] += (other[cut] - point[cut]) * point[cut, :1] / (point - other)[cut, :1]
    return Outline(start, end)
