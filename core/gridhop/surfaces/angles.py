"""The solid angle that triangles fill around a point, over 4π.

Distant groups of triangles count as one small patch (Barill et al., 2018).
"""

import math
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.surfaces.triangles import area_vectors, centroids, cross, dot, length

_BRANCHES = 4
_DISTANT = 2.5  # in radii of a group
_LARGEST = 24  # triangles that are always summed exactly: they would be near to everything
_POINTS = 1024


class _Level(NamedTuple):
    centres: Array  # (3, groups)
    patches: Array  # (3, groups): summed area vectors
    reach: Array  # (groups,): the squared distance beyond which a group is distant


class SolidAngles:
    """For triangles within ±1."""

    def __init__(self, triangles: Array) -> None:
        by_size = np.argsort(-length(area_vectors(triangles)), kind="stable")
        self._large = triangles[:, :, by_size[:_LARGEST], None]
        self._levels: list[_Level] = []
        if len(by_size) > _LARGEST:
            self._corners = _along_curve(triangles.take(by_size[_LARGEST:], axis=2))
            self._group(self._corners.astype(float))

    def _group(self, triangles: Array) -> None:
        patches, centres = area_vectors(triangles), centroids(triangles)
        areas = length(patches) + 1e-30
        radii = np.max([length(corner - centres) for corner in triangles], axis=0)
        low, high = triangles.min(axis=0), triangles.max(axis=0)
        while True:
            level = (centres, patches, (_DISTANT * radii) ** 2)
            self._levels.insert(0, _Level(*(np.ascontiguousarray(a, np.float32) for a in level)))
            if len(areas) == 1:
                break
            starts = np.arange(0, len(areas), _BRANCHES)
            moments = np.add.reduceat(centres * areas, starts, axis=1)
            areas, patches = np.add.reduceat(areas, starts), np.add.reduceat(patches, starts, 1)
            parents = moments / areas
            offsets = centres - parents[:, np.arange(len(radii)) // _BRANCHES]
            radii = np.maximum.reduceat(length(offsets) + radii, starts)
            low, high = np.minimum.reduceat(low, starts, 1), np.maximum.reduceat(high, starts, 1)
            corner = np.maximum(parents - low, high - parents)
            centres, radii = parents, np.minimum(radii, length(corner))

    def __call__(self, points: Array) -> Array:
        """At (3, n) float32 points."""
        angles = np.zeros(points.shape[1])
        for span in spans(len(angles), _POINTS):
            at = np.ascontiguousarray(points[:, span])
            for angle in _exact(*(self._large - at[:, None])):  # a sum's order would vary with n
                angles[span] += angle
            if self._levels:
                angles[span] += self._of_groups(at)
        return angles / (4 * math.pi)

    def _of_groups(self, at: Array) -> Array:
        count = at.shape[1]
        angles = np.zeros(count)
        point, group = np.arange(count), np.zeros(count, np.intp)
        for depth, level in enumerate(self._levels):
            if depth:
                group = (group[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
                exists = group < len(level.reach)
                point, group = np.repeat(point, _BRANCHES)[exists], group[exists]
            offset = level.centres.take(group, 1) - at.take(point, 1)
            squared = dot(offset, offset) + 1e-20
            near = squared <= level.reach[group]
            angle = dot(offset, level.patches.take(group, 1)) / (squared * np.sqrt(squared))
            angles += np.bincount(point, np.where(near, 0, angle), count)
            point, group = point[near], group[near]
        exact = _exact(*(self._corners.take(group, 2) - at.take(point, 1)))
        return np.asarray(angles + np.bincount(point, exact, count))


def _exact(a: Array, b: Array, c: Array) -> Array:
    """Of triangles with these corners, seen from the origin (Van Oosterom and Strackee)."""
    la, lb, lc = length(a), length(b), length(c)
    volume = dot(a, cross(b - a, c - a))
    base = la * lb * lc + dot(a, b) * lc + dot(b, c) * la + dot(c, a) * lb
    return np.asarray(2 * np.arctan2(volume, base))


def _along_curve(triangles: Array) -> Array:
    """In Morton order, so that neighbours in the list are mostly neighbours in space."""
    cells = ((centroids(triangles) + 1) * 511.5).astype(np.int64).clip(0, 1023)
    spaced = np.sum([(np.arange(1024) >> bit & 1) << 3 * bit for bit in range(10)], axis=0)
    x, y, z = spaced[cells]
    return triangles.take(np.argsort(x | y << 1 | z << 2, kind="stable"), axis=2)
