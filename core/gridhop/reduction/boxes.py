"""A bounding volume hierarchy over faces, eight to a node, in Morton order.

A box is its low corner and then its high corner negated, so one comparison tests all six sides,
and one minimum joins boxes.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, gather_columns
from gridhop.steps import Steps

_FAN = 8  # so that a node's answers are the bytes of one integer
_BITS = 5  # on each axis: NumPy sorts 16-bit keys in linear time
_SPREAD = sum((np.arange(1 << _BITS, dtype="u2") >> bit & 1) << 3 * bit for bit in range(_BITS))


class Hierarchy(NamedTuple):
    levels: list[Array]  # from the root down, (nodes, 6, 8): the boxes of each node's children
    faces: Array  # (F,): the children of the last level

    def within(self, points: Array, reach: Array) -> tuple[Array, Array]:
        """Pairs of one of the (n, 3) points and a face whose box is within its reach."""
        sides = (np.hstack([points, -points]) + reach[:, None]).astype(np.float32)
        sides = sides[:, :, None].repeat(_FAN, axis=2)
        owners, nodes = np.arange(len(points)), np.zeros(len(points), np.intp)
        for level in self.levels:
            a, b, c, d, e, f = (gather(level, nodes) <= gather(sides, owners)).view("u8").T[0]
            hits = np.flatnonzero((a & b & c & d & e & f).view(bool))
            rows = hits // _FAN
            owners, nodes = gather(owners, rows), (gather(nodes, rows) - rows) * _FAN + hits
        return owners, gather(self.faces, nodes)


def boxes_of(corners: Array) -> Array:
    """(6, F), of the triangles with these (3 corners, 3 axes, F) coordinates."""
    return np.vstack([corners.min(axis=0), -corners.max(axis=0)])


def hierarchy_of(boxes: Array) -> Steps[Hierarchy]:
    keys = np.zeros(boxes.shape[1], np.uint16)
    for axis in range(3):
        places = boxes[axis] - boxes[axis + 3]
        places -= places.min()
        places *= (2**_BITS - 0.5) / max(float(places.max()), 1e-30)
        keys |= gather(np.asarray(_SPREAD, np.uint16), places.astype(np.intp)) << axis
    yield None
    faces = np.argsort(keys, kind="stable")
    boxes, levels = gather_columns(boxes, faces), list[Array]()
    while not levels or boxes.shape[1] > 1:
        yield None
        empty = np.full((6, -boxes.shape[1] % _FAN), np.inf, np.float32)
        children = np.hstack([boxes, empty]).reshape(6, -1, _FAN)
        levels.insert(0, np.ascontiguousarray(children.transpose(1, 0, 2)))
        boxes = children[:, :, 0].copy()
        for child in range(1, _FAN):  # NumPy is slow to reduce a short last axis
            np.minimum(boxes, children[:, :, child], out=boxes)
    return Hierarchy(levels, faces)
