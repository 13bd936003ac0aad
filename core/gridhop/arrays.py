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
    return rows.take(indices, 0, None, "wrap")


def gather_columns(table: Array, indices: Array) -> Array:
    """`table[:, indices]`, which NumPy is slow at when asked for it whole."""
    found = np.empty((len(table), *indices.shape), table.dtype)
    for row, out in zip(table, found, strict=True):
        if row.flags.c_contiguous:
            row.take(indices, out=out, mode="wrap")
        else:  # `take` would copy the whole row first
            out[...] = row[indices]
    return found


def divided(numbers: Array, by: int) -> tuple[Array, Array]:
    """`np.divmod`, several times faster."""
    quotients = numbers // by
    return quotients, numbers - quotients * by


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


def stable_order(keys: Array, limit: int) -> Array:
    """Of keys that are under this limit in size. NumPy sorts short ones by radix."""
    return (keys.astype(np.int16) if limit < 2**15 else keys).argsort(kind="stable")


def run_starts(values: Array) -> Array:
    """Where each run of equal values begins, and then where the last ends."""
    begins = np.empty(len(values) + 1, bool)
    begins[0] = begins[-1] = True
    np.not_equal(values[1:], values[:-1], begins[1:-1])
    return begins.nonzero()[0]


def distinct(values: Array) -> Array:
    """`np.unique`, at a fraction of its fixed cost."""
    values = np.sort(values, axis=None)
    return gather(values, run_starts(values)[:-1])


def among(values: Array, ordered: Array) -> Array:
    """Whether each is in a sorted array."""
    if not len(ordered):
        return np.zeros(values.shape, bool)
    return np.asarray(gather(ordered, ordered.searchsorted(values)) == values)


def groups(labels: Array) -> list[tuple[int, Array]]:
    """Each distinct label, with the positions that hold it."""
    if not len(labels):
        return []
    least, most = int(labels.min()), int(labels.max())
    if least == most:
        return [(least, np.arange(len(labels)))]
    order = stable_order(labels, max(most, -least))
    ranked = gather(labels, order)
    cuts = run_starts(ranked).tolist()
    return [(int(ranked[a]), order[a:b]) for a, b in zip(cuts, cuts[1:], strict=False)]
