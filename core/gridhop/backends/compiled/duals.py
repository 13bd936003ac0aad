"""Compiled forms of the inner loops of the quad and sharp styles."""

import numpy as np
from numba.extending import register_jitable

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import u64
from gridhop.backends.compiled.jit import inline, kernel, twin_of
from gridhop.meshing.styles import contour, dual
from gridhop.meshing.styles.contour import Triple, choose_diagonal, fault, judge, meet
from gridhop.meshing.styles.dual import Loops

Rows = tuple[Array, ...]  # x, y and z, each contiguous

for _shared in (meet, judge, fault, choose_diagonal):
    register_jitable(error_model="numpy", forceinline=True)(_shared)


@twin_of(dual.link)
def link(loops: Loops, crossings: Array, quads: Array, centres: Array) -> None:
    """See `gridhop.meshing.styles.dual`."""
    _link(*loops, crossings, quads, centres)


@kernel
def _link(
    number: int,
    sizes: Array,
    turns: Array,
    members: Array,
    crossings: Array,
    quads: Array,
    centres: Array,
) -> None:
    row = u64(0)
    for loop in range(len(sizes)):
        x = y = z = np.float32(0)
        first = u64(members[row])
        x0, y0, z0, turn = (
            crossings[first, 0],
            crossings[first, 1],
            crossings[first, 2],
            turns[loop],
        )
        for i in range(sizes[loop]):
            v = u64(members[row])
            quads[v, u64(turn >> 2 * i & 3)] = number + loop
            x, y, z = (
                x + (crossings[v, 0] - x0),
                y + (crossings[v, 1] - y0),
                z + (crossings[v, 2] - z0),
            )
            row += u64(1)
        share, at = np.float32(1) / np.float32(sizes[loop]), u64(number + loop)
        centres[at, 0], centres[at, 1], centres[at, 2] = (
            x0 + x * share,
            y0 + y * share,
            z0 + z * share,
        )


@twin_of(contour.moves)
def moves(loops: Loops, centres: Array, points: Array, normals: Array) -> Array:
    """See `gridhop.meshing.styles.contour`."""
    rows = (tuple(table) for table in (centres, points, normals))
    return _moves(loops.sizes, loops.members, *rows)


@kernel
def _moves(sizes: Array, members: Array, centres: Rows, points: Rows, normals: Rows) -> Array:
    sums, row = np.empty((len(sizes), 9), np.float32), u64(0)
    for loop in range(len(sizes)):
        xx = yy = zz = yz = xz = xy = u = v = w = np.float32(0)
        for _ in range(sizes[loop]):
            m = u64(members[row])
            x, y, z = normals[0][m], normals[1][m], normals[2][m]
            gap = x * (points[0][m] - centres[0][loop]) + y * (points[1][m] - centres[1][loop])
            gap += z * (points[2][m] - centres[2][loop])
            xx, yy, zz, yz, xz, xy = (
                xx + x * x,
                yy + y * y,
                zz + z * z,
                yz + y * z,
                xz + x * z,
                xy + x * y,
            )
            u, v, w = u + x * gap, v + y * gap, w + z * gap
            row += u64(1)
        for column, total in enumerate((xx, yy, zz, yz, xz, xy, u, v, w)):
            sums[loop, column] = total
    found = np.empty((3, len(sizes)), np.float32)
    for i in range(len(sizes)):  # apart from the branches above, many of these overlap
        found[0, i], found[1, i], found[2, i] = meet(
            (sums[i, 0], sums[i, 1], sums[i, 2]),
            (sums[i, 3], sums[i, 4], sums[i, 5]),
            (sums[i, 6], sums[i, 7], sums[i, 8]),
        )
    return found


@twin_of(contour.triangulate)
def triangulate(points: Array, quads: Array, normals: Array, cell: float) -> tuple[Array, Array]:
    """See `gridhop.meshing.styles.contour`."""
    return _triangulate(points, quads, np.ascontiguousarray(normals), 1 / cell)


@inline
def _from(p: Array, start: int, end: int, scale: float) -> Triple:
    a, b = u64(start), u64(end)
    return (p[0, b] - p[0, a]) * scale, (p[1, b] - p[1, a]) * scale, (p[2, b] - p[2, a]) * scale


@kernel
def _triangulate(points: Array, quads: Array, normals: Array, scale: float) -> tuple[Array, Array]:
    faces, faults = np.empty((len(quads), 6), np.int32), np.empty(len(quads), np.uint8)
    for q in range(len(quads)):
        other, found = choose_diagonal(
            _from(points, quads[q, 0], quads[q, 1], scale),
            _from(points, quads[q, 0], quads[q, 2], scale),
            _from(points, quads[q, 0], quads[q, 3], scale),
            (normals[0, q], normals[1, q], normals[2, q]),
        )
        faults[q] = found
        for column, corner in enumerate((0, 1, 2, 0, 2, 3)):
            faces[q, column] = quads[q, u64(corner + other & 3)]
    return faces, faults
