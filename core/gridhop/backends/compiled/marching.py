"""Compiled forms of the polygonizer's inner loops. They read the same tables as the NumPy ones."""

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import u64
from gridhop.backends.compiled.jit import kernel, twin_of
from gridhop.meshing.keytable import FREE, GOLDEN, KeyTable


@twin_of(KeyTable)
class Keys(KeyTable):
    def _probe(self, keys: Array, claim: bool) -> Array:
        return _probe(self._keys, self._shift, keys, claim)


@kernel
def _probe(table: Array, shift: np.uint64, keys: Array, claim: bool) -> Array:
    places = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        at = u64(key) * GOLDEN >> shift
        while table[at] != key and table[at] != FREE:
            at = (at + u64(1)) & u64(len(table) - 1)
        if claim:
            table[at] = key
        places[i] = at
    return places
