"""What a cell holds, for each pattern of its corners' signs and each way to read its faces.

The table follows from one rule, which the two cells of a face apply alike: on the face, cut off
each run of inside corners with a segment. An *ambiguous* face has two inside corners on a diagonal;
where its values say that they are joined, the outside corners are cut off instead (the asymptotic
decider of Nielson and Hamann). The segments of the six faces join into loops, and each loop is
filled. Both cells get the same segments, in opposite directions, so the mesh is closed.

Cases 0 to 255 join no face, and have bit c set where corner c is inside (see `CORNERS`). The other
cases follow. An edge is numbered 8 × its axis plus its lower corner.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, starts_of

CENTRE = 24  # in place of an edge: a vertex within the cell, for a loop that no fan fits


def _face(axis: int, side: int) -> list[int]:
    """A face's corners, counterclockwise as seen from outside the cell."""
    u, v = 1 << (axis + 1) % 3, 1 << (axis + 2) % 3
    return [side << axis | corner for corner in ([0, u, u | v, v] if side else [0, v, u | v, u])]


def _edge(a: int, b: int) -> int:
    return 8 * ((a ^ b) >> 1) + (a & b)


FACES = [_face(axis, side) for axis in range(3) for side in (0, 1)]
FACE_EDGES = [{_edge(face[i - 1], face[i]) for i in range(4)} for face in FACES]

_INSIDE = np.arange(256)[:, None, None] >> np.array(FACES) & 1  # (256, faces, corners)
# By signs: whether the surface passes through each face, and a bit for each ambiguous one.
CROSSED_FACES = _INSIDE.any(axis=2) & ~_INSIDE.all(axis=2)
AMBIGUOUS = ((_INSIDE != np.roll(_INSIDE, 1, 2)).all(axis=2) @ 2 ** np.arange(6)).astype(np.uint8)

# By case: its corners' signs, and a bit for each face whose inside corners are joined.
joined, signs = np.nonzero(np.arange(64)[:, None] & ~AMBIGUOUS == 0)
COUNT = len(signs)
CASE_OF = np.zeros((256, 64), np.uint16)
CASE_OF[signs, joined] = np.arange(COUNT)


def flipped(case: Array | int, face: Array | int) -> Array:
    """The case with this ambiguous face read the other way."""
    return np.asarray(CASE_OF[signs[case], joined[case] ^ 1 << face])


def decide(patterns: Array, values: Array) -> Array:
    """The cases of cells with these signs (n,) and these values (n, 8) at their corners."""
    a, b, c, d = values.T.astype(float, order="C")[np.transpose(FACES)]
    lead = a * c - b * d
    joins = np.where(a < 0, lead > 0, lead < 0)  # the bilinear saddle is inside
    bits = np.packbits(joins, axis=0, bitorder="little")[0]
    return np.asarray(CASE_OF[patterns, bits & AMBIGUOUS[patterns]])


@cache
def _segments(face: int, inside: tuple[int, ...], joins: int) -> list[tuple[int, int]]:
    corners, found = FACES[face], []
    for entry in (i for i in range(4) if inside[i] and not inside[i - 1]):
        leave = next(i for i in range(entry, entry + 4) if not inside[i % 4]) + 2 * joins
        found.append([_edge(corners[i % 4 - 1], corners[i % 4]) for i in (entry, leave)])
    return [(start, end) for start, end in found]


@cache
def loops(case: int) -> list[list[int]]:
    """The crossed edges, in cycles that run counterclockwise as seen from outside the solid."""
    following: dict[int, int] = {}
    for face, inside in enumerate(_INSIDE[signs[case]].tolist()):
        following.update(_segments(face, tuple(inside), int(joined[case]) >> face & 1))
    found = []
    while following:
        loop = [min(following)]
        while (edge := following.pop(loop[-1])) != loop[0]:
            loop.append(edge)
        found.append(loop)
    return found


_IN_ONE_FACE = {(a, b) for edges in FACE_EDGES for a in edges for b in edges}


def _fan(loop: list[int]) -> list[list[int]]:
    """Triangles with no diagonal in a face of the cell, where the neighbour might draw it too."""
    for start in range(len(loop)):
        hub, *rim = loop[start:] + loop[:start]
        if not any((hub, edge) in _IN_ONE_FACE for edge in rim[1:-1]):
            return [[hub, a, b] for a, b in zip(rim, rim[1:], strict=False)]
    return [[CENTRE, loop[i - 1], loop[i]] for i in range(len(loop))]


class Table(NamedTuple):
    """Rows of edges for each case: `edges[first[case] : first[case] + counts[case]]`."""

    counts: Array
    first: Array
    edges: Array
    owns: Array  # (cases, 4): has it a vertex on the edge from corner 0 along each axis; a centre?
    rims: Array  # (cases, 24): each edge's weight in that centre


def _table(rows: list[list[list[int]]]) -> Table:
    counts = np.array([len(of_case) for of_case in rows], np.intp)
    rims = np.zeros((COUNT, CENTRE))
    for case, of_case in enumerate(rows):
        if rim := [row[1] for row in of_case if row[0] == CENTRE]:
            rims[case, rim] = 1 / len(rim)
    crossed = (signs[:, None] ^ signs[:, None] >> np.array([1, 2, 4])) & 1 > 0
    edges = np.array([row for of_case in rows for row in of_case], np.intp)
    owns = np.column_stack([crossed, rims.any(axis=1)])
    return Table(counts, starts_of(counts)[:-1], edges, owns, rims)


@cache
def triangles() -> Table:
    return _table([[row for loop in loops(case) for row in _fan(loop)] for case in range(COUNT)])


@cache
def crossings() -> Table:
    """Every crossed edge, as a row of its own."""
    return _table([[[e] for loop in loops(case) for e in loop] for case in range(COUNT)])
