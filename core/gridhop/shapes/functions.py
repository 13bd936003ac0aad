"""The functions that a formula may use, in terms of `ops`."""

import math
from collections.abc import Callable
from functools import partial, reduce

from gridhop.field import ops
from gridhop.field.ops import Value, apply

_ANY = 10_000


def power(base: Value, exponent: Value) -> Value:
    if exponent == 0.5:
        return ops.sqrt(base)
    if not isinstance(exponent, float) or not isinstance(base, ops.Symbol):
        return apply("pow", base, exponent)
    if not exponent.is_integer() or abs(exponent) > 1024:
        return apply("pow", base, exponent)
    # Whole powers by squaring: faster, defined for a negative base, and tight on intervals.
    if exponent < 0:
        return 1 / power(base, -exponent)
    if exponent <= 1:
        return base if exponent else 1.0
    half = power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def modulo(a: Value, b: Value) -> Value:
    return a - b * ops.floor(apply("div", a, b))


def _sign(a: Value) -> Value:
    return ops.less(0, a) - ops.less(a, 0) + ops.clamp(a, 0, 0)  # the last keeps NaN undefined


def _least(*values: Value) -> Value:
    """Undefined counts as outside, so a union keeps its other parts."""
    return reduce(lambda a, b: apply("fmin", a, b), values)


_exp, _log, _asin = (partial(apply, op) for op in ("exp", "log", "asin"))

_UNARY: dict[str, Callable[[Value], Value]] = {
    "abs": lambda a: apply("abs", a),
    "sqrt": ops.sqrt,
    "cbrt": lambda a: _sign(a) * power(apply("abs", a), 1 / 3),
    "sin": ops.sin,
    "cos": ops.cos,
    "tan": lambda a: ops.sin(a) / ops.cos(a),
    "asin": _asin,
    "acos": lambda a: math.pi / 2 - _asin(a),
    "atan": lambda a: ops.atan2(a, 1),
    "sinh": lambda a: (_exp(a) - _exp(-a)) * 0.5,
    "cosh": lambda a: (_exp(a) + _exp(-a)) * 0.5,
    "tanh": partial(apply, "tanh"),
    "exp": _exp,
    "log": _log,
    "ln": _log,
    "log2": lambda a: _log(a) / math.log(2),
    "log10": lambda a: _log(a) / math.log(10),
    "floor": ops.floor,
    "ceil": lambda a: -ops.floor(-a),
    "round": lambda a: ops.floor(a + 0.5),
    "fract": lambda a: modulo(a, 1),
    "sign": _sign,
}

# Each with the fewest and the most values that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Value], int, int]] = {
    **{name: (function, 1, 1) for name, function in _UNARY.items()},
    **{f"arc{name}": (_UNARY[f"a{name}"], 1, 1) for name in ("sin", "cos", "tan")},
    "atan2": (ops.atan2, 2, 2),
    "pow": (power, 2, 2),
    "mod": (modulo, 2, 2),
    "min": (_least, 2, _ANY),
    "max": (ops.maximum, 2, _ANY),
    "hypot": (ops.hypot, 2, _ANY),
    "length": (ops.hypot, 2, _ANY),
    "clamp": (ops.clamp, 3, 3),
    "mix": (lambda a, b, t: a + (b - a) * t, 3, 3),
}
