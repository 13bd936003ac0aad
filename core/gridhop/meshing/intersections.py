"""Find the triangles that cut through some suspect ones."""

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, ranges, spans
from gridhop.meshing.grid import DIAGONAL, STRIDES, bricks_of, pack
from gridhop.steps import Steps

_SUSPECTS = 1024  # in one step
# Quads are grouped in blocks of 2³ cells. No two meet unless their blocks touch.
_ROWS = 2 * pack(np.indices((1, 3, 3)).reshape(3, -1) - 1)  # to the first of each three along x
_CORNERS = 2 * pack(2 * np.indices((2, 2, 2)).reshape(3, -1) - 1)


def intersections(points: Array, faces: Array, owners: Array, suspects: Array) -> Steps[Array]:
    """(k, 6): the corners of pairs of triangles that cross, one from a suspect quad.

    `points` is (3, V). `faces` is (quads, 6), two triangles for each, and `owners` their cells.
    """
    found = [np.empty((0, 6), np.int32)]
    if not len(suspects):
        return found[0]
    near = _in_bricks_near(owners, gather(owners, suspects) & ~DIAGONAL)
    blocks = gather(owners, near) & ~DIAGONAL
    order = np.argsort(blocks, kind="stable")
    near, blocks = gather(near, order), gather(blocks, order)
    for span in spans(len(suspects), _SUSPECTS):
        own = suspects[span]
        starts = ((gather(owners, own) & ~DIAGONAL)[:, None] + _ROWS).ravel()
        first, last = (
            np.searchsorted(blocks, starts),
            np.searchsorted(blocks, starts + 5 * STRIDES[0]),
        )
        rows = np.repeat(np.arange(len(starts)) // len(_ROWS), last - first)
        others = gather(near, ranges(first, last - first))
        for axis in points:  # sift by bounding boxes
            ours, theirs = (gather(axis, gather(faces, q).T[[0, 1, 2, 5]]) for q in (own, others))
            low, high = gather(ours.min(axis=0), rows), gather(ours.max(axis=0), rows)
            meet = np.flatnonzero((theirs.min(axis=0) <= high) & (theirs.max(axis=0) >= low))
            rows, others = gather(rows, meet), gather(others, meet)
        a, b = (gather(faces, q).reshape(-1, 2, 3) for q in (gather(own, rows), others))
        pairs = np.hstack([a[:, [0, 0, 1, 1]].reshape(-1, 3), b[:, [0, 1, 0, 1]].reshape(-1, 3)])
        found.append(_crossing(points, pairs))
        yield None
    return np.concatenate(found)


def _in_bricks_near(owners: Array, blocks: Array) -> Array:
    """The quads in the bricks that hold these blocks or their neighbours."""
    wanted = np.unique(bricks_of(np.unique(blocks)[:, None] + _CORNERS))
    bricks = bricks_of(owners)
    starts = np.flatnonzero(np.diff(bricks, prepend=-1))
    chosen = np.isin(gather(bricks, starts), wanted)
    return ranges(starts[chosen], np.diff(starts, append=len(owners))[chosen])


def _crossing(points: Array, pairs: Array) -> Array:
    """Those of the (n, 6) pairs in which an edge of one triangle passes through the other."""
    columns = np.ascontiguousarray(pairs.T)
    shared = columns[:3, None] == columns[None, 3:]  # (3, 3, n)
    apart = np.flatnonzero(shared.sum(axis=(0, 1), dtype=np.uint8) < 2)
    columns, shared = gather_columns(columns, apart), shared[:, :, apart]
    corners = gather_columns(points, columns).astype(float)  # (xyz, 6, n)
    heights = np.empty((6, 0))
    for own, other, common in ((0, 3, 1), (3, 0, 0)):  # each must reach both sides of the other
        origin, b, c = corners[:, other : other + 3].transpose(1, 0, 2)
        normal = _cross(b - origin, c - origin)
        over = np.einsum("xcn,xn->cn", corners[:, own : own + 3] - origin[:, None], normal)
        over *= ~shared.any(axis=common)
        both = np.flatnonzero((over.min(axis=0) < 0) & (over.max(axis=0) > 0))
        heights = over[:, both] if own == 0 else np.vstack([heights[:, both], over[:, both]])
        columns, corners, shared = columns[:, both], corners[:, :, both], shared[:, :, both]
    crosses = np.zeros(columns.shape[1], bool)
    for own, other in ((0, 3), (3, 0)):
        triangle = corners[:, other : other + 3]
        start, end = corners[:, own : own + 3], corners[:, [own + 1, own + 2, own]]
        through = heights[own : own + 3] * heights[[own + 1, own + 2, own]] < 0  # (edges, n)
        spokes = triangle[:, None] - start[:, :, None]  # (xyz, edges, corners, n)
        turns = np.einsum("xen,xecn->ecn", end - start, _cross(spokes, spokes[:, :, [1, 2, 0]]))
        crosses |= (through & ((turns.min(axis=1) >= 0) | (turns.max(axis=1) <= 0))).any(axis=0)
    return np.asarray(columns[:, crosses].T)


def _cross(a: Array, b: Array) -> Array:
    """Along the first axis."""
    return np.stack([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
