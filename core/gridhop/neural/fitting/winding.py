"""Inside or outside, for meshes with holes, loose triangles and overlapping parts.

The winding number is the solid angle that the mesh fills around a point, over 4π: 1 inside, 0
outside, and a smooth step across a hole (Jacobson et al., 2013). Distant groups of triangles count
as one small patch (Barill et al., 2018).
"""

import math
from typing import NamedTuple

import numpy as np

from gridhop.neural.fitting.surface import area_vectors
from gridhop.neural.probe import Array

_BRANCHES = 4
_DISTANT = 1.5  # in radii of a group
_LONGEST_EDGE = 0.25  # a long sliver would be near to everything
_SPLIT_UP_TO = 40_000


class _Level(NamedTuple):
    centres: Array  # (3, groups)
    patches: Array  # (3, groups): summed area vectors
    reach: Array  # (groups,): the squared distance beyond which a group is distant


class Winding:
    """For (F, 3, 3) triangles within ±1."""

    def __init__(self, triangles: Array) -> None:
        triangles = _along_curve(_without_slivers(triangles))
        self._corners = np.ascontiguousarray(triangles.transpose(1, 2, 0), np.float32)
        patches, centres = area_vectors(triangles), triangles.mean(1)
        areas = np.linalg.norm(patches, axis=1) + 1e-30
        radii = np.linalg.norm(triangles - centres[:, None], axis=2).max(1)
        low, high = triangles.min(1), triangles.max(1)
        self._levels: list[_Level] = []
        while True:
            level = (centres.T, patches.T, (_DISTANT * radii) ** 2)
            self._levels.insert(0, _Level(*(np.ascontiguousarray(a, np.float32) for a in level)))
            if len(areas) == 1:
                break
            starts = np.arange(0, len(areas), _BRANCHES)
            moments = np.add.reduceat(centres * areas[:, None], starts)
            areas, patches = np.add.reduceat(areas, starts), np.add.reduceat(patches, starts)
            parents = moments / areas[:, None]
            offsets = centres - parents[np.arange(len(centres)) // _BRANCHES]
            radii = np.maximum.reduceat(np.linalg.norm(offsets, axis=1) + radii, starts)
            low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
            corner = np.maximum(parents - low, high - parents)
            centres, radii = parents, np.minimum(radii, np.linalg.norm(corner, axis=1))

    def __call__(self, points: Array) -> Array:
        """(n,) winding numbers. Pass some hundreds of points at a time."""
        at = np.ascontiguousarray(points.T, np.float32)
        angles = np.zeros(len(points))
        point, group = np.arange(len(points)), np.zeros(len(points), np.int64)
        for depth, level in enumerate(self._levels):
            if depth:
                group = (group[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
                exists = group < len(level.reach)
                point, group = np.repeat(point, _BRANCHES)[exists], group[exists]
            offset = level.centres.take(group, 1) - at.take(point, 1)
            squared = _dot(offset, offset) + 1e-20
            near = squared <= level.reach[group]
            angle = _dot(offset, level.patches.take(group, 1)) / (squared * np.sqrt(squared))
            angles += np.bincount(point, np.where(near, 0, angle), len(points))
            point, group = point[near], group[near]
        exact = _solid_angles(*(self._corners.take(group, 2) - at.take(point, 1)))
        return np.asarray((angles + np.bincount(point, exact, len(points))) / (4 * math.pi))


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


def _solid_angles(a: Array, b: Array, c: Array) -> Array:
    """Of triangles with (3, n) corners, seen from the origin (Van Oosterom and Strackee)."""
    la, lb, lc = (np.sqrt(_dot(corner, corner)) for corner in (a, b, c))
    volume = _dot(a, np.cross(b - a, c - a, axis=0))
    base = la * lb * lc + _dot(a, b) * lc + _dot(b, c) * la + _dot(c, a) * lb
    return np.asarray(2 * np.arctan2(volume, base))


def _without_slivers(triangles: Array) -> Array:
    while len(triangles) < _SPLIT_UP_TO:
        edges = np.linalg.norm(np.roll(triangles, -1, 1) - triangles, axis=2)
        long = edges.max(1) > _LONGEST_EDGE
        if not long.any():
            break
        order = (edges[long].argmax(1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[long], order[..., None], 1).transpose(1, 0, 2)
        halves = [np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)]
        triangles = np.concatenate([triangles[~long], *halves])
    return triangles


def _along_curve(triangles: Array) -> Array:
    """In Morton order, so that neighbours in the list are mostly neighbours in space."""
    cells = ((triangles.mean(1) + 1) * 511.5).astype(np.int64)
    spaced = sum((np.arange(1024) >> bit & 1) << 3 * bit for bit in range(10))
    codes = np.asarray(spaced)[cells.clip(0, 1023)] @ np.array([1, 2, 4])
    return np.asarray(triangles[np.argsort(codes)])
