"""Array types, and the index arithmetic of ragged rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = tuple[float, float, float]
Corners = tuple[Vector, Vector]  # a box: its low and high corners

# (3, 8): corner c of the unit cube. x is its lowest bit, then y, then z.
CORNERS = np.arange(8) >> np.arange(3)[:, None] & 1


def gather(rows: Array, indices: Array) -> Array:
    """`rows[indices]`, for indices known to be in range. This spelling takes half the time."""
    return rows.take(indices, axis=0, mode="wrap")


def gather_columns(table: Array, indices: Array) -> Array:
    """`table[:, indices]`, which NumPy is slow at when asked for it whole."""
    found = np.empty((len(table), *indices.shape), table.dtype)
    for row, out in zip(table, found, strict=True):
        if row.flags.c_contiguous:
            row.take(indices, out=out, mode="wrap")
        else:  # `take` would copy the whole row first
            out[...] = row[indices]
    return found


def spans(count: int, size: int) -> list[slice]:
    """Slices of at most this size that cover so many items."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def starts_of(counts: Array) -> Array:
    """Where each of consecutive runs of these lengths begins, and then where the last ends."""
    starts = np.zeros(len(counts) + 1, np.intp)
    counts.cumsum(out=starts[1:])
    return starts


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of `arange(start, start + count)` for each pair."""
    offsets = starts_of(counts)
    return np.asarray((starts - offsets[:-1]).repeat(counts) + np.arange(offsets[-1]))


def groups(labels: Array) -> list[tuple[int, Array]]:
    """Each distinct label, with the positions that hold it."""
    if not len(labels):
        return []
    if (labels == labels[0]).all():
        return [(int(labels[0]), np.arange(len(labels)))]
    small = labels.min() > -(2**15) and labels.max() < 2**15  # NumPy sorts those by radix
    order = (labels.astype(np.int16) if small else labels).argsort(kind="stable")
    ranked = labels[order]
    cuts = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist(), len(labels)]
    return [(int(ranked[a]), order[a:b]) for a, b in zip(cuts, cuts[1:], strict=False)]
