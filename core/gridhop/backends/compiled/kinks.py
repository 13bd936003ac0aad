"""The compiled form of the sieve for what is too thin for the lattice."""

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import u64
from gridhop.backends.compiled.jit import inline, kernel, twin_of
from gridhop.meshing import sieve

_KINK = np.float32(sieve.KINK)


@twin_of(sieve.kinks)
def kinks(values: Array) -> tuple[Array, Array]:
    side, _, admitted, _, _, axes, lines = sieve.layout(values.shape[1])
    lines = np.vstack([axes, lines[:, : len(axes)]]).T.astype(np.int64, order="C")
    found = _kinks(values, admitted[:, : side**3].astype(np.uint8), side, lines)
    return found >> 3, found & 7


@inline
def _mark(row: Array, admitted: Array, marks: Array, step: int, bit: int) -> None:
    before, own, after = row[: -2 * step], row[step:-step], row[2 * step :]
    out, allowed = marks[step:], admitted[step:]
    for i in range(len(own)):
        out[i] |= (np.uint8(before[i] + after[i] > abs(own[i]) * _KINK) & allowed[i]) << bit


@kernel
def _kinks(values: Array, admitted: Array, side: int, lines: Array) -> Array:
    """8 × each place, plus its kind."""
    samples, count = values.shape[1], 0
    found = np.empty(4 * values.size, np.int32)  # mostly untouched
    words = np.empty(samples // 8 + 1, np.uint64)
    marks = words.view(np.uint8)
    for brick in range(len(values)):
        row, start = values[brick], 8 * brick * samples
        words[:] = 0
        for axis in range(3):
            _mark(row, admitted[axis], marks, side**axis, axis)
        for word in range(len(words)):
            if words[word]:
                for i in range(8 * word, 8 * word + 8):
                    for axis in range(3):
                        found[u64(count)] = start + 8 * i + axis
                        count += marks[i] >> axis & 1
        for line in lines:
            end, near, beyond = row[u64(line[1])], row[u64(line[2])], row[u64(line[3])]
            if (end >= 0) & (end + near * np.float32(2) < beyond):
                found[u64(count)] = start + 8 * line[2] + line[0] + 3
                count += 1
    return found[:count].astype(np.int64)
