"""The signed distance to a closed mesh that changes a part at a time.

Its size stops rising at a `reach`, so a change matters only within a box. That box gets a layer of
its own, and all other points go on using the mesh as it was.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridhop import memory
from gridhop.arrays import Array, gather_columns
from gridhop.field.frame import EVERYWHERE
from gridhop.meshing.keytable import GOLDEN
from gridhop.steps import Steps
from gridhop.surfaces import nearest
from gridhop.surfaces.crossings import Columns, columns, leaned
from gridhop.surfaces.solid import Searches
from gridhop.surfaces.triangles import corners_of, length

_MOST = 6  # layers of changes, after which they are merged
_SPLITS = 3  # times that the box around a change is cut in two
_ALONG = np.linspace(0.1, 1, 7, dtype=np.float32)[:, None, None]  # points that stand for a spur
_BYTES_PER_TRIANGLE = 400


class Surface(NamedTuple):
    vertices: Array  # (V, 3)
    faces: Array  # (F, 3)
    spurs: Array  # (2, 3, n) segments, which count for the distance and not for its sign


class _Layer(NamedTuple):
    """The mesh, as the points of one box need it."""

    box: Array
    tree: nearest.Tree | None  # of the triangles within reach
    crossings: Columns | None  # of those that a ray from the box can cross


class Layers(NamedTuple):
    layers: tuple[_Layer, ...]  # the first that holds a point answers for it; the last holds all
    box: Array  # around every form of the mesh
    reach: float

    def signed(self, points: Array, searches: Searches) -> Array:
        """At (3, n) points."""
        box = self.box.astype(points.dtype)[:, :, None]
        beyond = np.maximum(box[0] - points, points - box[1]).max(axis=0)
        values, waiting = np.maximum(beyond, min(self.reach, 1e18)), beyond < self.reach
        for box, tree, crossings in self.layers:
            held = waiting & holds(box, points)
            if held.any():
                at = points.compress(held, axis=1).astype(np.float32)
                gaps = np.sqrt(searches.squared(tree, at, self.reach)) if tree else values[held]
                inside = _inside(crossings, at, gaps, searches) if crossings else False
                values[held], waiting[held] = np.where(inside, -gaps, gaps), False
        return np.asarray(values)

    def changed(self, surface: Surface, within: Array, edge: float) -> Steps["Layers"]:
        """For a mesh that differs only within a box, and has no longer `edge`."""
        (vertices, faces, spurs), (*recent, base) = surface, self.layers
        box = swollen(within, self.reach)
        if len(recent) >= _MOST:
            box = hull_of(box, *(layer.box for layer in recent))
        points = np.ascontiguousarray(vertices.T)
        near = faces.compress(holds(swollen(box, self.reach + edge), points)[faces[:, 0]], axis=0)
        shadow = np.array(leaned(swollen(box, edge).T)).T
        shadow[1, 2] = np.inf
        crossed = faces.compress(holds(shadow, leaned(points))[faces[:, 0]], axis=0)
        top = yield from _layer(
            box, corners_of(points, near.T), spurs, corners_of(points, crossed.T)
        )
        shown = [layer for layer in recent if (hull_of(box, layer.box) != box).any()]
        return self._replace(layers=(top, *shown, base))


def _inside(crossings: Columns, points: Array, gaps: Array, searches: Searches) -> Array:
    """A point is on the side of the one before it, if the empty balls around the two overlap."""
    rounding = 16 * np.spacing(abs(points).max())
    apart = length(points[:, 1:] - points[:, :-1]) * 1.01 + rounding >= gaps[1:] + gaps[:-1]
    firsts = np.flatnonzero(np.append(True, apart))
    inside = searches.crossings(crossings, gather_columns(points, firsts)) > 0
    return np.repeat(inside, np.diff(firsts, append=len(gaps)))


def layers_of(surface: Surface, box: Array, reach: float) -> Steps[Layers]:
    vertices, faces, spurs = surface
    size = len(faces) * _BYTES_PER_TRIANGLE
    memory.check(size, "measuring a shell or an offset", "lower the resolution")
    triangles = corners_of(np.ascontiguousarray(vertices.T), faces.T)
    return Layers(((yield from _layer(EVERYWHERE, triangles, spurs, triangles)),), box, reach)


def _layer(box: Array, near: Array, spurs: Array, crossed: Array) -> Steps[_Layer]:
    near = np.concatenate([near, spurs[[0, 1, 1]]], axis=2)  # as triangles with no area
    tree = (yield from nearest.build(near)) if near.size else None
    return _Layer(box, tree, (yield from columns(crossed)) if crossed.size else None)


def moved(before: Surface, after: Surface, box: Array) -> Array:
    """(n, 2, 3) boxes around what only one of the two has: spurs, and vertices within the box."""
    found = []
    for vertices, _, (starts, ends) in (before, after):
        along = starts.T + (ends - starts).T * _ALONG
        found += [
            vertices.compress(holds(box, vertices.T), axis=0),
            np.unique(along.reshape(-1, 3), axis=0),
        ]
    points = np.concatenate(found)
    x, y, z = points.view(np.uint32).T.astype(np.uint64)
    hashes = (x * GOLDEN + y) * GOLDEN + z
    _, first, counts = np.unique(hashes, return_index=True, return_counts=True)
    parts = [points[first[counts == 1]].T] if (counts == 1).any() else []
    for _ in range(_SPLITS):  # an edit of a mirrored part acts in two places
        parts = [half for part in parts for half in _halves(part)]
    return np.array([[p.min(axis=1), p.max(axis=1)] for p in parts], float).reshape(-1, 2, 3)


def _halves(points: Array) -> list[Array]:
    axis = points[np.ptp(points, axis=1).argmax()]
    low = axis < (axis.min() + axis.max()) / 2
    return [points.compress(side, axis=1) for side in (low, ~low) if side.any()]


def holds(box: Array, points: Iterable[Array]) -> Array:
    ends = zip(box.T.tolist(), points, strict=True)
    return np.asarray(np.all([(at >= low) & (at <= high) for (low, high), at in ends], axis=0))


def swollen(boxes: Array, margin: float) -> Array:
    return np.asarray(boxes + [[-margin], [margin]])


def hull_of(*boxes: Array) -> Array:
    return np.array([np.min(boxes, axis=0)[0], np.max(boxes, axis=0)[1]])
