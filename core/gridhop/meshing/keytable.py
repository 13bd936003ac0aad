"""A hash table of lattice keys that takes whole arrays at a time."""

import numpy as np

from gridhop.arrays import Array, gather

FREE = -1
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: spreads neighbouring keys


class KeyTable:
    """Numbers distinct non-negative keys 0, 1, 2, … in the order in which they are added."""

    def __init__(self, expected: int = 1024) -> None:
        self.size = 0
        self._allocate(expected)

    def _allocate(self, expected: int) -> None:
        bits = max(int(2.5 * expected).bit_length(), 4)
        self._shift = np.uint64(64 - bits)
        self._keys = np.full(1 << bits, FREE, np.int64)
        self._numbers = np.empty(1 << bits, np.int32)

    def _probe(self, keys: Array, claim: bool) -> Array:
        """The place of each key, or the free place where the search for it ended."""
        places = (keys.view(np.uint64) * GOLDEN >> self._shift).view(np.int64)
        pending: Array | slice = slice(None)
        at = places
        while len(keys):
            held = gather(self._keys, at)
            if claim:  # where several keys want one free place, one gets it and the rest go on
                free = np.flatnonzero(held == FREE)
                self._keys[at[free]] = keys[free]
                held[free] = gather(self._keys, at[free])
            taken = np.flatnonzero((held != keys) & (held != FREE))
            pending = taken if isinstance(pending, slice) else pending[taken]
            keys, at = keys[taken], (at[taken] + 1) & (len(self._keys) - 1)
            places[pending] = at
        return places

    def find(self, keys: Array) -> Array:
        """Each key's number, or -1."""
        places = self._probe(keys, claim=False)
        return np.where(gather(self._keys, places) == keys, gather(self._numbers, places), -1)

    def extend(self, keys: Array, numbers: Array | None = None) -> None:
        """Add keys that are all new and distinct, with numbers of your own if you like."""
        self._reserve(len(keys))
        start, self.size = self.size, self.size + len(keys)
        self._numbers[self._probe(keys, claim=True)] = (
            np.arange(start, self.size) if numbers is None else numbers
        )

    def add(self, keys: Array) -> tuple[Array, Array]:
        """Each key's number, and the keys that were new, once each, in the order of theirs."""
        numbers = self.find(keys)
        missing = np.flatnonzero(numbers < 0)
        self._reserve(len(missing))
        places, claimants = self._probe(keys[missing], claim=True), np.arange(len(missing))
        self._numbers[places] = claimants
        winners = np.flatnonzero(gather(self._numbers, places) == claimants)
        self._numbers[places[winners]] = np.arange(self.size, self.size + len(winners))
        self.size += len(winners)
        numbers[missing] = gather(self._numbers, places)
        return numbers, keys[missing[winners]]

    def _reserve(self, more: int) -> None:
        if 2 * (self.size + more) > len(self._keys):
            used = np.flatnonzero(self._keys != FREE)
            keys, numbers = self._keys[used], self._numbers[used]
            self._allocate(self.size + more)
            self._numbers[self._probe(keys, claim=True)] = numbers
