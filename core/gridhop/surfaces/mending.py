"""Make a real mesh fit for counting crossings: weld it, turn its faces to agree, cap its holes.

Points are (3, V) within ±1, and faces (3, F). Faces keep their order.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.steps import Steps
from gridhop.surfaces.triangles import area_vectors, centroids, corners_of, dot, length

_SEAMS = (2e-6, 2e-5, 2e-5, 2e-5, 2e-5)  # cells within which open edges' ends are welded, in turn


class Mended(NamedTuple):
    faces: Array  # repeated ones are collapsed to a point
    rim: Array  # (2, n): the edges that no other edge answers


def mend(points: Array, faces: Array) -> Steps[Mended]:
    faces = faces.astype(np.int64)
    rim = _rim(faces)
    for attempt, cell in enumerate(_SEAMS):
        if not rim.size:
            return Mended(faces, rim)
        yield None
        # Two near points may lie either side of a cell's wall, so each attempt moves the walls.
        loose = np.flatnonzero(np.bincount(rim.ravel()))
        x, y, z = ((points[:, loose] + 1.01) / cell + attempt / 4).astype(np.int64)
        _, first, alike = np.unique(x << 42 | y << 21 | z, return_index=True, return_inverse=True)
        if len(first) < len(loose):
            names = np.arange(points.shape[1], dtype=np.int64)
            names[loose] = loose[first][alike]
            yield None
            faces = names[faces]
            rim = _rim(faces)
    for repair in (_without_repeats, _agreeing):
        if rim.size:
            yield None
            repaired = repair(points, faces)
            if (shorter := _rim(repaired)).size < rim.size:
                faces, rim = repaired, shorter
    return Mended(faces, rim)


def one_sided(points: Array, faces: Array) -> Array:
    """For a mesh with every face given once each way round."""
    return _agreeing(points, _without_repeats(points, faces))


def right_side_out(points: Array, faces: Array, tested: Array, negative: Array) -> Array:
    """Turn over the parts that are inside out, which would cancel those that they overlap.

    `negative` tells which of the `tested` faces have a negative winding number beside them. A
    cavity faces inward too, but has none; and that of a part which is inside out has nothing else.
    """
    labels = _components(points.shape[1], faces[:2].ravel(), faces[1:].ravel())[faces[0]]
    triangles, count = corners_of(points, faces), points.shape[1]
    middles, sizes = centroids(triangles), np.maximum(np.bincount(labels, minlength=count), 1)
    middles -= np.array([np.bincount(labels, axis, count) / sizes for axis in middles])[:, labels]
    inward = np.bincount(labels, dot(middles, area_vectors(triangles)), count) < 0
    some, others = (np.bincount(labels[tested], w, count) > 0 for w in (negative, ~negative))
    return np.where((some & (inward | ~others))[labels], faces[::-1], faces)


def _edge_keys(faces: Array) -> tuple[Array, Array]:
    """For each side of each face, a key for its two ends, and whether it runs upward."""
    tails, heads = faces.ravel(), np.roll(faces, -1, axis=0).ravel()
    return np.minimum(tails, heads) << 31 | np.maximum(tails, heads), tails < heads


def _is_proper(faces: Array) -> Array:
    return np.asarray((faces != np.roll(faces, 1, axis=0)).all(axis=0))


def _rim(faces: Array) -> Array:
    # Most meshes are closed. Random numbers for the two ends of an edge show that with no sort.
    a, b = np.random.default_rng(0).integers(1 << 63, size=(2, faces.max() + 1), dtype=np.uint64)
    ahead = np.roll(faces, -1, axis=0)
    if not (a[faces] * b[ahead] - a[ahead] * b[faces]).sum():
        return np.empty((2, 0), np.int64)
    keys, upward = _edge_keys(faces.compress(_is_proper(faces), axis=1))
    keys = np.sort(keys << 1 | upward)
    ends = np.flatnonzero(np.diff(keys >> 1, append=-1))
    net = np.diff(np.cumsum((keys & 1) * 2 - 1)[ends], prepend=0)
    keys, net = keys[ends[net != 0]] >> 1, net[net != 0]
    edges = np.stack([keys >> 31, keys & (1 << 31) - 1])
    return np.repeat(np.where(net > 0, edges, edges[::-1]), abs(net), axis=1)


def _without_repeats(points: Array, faces: Array) -> Array:
    low, high = faces.min(axis=0), faces.max(axis=0)
    names = np.stack([low << 31 | high, faces.sum(axis=0)])
    order = np.lexsort(names)
    repeats = order[1:][(np.diff(names[:, order]) == 0).all(axis=0)]
    faces = faces.copy()
    faces[:, repeats] = faces[0, repeats]
    return faces


def _agreeing(points: Array, faces: Array) -> Array:
    """Faces that share an edge face one way: that of the larger part of their area."""
    count = faces.shape[1]
    keys, upward = _edge_keys(faces)
    sides = np.flatnonzero(np.tile(_is_proper(faces), 3))
    sides = sides[np.argsort(keys[sides])]
    same = np.concatenate([[False], np.diff(keys[sides]) == 0, [False]])
    pairs = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])  # edges of just two faces
    first, second = sides[pairs], sides[pairs + 1]
    clash = upward[first] == upward[second]
    if not clash.any():
        return faces
    # Node 2f is face f as it is, and 2f + 1 the face turned over.
    a, b = 2 * (first % count), 2 * (second % count) + clash
    labels = _components(2 * count, np.concatenate([a, a ^ 1]), np.concatenate([b, b ^ 1]))
    kept, turned = labels[0::2], labels[1::2]
    votes = np.bincount(kept, length(area_vectors(corners_of(points, faces))), 2 * count)
    flip = (votes[turned] > votes[kept]) | ((votes[turned] == votes[kept]) & (turned < kept))
    return np.where(flip, faces[::-1], faces)


def _components(count: int, a: Array, b: Array) -> Array:
    """A label for each node, which nodes joined by links from `a` to `b` share."""
    labels = np.arange(count, dtype=np.intp)
    while len(a):
        labels[np.maximum(a, b)] = np.minimum(a, b)
        while not np.array_equal(above := labels[labels], labels):
            labels = above
        a, b = labels[a], labels[b]
        a, b = a[a != b], b[a != b]
    return labels


def caps(points: Array, rim: Array) -> Array:
    """(3, n) faces that close the mesh, made by cutting off the rim's shortest corners first."""
    tails = rim[0]
    following = np.empty(len(tails), np.intp)
    following[np.argsort(rim[1], kind="stable")] = np.argsort(tails, kind="stable")
    made, random = [np.empty((3, 0), np.int64)], np.random.default_rng(0)
    while len(tails):
        each, after = np.arange(len(tails)), following[following]
        before = np.empty_like(following)
        before[following] = each
        chords = length(points[:, tails[after]] - points[:, tails])
        rank = np.floor(np.log2(chords + 1e-30)) + random.random(len(tails))
        closed = after == each  # a loop of two edges holds nothing
        ears = np.flatnonzero((rank < rank[following]) & (rank <= rank[before]) & ~closed)
        made.append(np.stack([tails[after[ears]], tails[following[ears]], tails[ears]]))
        closed[following[ears]] = True
        following[ears] = after[ears]
        tails, following = tails[~closed], (np.cumsum(~closed) - 1)[following[~closed]]
    return np.concatenate(made, axis=1)
