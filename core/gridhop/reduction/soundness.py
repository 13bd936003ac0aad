"""How triangles join, and whether a decimated patch can take the place of what it came from.

Half-edge 3f + i runs from corner i of face f to the next corner.
"""

import numpy as np

from gridhop.arrays import Array, gather, spans
from gridhop.meshing.styles.parts import part_labels
from gridhop.steps import Steps, finish

_PIECE = 98_304  # half-edges in one step


def ends_of(faces: Array) -> tuple[Array, Array]:
    """(3F,) each: where the half-edges start, and where they end."""
    return faces.ravel(), faces[:, [1, 2, 0]].ravel()


def cross(a: Array, b: Array) -> Array:
    """Of (..., 3) rows. `np.cross` spends longer on its arguments than a patch takes."""
    found = np.empty(np.broadcast_shapes(a.shape, b.shape), a.dtype)
    for i in range(3):
        found[..., i] = a[..., i - 2] * b[..., i - 1] - a[..., i - 1] * b[..., i - 2]
    return found


def dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...x,...x->...", a, b))


def volume(vertices: Array, faces: Array) -> float:
    a, b, c = gather(np.subtract(vertices, vertices[:1], dtype=float), faces.T)
    return float(np.sum(a * cross(b, c)) / 6)


def twins_of(faces: Array) -> Steps[Array]:
    """(3F,): the half-edge that runs the other way, or -1 if there is not exactly one."""
    starts, ends = ends_of(faces)
    twins = np.full(len(starts), -1, np.int32)

    def pair(which: Array) -> None:
        a, b = gather(starts, which).astype(np.int64), gather(ends, which).astype(np.int64)
        keys = (np.minimum(a, b) << 32 | np.maximum(a, b)) << 1 | (a < b)
        order = np.argsort(keys, kind="stable")
        keys, which = gather(keys, order), gather(which, order)
        same = np.concatenate([[False], keys[1:] >> 1 == keys[:-1] >> 1, [False]])
        first = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:] & (keys[1:] != keys[:-1]))
        twins[which[first]], twins[which[first + 1]] = which[first + 1], which[first]

    for span in spans(len(twins), _PIECE):  # neighbours are mostly near in the list
        pair(np.arange(span.start, span.stop))
        yield None
    if len(twins) > _PIECE and (twins < 0).any():
        pair(np.flatnonzero(twins < 0))
    return twins


def position_keys(vertices: Array) -> Array:
    """(V,): equal for float32 rows that are equal, and otherwise all but never."""
    x, y, z = (vertices + np.float32(0)).view(np.uint32).astype(np.uint64).T  # -0 becomes 0
    odd = np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(((x * odd + y) * odd + z) * odd)


def coincident(vertices: Array) -> Array:
    """The vertices that lie where an earlier one does."""
    keys = position_keys(vertices)
    order = np.argsort(keys, kind="stable")
    return np.asarray(order[1:][keys[order[1:]] == keys[order[:-1]]])


def _odd_parts(before: Array, after: Array, count: int) -> Array:
    """The vertices of the smallest parts, as many as either set of faces has more than the other.

    What is lost or cut off is most likely a speck, or the end of a needle.
    """
    sides = []
    for faces in (before, after):
        used = np.flatnonzero(np.bincount(faces.ravel()))
        labels = finish(part_labels(count, faces))[used]
        sides.append((used, *np.unique(labels, return_inverse=True, return_counts=True)[1:]))
    (*_, fewer), (used, parts, sizes) = sorted(sides, key=lambda side: len(side[2]))
    return np.asarray(used[np.isin(parts, np.argsort(sizes)[: len(sizes) - len(fewer)])])


def faults(
    before: Array, rim: Array, after: Array, twins: Array, vertices: Array, parts_may_change: bool
) -> Array | None:
    """None if the faces `after` fit where those `before` were, or else vertices at fault, if known.

    Both index `vertices`. `rim` is the open half-edges of `before`, and `twins` are of `after`.
    """
    count = len(vertices)
    (old_starts, old_ends), (starts, ends) = ends_of(before), ends_of(after)
    old, new = (
        old_starts.astype(np.int64) * count + old_ends,
        starts.astype(np.int64) * count + ends,
    )
    on_rim = np.zeros(count, bool)
    on_rim[old_starts[rim]] = True
    a, b, c = gather(vertices, after.T).astype(float)
    degree = np.bincount(starts, minlength=count)
    used = np.flatnonzero(degree)
    chords = np.flatnonzero(on_rim[starts] & on_rim[ends])  # another patch might draw one too
    opened = np.flatnonzero(twins < 0)
    found = [
        starts[opened[~np.isin(new[opened], old[rim])]],
        starts[chords[~np.isin(new[chords], old[on_rim[old_starts] & on_rim[old_ends]])]],
        after[~cross(b - a, c - a).any(axis=1), 0],
        used[(degree[used] < 3) & ~on_rim[used]],
        used[coincident(vertices[used])],
    ]
    at_fault = np.concatenate(found)
    same = len(opened) == len(rim)
    # With the rim unchanged, Euler's number is 2V - F and a constant. A hole or a neck may close.
    euler = 2 * np.count_nonzero(np.bincount(old_starts)) - len(before)
    if same and not parts_may_change and 2 * len(used) - len(after) != euler:
        at_fault = np.append(at_fault, _odd_parts(before, after, count))
    if same and not len(rim):
        same = volume(vertices, after) * volume(vertices, before) > 0
    return None if same and not len(at_fault) else at_fault
