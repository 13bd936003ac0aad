"""What a cell holds for each of the 256 patterns of its corners' signs.

The table follows from one rule, which the two cells of a face apply alike: on the face, cut off
each run of inside corners with a segment. The segments of the six faces join into loops, and each
loop is filled. Both cells get the same segments, in opposite directions, so the mesh is closed.

Bit c of a case is set where corner c is inside (see `CORNERS`). An edge is numbered 8 × its axis
plus its lower corner.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, starts_of


def _face(axis: int, side: int) -> list[int]:
    """A face's corners, counterclockwise as seen from outside the cell."""
    u, v = 1 << (axis + 1) % 3, 1 << (axis + 2) % 3
    return [side << axis | corner for corner in ([0, u, u | v, v] if side else [0, v, u | v, u])]


def _edge(a: int, b: int) -> int:
    return 8 * ((a ^ b) >> 1) + (a & b)


FACES = [_face(axis, side) for axis in range(3) for side in (0, 1)]
FACE_EDGES = [{_edge(face[i - 1], face[i]) for i in range(4)} for face in FACES]


@cache
def loops(case: int) -> list[list[int]]:
    """The crossed edges, in cycles that run counterclockwise as seen from outside the solid."""
    following = {}
    for face in FACES:
        inside = [case >> corner & 1 for corner in face]
        for entry in (i for i in range(4) if inside[i] and not inside[i - 1]):
            leave = next(i % 4 for i in range(entry, entry + 4) if not inside[i % 4])
            following[_edge(face[entry - 1], face[entry])] = _edge(face[leave - 1], face[leave])
    found = []
    while following:
        loop = [min(following)]
        while (edge := following.pop(loop[-1])) != loop[0]:
            loop.append(edge)
        found.append(loop)
    return found


def _fan(loop: list[int]) -> list[list[int]]:
    """Triangles with no diagonal in a face of the cell, where the neighbour might draw it too."""
    for start in range(len(loop)):
        hub, *rim = loop[start:] + loop[:start]
        if not any(hub in face and edge in face for edge in rim[1:-1] for face in FACE_EDGES):
            return [[hub, a, b] for a, b in zip(rim, rim[1:], strict=False)]
    raise AssertionError(f"no fan fits the loop {loop}")


class Table(NamedTuple):
    """Rows of edges for each case: `edges[first[case] : first[case] + counts[case]]`."""

    counts: Array
    first: Array
    edges: Array


def _table(rows: list[list[list[int]]]) -> Table:
    count = np.array([len(of_case) for of_case in rows])
    return Table(count, starts_of(count)[:-1], np.array([r for of_case in rows for r in of_case]))


@cache
def triangles() -> Table:
    return _table([[row for loop in loops(case) for row in _fan(loop)] for case in range(256)])


@cache
def crossings() -> Table:
    """Every crossed edge, as a row of its own."""
    return _table([[[e] for loop in loops(case) for e in loop] for case in range(256)])


@cache
def crossed_faces() -> Array:
    """(256, 6): whether the surface passes through each face."""
    inside = np.arange(256)[:, None, None] >> np.array(FACES) & 1
    return np.asarray(inside.any(axis=2) & ~inside.all(axis=2))
