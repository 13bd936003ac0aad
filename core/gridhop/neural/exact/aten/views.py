"""The operators whose result may share its argument's storage."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.exact import contractions as axial
from gridhop.neural.exact import indexing, values
from gridhop.neural.exact.values import Value, rearranged, reshaped

Operator = Callable[..., Any]


def axes_of(dim: Any) -> list[int] | None:
    return [dim] if isinstance(dim, int) else list(dim or ()) or None


def check_evaluating(train: bool) -> None:
    if train:
        raise GridhopError("the model is in training mode; call `model.eval()` first")


def _dropout(x: Value, p: float, train: bool) -> Value:
    check_evaluating(train and p > 0)
    return x


def _split(x: Value, sizes: Any, dim: int = 0) -> list[Value]:
    count = x.shape[dim]
    return indexing.split(x, dim, [sizes] * -(-count // sizes) if isinstance(sizes, int) else sizes)


def _squeeze(x: Value, dim: Any = None) -> Value:
    axes = range(len(x.shape)) if dim is None else (axes_of(dim) or ()) if x.shape else ()
    return rearranged(x, lambda a: a.squeeze(tuple(axis for axis in axes if a.shape[axis] == 1)))


def _expand(x: Value, sides: Sequence[int]) -> Value:
    return values.broadcast(x, np.broadcast_shapes(x.shape, [1 if n < 0 else n for n in sides]))


def _flatten(x: Value, start_dim: int = 0, end_dim: int = -1) -> Value:
    return reshaped(x, (*x.shape[:start_dim], -1, *x.shape[end_dim:][1:]))


def selected(x: Value, axis: int, place: int) -> Value:
    return rearranged(x, lambda a: np.moveaxis(a, axis, 0)[place, ...])


def sliced(x: Value, dim: int = 0, start: Any = None, end: Any = None, step: int = 1) -> Value:
    return indexing.sliced(x, dim, start, end, step)


def _unflatten(x: Value, axis: int, sides: Sequence[int]) -> Value:
    return reshaped(x, (*x.shape[:axis], *sides, *x.shape[axis:][1:]))


VIEWS: dict[str, Operator] = {
    **dict.fromkeys(("alias", "detach", "lift_fresh", "contiguous"), lambda x: x),
    **dict.fromkeys(("dropout", "feature_dropout", "alpha_dropout"), _dropout),
    "requires_grad": lambda x, requires_grad=True: x,
    "view": reshaped,
    "view_as": lambda x, like: reshaped(x, like.shape),
    "reshape_as": lambda x, like: reshaped(x, like.shape),
    "expand": _expand,
    "expand_as": lambda x, like: _expand(x, like.shape),
    "flatten": _flatten,
    "unflatten": _unflatten,
    "squeeze": _squeeze,
    "unsqueeze": lambda x, axis: rearranged(x, lambda a: np.expand_dims(a, axis)),
    "t": axial.swapped,
    "mT": axial.swapped,
    "numpy_T": lambda x: rearranged(x, lambda a: a.T),
    "transpose": lambda x, first, second: rearranged(x, lambda a: a.swapaxes(first, second)),
    "permute": lambda x, axes: rearranged(x, lambda a: a.transpose(axes)),
    "movedim": lambda x, old, new: rearranged(x, lambda a: np.moveaxis(a, old, new)),
    "select": selected,
    "slice": sliced,
    "narrow": lambda x, axis, start, count: sliced(sliced(x, axis, start), axis, 0, count),
    "split": _split,
    "chunk": lambda x, count, dim=0: _split(x, -(-x.shape[dim] // count), dim),
    "unbind": lambda x, dim=0: [selected(x, dim, place) for place in range(x.shape[dim])],
}
