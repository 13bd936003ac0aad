"""torch's ATen operators, on constants and on traced values alike.

Optional parameters have the names that torch's schemas give them.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from inspect import signature
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.exact import contractions as axial
from gridhop.neural.exact import functions, indexing, values
from gridhop.neural.exact.arithmetic import (
    add,
    at_most,
    cast,
    chosen,
    clipped,
    combined,
    divide,
    multiply,
    negated,
    subtract,
    tensor,
)
from gridhop.neural.exact.functions import FUNCTIONS, activated, constant, one_of
from gridhop.neural.exact.onnx_operators import arange, tile
from gridhop.neural.exact.values import Traced, Value, Whole, rearranged, reshaped
from gridhop.neural.volume_sampling import PADDINGS

Operator = Callable[..., Any]

# The result's type is declared, and is given to it afterwards; the rest say where it is stored.
_IDLE = {"dtype", "layout", "device", "pin_memory", "memory_format", "non_blocking", "implicit"}
_IDLE |= {"cudnn_enable", "cudnn_enabled", "momentum", "half_to_float", "sparse_grad"}
_IDLE |= {"padding_idx", "scale_grad_by_freq", "sparse", "copy"}
_SAME = {"true_divide": "div", "clip": "clamp", "absolute": "abs", "negative": "neg", "sgn": "sign"}
_SAME |= {"concat": "cat", "concatenate": "cat", "_unsafe_view": "view", "reshape": "view"}
_SAME |= {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor", "arctan": "atan"}
_SAME |= {"lshift": "bitwise_left_shift", "rshift": "bitwise_right_shift", "tile": "repeat"}
_SAME |= {"mm": "matmul", "bmm": "matmul", "mv": "matmul", "dot": "matmul", "swapaxes": "transpose"}
_SAME |= {"_softmax": "softmax", "_log_softmax": "log_softmax", "moveaxis": "movedim"}
_SAME |= {"split_with_sizes": "split", "unsafe_split": "split", "_prelu_kernel": "broadcast_prelu"}
_SAME |= {"grid_sampler_2d": "grid_sampler", "grid_sampler_3d": "grid_sampler"}
_SAME |= {"broadcast_to": "expand", "_unsafe_index": "index", "linalg_cross": "cross"}
_SAME |= dict.fromkeys(("conv1d", "conv2d", "conv3d"), "convolution")
_SAME |= dict.fromkeys(("native_batch_norm", "_native_batch_norm_legit"), "batch_norm")
_SAME |= {"_native_batch_norm_legit_no_training": "batch_norm", "cudnn_batch_norm": "batch_norm"}


def parse(name: str) -> tuple[str, bool]:
    """The operator's name in `OPERATORS`, and whether it writes into its first argument."""
    if name.startswith("__"):
        writes, name = name.startswith("__i"), name.strip("_").removeprefix("i")
    else:
        writes, name = name.endswith("_"), name.removesuffix("_")
    if name not in OPERATORS and name not in _SAME:
        name = name.removesuffix("_copy")  # of a view
    return _SAME.get(name, name), writes


def run(name: str, arguments: Sequence[tuple[str, Any]]) -> Any:
    """`arguments` are named as in the schema, and in its order."""
    if name not in OPERATORS:
        raise GridhopError("Gridhop runs the operators of MLPs and grids, and this is not one")
    kept = [(key, value) for key, value in arguments if key not in _IDLE]
    named = {key: value for key, value in kept if key in _optional(name)}
    return OPERATORS[name](*(value for key, value in kept if key not in named), **named)


def typed(value: Any, dtype: Any) -> Any:
    """A result in the type that torch declares for it. Truth is traced as 1 or 0 already."""
    value = tensor(value)
    return value if isinstance(value, Traced) and dtype == np.dtype(bool) else cast(value, dtype)


@cache
def _optional(name: str) -> set[str]:
    parameters = signature(OPERATORS[name]).parameters.values()
    return {each.name for each in parameters if each.default is not each.empty}


def _axes(dim: Any) -> list[int] | None:
    return [dim] if isinstance(dim, int) else list(dim or ()) or None


def _reduction(function: Callable[[Value, Any, bool], Value]) -> Operator:
    return lambda x, dim=None, keepdim=False: function(x, _axes(dim), keepdim)


def _extreme(op: str) -> Operator:
    """Along an axis it also gives the places, which are not traced."""

    def extreme(x: Value, other: Any = None, dim: Any = None, keepdim: bool = False) -> Value:
        return (
            axial.reduced(op, x, _axes(dim), keepdim) if other is None else combined(op, x, other)
        )

    return extreme


def _div(a: Any, b: Any, rounding_mode: str | None = None) -> Value:
    ways = {None: divide, "floor": partial(combined, "floor_divide")}
    ways["trunc"] = functions.truncated_quotient
    return one_of("rounding_mode", rounding_mode, ways)(a, b)  # type: ignore[no-any-return]


