"""ONNX's operators, on constants and on traced values alike.

Each takes its inputs in order and its attributes by name, so one that it does not name is refused.
Later opsets moved many attributes to inputs, which then arrive in the same parameter.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.containers.onnx import DTYPES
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
)
from gridhop.neural.exact.functions import FUNCTIONS, activated, constant, one_of
from gridhop.neural.exact.values import Traced, Value, is_integer, rearranged, reshaped
from gridhop.neural.volume_sampling import PADDINGS

Operator = Callable[..., Any]


def integers(given: Any) -> list[int]:
    given = np.asarray(constant(() if given is None else given))
    if given.size > 4096:
        raise GridhopError(f"a list of {given.size:,} sizes or axes is too large")
    return [int(number) for number in given.ravel()]


def _folded(op: str) -> Operator:
    return lambda *inputs: reduce(partial(combined, op), inputs)


def _cast_like(x: Value, like: Value, *, saturate: int = 1) -> Value:
    return cast(x, np.float32 if isinstance(like, Traced) else like.dtype)


def _in_kind(found: Value, like: Value) -> Value:
    return cast(found, like.dtype) if not isinstance(like, Traced) and is_integer(like) else found


def _div(a: Value, b: Value) -> Value:
    return functions.truncated_quotient(a, b) if is_integer(a) and is_integer(b) else divide(a, b)


def _shrink(x: Value, *, lambd: float = 0.5, bias: float = 0.0) -> Value:
    shrunk = subtract(x, multiply(functions.sign(x), bias))
    return chosen(combined("less", lambd, functions.absolute(x)), shrunk, 0.0)


_NAMED = "Abs Neg Sign Floor Ceil Round Sqrt Reciprocal Exp Log Sin Cos Tan Asin Acos Atan Sinh"
_NAMED += " Cosh Tanh Asinh Acosh Atanh Erf IsNaN Relu Sigmoid Mish Softsign HardSwish"

ELEMENTWISE: dict[str, Operator] = {
    **{name: FUNCTIONS[name.lower()] for name in _NAMED.split()},
    **{name: _folded("add") for name in ("Add", "Sum")},
    **{name: _folded("bitwise_and") for name in ("And", "BitwiseAnd")},
    **{name: _folded("bitwise_or") for name in ("Or", "BitwiseOr")},
    **{name: _folded("bitwise_xor") for name in ("Xor", "BitwiseXor")},
    "Min": _folded("minimum"),
    "Max": _folded("maximum"),
    "Mean": lambda *inputs: divide(add(*inputs), len(inputs)),
    "Sub": subtract,
    "Mul": multiply,
    "Div": _div,
    "Mod": lambda a, b, *, fmod=0: functions.fmod(a, b) if fmod else combined("remainder", a, b),
    "Pow": lambda base, exponent: _in_kind(functions.power(base, exponent), base),
    "BitShift": lambda x, count, *, direction: functions.shifted_bits(
        x, count, one_of("direction", direction, {"LEFT": True, "RIGHT": False})
    ),
    "Not": negated,
    "Equal": _folded("equal"),
    "Less": _folded("less"),
    "Greater": lambda a, b: combined("less", b, a),
    "LessOrEqual": at_most,
    "GreaterOrEqual": lambda a, b: at_most(b, a),
    "Where": chosen,
    "Clip": lambda x, min=None, max=None: clipped(x, min, max),
    "Softplus": lambda x: activated(x, "softplus"),
    "LeakyRelu": lambda x, *, alpha=0.01: activated(x, "leaky_relu", alpha),
    "PRelu": functions.prelu,
    "Elu": lambda x, *, alpha=1.0: functions.elu(x, alpha),
    "Celu": lambda x, *, alpha=1.0: functions.celu(x, alpha),
    "Selu": lambda x, *, alpha=1.67326319, gamma=1.05070102: functions.elu(x, alpha, gamma),
    "Gelu": functions.gelu,
    "Swish": lambda x, *, alpha=1.0: multiply(x, activated(multiply(x, alpha), "sigmoid")),
    "HardSigmoid": lambda x, *, alpha=0.2, beta=0.5: functions.hard_sigmoid(x, alpha, beta),
    "ThresholdedRelu": lambda x, *, alpha=1.0: chosen(combined("less", alpha, x), x, 0.0),
    "Shrink": _shrink,
    "Concat": lambda *inputs, axis: values.concatenated(inputs, axis),
}


def _reduction(
    function: Callable[[Value, Any, bool], Value],
) -> Operator:
    def run(
        x: Value, axes: Any = None, *, keepdims: int = 1, noop_with_empty_axes: int = 0
    ) -> Value:
        along = integers(axes) or ([] if noop_with_empty_axes else None)
        return _in_kind(function(x, along, bool(keepdims)), x)

    return run


_sum = partial(axial.reduced, "add")
_REDUCTIONS: dict[str, Callable[[Value, Any, bool], Value]] = {
    "Sum": _sum,
    "Prod": partial(axial.reduced, "multiply"),
    "Min": partial(axial.reduced, "minimum"),
    "Max": partial(axial.reduced, "maximum"),
    "Mean": axial.mean,
    "L1": lambda x, axes, keep: _sum(functions.absolute(x), axes, keep),
    "L2": lambda x, axes, keep: axial.norm(x, 2, axes, keep),
    "SumSquare": lambda x, axes, keep: _sum(functions.square(x), axes, keep),
    "LogSum": lambda x, axes, keep: functions.log(_sum(x, axes, keep)),
    "LogSumExp": axial.log_sum_exp,
}


def _log_softmax(x: Value, *, opset: int, axis: int | None = None) -> Value:
    if opset >= 13:
        return axial.log_softmax(x, [-1 if axis is None else axis])
    return axial.log_softmax(x, range(len(x.shape))[1 if axis is None else axis :])


def _lp_normalization(x: Value, *, axis: int = -1, p: int = 2) -> Value:
    length = axial.norm(x, p, [axis], True)
    return divide(x, add(length, combined("equal", length, 0.0)))


def _gemm(
    a: Value,
    b: Value,
    c: Any = None,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
    transA: int = 0,
    transB: int = 0,
    broadcast: int = 1,
) -> Value:
    found = axial.product(axial.swapped(a) if transA else a, axial.swapped(b) if transB else b)
    return axial.scaled(found, alpha, None if c is None else multiply(c, beta))


def _conv(
    x: Value,
    weight: Value,
    bias: Any = None,
    *,
    group: int = 1,
    pads: Any = (),
    strides: Any = (),
    kernel_shape: Any = (),  # at a size of 1, these three change nothing
    dilations: Any = (),
    auto_pad: str = "NOTSET",
) -> Value:
    return axial.convolution(x, weight, bias, group, not any(pads) and {*strides} <= {1})


def _batch_norm(
    x: Value,
    *statistics: Value,
    epsilon: float = 1e-5,
    training_mode: int = 0,
    spatial: int = 1,
    momentum: float = 0.9,
) -> Value:
    if training_mode or not spatial:
        raise GridhopError("it was exported in training mode; call `model.eval()` first")
    gain, bias, centre, variance = statistics
    return axial.batch_norm(x, gain, bias, centre, variance, epsilon)


def _layer_norm(centred: bool) -> Operator:
    def run(
        x: Value,
        gain: Value,
        bias: Any = None,
        *,
        axis: int = -1,
        epsilon: float = 1e-5,
        stash_type: int = 1,
    ) -> Value:
        axes = range(len(x.shape))[axis:]
        return axial.scaled(axial.standardized(x, axes, epsilon, centred), gain, bias)

    return run


def _grid_sample(
    x: Value,
    grid: Value,
    *,
    align_corners: int = 0,
    mode: str = "linear",
    padding_mode: str = "zeros",
) -> Value:
    nearest = one_of("mode", mode, {"linear": False, "bilinear": False, "nearest": True})
    padding = one_of("padding_mode", padding_mode, {name: name for name in PADDINGS})
    return indexing.grid_sample(x, grid, bool(align_corners), padding, nearest)


def _dropout(x: Value, ratio: Any = None, training: Any = None, *, seed: int = 0) -> Value:
    if training and (ratio is None or ratio):
        raise GridhopError("it was exported in training mode; call `model.eval()` first")
    return x


def _flatten(x: Value, *, axis: int = 1) -> Value:
    return reshaped(x, (math.prod(x.shape[:axis]), math.prod(x.shape[axis:])))


def _reshape(x: Value, shape: Any, *, allowzero: int = 0) -> Value:
    sides = enumerate(integers(shape))
    return reshaped(x, [side if side or allowzero else x.shape[n] for n, side in sides])


def tile(x: Value, repeats: Any) -> Value:
    values.check_growth((*x.shape, *integers(repeats)), x)
    return rearranged(x, lambda a: np.tile(a, integers(repeats)))


def _slice(x: Value, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Value:
    count = len(integers(starts))
    spans = integers(starts), integers(ends), integers(steps) or [1] * count
    for axis, start, end, step in zip(integers(axes) or range(count), *spans, strict=True):
        x = indexing.sliced(x, axis, max(start, -x.shape[axis]), end, step)
    return x


def _split(
    x: Value, split: Any = None, *, outputs: int, axis: int = 0, num_outputs: int = 0
) -> list[Value]:
    return indexing.split(x, axis, integers(split) or [-(-x.shape[axis] // outputs)] * outputs)


def _columns(indices: Value) -> list[Any]:
    return [indexing.taken(indices, np.array(n), -1) for n in range(indices.shape[-1])]


def _gather_nd(data: Value, indices: Value, *, batch_dims: int = 0) -> Value:
    batches = np.indices(indices.shape[:-1], np.int64, sparse=True)[:batch_dims]
    return indexing.indexed(data, [*batches, *_columns(indices)])


def _scatter_nd(data: Value, indices: Value, updates: Value, *, reduction: str = "none") -> Value:
    one_of("reduction", reduction, {"none": None})
    return indexing.written(data, lambda a: a[tuple(_columns(constant(indices)))], updates)


def _pad(
    x: Value, pads: Any, value: Any = None, axes: Any = None, *, mode: str = "constant"
) -> Value:
    widths = np.zeros((len(x.shape), 2), np.int64)
    widths[integers(axes) or slice(None)] = np.reshape(integers(pads), (2, -1)).T
    modes = {name: name for name in ("constant", "edge", "reflect", "wrap")}
    fill = 0 if value is None else value
    return indexing.padded(x, widths.tolist(), one_of("mode", mode, modes), fill)


def _constant(
    *,
    value: Any = None,
    value_float: Any = None,
    value_floats: Any = None,
    value_int: Any = None,
    value_ints: Any = None,
) -> Value:
    kinds = [(value_float, "f4"), (value_floats, "f4"), (value_int, "i8"), (value_ints, "i8")]
    found = [np.asarray(given, kind) for given, kind in kinds if given is not None]
    return found[0] if value is None else value


def _constant_of_shape(shape: Any, *, value: Any = None) -> Value:
    values.check_growth(integers(shape))
    fill = np.zeros(1, np.float32) if value is None else value
    return np.full(integers(shape), fill.item(), fill.dtype)


def arange(start: Any, limit: Any, delta: Any) -> Value:
    start, limit, delta = (np.asarray(constant(value)) for value in (start, limit, delta))
    count = math.ceil((limit.item() - start.item()) / delta.item())
    values.check_growth([count])
    steps = np.arange(max(count, 0), dtype=np.int64)
    return np.asarray(start.item() + delta.item() * steps, np.result_type(start, limit, delta))


OPERATORS: dict[str, Operator] = {
    **ELEMENTWISE,
    **{f"Reduce{name}": _reduction(function) for name, function in _REDUCTIONS.items()},
    "LogSoftmax": _log_softmax,
    "Softmax": lambda x, *, opset, axis=None: functions.exp(
        _log_softmax(x, opset=opset, axis=axis)
    ),
    "CumSum": lambda x, axis, *, exclusive=0, reverse=0: axial.running_sum(
        x, integers(axis)[0], exclusive, reverse
    ),
    "LpNormalization": _lp_normalization,
    "MatMul": axial.product,
    "Gemm": _gemm,
    "Einsum": lambda *inputs, equation: axial.einsum(equation, inputs),
    "Conv": _conv,
    "BatchNormalization": _batch_norm,
    "LayerNormalization": _layer_norm(centred=True),
    "RMSNormalization": _layer_norm(centred=False),
    "GridSample": _grid_sample,
    "Identity": lambda x: x,
    "Dropout": _dropout,
    "Cast": lambda x, *, to, saturate=1: cast(x, one_of("to", to, DTYPES)),
    "CastLike": _cast_like,
    "Transpose": lambda x, *, perm=None: rearranged(x, lambda a: a.transpose(perm)),
    "Flatten": _flatten,
    "Squeeze": lambda x, axes=None: rearranged(x, lambda a: a.squeeze((*integers(axes),) or None)),
    "Unsqueeze": lambda x, axes: rearranged(x, lambda a: np.expand_dims(a, integers(axes))),
    "Reshape": _reshape,
    "Expand": lambda x, shape: values.broadcast(
        x, np.broadcast_shapes(x.shape, (*integers(shape),))
    ),
    "Tile": tile,
    "Slice": _slice,
    "Split": _split,
    "Pad": _pad,
    "Gather": lambda data, indices, *, axis=0: indexing.taken(data, indices, axis),
    "GatherElements": lambda data, indices, *, axis=0: indexing.taken_along(data, indices, axis),
    "GatherND": _gather_nd,
    "ScatterND": _scatter_nd,
    "Shape": lambda x, *, start=0, end=None: np.array(x.shape[start:end], np.int64),
    "Size": lambda x: np.array(values.size(x), np.int64),
    "Constant": _constant,
    "ConstantOfShape": _constant_of_shape,
    "Range": arange,
}
