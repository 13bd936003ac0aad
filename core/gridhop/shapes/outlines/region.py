"""The region that contours enclose, as the edges between it and the outside.

A contour encloses all that it winds around. One that lies wholly within another is a hole in it,
whichever way it turns, and one within a hole is an island. Contours that cross unite, and a hole
takes nothing from a contour that it only crosses: so letters may be set as tightly as one likes.
"""

from collections import Counter
from functools import cache
from itertools import pairwise

import numpy as np

from gridhop.arrays import Array, ranges, starts_of
from gridhop.shapes.outlines.crossings import Edges, cut_apart

TOLERANCE = 1e-6  # of the outline's size: closer than this, single precision cannot tell apart

_DENSE = 512  # points in a contour
_PAIRS = 1 << 19  # of an edge and a probe level with it, in one pass

Contours = frozenset[int]


def boundary(contours: list[Array]) -> tuple[Array, Array]:
    """(n, 2) starts and ends of segments, with the region on their left."""
    points = np.concatenate(contours)
    tolerance = TOLERANCE * max(np.ptp(points, axis=0).max(), abs(points).max() / 4)
    edges = cut_apart([_thinned(contour, tolerance / 2) for contour in contours], tolerance)
    start, end = edges.points[edges.start], edges.points[edges.end]
    if not len(start):
        return start, end
    # Between the points where contours meet, every edge of a chain has the same to either side.
    meets = np.bincount(edges.start)[edges.start] > 1
    opens = meets | (np.diff(edges.contour, prepend=-1) != 0)
    chain, lengths = np.cumsum(opens) - 1, np.linalg.norm(end - start, axis=1)
    longest = np.lexsort((-lengths, chain))[opens]
    leftward = ((end - start)[longest] / lengths[longest, None])[:, ::-1] * (-1, 1) * tolerance / 4
    middles = (start + end)[longest] / 2
    around = _enclosing(edges, np.concatenate([middles + leftward, middles - leftward]))
    areas = np.bincount(edges.contour, (start[:, 0] - end[:, 0]) * (start[:, 1] + end[:, 1]))
    nesting = _Nesting(np.tile(edges.contour[longest], 2).tolist(), around, (areas > 0).tolist())
    left, right = np.reshape(list(map(cache(nesting.is_solid), around)), (2, -1))[:, chain]
    forward, backward = left & ~right, right & ~left
    return np.r_[start[forward], end[backward]], np.r_[end[forward], start[backward]]


def _thinned(contour: Array, tolerance: float) -> Array:
    """Without the points that move a densely drawn contour by less than the tolerance."""
    points, errors = contour @ (1, 1j), np.zeros(len(contour))  # of the edge from each point
    while len(points) > _DENSE:
        before, middle, after = points[:-2:2], points[1:-1:2], points[2::2]
        with np.errstate(all="ignore"):
            share = ((middle - before) / (after - before)).real.clip(0, 1)
        error = abs(before + share * (after - before) - middle)
        error += np.maximum(errors[:-2:2], errors[1:-1:2])
        spare = np.flatnonzero(error < tolerance)
        if len(spare) < len(points) // 16:
            break
        errors[2 * spare] = error[spare]
        points, errors = np.delete(points, 2 * spare + 1), np.delete(errors, 2 * spare + 1)
    return np.column_stack([points.real, points.imag])


def _enclosing(edges: Edges, probes: Array) -> list[Contours]:
    """The contours that wind around each of (n, 2) points."""
    order = np.argsort(probes[:, 1])
    (u, v), (end_u, end_v) = edges.points[edges.start].T, edges.points[edges.end].T
    first, last = np.sort(np.searchsorted(probes[order, 1], [v, end_v]), axis=0)
    counts, contours = last - first, int(edges.contour.max()) + 1
    keys, windings = [], []
    passes = np.flatnonzero(np.diff(starts_of(counts)[:-1] // _PAIRS)) + 1
    for part in np.split(np.arange(len(counts)), passes):
        e, probe = np.repeat(part, counts[part]), order[ranges(first[part], counts[part])]
        across, rise = end_u[e] - u[e], end_v[e] - v[e]
        ahead = (across * (probes[probe, 1] - v[e]) - rise * (probes[probe, 0] - u[e])) * rise > 0
        key = probe.astype(np.int64) * contours + edges.contour[e]
        key, winding = _nonzero_sums(key[ahead], np.sign(rise[ahead]))
        keys.append(key)
        windings.append(winding)
    probe, contour = np.divmod(_nonzero_sums(*map(np.concatenate, (keys, windings)))[0], contours)
    found, starts = contour.tolist(), np.searchsorted(probe, np.arange(len(probes) + 1)).tolist()
    return [frozenset(found[a:b]) for a, b in pairwise(starts)]


def _nonzero_sums(keys: Array, values: Array) -> tuple[Array, Array]:
    keys, inverse = np.unique(keys, return_inverse=True)
    sums = np.bincount(inverse, values, len(keys))
    return keys[sums != 0], sums[sums != 0]


class _Nesting:
    """Which contours lie within which, from those `around` probes beside their `owners`' edges."""

    def __init__(self, owners: list[int], around: list[Contours], turns: list[bool]) -> None:
        beside: dict[int, list[Contours]] = {}  # just inside each contour, in order along it
        for owner, found in zip(owners, around, strict=True):
            if owner in found:
                beside.setdefault(owner, []).append(found)
        holders = {own: frozenset.intersection(*found) for own, found in beside.items()}
        # Of two that coincide, neither is within the other.
        self.within = {
            own: frozenset(c for c in found if own not in holders.get(c, ()))
            for own, found in holders.items()
        }
        self.solid: dict[int, bool] = {}
        for own in sorted(self.within, key=self._depth):
            parent = max(self.within[own], key=self._depth, default=None)
            self.solid[own] = parent is None or not self.solid.get(parent, True)
            # The bar of a θ turns as its letter does, and goes right across a hole that does not.
            if parent is not None and turns[own] == turns[parent]:
                self.solid[own] |= any(
                    count >= 4 and turns[c] != turns[own] and parent in self.within.get(c, ())
                    for c, count in _crossings(beside[own]).items()
                )

    def _depth(self, contour: int) -> int:
        return len(self.within.get(contour, ()))

    def is_solid(self, around: Contours) -> bool:
        """Whether any of the innermost of these is solid."""
        outer: set[int] = set()
        for contour in sorted(around, key=self._depth, reverse=True):
            if contour not in outer:
                if self.solid.get(contour, True):
                    return True
                outer |= self.within[contour]
        return False


def _crossings(beside: list[Contours]) -> Counter[int]:
    """How often a contour goes into or out of each other one."""
    return Counter(c for a, b in pairwise([*beside, beside[0]]) for c in a ^ b)