def _times(x: Any, factor: Any) -> Any:
    return x if factor == 1 else multiply(x, factor)


def _softplus(x: Value, beta: float = 1.0, threshold: float = 20.0) -> Value:
    soft = activated(x, "softplus", beta)
    return (
        soft if threshold >= 15 else chosen(combined("less", threshold, multiply(x, beta)), x, soft)
    )


def _logical(op: str) -> Operator:
    return lambda a, b: combined(op, cast(tensor(a), "?"), cast(tensor(b), "?"))


def _inverted(x: Value) -> Value:
    counts = isinstance(x, Whole) or (isinstance(x, np.ndarray) and x.dtype.kind != "b")
    return subtract(-1, x) if counts else negated(x)


def _stack(tensors: Sequence[Value], dim: int = 0) -> Value:
    return values.concatenated([VIEWS["unsqueeze"](each, dim) for each in tensors], dim)


def _evaluating(train: bool) -> None:
    if train:
        raise GridhopError("the model is in training mode; call `model.eval()` first")


def _dropout(x: Value, p: float, train: bool) -> Value:
    _evaluating(train and p > 0)
    return x


def _batch_norm(x: Value, *parts: Any, training: bool = False, eps: float = 1e-5) -> Value:
    _evaluating(training)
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
    squares = functions.square(subtract(x, axial.mean(x, _axes(dim), True)))
    total = axial.reduced("add", squares, _axes(dim), keepdim)
    lost = unbiased if correction is None else correction
    return divide(total, values.size(x) / values.size(total) - lost)


def _cross(a: Value, b: Value, dim: int = -1) -> Value:
    (a1, a2), (b1, b2) = ([_roll(x, [-n], [dim]) for n in (1, 2)] for x in (a, b))
    return subtract(multiply(a1, b2), multiply(a2, b1))


def _roll(x: Value, shifts: Any, dims: Any = ()) -> Value:
    return rearranged(x, lambda a: np.roll(a, shifts, tuple(dims) or None))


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


