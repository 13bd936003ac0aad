"""Find the triangles that cut through some suspect ones."""

import numpy as np

from gridhop.arrays import CORNERS, Array, gather, gather_columns, ranges, spans
from gridhop.meshing.grid import bricks_of, pack
from gridhop.steps import Steps

_SUSPECTS = 1024  # in one step
_ALIKE = 0.97  # the cosine between the normals of two quads that lie side by side
# Where faces cross, some that do have owners that touch. This leads to the first of each three.
_ROWS = pack(np.indices((1, 3, 3)).reshape(3, -1) - 1)
_CORNERS = pack(2 * CORNERS - 1)


def intersections(
    points: Array, faces: Array, owners: Array, normals: Array, askew: Array, suspects: Array
) -> Steps[Array]:
    """(k, 6): the corners of pairs of triangles that cross, one from a suspect quad.

    `points` is (3, V). For each quad, `faces` has two triangles in a row, `owners` its cell,
    `normals` (3, quads) the field's normal, and `askew` is not 0 if it faces another way.
    """
    found = [np.empty((0, 6), np.int32)]
    if not len(suspects):
        return found[0]
    near = _in_bricks_near(owners, gather(owners, suspects))
    near = gather(near, np.argsort(gather(owners, near), kind="stable"))
    keys, is_suspect = gather(owners, near), np.zeros(len(owners), bool)
    is_suspect[suspects] = True
    for span in spans(len(suspects), _SUSPECTS):
        own = suspects[span]
        starts = (_ROWS[:, None] + gather(owners, own)).ravel()
        first, last = np.searchsorted(keys, starts), np.searchsorted(keys, starts + 3)
        rows = np.repeat(np.arange(len(starts)) % len(own), last - first)
        others = gather(near, ranges(first, last - first))
        ours = gather(own, rows)
        x, y, z = gather_columns(normals, ours) * gather_columns(normals, others)
        unlike = (x + y + z < _ALIKE) | (gather(askew, ours) + gather(askew, others) > 0)
        once = np.flatnonzero(unlike & ((ours < others) | ~gather(is_suspect, others)))
        # Each of our triangles against the whole quad first: most lie to one side of it.
        rows, theirs = gather(rows, once), gather(faces, gather(others, once))
        quads = np.ascontiguousarray(theirs.T[[0, 1, 2, 5]])
        places = gather_columns(points, quads)  # (xyz, 4, n)
        pairs = []
        for half in (gather(faces, own)[:, :3], gather(faces, own)[:, 3:]):
            origin, b, c = gather_columns(points, half.T).astype(float).transpose(1, 0, 2)
            normal, corners = _cross(b - origin, c - origin), gather_columns(half.T, rows)
            offsets = places - gather_columns(origin, rows)[:, None]
            over = np.einsum("xcn,xn->cn", offsets, gather_columns(normal, rows))
            over *= (quads != corners[0]) & (quads != corners[1]) & (quads != corners[2])
            both = np.flatnonzero((over.min(axis=0) < 0) & (over.max(axis=0) > 0))
            pairs.append(
                np.hstack([corners.T[both].repeat(2, axis=0), theirs[both].reshape(-1, 3)])
            )
        found.append(_crossing(points, np.vstack(pairs)))
        yield None
    return np.concatenate(found)


def _in_bricks_near(owners: Array, cells: Array) -> Array:
    """The quads in the bricks that hold these cells or their neighbours."""
    wanted = bricks_of(_CORNERS[:, None] + cells).ravel()
    wanted = np.unique(wanted[np.diff(wanted, prepend=-1) != 0])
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
