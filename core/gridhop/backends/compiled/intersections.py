"""The compiled form of the search for triangles that cut through each other."""

from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.jit import inline, kernel, twin_of
from gridhop.meshing.styles import intersections
from gridhop.meshing.styles.contour import Triple
from gridhop.meshing.styles.intersections import ALIKE, ROWS, Quads


@twin_of(intersections.crossed)
def crossed(quads: Quads, near: Array, keys: Array, is_suspect: Array, own: Array) -> Array:
    points, faces, owners, normals, faults = quads
    rows = tuple(map(np.ascontiguousarray, normals))
    pairs = _crossed(points, faces, owners, rows, faults, near, keys, is_suspect, own)
    return np.asarray(faces.reshape(-1, 3)[pairs].reshape(-1, 6))


@inline
def _at(points: Array, vertex: int) -> Triple:
    return (
        np.float64(points[0, vertex]),
        np.float64(points[1, vertex]),
        np.float64(points[2, vertex]),
    )


@inline
def _less(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def _volume(u: Triple, v: Triple, w: Triple) -> Any:
    x, y, z = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
    return x * w[0] + y * w[1] + z * w[2]


@inline
def _heights(points: Array, corners: Triple, base: Triple) -> Triple:
    """Of one triangle's corners over the other; 0 for those that they share."""
    origin = _at(points, base[0])
    u, v = _less(_at(points, base[1]), origin), _less(_at(points, base[2]), origin)
    a, b, c = corners
    return (
        _volume(u, v, _less(_at(points, a), origin)) * _is_foreign(a, base),
        _volume(u, v, _less(_at(points, b), origin)) * _is_foreign(b, base),
        _volume(u, v, _less(_at(points, c), origin)) * _is_foreign(c, base),
    )


@inline
def _is_foreign(vertex: int, base: Triple) -> Any:
    return (vertex != base[0]) & (vertex != base[1]) & (vertex != base[2])


@kernel
def _pierces(points: Array, corners: Triple, heights: Triple, base: Triple) -> bool:
    for i in range(3):
        if heights[i] * heights[(i + 1) % 3] < 0:
            start = _at(points, corners[i])
            way = _less(_at(points, corners[(i + 1) % 3]), start)
            a, b = _less(_at(points, base[0]), start), _less(_at(points, base[1]), start)
            c = _less(_at(points, base[2]), start)
            turns = _volume(a, b, way), _volume(b, c, way), _volume(c, a, way)
            if min(turns) >= 0 or max(turns) <= 0:
                return True
    return False


@kernel
def _crossed(
    points: Array,
    faces: Array,
    owners: Array,
    normals: tuple[Array, ...],
    faults: Array,
    near: Array,
    keys: Array,
    is_suspect: Array,
    own: Array,
) -> Array:
    """The numbers of the triangles, in pairs."""
    found, (x, y, z) = [], normals
    for ours in own:
        for row in ROWS:
            start = owners[ours] + row
            for at in range(np.searchsorted(keys, start), len(keys)):
                other = near[at]
                if keys[at] >= start + 3:
                    break
                alike = x[ours] * x[other] + y[ours] * y[other] + z[ours] * z[other] >= ALIKE
                if is_suspect[other] & (other <= ours) or alike & (
                    faults[ours] + faults[other] == 0
                ):
                    continue
                for halves in range(4):
                    i, j = 3 * (halves >> 1), 3 * (halves & 1)
                    a = faces[ours, i], faces[ours, i + 1], faces[ours, i + 2]
                    b = faces[other, j], faces[other, j + 1], faces[other, j + 2]
                    over = _heights(points, b, a)
                    if min(over) < 0 < max(over):
                        under = _heights(points, a, b)
                        if min(under) < 0 < max(under) and (
                            _pierces(points, b, over, a) or _pierces(points, a, under, b)
                        ):
                            found.append((2 * ours + i // 3, 2 * other + j // 3))
    pairs = np.empty((len(found), 2), np.int64)
    for i in range(len(found)):
        pairs[i, 0], pairs[i, 1] = found[i]
    return pairs
