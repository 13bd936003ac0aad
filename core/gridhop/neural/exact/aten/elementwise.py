"""The operators that act on each element, or only join tensors."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gridhop.neural.exact import functions, values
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
from gridhop.neural.exact.aten.views import VIEWS, Operator
from gridhop.neural.exact.functions import FUNCTIONS, activated, one_of
from gridhop.neural.exact.values import Value, Whole, rearranged


def _div(a: Any, b: Any, rounding_mode: str | None = None) -> Value:
    ways = {None: divide, "floor": partial(combined, "floor_divide")}
    ways["trunc"] = functions.truncated_quotient
    return one_of("rounding_mode", rounding_mode, ways)(a, b)  # type: ignore[no-any-return]


def times(x: Any, factor: Any) -> Any:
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


def rolled(x: Value, shifts: Any, dims: Any = ()) -> Value:
    return rearranged(x, lambda a: np.roll(a, shifts, tuple(dims) or None))


def _cross(a: Value, b: Value, dim: int = -1) -> Value:
    (a1, a2), (b1, b2) = ([rolled(x, [-n], [dim]) for n in (1, 2)] for x in (a, b))
    return subtract(multiply(a1, b2), multiply(a2, b1))


_BINARY = ["minimum", "maximum", "remainder", "floor_divide"]
_BINARY += ["bitwise_and", "bitwise_or", "bitwise_xor"]


ELEMENTWISE: dict[str, Operator] = {
    **FUNCTIONS,
    **{name: partial(combined, name) for name in _BINARY},
    **{f"logical_{name}": _logical(f"bitwise_{name}") for name in ("and", "or", "xor")},
    "logical_not": lambda x: negated(cast(x, "?")),
    "bitwise_not": _inverted,
    "bitwise_left_shift": lambda x, count: functions.shifted_bits(x, count, left=True),
    "bitwise_right_shift": lambda x, count: functions.shifted_bits(x, count, left=False),
    "add": lambda a, b, alpha=1: add(a, times(b, alpha)),
    "sub": lambda a, b, alpha=1: subtract(a, times(b, alpha)),
    "rsub": lambda a, b, alpha=1: subtract(b, times(a, alpha)),
    "mul": multiply,
    "div": _div,
    "fmod": functions.fmod,
    "pow": functions.power,
    "atan2": functions.arctan2,
    "hypot": lambda a, b: functions.sqrt(add(functions.square(a), functions.square(b))),
    "lerp": lambda a, b, share: add(a, multiply(subtract(b, a), share)),
    "addcmul": lambda x, a, b, value=1: add(x, times(multiply(a, b), value)),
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
