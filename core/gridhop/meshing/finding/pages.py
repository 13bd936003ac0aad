"""Sparse storage on the lattice, in pages of 4³ points, so that neighbours share a cache line."""

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.meshing.grid import BITS, DIAGONAL
from gridhop.meshing.keytable import KeyTable

_WITHIN = 3 * DIAGONAL  # the bits of a key that count within its page
_BLANK = -1  # as a float, a NaN that no arithmetic makes


class Pages:
    """Four bytes for each key that has been claimed."""

    def __init__(self, key_table: type[KeyTable]) -> None:
        self._table = key_table()
        self.data = np.empty(0, np.int32)
        self.size = 0

    def claim(self, keys: Array) -> tuple[Array, Array]:
        """Each key's place in `data`, and the positions of the keys that are new, once each."""
        pages, _ = self._table.add(keys & ~_WITHIN)
        if (missing := 64 * self._table.size - len(self.data)) > 0:
            room = np.full(max(missing, len(self.data)), _BLANK, np.int32)
            self.data = np.concatenate([self.data, room])
        within = keys & _WITHIN
        places = (within | within >> BITS - 2 | within >> 2 * BITS - 4) & 63
        places += pages.astype(np.intp) * 64
        blank = np.flatnonzero(gather(self.data, places) == _BLANK)
        wanted, claimants = gather(places, blank), np.arange(len(blank), dtype=np.int32)
        self.data[wanted] = claimants  # of several claims to one place, one stands
        new = blank[gather(self.data, wanted) == claimants]
        self.size += len(new)
        return places, new
