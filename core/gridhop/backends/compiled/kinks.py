"""The compiled form of the sieve for what is too thin for the lattice."""

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import u64
from gridhop.backends.compiled.jit import inline, kernel, twin_of
from gridhop.meshing import thin

_KINK = np.float32(thin.KINK)


@twin_of(thin.kinks)
def kinks(values: Array) -> tuple[Array, Array]:
    side, _, admitted, _, _, axes, firsts, inward = thin.layout(values.shape[1])
    lines = np.array([axes, firsts, inward], np.int64)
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
        for axis, first, inward in zip(lines[0], lines[1], lines[2]):  # noqa: B905
            end, inner = row[u64(first - inward)], row[u64(first)]
            if (end >= 0) & (end + inner * np.float32(2) < row[u64(first + inward)]):
                found[u64(count)] = start + 8 * first + axis + 3
                count += 1
    return found[:count].astype(np.int64)