def _split(x: Value, sizes: Any, dim: int = 0) -> list[Value]:
    count = x.shape[dim]
    return indexing.split(x, dim, [sizes] * -(-count // sizes) if isinstance(sizes, int) else sizes)


def _squeeze(x: Value, dim: Any = None) -> Value:
    axes = range(len(x.shape)) if dim is None else (_axes(dim) or ()) if x.shape else ()
    return rearranged(x, lambda a: a.squeeze(tuple(axis for axis in axes if a.shape[axis] == 1)))


def _expand(x: Value, sides: Sequence[int]) -> Value:
    return values.broadcast(x, np.broadcast_shapes(x.shape, [1 if n < 0 else n for n in sides]))


def _flatten(x: Value, start_dim: int = 0, end_dim: int = -1) -> Value:
    return reshaped(x, (*x.shape[:start_dim], -1, *x.shape[end_dim:][1:]))


def _select(x: Value, axis: int, place: int) -> Value:
    return rearranged(x, lambda a: np.moveaxis(a, axis, 0)[place, ...])


def _slice(x: Value, dim: int = 0, start: Any = None, end: Any = None, step: int = 1) -> Value:
    return indexing.sliced(x, dim, start, end, step)


def _slice_scatter(
    x: Value, update: Value, dim: int = 0, start: Any = None, end: Any = None, step: int = 1
) -> Value:
    return indexing.written(x, lambda a: _slice(a, dim, start, end, step), update)


def _unflatten(x: Value, axis: int, sides: Sequence[int]) -> Value:
    return reshaped(x, (*x.shape[:axis], *sides, *x.shape[axis:][1:]))


# These may share their argument's storage.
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
    "select": _select,
    "slice": _slice,
    "narrow": lambda x, axis, start, count: _slice(_slice(x, axis, start), axis, 0, count),
    "split": _split,
    "chunk": lambda x, count, dim=0: _split(x, -(-x.shape[dim] // count), dim),
    "unbind": lambda x, dim=0: [_select(x, dim, place) for place in range(x.shape[dim])],
}

# These make a tensor of a given shape, which is their `size`.
CONSTRUCTORS: dict[str, Operator] = {
    **dict.fromkeys(("zeros", "empty", "full"), _full),
    **dict.fromkeys(("new_zeros", "new_empty", "new_full"), lambda _, *rest: _full(*rest)),
    "ones": lambda shape: _full(shape, 1),
    "new_ones": lambda _, shape: _full(shape, 1),
}

_BINARY = ("minimum", "maximum", "remainder", "floor_divide")
_BINARY += ("bitwise_and", "bitwise_or", "bitwise_xor")  # type: ignore[assignment]

ELEMENTWISE: dict[str, Operator] = {
    **FUNCTIONS,
    **{name: partial(combined, name) for name in _BINARY},
    **{f"logical_{name}": _logical(f"bitwise_{name}") for name in ("and", "or", "xor")},
    "logical_not": lambda x: negated(cast(x, "?")),
    "bitwise_not": _inverted,
    "bitwise_left_shift": lambda x, count: functions.shifted_bits(x, count, left=True),
    "bitwise_right_shift": lambda x, count: functions.shifted_bits(x, count, left=False),
    "add": lambda a, b, alpha=1: add(a, _times(b, alpha)),
    "sub": lambda a, b, alpha=1: subtract(a, _times(b, alpha)),
    "rsub": lambda a, b, alpha=1: subtract(b, _times(a, alpha)),
    "mul": multiply,
    "div": _div,
    "fmod": functions.fmod,
    "pow": functions.power,
    "atan2": functions.arctan2,
    "hypot": lambda a, b: functions.sqrt(add(functions.square(a), functions.square(b))),
    "lerp": lambda a, b, share: add(a, multiply(subtract(b, a), share)),
    "addcmul": lambda x, a, b, value=1: add(x, _times(multiply(a, b), value)),
    "eq": partial(combined, "equal"),
    "ne": lambda a, b: negated(combined("equal", a, b)),
    "lt": partial(combined, "less"),
    "gt": lambda a, b: combined("less", b, a),
    "le": at_most,
    "ge": lambda a, b: at_most(b, a),
    "where": chosen,
    "masked_fill": lambda x, mask, fill: chosen(mask, fill, x),
    **dict.fromkeys(("clamp", "clamp_min"), lambda x, min=None, max=None: clipped(x, min, max)),
    "clamp_max": lambda x, high: clipped(x, None, high),
    "hardtanh": lambda x, min_val=-1.0, max_val=1.0: clipped(x, min_val, max_val),
    "relu6": lambda x: clipped(x, 0.0, 6.0),
    "hardsigmoid": lambda x: functions.hard_sigmoid(x, 1 / 6, 0.5),
    "threshold": lambda x, level, fill: chosen(at_most(x, level), fill, x),
    "leaky_relu": lambda x, negative_slope=0.01: activated(x, "leaky_relu", negative_slope),
    "elu": lambda x, alpha=1.0, scale=1.0, input_scale=1.0: functions.elu(
        x, alpha, scale, input_scale
    ),
    "celu": lambda x, alpha=1.0: functions.celu(x, alpha),
    "selu": lambda x: activated(x, "selu"),
    "gelu": functions.gelu,
    "softplus": _softplus,
    **dict.fromkeys(
        ("log_sigmoid", "log_sigmoid_forward"), lambda x: multiply(_softplus(multiply(x, -1)), -1)
    ),
    "broadcast_prelu": functions.prelu,
    "cross": _cross,
    "cat": lambda tensors, dim=0: values.concatenated(tensors, dim),
    "hstack": lambda tensors: values.concatenated(tensors, min(len(tensors[0].shape) - 1, 1)),
    "stack": _stack,
    "copy": lambda x, source: values.broadcast(tensor(source), x.shape),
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
        lambda x, ord=None, dim=None, keepdim=False: axial.norm(x, ord or 2, _axes(dim), keepdim),
    ),
    "norm": lambda x, p=None, dim=None, keepdim=False: axial.norm(x, p or 2, _axes(dim), keepdim),
    "softmax": lambda x, axis: functions.exp(axial.log_softmax(x, [axis])),
    "log_softmax": lambda x, axis: axial.log_softmax(x, [axis]),
    "cumsum": lambda x, axis: axial.running_sum(x, axis),
    "glu": lambda x, dim=-1: multiply(
        _slice(x, dim, 0, x.shape[dim] // 2),
        activated(_slice(x, dim, x.shape[dim] // 2), "sigmoid"),
    ),
    "prelu": lambda x, slope: functions.prelu(x, axial.by_channel(x, slope)),
    "matmul": axial.product,
    "linear": lambda x, w, bias=None: axial.scaled(axial.product(x, axial.swapped(w)), None, bias),
    **dict.fromkeys(
        ("addmm", "baddbmm", "addmv"),
        lambda c, a, b, beta=1, alpha=1: add(_times(axial.product(a, b), alpha), _times(c, beta)),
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
    "roll": _roll,
    **dict.fromkeys(("pad", "constant_pad_nd"), _pad),
    "index": _index,
    "index_put": _index_put,
    "index_select": lambda x, axis, index: indexing.taken(x, index, axis),
    "gather": lambda x, axis, index: indexing.taken_along(x, index, axis),
    "embedding": lambda table, index: indexing.taken(table, index, 0),
    "slice_scatter": _slice_scatter,
    "select_scatter": lambda x, update, axis, place: indexing.written(
        x, lambda a: _select(a, axis, place), update
    ),
    "grid_sampler": lambda x, at, mode, padding, aligned: indexing.grid_sample(
        x, at, aligned, PADDINGS[padding], one_of("interpolation_mode", mode, {0: False, 1: True})
    ),
}
