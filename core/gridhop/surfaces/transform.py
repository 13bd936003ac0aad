"""From any field's samples to the distance to its surface, on the same lattice. Lengths are cells.

The surface is taken to be its crossings of the lattice's edges. Those on the edges along one axis
have whole coordinates along the other two, so the distance to them separates into a pass along each
axis. A depth d comes out too large by at most 1 / 4d on a plane, and by more beside a crease.
"""

import numpy as np

from gridhop.arrays import Array
from gridhop.field.ops import HUGE
from gridhop.steps import Steps

_RANGE = 16_000  # a squared reach, in 16 bits: twice that still fits


def signed_distances(values: Array, reach: int) -> Steps[Array]:
    """Of (z, y, x) samples, less `reach` of them on every side. None is larger than that.

    A sample that ends no crossed edge may have only its sign, with a size of `HUGE` or more.
    """
    _, rows, columns = values.shape
    x, y, z = strides = 1, columns, rows * columns
    # All is done on flat arrays: what wraps around from row to row stays in the margin.
    flat, unit = values.ravel(), _RANGE / reach**2
    inside, ends = flat < 0, np.zeros(flat.size, bool)
    along = []
    for stride in strides:
        starts = np.flatnonzero(inside[:-stride] != inside[stride:])
        ends[starts] = ends[starts + stride] = True
        along.append(_along_lines(flat, starts, stride, reach, unit))
        yield None
    core = slice(reach * z, -reach * z)
    squares = _spread(along[0], z, reach, unit)
    yield None
    squares = np.minimum(squares, _spread(along[2][_widened(core, reach * x)], x, reach, unit))
    squares = _spread(np.pad(squares, reach * y, "edge"), y, reach, unit)
    yield None
    others = np.pad(_spread(along[1], z, reach, unit), reach * x, "edge")
    squares = np.minimum(squares, _spread(others, x, reach, unit))
    yield None
    found = np.copysign(np.sqrt(squares * np.float32(1 / unit)), 0.5 - inside[core], dtype="f4")
    near = np.flatnonzero(ends[core])
    found[near] = _over_slope(flat, near + core.start, strides)
    return np.ascontiguousarray(found.reshape(-1, rows, columns)[:, reach:-reach, reach:-reach])


def _widened(span: slice, margin: int) -> slice:
    return slice(span.start - margin, span.stop + margin)


def _along_lines(flat: Array, starts: Array, stride: int, reach: int, unit: float) -> Array:
    """The squared distance to the nearest crossing on each sample's own line."""
    grain = _RANGE // reach
    first, second = (abs(flat.take(at)).astype(float) for at in (starts, starts + stride))
    shares = (grain * first / (first + second)).astype(np.int16)
    gaps = np.full(flat.size, reach * grain, np.int16)
    gaps[starts] = shares
    gaps[starts + stride] = np.minimum(gaps[starts + stride], grain - shares)
    for doubling in range((reach - 1).bit_length()):
        shift, further = stride << doubling, gaps + np.int16(grain << doubling)
        np.minimum(gaps[shift:], further[:-shift], out=gaps[shift:])
        np.minimum(gaps[:-shift], further[shift:], out=gaps[:-shift])
    lengths = gaps * np.float32(unit**0.5 / grain)
    return np.asarray(np.square(lengths, out=lengths).astype(np.int16))


def _spread(squares: Array, stride: int, reach: int, unit: float) -> Array:
    """The least of each neighbour's square plus that of the way to it. `reach` strides are lost."""
    start, stop = reach * stride, len(squares) - reach * stride
    least, pair = squares[start:stop].copy(), np.empty(stop - start, np.int16)
    for steps in range(1, reach):
        shift = steps * stride
        np.minimum(
            squares[start - shift : stop - shift], squares[start + shift : stop + shift], out=pair
        )
        pair += np.int16(steps * steps * unit)
        np.minimum(least, pair, out=least)
    return least


def _over_slope(flat: Array, places: Array, strides: tuple[int, ...]) -> Array:
    """Beside the surface this is truer, and leaves its crossings where they were."""
    own, squares = flat.take(places).astype(float), np.full(len(places), 1e-60)
    for stride in strides:
        before, after = (abs(flat.take(places + s) - own) for s in (-stride, stride))
        squares += np.maximum(before * (before < HUGE / 2), after * (after < HUGE / 2)) ** 2
    # Where the field is undefined, the surface is put half way.
    return np.where(squares > 1e-60, own / np.sqrt(squares), np.where(own < 0, -0.5, 0.5))
