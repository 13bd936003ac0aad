"""The cells in which an edit replaces a mesh."""

from functools import cache

import numpy as np

from gridhop.arrays import CORNERS, Array, gather, run_starts
from gridhop.meshing.grid import BRICK, IN_RANK, pack, unpack

_HALF = BRICK // 2
_QUARTERS = np.array([1, 4, 16])


class Zone:
    """Some bricks or half bricks, and the cells within a margin of them.

    Each brick that it touches has a bit for each of the 4³ half bricks in and around it.
    """

    def __init__(self, changed: Array, size: int, margin: int = 0) -> None:
        halves = unpack(changed)[:, :, None]
        if size == BRICK:
            halves = (halves + _HALF * CORNERS[:, None]).reshape(3, -1, 1)
        near = np.maximum(halves + _HALF * (2 * CORNERS[:, None] - 1), 0) if margin else halves
        near = near // BRICK * BRICK
        x, y, z = (halves - near) // _HALF + 1
        keys, places = pack(near).ravel(), (x + 4 * y + 16 * z).astype(np.uint64)
        order = keys.argsort()
        keys, bits = gather(keys, order), np.uint64(1) << gather(places.ravel(), order)
        starts = run_starts(keys)[:-1]
        self.bricks, self._bits = gather(keys, starts), np.bitwise_or.reduceat(bits, starts)
        self._needs = _needs(margin)

    def holds(self, ranks: Array) -> Array:
        """Whether each of these cells is in it. Quickest if those of a brick are together."""
        if not len(self.bricks):
            return np.zeros(len(ranks), bool)
        keys = ranks >> IN_RANK
        starts = run_starts(keys)
        keys = gather(keys, starts[:-1])
        found = self.bricks.searchsorted(keys)
        bits = gather(self._bits, found) * (gather(self.bricks, found) == keys)
        bits = bits.repeat(starts[1:] - starts[:-1])
        return np.asarray(bits & gather(self._needs, ranks & BRICK**3 - 1) != 0)


@cache
def _needs(margin: int) -> Array:
    """For each cell of a brick, the bits of the half bricks that are within the margin of it."""
    cells = np.indices((BRICK,) * 3)[::-1].reshape(3, -1, 1) + margin * (2 * CORNERS[:, None] - 1)
    places = np.tensordot(_QUARTERS, cells // _HALF + 1, 1).astype(np.uint64)
    return np.asarray(np.bitwise_or.reduce(np.uint64(1) << places, axis=1))
