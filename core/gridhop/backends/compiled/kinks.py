"""The compiled form of the sieve for what is too thin for the lattice."""

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.jit import inline, kernel, twin_of
from gridhop.meshing import thin

_KINK = np.float32(thin.KINK)


@twin_of(thin.kinks)
def kinks(values: Array) -> tuple[Array, Array]:
    side, _, admitted, *_ = thin.layout(values.shape[1])
    bits = np.packbits(admitted[:, : side**3], axis=0, bitorder="little")[0]
    marks = _marks(values, bits, side).reshape(-1)
    places = np.flatnonzero(marks != 0)
    kinds, which = np.nonzero(marks[places] >> np.arange(6, dtype=np.uint8)[:, None] & 1)
    return places[which], kinds


@inline
def _mark_kinks(row: Array, out: Array, step: int, bit: int) -> None:
    before, own, after = row[: -2 * step], row[step:-step], row[2 * step :]
    out = out[step:-step]
    for i in range(len(own)):
        out[i] |= np.uint8(before[i] + after[i] > abs(own[i]) * _KINK) << bit


@inline
def _mark_faces(inside: Array, out: Array, u: int, v: int, bit: int) -> None:
    own, b, d, c = inside[: -u - v], inside[u:-v], inside[v:-u], inside[u + v :]
    for i in range(len(own)):
        out[i] |= ((own[i] ^ b[i]) & (own[i] ^ d[i]) & (d[i] ^ c[i])) << bit


@kernel
def _marks(values: Array, admitted: Array, side: int) -> Array:
    """(blocks, samples): a bit for each kind that is found at each sample."""
    marks, inside = np.zeros(values.shape, np.uint8), np.empty(len(admitted), np.uint8)
    for brick in range(len(values)):
        row, out = values[brick], marks[brick]
        for i in range(len(admitted)):
            inside[i] = row[i] < 0
        for axis in range(3):
            _mark_kinks(row, out, side**axis, axis)
            _mark_faces(inside, out, side ** ((axis + 1) % 3), side ** ((axis + 2) % 3), 3 + axis)
        for i in range(len(admitted)):
            out[i] &= admitted[i]
    return marks
