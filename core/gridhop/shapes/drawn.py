"""Solids made from drawn lines: tubes along paths, and outlines extruded or revolved."""

from functools import cached_property, lru_cache, partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.field.frame import Frame
from gridhop.field.nodes import Leaf, Node, Step, fold
from gridhop.field.ops import Value, call, hypot, minimum
from gridhop.shapes import rotation
from gridhop.shapes.declare import param, span
from gridhop.shapes.drags import along
from gridhop.shapes.edges import edge_rounding
from gridhop.shapes.outline import Outline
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


class _Outlined(Primitive, abstract=True):
    outlines: Lines = param(
        "data",
        "Closed lists of points (x, y); one within another is a hole",
        convert=lines(2, 3),
    )


class Extrude(_Outlined):
    """An outline in the xy plane, drawn out along z."""

    height: float = full_height(0.2)
    rounding: float = edge_rounding(1)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        r = minimum(self.rounding, self.height / 2)
        across = call(_flat(self.outlines), x, y)
        return corner_distance(across + r, abs(z) - (self.height / 2 - r)) - r

    def extent(self, level: float) -> tuple[Array, float]:
        return np.column_stack(
            [_flat(self.outlines).box, [-self.height / 2, self.height / 2]]
        ), level


class Revolve(_Outlined):
    """An outline in the xy plane, spun around the y axis. Its side at x > 0 is used."""

    @cached_property
    def _profile(self) -> Outline:
        start, end = _segments(self.outlines)
        if start[:, 0].max() <= 0:  # drawn wholly on the other side
            start, end = start * (-1, 1), end * (-1, 1)
        # An edge along the axis is no surface: it would bore a hole of no width.
        keep = np.maximum(start[:, 0], end[:, 0]) > 1e-6 * start[:, 0].max()
        start, end = start[keep], end[keep]
        for point, other in ((start, end), (end, start)):
            cut = point[:, 0] < 0
            point[cut] += (other[cut] - point[cut]) * point[cut, :1] / (point - other)[cut, :1]
        return Outline(start, end)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return call(self._profile, hypot(x, z), y)

    def extent(self, level: float) -> tuple[Array, float]:
        (_, bottom), (reach, top) = self._profile.box
        return np.array([[-reach, bottom, -reach], [reach, top, reach]]), level


def _segments(outlines: Lines) -> tuple[Array, Array]:
    return np.concatenate(outlines), np.concatenate([np.roll(o, -1, axis=0) for o in outlines])


@lru_cache(maxsize=64)
def _flat(outlines: Lines) -> Outline:
    return Outline(*_segments(outlines))
