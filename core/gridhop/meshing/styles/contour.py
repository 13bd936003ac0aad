"""The arithmetic of dual contouring.

`meet` and `choose_diagonal` take arrays or plain numbers alike, so Numba compiles these very ones.
"""

from typing import Any

import numpy as np

from gridhop.arrays import Array, gather, gather_columns
from gridhop.meshing.styles.dual import Loops, by_size

Triple = tuple[Any, Any, Any]

_STIFFNESS = 0.04  # holds a vertex at its loop's centre along directions that no plane fixes
_PASSES = 3  # each frees it further along the directions that one does
_SLIVER = 1e-6  # of a cell's side squared
_SQUARELY = 0.7  # the cosine between a triangle's normal and the field's, under which it is askew

# What is wrong with a quad's worse half; each is graver than the one before.
SOUND, ASKEW, FOLDED, SLIVER = range(4)


def dot(a: Array, b: Array) -> Array:
    """Along the first axis. `sum` and `einsum` round differently for one column than for many."""
    return np.asarray(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


def meet(squares: Triple, products: Triple, pulls: Triple) -> Triple:
    """Solve the normal equations, damped and repeated: like a pseudo-inverse, with no branch.

    The matrix has the diagonal `squares`, and `products` for yz, xz and xy.
    """
    a, b, c = squares[0] + _STIFFNESS, squares[1] + _STIFFNESS, squares[2] + _STIFFNESS
    d, e, f = products
    xx, yy, zz = b * c - d * d, a * c - e * e, a * b - f * f
    yz, xz, xy = e * f - a * d, d * f - b * e, d * e - c * f
    scale = 1 / (a * xx + f * xy + e * xz)
    x = y = z = 0.0
    for _ in range(_PASSES):
        u = (pulls[0] + _STIFFNESS * x) * scale
        v = (pulls[1] + _STIFFNESS * y) * scale
        w = (pulls[2] + _STIFFNESS * z) * scale
        x, y, z = xx * u + xy * v + xz * w, xy * u + yy * v + yz * w, xz * u + yz * v + zz * w
    return x, y, z


def judge(u: Triple, v: Triple, normal: Triple) -> tuple[Any, Any]:
    """How well the triangle (0, u, v) faces the normal's way, and twice its area."""
    x, y, z = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
    size = np.sqrt(x * x + y * y + z * z)
    return x * normal[0] + y * normal[1] + z * normal[2] + 1e-3 * size, size  # size breaks a tie


def fault(first: tuple[Any, Any], second: tuple[Any, Any]) -> Any:
    """Of a quad whose halves were so judged."""
    askew = (first[0] < _SQUARELY * first[1]) | (second[0] < _SQUARELY * second[1])
    folded = (first[0] < -0.99 * first[1]) | (second[0] < -0.99 * second[1])
    sliver = np.minimum(first[1], second[1]) < _SLIVER
    return np.maximum(askew * np.uint8(ASKEW) + folded, sliver * np.uint8(SLIVER))


def choose_diagonal(b: Triple, c: Triple, d: Triple, normal: Triple) -> tuple[Any, Any]:
    """For the quad (0, b, c, d): whether to cut from b to d, and its `fault` then."""
    abc, acd, abd = judge(b, c, normal), judge(c, d, normal), judge(b, d, normal)
    from_b = (c[0] - b[0], c[1] - b[1], c[2] - b[2]), (d[0] - b[0], d[1] - b[1], d[2] - b[2])
    bcd = judge(from_b[0], from_b[1], normal)
    other = np.minimum(abd[0], bcd[0]) > np.minimum(abc[0], acd[0])
    return other, other * fault(abd, bcd) + ~other * fault(abc, acd)


def moves(loops: Loops, centres: Array, points: Array, normals: Array) -> Array:
    """(3, loops): from each loop's centre to where its members' planes meet."""
    sums = np.empty((9, len(loops.sizes)), np.float32)  # in order of size, until the end
    places, done = np.empty(len(loops.sizes), np.intp), 0
    for which, members in by_size(loops):
        unit, offsets = gather_columns(normals, members), gather_columns(points, members)
        offsets -= gather_columns(centres, which)[:, None]
        terms = np.empty((9, *members.shape), np.float32)
        np.square(unit, out=terms[:3])
        for row, (a, b) in enumerate(((1, 2), (0, 2), (0, 1)), 3):
            np.multiply(unit[a], unit[b], out=terms[row])
        np.multiply(unit, dot(unit, offsets), out=terms[6:])
        total = np.add(terms[:, 0], terms[:, 1], out=sums[:, done : done + len(which)])
        for member in range(2, len(members)):
            total += terms[:, member]
        places[which], done = np.arange(done, done + len(which)), done + len(which)
    return np.stack([gather(row, places) for row in meet(*sums.reshape(3, 3, -1))])


def triangulate(points: Array, quads: Array, normals: Array, cell: float) -> tuple[Array, Array]:
    """Cut each quad so that both halves face its normal's way: (n, 6), and each one's fault."""
    corners = np.ascontiguousarray(quads.T, np.intp)
    a, *others = gather_columns(points, corners).transpose(1, 0, 2)
    b, c, d = (tuple((other - a) * np.float32(1 / cell)) for other in others)
    other_way, faults = choose_diagonal(b, c, d, tuple(normals))
    faces = np.empty((len(quads), 6), np.int32)
    for corner, columns in enumerate(([0, 3], [1], [2, 4], [5])):
        turned = corners[corner] + other_way * (corners[corner - 3] - corners[corner])
        for column in columns:
            faces[:, column] = turned
    return faces, faults
