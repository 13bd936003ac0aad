"""Find the triangles that cut through some suspect ones."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gridhop.arrays import (
    CORNERS,
    Array,
    among,
    distinct,
    gather,
    gather_columns,
    ranges,
    run_starts,
    spans,
)
from gridhop.meshing.backend import Backend
from gridhop.meshing.grid import bricks_of, pack
from gridhop.steps import Steps, in_steps, quietly

_SUSPECTS = 1024  # in one step
ALIKE = 0.97  # the cosine between the normals of two quads that lie side by side
# Where faces cross, some that do have owners that touch. This leads to the first of each three.
ROWS = pack(np.indices((1, 3, 3)).reshape(3, -1) - 1)
_CORNERS = pack(2 * CORNERS - 1)


class Quads(NamedTuple):
    points: Array  # (3, V)
    faces: Array  # (quads, 6): two triangles in a row
    owners: Array  # (quads,) cells
    normals: Array  # (3, quads): the field's
    faults: Array  # (quads,): not 0 if it faces another way


def intersections(quads: Quads, suspects: Array, backend: Backend) -> Steps[Array]:
    """(k, 6): the corners of pairs of triangles that cross, one from a suspect quad."""
    found, owners = [np.empty((0, 6), np.int32)], quads.owners
    if len(suspects):
        near = _in_bricks_near(owners, gather(owners, suspects))
        near = gather(near, np.argsort(gather(owners, near), kind="stable"))
        is_suspect = np.zeros(len(owners), bool)
        is_suspect[suspects] = True
        search = partial(backend.fastest(crossed), quads, near, gather(owners, near), is_suspect)
        parts = [suspects[span] for span in spans(len(suspects), _SUSPECTS)]
        found += yield from quietly(in_steps(search, parts, backend.threads))
    return np.concatenate(found)


def crossed(quads: Quads, near: Array, keys: Array, is_suspect: Array, own: Array) -> Array:
    """The same for these few suspects, among the quads `near`, whose owners are the sorted keys."""
    points, faces, owners, normals, faults = quads
    starts = (ROWS[:, None] + gather(owners, own)).ravel()
    first, last = np.searchsorted(keys, starts), np.searchsorted(keys, starts + 3)
    rows = np.repeat(np.tile(np.arange(len(own)), len(ROWS)), last - first)
    others = gather(near, ranges(first, last - first))
    ours = gather(own, rows)
    once = ((ours < others) | ~gather(is_suspect, others)).nonzero()[0]
    rows, ours, others = gather(rows, once), gather(ours, once), gather(others, once)
    x, y, z = gather_columns(normals, ours) * gather_columns(normals, others)
    unlike = ((x + y + z < ALIKE) | (gather(faults, ours) + gather(faults, others) > 0)).nonzero()[
        0
    ]
    # Each of our triangles against the whole quad first: most lie to one side of it.
    rows, theirs = gather(rows, unlike), gather(faces, gather(others, unlike))
    ring = np.ascontiguousarray(theirs.T[[0, 1, 2, 5]], np.intp)
    places = gather_columns(points, ring).astype(float)  # (xyz, 4, n)
    pairs = []
    for half in (gather(faces, own)[:, :3], gather(faces, own)[:, 3:]):
        origin, b, c = gather_columns(points, half.T).astype(float).transpose(1, 0, 2)
        normal, corners = (
            _cross(b - origin, c - origin),
            gather_columns(half.T.astype(np.intp, order="C"), rows),
        )
        offsets = places - gather_columns(origin, rows)[:, None]
        over = np.einsum("xcn,xn->cn", offsets, gather_columns(normal, rows))
        over *= (ring != corners[0]) & (ring != corners[1]) & (ring != corners[2])
        both = np.flatnonzero((over.min(axis=0) < 0) & (over.max(axis=0) > 0))
        pairs.append(np.hstack([corners.T[both].repeat(2, axis=0), theirs[both].reshape(-1, 3)]))
    return _crossing(points, np.vstack(pairs)).astype(np.int32)


def _in_bricks_near(owners: Array, cells: Array) -> Array:
    """The quads in the bricks that hold these cells or their neighbours."""
    wanted = bricks_of(_CORNERS[:, None] + cells).ravel()
    wanted, bricks = distinct(gather(wanted, run_starts(wanted)[:-1])), bricks_of(owners)
    starts = run_starts(bricks)
    chosen = among(gather(bricks, starts[:-1]), wanted)
    return ranges(starts[:-1][chosen], np.diff(starts)[chosen])


def _crossing(points: Array, pairs: Array) -> Array:
    """Those of the (n, 6) pairs in which an edge of one triangle passes through the other."""
    columns = np.ascontiguousarray(pairs.T)
    shared = columns[:3, None] == columns[None, 3:]  # (3, 3, n)
    apart = np.flatnonzero(shared.sum(axis=(0, 1), dtype=np.uint8) < 2)
    columns, shared = columns.take(apart, -1), shared.take(apart, -1)
    corners = gather_columns(points, columns).astype(float)  # (xyz, 6, n)
    heights = np.empty((0, len(apart)))
    for own, other, common in ((0, 3, 1), (3, 0, 0)):  # each must reach both sides of the other
        origin, b, c = corners[:, other : other + 3].transpose(1, 0, 2)
        normal = _cross(b - origin, c - origin)
        over = np.einsum("xcn,xn->cn", corners[:, own : own + 3] - origin[:, None], normal)
        over *= ~shared.any(axis=common)
        both = np.flatnonzero((over.min(axis=0) < 0) & (over.max(axis=0) > 0))
        heights, columns, corners, shared = (
            rows.take(both, -1) for rows in (np.vstack([heights, over]), columns, corners, shared)
        )
    crosses = np.zeros(columns.shape[1], bool)
    for own, other in ((0, 3), (3, 0)):
        edge, pair = (heights[own : own + 3] * heights[[own + 1, own + 2, own]] < 0).nonzero()
        start, end = corners[:, own + edge, pair], corners[:, own + (edge + 1) % 3, pair]
        spokes = corners[:, other : other + 3].take(pair, -1) - start[:, None]  # (xyz, 3, n)
        turns = np.einsum("xn,xcn->cn", end - start, _cross(spokes, spokes[:, [1, 2, 0]]))
        crosses[pair[(turns.min(axis=0) >= 0) | (turns.max(axis=0) <= 0)]] = True
    return np.asarray(columns[:, crosses].T)


def _cross(a: Array, b: Array) -> Array:
    """Along the first axis."""
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
