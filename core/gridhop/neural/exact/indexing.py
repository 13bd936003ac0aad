"""Picking from tensors and writing into them; and tables and grids that the point addresses."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.neural.builder import Builder
from gridhop.neural.exact import values
from gridhop.neural.exact.arithmetic import add, cast, chosen, combined, multiply
from gridhop.neural.exact.functions import constant
from gridhop.neural.exact.values import Traced, Value, rearranged, reshaped, size, varies
from gridhop.neural.tables import Table
from gridhop.neural.volume_sampling import FeatureVolume

T = TypeVar("T")


def indexed(data: Value, indices: Sequence[Value | None]) -> Value:
    """As NumPy's `data[indices]`, where None stands for a whole axis."""
    axes = [axis for axis, index in enumerate(indices) if index is not None]
    given = [index for index in indices if index is not None]
    shape = np.broadcast_shapes(*(index.shape for index in given))
    rest = [side for axis, side in enumerate(data.shape) if axis not in axes]
    values.check_growth((*shape, *rest), data)
    builder = next((index.builder for index in given if not isinstance(index, np.ndarray)), None)
    if builder is None:
        key: Any = tuple(slice(None) if index is None else index for index in indices)
        return rearranged(data, lambda a: a[key])
    if not isinstance(data, np.ndarray):
        raise GridhopError("both what it picks from and the places depend on the point")
    row: Any = 0
    for axis, index in zip(axes, given, strict=True):
        place = cast(index, np.int64)
        place = combined("remainder", place, data.shape[axis]) if len(axes) > 1 else place
        row = add(multiply(row, data.shape[axis]), place) if axis != axes[0] else place
    table = _shared(builder, np.moveaxis(data, axes, range(len(axes))), len(axes), _table)
    found: Value = Traced(values.looked_up(row, table), (*shape, *rest))
    if axes == list(range(axes[0], axes[-1] + 1)):  # adjacent indices keep their place
        picked = range(len(shape))
        found = rearranged(found, lambda a: np.moveaxis(a, picked, [axes[0] + n for n in picked]))
    return cast(found, data.dtype) if data.dtype.kind in "iu" else found


def _table(data: Array, indexed_axes: int) -> Table:
    if data.dtype.kind in "iu" and np.abs(data).max() > 1 << 24:
        raise GridhopError("the point picks from integers over 2²⁴, which a table cannot hold")
    return Table(data.reshape(math.prod(data.shape[:indexed_axes]), -1))


def taken(data: Value, index: Value, axis: int) -> Value:
    return indexed(data, [*[None] * range(len(data.shape))[axis], index])


def taken_along(data: Value, index: Value, axis: int) -> Value:
    """One element for each of `index`, which gives its place along `axis`."""
    places: list[Value | None] = list(np.indices(index.shape, np.int64, sparse=True))
    places[axis] = index
    return indexed(data, places)


def written(data: Value, where: Callable[[Array], Any], update: Value) -> Value:
    """`data` with `update` in the places that `where` picks."""
    values.check_growth(data.shape)
    places = np.arange(size(data)).reshape(data.shape)
    targets = np.asarray(where(places))
    update = values.broadcast(update, targets.shape)
    order = np.arange(size(data))
    order[targets.ravel()] = size(data) + np.arange(targets.size)
    if (order >= size(data)).all():
        return rearranged(update, lambda a: a.ravel()[order - size(data)].reshape(data.shape))
    both = values.concatenated([reshaped(data, [-1]), reshaped(update, [-1])], 0)
    return rearranged(both, lambda a: a[order].reshape(data.shape))


def sliced(x: Value, axis: int, start: Any, end: Any, step: Any = 1) -> Value:
    span = slice(*(None if n is None else int(constant(n)) for n in (start, end, step)))
    return rearranged(x, lambda a: a[(*[slice(None)] * range(a.ndim)[axis], span)])


def split(x: Value, axis: int, sizes: Sequence[int]) -> list[Value]:
    ends = np.cumsum(sizes, dtype=np.int64).tolist()
    return [sliced(x, axis, end - count, end) for count, end in zip(sizes, ends, strict=True)]


def padded(x: Value, widths: Sequence[Sequence[int]], mode: Any, fill: Any) -> Value:
    """`widths` are before and after each axis; a negative one crops."""
    for axis, (before, after) in enumerate(widths):
        x = sliced(x, axis, max(-before, 0), x.shape[axis] + min(after, 0))
    margins = np.maximum(np.array(widths, np.int64), 0)
    values.check_growth(x.shape + margins.sum(1), x)
    wider = rearranged(x, lambda a: np.pad(a, margins, "edge" if mode == "constant" else mode))
    if mode != "constant":
        return wider
    return chosen(np.pad(np.ones(x.shape, bool), margins), wider, fill)


def grid_sample(data: Value, at: Value, aligned: bool, padding: str, nearest: bool) -> Value:
    """`data` is (grids, features, ..., y, x), and `at` is (grids, ..., coordinates)."""
    if not varies(at):
        raise GridhopError("it resamples a grid at fixed places; store the result instead")
    grids, places = constant(data), cast(at, np.float32)
    assert isinstance(places, Traced)
    if len(grids) > at.shape[0] == 1 and (grids == grids[:1]).all():
        grids = grids[:1]  # the exporter repeated it for each point of the batch
    rows = np.arange(size(at)).reshape(len(grids), -1, at.shape[-1])
    parts = []
    for grid, own in zip(grids, rows, strict=True):
        volume = _shared(places.builder, grid, "a feature grid", FeatureVolume)
        parts += [volume(places.features.take(row), aligned, padding, nearest) for row in own]
    found = Traced(places.builder.join(parts), (*at.shape[:-1], grids.shape[1]))
    return rearranged(found, lambda a: np.moveaxis(a, -1, 1))


def _shared(builder: Builder, data: Array, detail: Any, make: Callable[[Array, Any], T]) -> T:
    """One table for however many operations read the same numbers."""
    key = (data.ctypes.data, data.shape, data.strides, data.dtype, detail)
    if key not in builder.shared:
        builder.shared[key] = data, make(data, detail)  # with the data, so its address stays taken
    return builder.shared[key][1]  # type: ignore[no-any-return]
