"""The signed distance to segments in a plane that have the inside on their left.

A quadtree lists, for each cell, the segments that can be the nearest somewhere in it. It grows
where points are asked for. That changes how long an answer takes, and never the answer.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, ranges, spans, starts_of
from gridhop.field.ops import HUGE

_BITS = 16  # the depth of the finest cells
_SHORT = 4  # segments: a cell with no more is not split
_BUSY = 64  # points: fewer would not repay splitting their cell
_LISTED = 1 << 20  # entries in the lists, and 64 a segment, past which the tree starts afresh
_PAIRS = 1 << 14  # of a point and a segment, in one pass: they stay in the cache
_POINTS = 1 << 16
_BYTE = np.array([int(f"{byte:b}", 4) for byte in range(256)], np.int64)  # its bits, spaced out
_SPREAD = (_BYTE[:, None] << 16 | _BYTE).ravel()


def morton_keys(u: Array, v: Array) -> Array:
    """The places of points of the unit square along a curve that visits a quadtree in order."""
    i, j = (_SPREAD.take((a * (1 << _BITS)).astype(np.intp), mode="clip") for a in (u, v))
    return np.asarray(i | j << 1)


class _Tree(NamedTuple):
    """The leaves, in the order of their keys. It is never changed, so threads may share it."""

    corner: Array  # (2,): of the square that it covers
    side: float
    key: Array
    depth: Array
    centre: Array  # (leaves, 2)
    first: Array  # of each leaf's part of `segments`
    listed: Array  # how long that part is
    asked: Array  # how many points it has answered
    segments: Array


class Outline:
    cost = 200  # in array operations, roughly

    def __init__(self, start: Array, end: Array) -> None:
        both = np.concatenate([start, end]) if len(start) else np.zeros((1, 2))
        self.start, self.end = start, end
        self.box = np.array([both.min(axis=0), both.max(axis=0)])
        lengths = np.linalg.norm(end - start, axis=1)
        direction = (end - start) / lengths[:, None]
        # Each stops a little short, so that beyond a corner the nearest is the one that points
        # most toward the point. That is the one whose sides tell inside from outside.
        half = lengths / 2 - np.minimum(lengths / 4, 1e-8 * np.ptp(both, axis=0).max())
        self._columns = [
            np.ascontiguousarray(c) for c in (*(start + end).T / 2, *direction.T, half)
        ]
        self._tree = self._root(self.box)

    def __call__(self, u: Array, v: Array) -> Array:
        u, v = np.broadcast_arrays(u, v)
        found = np.full(u.size, HUGE)
        points = np.array([u.ravel(), v.ravel()], float)
        for part in spans(u.size if len(self.start) else 0, _POINTS):
            tree, values = self._tree, found[part]
            if len(tree.segments) > _LISTED + 64 * len(self.start):
                tree = self._root(self.box)
            shares = (points[:, part] - tree.corner[:, None]) / tree.side
            near = ((shares >= 0) & (shares < 1)).all(axis=0)
            which = slice(None) if near.all() else near
            values[which], self._tree = self._look_up(tree, points[:, part][:, which])
            if (far := ~near & np.isfinite(shares).all(axis=0)).any():
                others = points[:, part][:, far]
                box = np.array([others.min(axis=1), others.max(axis=1)])
                values[far], _ = self._look_up(self._root(box), others)
        return found.reshape(u.shape)

    def _root(self, box: Array) -> _Tree:
        side = 2 * float(np.ptp(box, axis=0).max()) or 1.0
        centre, zero, every = (
            box.mean(axis=0),
            np.zeros(1, np.int64),
            np.arange(len(self.start), dtype=np.int32),
        )
        count = zero + len(every)
        return _Tree(centre - side / 2, side, zero, zero, centre[None], zero, count, zero, every)

    def _look_up(self, tree: _Tree, points: Array) -> tuple[Array, _Tree]:
        keys = morton_keys(*((points - tree.corner[:, None]) / tree.side))
        leaves = np.searchsorted(tree.key, keys, "right") - 1
        while True:
            asked = tree.asked + np.bincount(leaves, minlength=len(tree.key))
            split = (asked >= _BUSY) & (tree.listed > _SHORT) & (tree.depth < _BITS)
            if asked[split] @ tree.listed[split] < 16 * len(split):  # each round copies the tree
                break
            quarter = gather(split, leaves) * (keys >> gather(2 * (_BITS - 1 - tree.depth), leaves))
            leaves = gather(starts_of(1 + 3 * split), leaves) + (quarter & 3)
            tree = self._split(tree, split)
        counts, values = gather(tree.listed, leaves), np.empty(len(leaves))
        for part in _passes(counts):
            segments = gather(tree.segments, ranges(gather(tree.first, leaves[part]), counts[part]))
            _, beyond, left = self._offsets(np.repeat(points[:, part], counts[part], 1), segments)
            # Positive floats sort as their bits do, so the last bit can carry the side along.
            coded = (beyond * beyond + left * left).view(np.int64) & ~1 | (left > 0)
            least = np.minimum.reduceat(coded, starts_of(counts[part])[:-1])
            values[part] = np.sqrt((least & ~1).view(float)) * (1 - 2 * (least & 1))
        return values, tree._replace(asked=asked)

    def _offsets(self, points: Array, segments: Array) -> tuple[tuple[Array, Array], Array, Array]:
        """Each segment's direction, and how far its point is beyond its ends and to its left."""
        u, v, du, dv, half = (gather(column, segments) for column in self._columns)
        u, v = points[0] - u, points[1] - v
        ahead = u * du + v * dv
        return (du, dv), ahead - np.minimum(np.maximum(ahead, -half), half), v * du - u * dv

    def _split(self, tree: _Tree, split: Array) -> _Tree:
        rows = np.repeat(np.arange(len(split)), 1 + 3 * split)
        key, depth, centre, first, count, asked = (column[rows] for column in tree[2:-1])
        new = np.flatnonzero(split[rows])
        quarter = np.arange(len(new), dtype=np.int64) & 3
        depth[new] += 1
        asked[new] = 0
        key[new] += quarter << 2 * (_BITS - depth[new])
        side = tree.side / 2.0 ** depth[new]
        centre[new] += (np.column_stack([quarter & 1, quarter >> 1]) - 0.5) * side[:, None]
        lists = [tree.segments]
        for part in _passes(count[new]):
            cells = new[part]
            segments = gather(tree.segments, ranges(first[cells], count[cells]))
            kept = self._may_be_nearest(centre[cells], 0.708 * side[part], count[cells], segments)
            count[cells] = np.add.reduceat(kept, starts_of(count[cells])[:-1], dtype=np.intp)
            lists.append(segments[kept])
        first[new] = len(tree.segments) + starts_of(count[new])[:-1]
        return _Tree(
            tree.corner, tree.side, key, depth, centre, first, count, asked, np.concatenate(lists)
        )

    def _may_be_nearest(
        self, centres: Array, radii: Array, counts: Array, segments: Array
    ) -> Array:
        """Within a disc, a squared distance is above its tangent plane, by at most radius²."""
        (du, dv), beyond, left = self._offsets(np.repeat(centres.T, counts, 1), segments)
        squared, starts = beyond * beyond + left * left, starts_of(counts)[:-1]
        least = np.repeat(np.minimum.reduceat(squared, starts), counts)
        best = np.maximum.reduceat(np.arange(len(squared)) * (squared == least), starts)
        u, v = beyond * du - left * dv, beyond * dv + left * du
        apart = np.sqrt(sum(np.square(w - np.repeat(w[best], counts)) for w in (u, v)))
        radius = np.repeat(radii, counts)
        return np.asarray(squared <= least * (1 + 1e-12) + radius * (2 * apart + radius))


def _passes(counts: Array) -> list[slice]:
    """Runs of items whose counts add up to about `_PAIRS`."""
    starts = starts_of(counts)
    cuts = np.unique(np.searchsorted(starts, np.r_[0 : starts[-1] : _PAIRS, starts[-1]])).tolist()
    return [slice(a, b) for a, b in zip(cuts, cuts[1:], strict=False)]
