"""The functions that a formula may use, in terms of `ops`."""

import math
from collections.abc import Callable
from functools import partial

from gridhop.field import ops
from gridhop.field.ops import Value, apply
from gridhop.shapes.formulas import powers
from gridhop.shapes.formulas.powers import Number

_ANY = 10_000


def modulo(a: Value, b: Value) -> Value:
    return a - b * ops.floor(apply("div", a, b))


def _smoothstep(low: Value, high: Value, a: Value) -> Value:
    t = ops.clamp(apply("div", a - low, high - low), 0, 1)
    return t * t * (3 - 2 * t)


def _over(a: Value, b: Value) -> Value:
    return apply("div", a, b)


_exp, _log, _asin = (partial(apply, op) for op in ("exp", "log", "asin"))

_UNARY: dict[str, Callable[[Value], Value]] = {
    "sin": ops.sin,
    "cos": ops.cos,
    "tan": lambda a: ops.sin(a) / ops.cos(a),
    "cot": lambda a: _over(ops.cos(a), ops.sin(a)),
    "sec": lambda a: _over(1, ops.cos(a)),
    "csc": lambda a: _over(1, ops.sin(a)),
    "asin": _asin,
    "acos": lambda a: math.pi / 2 - _asin(a),
    "sinh": lambda a: (_exp(a) - _exp(-a)) * 0.5,
    "cosh": lambda a: (_exp(a) + _exp(-a)) * 0.5,
    "tanh": partial(apply, "tanh"),
    "coth": lambda a: _over(1, apply("tanh", a)),
    "sech": lambda a: _over(2, _exp(a) + _exp(-a)),
    "csch": lambda a: _over(2, _exp(a) - _exp(-a)),
    "asinh": lambda a: powers.sign(a) * _log(abs(a) + ops.hypot(a, 1)),
    "acosh": lambda a: _log(a + ops.sqrt(a - 1) * ops.sqrt(a + 1)),
    "atanh": lambda a: (_log(1 + a) - _log(1 - a)) * 0.5,
    "exp": _exp,
    "floor": ops.floor,
    "ceil": lambda a: -ops.floor(-a),
    "round": lambda a: ops.floor(a + 0.5),
    "fract": lambda a: modulo(a, 1),
    "sign": powers.sign,
    "sgn": powers.sign,
}


def _of_plain(function: Callable[..., Value]) -> Callable[..., Number]:
    return lambda *values: function(*map(powers.plain, values))


# Each with the fewest and the most values that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Number], int, int]] = {
    **{name: (_of_plain(function), 1, 1) for name, function in _UNARY.items()},
    "abs": (powers.absolute, 1, 1),
    "sqrt": (lambda a: powers.power(a, 0.5), 1, 1),
    "cbrt": (lambda a: powers.power(a, 1 / 3), 1, 1),
    "log": (powers.logarithm, 1, 1),
    "ln": (powers.logarithm, 1, 1),
    "log2": (lambda a: powers.logarithm(a) / math.log(2), 1, 1),
    "log10": (lambda a: powers.logarithm(a) / math.log(10), 1, 1),
    "atan": (_of_plain(lambda y, x=1.0: ops.atan2(y, x)), 1, 2),
    "atan2": (_of_plain(ops.atan2), 2, 2),
    "pow": (powers.power, 2, 2),
    "mod": (_of_plain(modulo), 2, 2),
    "step": (_of_plain(lambda edge, a: 1 - ops.less(a, edge)), 2, 2),
    "min": (powers.least, 2, _ANY),
    "max": (powers.most, 2, _ANY),
    "hypot": (_of_plain(ops.hypot), 2, _ANY),
    "length": (_of_plain(ops.hypot), 2, _ANY),
    "clamp": (_of_plain(ops.clamp), 3, 3),
    "mix": (_of_plain(lambda a, b, t: a + (b - a) * t), 3, 3),
    "smoothstep": (_of_plain(_smoothstep), 3, 3),
}
FUNCTIONS |= {
    f"arc{name}": FUNCTIONS[f"a{name}"]
    for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
_ALIASES = {"fabs": "abs", "minimum": "min", "maximum": "max", "cuberoot": "cbrt"}
FUNCTIONS |= {alias: FUNCTIONS[name] for alias, name in _ALIASES.items()}
