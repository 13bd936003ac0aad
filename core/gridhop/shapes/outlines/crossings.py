"""Cut contours wherever they cross or touch, so that their edges meet only at shared points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.shapes.outlines.distance import morton_keys

MAX_CROSSINGS = 100_000

_ROUNDS = 8  # a cut moves an edge by up to the tolerance, and may so make it touch another
_PAIRS = 1 << 15  # of boxes, in one pass
_CHILDREN: Array = np.array([[[0, 0, 1, 1]], [[0, 1, 0, 1]]])
_TOP = 32  # boxes at the top of the tree


class Edges(NamedTuple):
    """In order along each contour."""

    points: Array  # (p, 2)
    start: Array  # (e,) rows of `points`
    end: Array
    contour: Array


def cut_apart(contours: list[Array], tolerance: float) -> Edges:
    """Points that are within the tolerance become one, and one that near an edge lies on it."""
    sizes = np.array([len(contour) for contour in contours])
    start, last = np.arange(sizes.sum()), np.cumsum(sizes) - 1
    end = start + 1
    end[last] -= sizes
    edges = Edges(np.concatenate(contours), start, end, np.repeat(np.arange(len(sizes)), sizes))
    for _ in range(_ROUNDS):
        if not len(edges.start) or (mended := _mend(edges, tolerance)) is None:
            break
        edges = mended
    return edges


def _mend(edges: Edges, tolerance: float) -> Edges | None:
    """One round of cutting and merging, or None if there is nothing to do."""
    points, start, end, contour = edges
    ends = points[np.array([start, end])]
    added, count = [points], len(points)
    cuts = [np.empty((2, 0), np.intp)]  # an edge, and the point to cut it at
    twins = [np.empty((2, 0), np.intp)]  # points to merge
    for i, j in _overlapping(ends.min(axis=0) - tolerance, ends.max(axis=0) + tolerance):
        edge, point = np.array([i, i, j, j]), np.array([start[j], end[j], start[i], end[i]])
        own = (point == start[edge]) | (point == end[edge])
        way, offset = ends[1, edge] - ends[0, edge], points[point] - ends[0, edge]
        t = (offset * way).sum(axis=2) / np.maximum(np.square(way).sum(axis=2), 1e-300)
        near = ~own & _is_within(offset - t.clip(0, 1)[..., None] * way, tolerance)
        nearest_end = np.where(t < 0.5, start[edge], end[edge])
        twin = near & _is_within(points[point] - points[nearest_end], tolerance)
        twins.append(np.array([point[twin], nearest_end[twin]]))
        cuts.append(np.array([edge[near & ~twin], point[near & ~twin]]))
        side = way[..., 0] * offset[..., 1] - way[..., 1] * offset[..., 0]
        crossing = (side[0] * side[1] < 0) & (side[2] * side[3] < 0) & ~(own | near).any(axis=0)
        i, j, (before, after) = i[crossing], j[crossing], side[2:, crossing]
        added.append(ends[0, i] + way[0, crossing] * (before / (before - after))[:, None])
        cuts += [np.array([each, count + np.arange(len(i))]) for each in (i, j)]
        count += len(i)
        if sum(cut.shape[1] for cut in cuts) > 2 * MAX_CROSSINGS + 4 * len(start):
            raise GridhopError(f"cross one another over {MAX_CROSSINGS:,} times; simplify them")
    (edge, point), pairs = np.concatenate(cuts, axis=1), np.concatenate(twins, axis=1)
    if not edge.size and not pairs.size:
        return None
    points = np.concatenate(added)
    ahead = ((points[point] - ends[0, edge]) * (ends[1, edge] - ends[0, edge])).sum(axis=1)
    edge, point = np.r_[np.arange(len(start)), edge], np.r_[start, point]
    order = np.lexsort((np.r_[np.full(len(start), -np.inf), ahead], edge))
    edge, point = edge[order], point[order]
    after = np.where(np.r_[edge[1:] == edge[:-1], False], np.roll(point, -1), end[edge])
    start, end = _merged(len(points), pairs)[np.array([point, after])]
    kept = start != end
    return Edges(points, start[kept], end[kept], contour[edge[kept]])


def _is_within(offsets: Array, tolerance: float) -> Array:
    return np.asarray(np.square(offsets).sum(axis=-1) < tolerance**2)


def _merged(count: int, pairs: Array) -> Array:
    """For each point, the lowest that it is joined to by (2, n) pairs."""
    lowest = np.arange(count)
    while (lowest[pairs[0]] != lowest[pairs[1]]).any():
        np.minimum.at(lowest, lowest[pairs].max(axis=0), lowest[pairs].min(axis=0))
        while (lowest != lowest[lowest]).any():
            lowest = lowest[lowest]
    return lowest


def _overlapping(low: Array, high: Array) -> Iterator[Array]:
    """(2, n) pairs of the (e, 2) boxes that overlap, each once, by a binary tree of them."""
    centres = (low + high) / 2 - low.min(axis=0)
    order = np.argsort(morton_keys(*(centres / centres.max()).T), kind="stable")
    levels = [np.column_stack([low, -high])[order]]
    while len(levels[-1]) > _TOP:
        levels.append(np.minimum.reduceat(levels[-1], np.arange(0, len(levels[-1]), 2)))
    waiting: list[tuple[int, Array]] = [
        (len(levels) - 1, np.array(np.triu_indices(len(levels[-1]))))
    ]
    while waiting:
        level, pairs = waiting.pop()
        a, b = levels[level][pairs]
        pairs = pairs[:, (a + b[:, [2, 3, 0, 1]] <= 0).all(axis=1)]
        if level == 0:
            yield order[pairs[:, pairs[0] < pairs[1]]]
            continue
        pairs = (2 * pairs[:, :, None] + _CHILDREN).reshape(2, -1)
        pairs = pairs[:, (pairs[0] <= pairs[1]) & (pairs[1] < len(levels[level - 1]))]
        waiting += [(level - 1, pairs[:, i : i + _PAIRS]) for i in range(0, pairs.shape[1], _PAIRS)]
