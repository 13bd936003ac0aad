"""The whole table: with the views and the elementwise ones, constructors, layers and indexing."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.exact import contractions as axial
from gridhop.neural.exact import functions, indexing, values
from gridhop.neural.exact.arithmetic import (
    add,
    chosen,
    combined,
    divide,
    multiply,
    subtract,
    tensor,
)
from gridhop.neural.exact.aten.elementwise import ELEMENTWISE, rolled, times
from gridhop.neural.exact.aten.views import (
    VIEWS,
    Operator,
    axes_of,
    check_evaluating,
    selected,
    sliced,
)
from gridhop.neural.exact.functions import activated, constant, one_of
from gridhop.neural.exact.onnx_operators import arange, tile
from gridhop.neural.exact.values import Traced, Value, rearranged, reshaped
from gridhop.neural.volume_sampling import PADDINGS


def _reduction(function: Callable[[Value, Any, bool], Value]) -> Operator:
    return lambda x, dim=None, keepdim=False: function(x, axes_of(dim), keepdim)


def _extreme(op: str) -> Operator:
    """Along an axis it also gives the places, which are not traced."""

    def extreme(x: Value, other: Any = None, dim: Any = None, keepdim: bool = False) -> Value:
        return (
            axial.reduced(op, x, axes_of(dim), keepdim) if other is None else combined(op, x, other)
        )

    return extreme


def _batch_norm(x: Value, *parts: Any, training: bool = False, eps: float = 1e-5) -> Value:
    check_evaluating(training)
    gain, bias, centre, variance = parts[:4]
    return axial.batch_norm(x, gain, bias, centre, variance, eps)


def _layer_norm(centred: bool) -> Operator:
    def normed(
        x: Value, shape: Any, weight: Any = None, bias: Any = None, eps: Any = None
    ) -> Value:
        epsilon = (1e-5 if centred else 2.0**-23) if eps is None else eps
        return axial.scaled(
            axial.standardized(x, range(-len(shape), 0), epsilon, centred), weight, bias
        )

    return normed


def _convolution(
    x: Value,
    kernel: Value,
    bias: Any = None,
    stride: Any = (),
    padding: Any = (),
    dilation: Any = (),
    transposed: bool = False,
    output_padding: Any = (),
    groups: int = 1,
) -> Value:
    unpadded = isinstance(padding, str) or not any(padding)
    plain = unpadded and {*stride} <= {1} and not transposed
    return axial.convolution(x, kernel, bias, groups, plain)


def _weight_norm(v: Value, g: Value, dim: int = 0) -> Value:
    others = [axis for axis in range(len(v.shape)) if axis != dim]
    return multiply(v, divide(g, axial.norm(v, 2, others, True)))


def _variance(
    x: Value, dim: Any = None, correction: Any = None, unbiased: bool = True, keepdim: bool = False
) -> Value:
    squares = functions.square(subtract(x, axial.mean(x, axes_of(dim), True)))
    total = axial.reduced("add", squares, axes_of(dim), keepdim)
    lost = unbiased if correction is None else correction
    return divide(total, values.size(x) / values.size(total) - lost)


def is_mask(indices: Sequence[Any]) -> bool:
    return len(indices) == 1 and isinstance(indices[0], Traced)


def _index(x: Value, indices: Sequence[Any]) -> Value:
    """A mask over the points picks this one or none; what follows is used only if it does."""
    if is_mask(indices) and values.size(indices[0]) == 1:
        return reshaped(x, (1, *x.shape[len(indices[0].shape) :]))
    if any(isinstance(index, Traced) for index in indices):
        raise GridhopError("it picks features by a mask that depends on the point")
    return indexing.indexed(x, indices)


def _index_put(x: Value, indices: Sequence[Any], update: Value, accumulate: bool = False) -> Value:
    update = add(_index(x, indices), update) if accumulate else update
    if is_mask(indices) and 1 in (values.size(indices[0]), values.size(update)):
        mask = indices[0]
        spread = reshaped(mask, (*mask.shape, *[1] * (len(x.shape) - len(mask.shape))))
        return reshaped(chosen(spread, update, x), x.shape)
    key = tuple(slice(None) if index is None else constant(index) for index in indices)
    return indexing.written(x, lambda a: a[key], update)


def _pad(x: Value, amounts: Sequence[int], mode: str = "constant", value: Any = 0) -> Value:
    widths = np.zeros((len(x.shape), 2), np.int64)
    widths[: len(amounts) // 2] = np.reshape(amounts, (-1, 2))
    modes = {"constant": "constant", "reflect": "reflect", "replicate": "edge", "circular": "wrap"}
    return indexing.padded(x, widths[::-1].tolist(), one_of("mode", mode, modes), value or 0)


def _full(shape: Sequence[int], fill: Any = 0) -> Value:
    return values.broadcast(tensor(fill), shape)


def _linspace(start: float, end: float, count: int) -> Value:
    values.check_growth([count])
    return np.linspace(start, end, count)


def _eye(n: int, m: int | None = None) -> Value:
    values.check_growth((n, m or n))
    return np.eye(n, m)


def _repeat_interleave(x: Value, repeats: int, dim: Any = None, output_size: Any = None) -> Value:
    values.check_growth((*x.shape, int(np.max(constant(repeats)))), x)
    return rearranged(x, lambda a: np.repeat(a, repeats, dim))


def _slice_scatter(
    x: Value, update: Value, dim: int = 0, start: Any = None, end: Any = None, step: int = 1
) -> Value:
    return indexing.written(x, lambda a: sliced(a, dim, start, end, step), update)


# These make a tensor of a given shape, which is their `size`.
CONSTRUCTORS: dict[str, Operator] = {
    **dict.fromkeys(("zeros", "empty", "full"), _full),
    **dict.fromkeys(("new_zeros", "new_empty", "new_full"), lambda _, *rest: _full(*rest)),
    "ones": lambda shape: _full(shape, 1),
    "new_ones": lambda _, shape: _full(shape, 1),
}


OPERATORS: dict[str, Operator] = {
    **ELEMENTWISE,
    **VIEWS,
    **CONSTRUCTORS,
    **dict.fromkeys(("clone", "to", "_to_copy", "type_as"), lambda x, *like: x),
    **dict.fromkeys(("zeros_like", "empty_like", "zero"), lambda x: _full(x.shape)),
    **dict.fromkeys(("full_like", "fill"), lambda x, fill: _full(x.shape, fill)),
    "ones_like": lambda x: _full(x.shape, 1),
    "scalar_tensor": np.asarray,
    "eye": _eye,
    "arange": lambda start=0, end=0, step=1: arange(start, end, step),
    "linspace": _linspace,
    "logspace": lambda start, end, count, base=10.0: functions.power(
        float(base), _linspace(start, end, count)
    ),
    "sym_size": lambda x, axis: x.shape[axis],
    "sym_numel": lambda x: math.prod(x.shape),
    **dict.fromkeys(("item", "_local_scalar_dense"), lambda x: constant(x).item()),
    "sum": _reduction(partial(axial.reduced, "add")),
    "prod": _reduction(partial(axial.reduced, "multiply")),
    **dict.fromkeys(("amin", "all"), _reduction(partial(axial.reduced, "minimum"))),
    **dict.fromkeys(("amax", "any"), _reduction(partial(axial.reduced, "maximum"))),
    "mean": _reduction(axial.mean),
    "logsumexp": _reduction(axial.log_sum_exp),
    "min": _extreme("minimum"),
    "max": _extreme("maximum"),
    "var": _variance,
    **dict.fromkeys(
        ("linalg_vector_norm", "linalg_norm"),
        lambda x, ord=None, dim=None, keepdim=False: axial.norm(x, ord or 2, axes_of(dim), keepdim),
    ),
    "norm": lambda x, p=None, dim=None, keepdim=False: axial.norm(x, p or 2, axes_of(dim), keepdim),
    "softmax": lambda x, axis: functions.exp(axial.log_softmax(x, [axis])),
    "log_softmax": lambda x, axis: axial.log_softmax(x, [axis]),
    "cumsum": lambda x, axis: axial.running_sum(x, axis),
    "glu": lambda x, dim=-1: multiply(
        sliced(x, dim, 0, x.shape[dim] // 2),
        activated(sliced(x, dim, x.shape[dim] // 2), "sigmoid"),
    ),
    "prelu": lambda x, slope: functions.prelu(x, axial.by_channel(x, slope)),
    "matmul": axial.product,
    "linear": lambda x, w, bias=None: axial.scaled(axial.product(x, axial.swapped(w)), None, bias),
    **dict.fromkeys(
        ("addmm", "baddbmm", "addmv"),
        lambda c, a, b, beta=1, alpha=1: add(times(axial.product(a, b), alpha), times(c, beta)),
    ),
    "einsum": lambda equation, tensors, path=None: axial.einsum(equation, tensors),
    "convolution": _convolution,
    "batch_norm": _batch_norm,
    **dict.fromkeys(("layer_norm", "native_layer_norm"), _layer_norm(centred=True)),
    **dict.fromkeys(("rms_norm", "_fused_rms_norm"), _layer_norm(centred=False)),
    **dict.fromkeys(("_weight_norm", "_weight_norm_interface"), _weight_norm),
    "repeat": tile,
    "repeat_interleave": _repeat_interleave,
    "flip": lambda x, axes: rearranged(x, lambda a: np.flip(a, tuple(axes))),
    "roll": rolled,
    **dict.fromkeys(("pad", "constant_pad_nd"), _pad),
    "index": _index,
    "index_put": _index_put,
    "index_select": lambda x, axis, index: indexing.taken(x, index, axis),
    "gather": lambda x, axis, index: indexing.taken_along(x, index, axis),
    "embedding": lambda table, index: indexing.taken(table, index, 0),
    "slice_scatter": _slice_scatter,
    "select_scatter": lambda x, update, axis, place: indexing.written(
        x, lambda a: selected(a, axis, place), update
    ),
    "grid_sampler": lambda x, at, mode, padding, aligned: indexing.grid_sample(
        x, at, aligned, PADDINGS[padding], one_of("interpolation_mode", mode, {0: False, 1: True})
    ),
}
