"""The winding number of a closed mesh: the faces that a ray leaves by, less those it enters by.

All rays are parallel, so a point tests only the triangles listed for its column. Two triangles
judge the edge between them by one calculation, so no ray slips through.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, ranges, starts_of
from gridhop.steps import Steps

LEAN = (np.float32(0.3183), np.float32(0.2071))  # of the rays, so that no wall stands along them
_ENTRIES = 5  # in the columns' lists, for each triangle
_SPARE = 200_000  # more of them, which let a small mesh have fine columns
_PAIRS = 32_768


class Columns(NamedTuple):
    corners: Array  # (3, 3, n), leaned
    low: Array  # (2,)
    density: np.float32  # columns for each unit of length
    side: int  # columns along x, and along y; the last are empty
    starts: Array
    members: Array

    def __call__(self, points: Array) -> Array:
        """At (3, n) float32 points."""
        x, y, z = leaned(points)
        column = _place(x, self.low[0], self.density, self.side) * self.side
        column += _place(y, self.low[1], self.density, self.side)
        first = self.starts[column]
        counts = self.starts[column + 1] - first
        winding = np.zeros(len(x))
        cuts = np.flatnonzero(np.diff(starts_of(counts)[:-1] // _PAIRS)) + 1
        for start, stop in zip([0, *cuts], [*cuts, len(x)], strict=True):
            span = slice(start, stop)
            members = self.members.take(ranges(first[span], counts[span]))
            who = np.repeat(np.arange(stop - start), counts[span])
            winding[span] = self._count(x[span], y[span], z[span], who, members)
        return winding

    def _count(self, x: Array, y: Array, z: Array, who: Array, members: Array) -> Array:
        def relative(axis: int, values: Array) -> list[Array]:
            own = values.take(who, mode="wrap")
            return [corner.take(members, mode="wrap") - own for corner in self.corners[:, axis]]

        xs, ys = relative(0, x), relative(1, y)
        ahead = [side > 0 for side in ys]
        turns, sides = np.zeros(len(who), np.int8), []
        for a, b in ((1, 2), (2, 0), (0, 1)):
            sides.append(side := xs[a] * ys[b] - xs[b] * ys[a])
            turns += ((ahead[b] > ahead[a]) & (side > 0)).view(np.int8)
            turns -= ((ahead[a] > ahead[b]) & (side < 0)).view(np.int8)
        hits = np.flatnonzero(turns)
        who, members, turns = who[hits], members[hits], turns[hits]
        a, b, c = (abs(s[hits]) * h for s, h in zip(sides, relative(2, z), strict=True))
        return np.bincount(who, turns * (a + b + c > 0), len(x))


def leaned(points: Array) -> tuple[Array, Array, Array]:
    """In these coordinates the rays run along z."""
    x, y, z = points
    return x + LEAN[0] * z, y + LEAN[1] * z, z


def _place(values: Array, low: Array, density: np.float32, side: int) -> Array:
    return np.asarray(((values - low) * density).clip(0, side - 1).astype(np.intp))


def columns(triangles: Array) -> Steps[Columns]:
    """For float32 triangles."""
    corners = np.array([leaned(corner) for corner in triangles])
    lows, highs = corners[:, :2].min(axis=0), corners[:, :2].max(axis=0)
    low, count = lows.min(axis=1), corners.shape[2]
    width = max(float((highs.max(axis=1) - low).max()), 1e-6)
    # A triangle lies in about (w d + 1)(h d + 1) columns at density d. Solve for the total.
    w, h = highs - lows
    a, b = float((w * h).sum(dtype=float)) + 1e-30, float((w + h).sum(dtype=float))
    spare = (_ENTRIES - 1) * count + min(_SPARE, 500 * count)
    density = min(2 * spare / (b + (b * b + 4 * a * spare) ** 0.5), spare**0.5 / width)
    side, scale = int(width * density) + 3, np.float32(density)
    yield None
    # A strip is the columns of one x. A stable sort of 16 bits takes linear time.
    x, y = _place(lows, low[:, None], scale, side)
    across, along = _place(highs, low[:, None], scale, side) - [x, y] + 1
    by_y = np.argsort(y.astype(np.uint16), kind="stable")
    strips = ranges(x[by_y], across[by_y])
    yield None
    order = np.argsort(strips.astype(np.uint16), kind="stable")
    strips, owners = strips[order], np.repeat(by_y, across[by_y])[order]
    yield None
    members, counts = [], np.zeros(side * side, np.intp)
    cuts = np.searchsorted(strips, np.unique(strips[:: 4 * _PAIRS]))
    for start, stop in pairwise([*cuts, len(strips)]):
        own, first = owners[start:stop], strips[start] * side
        column = ranges(strips[start:stop] * side + y[own] - first, along[own])
        # They are nearly in order already, which is what a stable sort is fast at.
        members.append(np.repeat(own.astype(np.int32), along[own])[column.argsort(kind="stable")])
        found = np.bincount(column)
        counts[first : first + len(found)] = found
        yield None
    return Columns(corners, low, scale, side, starts_of(counts), np.concatenate(members))
