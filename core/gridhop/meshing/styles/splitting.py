"""Put new vertices on some edges of a triangle mesh, alike in the whole and in any part of it."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.meshing.grid import ranks_of
from gridhop.meshing.piece import Piece
from gridhop.steps import Steps


class Crossed(NamedTuple):
    """The edges of some faces whose two ends have different labels."""

    faces: Array  # (n,)
    sides: Array  # (n, 3): the edge from each corner to the next, or -1 if it is not crossed
    a: Array  # (edges,): the end that comes first in a whole mesh
    b: Array


def crossed_edges(piece: Piece, faces: Array, labels: Array) -> Crossed:
    corners, count = gather(piece.faces, faces), len(labels)
    involved, places = np.unique(corners, return_inverse=True)
    order = np.argsort(ranks_of(piece.vertex_cells[involved]), kind="stable")
    here = np.argsort(order)[places.reshape(corners.shape)].astype(np.int64)
    ahead, crossed = here[:, [1, 2, 0]], labels[corners] != labels[corners[:, [1, 2, 0]]]
    keys, sides = np.minimum(here, ahead) * count + np.maximum(here, ahead), np.full_like(here, -1)
    edges, sides[crossed] = np.unique(keys[crossed], return_inverse=True)
    a, b = (involved[order[end]] for end in np.divmod(edges, count))
    return Crossed(faces, sides, a, b)


def split(
    piece: Piece, edges: Crossed, points: Array, colors: Array | None, wanted: Array
) -> Steps[tuple[Piece, Array]]:
    """With a vertex at each `wanted` edge's point; and for each face, the one that it came from."""
    corners, count = gather(piece.faces, edges.faces).astype(np.int64), len(piece.vertices)
    table, wanted = np.vstack([piece.vertices, points]), wanted & ~_shared(points, wanted)
    while True:  # the edge of a sliver stays whole, if rounding would leave a part with no area
        on_edges = np.where(np.append(wanted, False)[edges.sides], count + edges.sides, -1)
        parts, parents = _parts(corners, on_edges, table)
        p, q, r = gather(table, parts.T).astype(float)
        flat = on_edges[parents[~np.cross(q - p, r - p).any(axis=1)]]
        if not (flat >= 0).any():
            break
        wanted[flat[flat >= 0] - count] = False
    yield None

    # Each new vertex follows the first end of its edge, and each face's parts take its place.
    new = np.flatnonzero(wanted)
    rows = np.insert(np.arange(count), edges.a[new] + 1, count + new)
    names = np.empty(len(table), np.int32)
    names[rows] = np.arange(len(rows), dtype=np.int32)
    counts = np.ones(len(piece.faces), np.intp)
    counts[edges.faces] = np.bincount(parents, minlength=len(edges.faces))
    sources = np.repeat(np.arange(len(counts)), counts)
    yield None
    faces, was_cut = gather(names, gather(piece.faces, sources)), np.zeros(len(counts), bool)
    was_cut[edges.faces] = True
    faces[gather(was_cut, sources).nonzero()[0]] = names[parts]
    yield None
    if piece.colors is not None and colors is not None:
        colors = gather(np.vstack([piece.colors, colors]), rows)
    cells = gather(np.append(piece.vertex_cells, piece.vertex_cells[edges.a]), rows)
    materials = None if piece.materials is None else gather(piece.materials, sources)
    owners = gather(piece.face_cells, sources)
    return Piece(gather(table, rows), faces, cells, owners, colors, None, materials), sources


def _shared(points: Array, among: Array) -> Array:
    """Which of these points are where another of them is."""
    rows = among.nonzero()[0]
    rows = gather(rows, np.lexsort(gather(points, rows).T))
    same = (gather(points, rows[1:]) == gather(points, rows[:-1])).all(axis=1)
    found = np.zeros(len(points), bool)
    found[rows[1:][same]] = found[rows[:-1][same]] = True
    return found


def _parts(corners: Array, on_edges: Array, vertices: Array) -> tuple[Array, Array]:
    """Cut (n, 3) triangles at the vertices on their edges (-1 for none): the parts, and of which.

    Edge i runs from corner i to the next.
    """
    cut = on_edges >= 0
    cuts = cut.sum(axis=1)
    turn = np.where(cuts == 2, cut.argmin(axis=1) + 1, cut.argmax(axis=1)) * (cuts % 3 > 0)
    order = (turn[:, None] + np.arange(3)) % 3  # so that the cut edges come first
    (a, b, c), (ab, bc, ca) = (np.take_along_axis(t, order, 1).T for t in (corners, on_edges))
    across, other = (
        np.square(vertices[p] - vertices[q]).sum(axis=1) for p, q in ((a, bc), (ab, c))
    )
    cuts[(cuts == 2) & (other < across)] = 4  # the shorter diagonal
    unused = np.full(len(a), -1)
    patterns = [
        [(a, b, c)],
        [(a, ab, c), (ab, b, c)],
        [(ab, b, bc), (a, ab, bc), (a, bc, c)],
        [(a, ab, ca), (ab, b, bc), (bc, c, ca), (ab, bc, ca)],
        [(ab, b, bc), (a, ab, c), (ab, bc, c)],
    ]
    table = np.array([parts + [(unused,) * 3] * (4 - len(parts)) for parts in patterns])
    parts = table[cuts, :, :, np.arange(len(a))]  # (n, 4, 3)
    parents, which = np.nonzero(parts[:, :, 0] >= 0)
    return parts[parents, which], parents
