"""The compiled form of `gridhop.meshing.edges`. Each vertex keeps a chain of its edges."""

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.jit import kernel
from gridhop.meshing.edges import Edges

u64 = np.uint64  # an unsigned index spares the check for a negative one


def number_edges(faces: Array, vertices: int) -> Edges:
    faces = np.ascontiguousarray(faces, np.int32)
    # Room for every side to be an edge of its own. Pages that stay untouched cost nothing.
    ends, older = np.empty((faces.size, 2), np.int32), np.empty(faces.size, np.int32)
    numbers = np.empty_like(faces)
    count = _number(faces, np.full(vertices, -1, np.int32), older, ends, numbers)
    return Edges(ends[:count], numbers)


@kernel
def _number(faces: Array, newest: Array, older: Array, ends: Array, numbers: Array) -> int:
    count, sides = 0, faces.shape[1]
    for face in range(len(faces)):
        for side in range(sides):
            a, b = faces[face, side], faces[face, u64(side + 1 if side + 1 < sides else 0)]
            low, high = min(a, b), max(a, b)
            edge = newest[u64(low)]
            while edge >= 0 and ends[u64(edge), 1] != high:
                edge = older[u64(edge)]
            if edge < 0:
                edge, at = count, u64(count)
                ends[at, 0], ends[at, 1], older[at] = low, high, newest[u64(low)]
                newest[u64(low)] = count
                count += 1
            numbers[face, side] = edge
    return count
