"""Functions of one tensor, element by element, in terms of the graph's own operations."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.neural.activations import Activation
from gridhop.neural.exact.arithmetic import (
    add,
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
from gridhop.neural.exact.values import Traced, Value, is_integer, traced, varies
from gridhop.neural.operations import UNARY, Work


@dataclass
class _Constant:
    """Stands in for `Features`, so that one definition serves constants too."""

    array: Array

    def apply(self, op: str, parameter: float = 0.0) -> "_Constant":
        x = self.array.copy()
        UNARY[op](x, Work(np, 0.0, np.empty_like(x), parameter))
        return _Constant(x)

    def combine(self, op: str, other: "_Constant") -> "_Constant":
        return _Constant(getattr(np, op)(self.array, other.array))

    def scaled(self, factor: float) -> "_Constant":
        return _Constant(self.array * factor)

    def shifted(self, offset: float) -> "_Constant":
        return _Constant(self.array + offset)

    def value(self) -> None:
        """There is no step to emit."""


def mapped(x: Value, function: Callable[[Any], Any]) -> Value:
    if isinstance(x, np.ndarray):
        found = function(_Constant(x.astype(np.float64).ravel())).array.reshape(x.shape)
        return np.asarray(found, x.dtype if x.dtype.kind == "f" else np.float32)
    return Traced(function(traced(x, x.builder).features), x.shape)


def activated(x: Value, name: str, parameter: float | None = None) -> Value:
    return mapped(x, Activation(name, parameter))


def _applied(op: str) -> Callable[[Value], Value]:
    return lambda x: mapped(x, lambda f: f.apply(op))


def _rounding(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
    return lambda x: x if is_integer(x) else function(x)


sin, exp, log, sqrt, arctan = map(_applied, ("sin", "exp", "log", "sqrt", "arctan"))
floor = _rounding(_applied("floor"))


def negative(x: Value) -> Value:
    return multiply(x, -1)


def absolute(x: Value) -> Value:
    return combined("maximum", x, negative(x)) if is_integer(x) else _applied("abs")(x)


def sign(x: Value) -> Value:
    return clipped(x, -1, 1) if is_integer(x) else _applied("sign")(x)


def cos(x: Value) -> Value:
    return np.cos(x) if isinstance(x, np.ndarray) else sin(add(x, math.pi / 2))


def square(x: Value) -> Value:
    return multiply(x, x)


def _arcsin(x: Value) -> Value:
    return multiply(arctan(divide(x, add(sqrt(subtract(1.0, square(x))), 1.0))), 2.0)


def _truncated(x: Value) -> Value:
    return multiply(sign(x), floor(absolute(x)))


FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    "abs": absolute,
    "neg": negative,
    "sign": sign,
    "floor": floor,
    "ceil": _rounding(lambda x: negative(floor(negative(x)))),
    "round": _rounding(_applied("round")),
    "trunc": _rounding(_truncated),
    "frac": lambda x: subtract(x, _truncated(x)),
    "square": square,
    "sqrt": sqrt,
    "rsqrt": lambda x: divide(1.0, sqrt(x)),
    "reciprocal": lambda x: divide(1.0, x),
    "exp": exp,
    "exp2": lambda x: power(2.0, x),
    "expm1": lambda x: subtract(exp(x), 1.0),
    "log": log,
    "log2": lambda x: divide(log(x), math.log(2)),
    "log10": lambda x: divide(log(x), math.log(10)),
    "log1p": lambda x: log(add(x, 1.0)),
    "sin": sin,
    "cos": cos,
    "tan": lambda x: divide(sin(x), cos(x)),
    "asin": _arcsin,
    "acos": lambda x: subtract(math.pi / 2, _arcsin(x)),
    "atan": arctan,
    "sinh": lambda x: multiply(subtract(exp(x), exp(negative(x))), 0.5),
    "cosh": lambda x: multiply(add(exp(x), exp(negative(x))), 0.5),
    "tanh": _applied("tanh"),
    "asinh": lambda x: multiply(sign(x), log(add(absolute(x), sqrt(add(square(x), 1.0))))),
    "acosh": lambda x: log(add(x, sqrt(subtract(square(x), 1.0)))),
    "atanh": lambda x: multiply(log(divide(add(x, 1.0), subtract(1.0, x))), 0.5),
    "erf": _applied("erf"),
    "isnan": lambda x: negated(combined("equal", x, x)),
    "relu": lambda x: clipped(x, 0) if is_integer(x) else activated(x, "relu"),
    "sigmoid": _applied("sigmoid"),
    "silu": lambda x: activated(x, "silu"),
    "mish": lambda x: activated(x, "mish"),
    "softsign": lambda x: divide(x, add(absolute(x), 1.0)),
    "hardswish": lambda x: multiply(x, hard_sigmoid(x, 1 / 6, 0.5)),
}


def hard_sigmoid(x: Value, alpha: float, beta: float) -> Value:
    return clipped(add(multiply(x, alpha), beta), 0.0, 1.0)


def elu(x: Value, alpha: float, scale: float = 1.0, input_scale: float = 1.0) -> Value:
    """`input_scale` is positive, and applies to the curved side only."""
    bent = activated(multiply(x, input_scale), "elu", alpha * input_scale)
    return multiply(bent, scale / input_scale)


def celu(x: Value, alpha: float) -> Value:
    if alpha <= 0:
        raise GridhopError(f"its `alpha` is {alpha:g}, and must be above 0")
    return elu(x, alpha, 1.0, 1 / alpha)


def gelu(x: Value, approximate: str = "none") -> Value:
    return activated(x, one_of("approximate", approximate, {"none": "gelu", "tanh": "gelu_tanh"}))


def prelu(x: Value, slope: Value) -> Value:
    return add(activated(x, "relu"), multiply(combined("minimum", x, 0.0), slope))


def power(base: Any, exponent: Any) -> Value:
    base, exponent = tensor(base), tensor(exponent)
    if not isinstance(exponent, np.ndarray):
        if not isinstance(base, np.ndarray) or (base <= 0).any():
            raise GridhopError("a power that depends on the point needs a positive, constant base")
        return exp(multiply(exponent, np.log(base.astype(np.float64))))
    if isinstance(base, np.ndarray):
        found = combined("power", base.astype(np.float64), exponent)
        return cast(found, base.dtype) if is_integer(base) == is_integer(exponent) else found
    result = multiply(base, np.ones(exponent.shape, np.int64))
    for number, each in enumerate(np.unique(exponent).tolist()):
        raised = square(base) if each == 2 else mapped(base, lambda f, p=each: f.apply("power", p))  # type: ignore[misc]
        raised = multiply(raised, np.ones(exponent.shape, np.int64))
        result = chosen(exponent == each, raised, result) if number else raised
    return result


def truncated_quotient(a: Any, b: Any) -> Value:
    a, b = tensor(a), tensor(b)
    magnitude = combined("floor_divide", absolute(a), absolute(b))
    return multiply(magnitude, multiply(sign(a), sign(b)))


def fmod(a: Any, b: Any) -> Value:
    return subtract(a, multiply(truncated_quotient(a, b), b))


def arctan2(y: Value, x: Value) -> Value:
    """Half a turn is added on the left, toward the side that y is on."""
    turn = chosen(combined("less", y, 0.0), -math.pi, math.pi)
    ratio = chosen(combined("equal", y, 0.0), 0.0, divide(y, x))
    return add(arctan(ratio), multiply(combined("less", x, 0.0), turn))


def shifted_bits(x: Value, count: Any, left: bool) -> Value:
    factor = np.left_shift(np.int64(1), np.asarray(constant(count), np.int64))
    found = combined("multiply" if left else "floor_divide", x, factor)
    return found if isinstance(x, Traced) else cast(found, x.dtype)


def constant(value: Any) -> Any:
    if varies(value):
        raise GridhopError("a size, a weight or a setting of it depends on the point")
    return value


def one_of(name: str, value: Any, known: dict[Any, Any]) -> Any:
    if value not in known:
        choices = ", ".join(map(str, known))
        raise GridhopError(f"its `{name}` is {value!r:.40}, and Gridhop reads only: {choices}")
    return known[value]
