"""Powers, and arithmetic that they do not overflow.

Single precision ends at 1e38, which x^20 passes at x = 85. So in a formula that `is_extreme`, a
power is kept as its logarithm, and so is all that is made from it, until a plain value is needed.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from gridhop.field import ops
from gridhop.field.ops import Symbol, Value, apply, maximum, minimum
from gridhop.field.tape import Tape

_DEGREE = 16  # the highest that is left to plain arithmetic
_DIGITS = 30  # that a value under a root may have
_MODEST = 1e-18, 1e18  # numbers whose squares single precision holds
_NOTHING = -1e6  # stands for the logarithm of 0


class Logged(NamedTuple):
    """exp(gain) - exp(loss). A side that is None is nothing."""

    gain: Value | None
    loss: Value | None = None


Number = Value | Logged


def is_extreme(tape: Tape) -> bool:
    """Whether it holds a huge or tiny number, or is of a high degree in x, y and z.

    A root or a logarithm can also hide a huge value: its numbers are then those of the result.
    """
    literals = dict(enumerate(tape.literals, tape.inputs + tape.constant_count))
    degrees = dict.fromkeys(range(tape.inputs), 1.0)
    sizes = [abs(math.log10(abs(n))) for n in tape.literals if n and is_modest(n)]
    digits, exponential = max(sizes, default=0), set[int]()
    for op, out, args, _ in tape.instructions:
        grows = op == "exp" or (op in ("add", "mul") and not exponential.isdisjoint(args))
        if op == "log" and args[0] in exponential:
            return True
        (exponential.add if grows else exponential.discard)(out)
        own = [degrees.get(arg, 0.0) for arg in args]
        factor = abs(literals.get(args[1], 1)) if op == "pow" else _DEGREE_FACTORS.get(op, 1)
        degrees[out] = sum(own) if op in ("mul", "div") else max(own) * factor
        if degrees[out] > _DEGREE or (0 < factor < 1 and own[0] > 2 and own[0] * digits > _DIGITS):
            return True
    return not all(is_modest(value) or abs(value) == ops.HUGE for value in tape.literals)


_DEGREE_FACTORS = {"square": 2, "sqrt": 0.5} | dict.fromkeys(
    ("sin", "cos", "tanh", "atan2", "asin", "log", "less"), 0
)


def is_modest(number: float) -> bool:
    return number == 0 or _MODEST[0] <= abs(number) <= _MODEST[1]


def _odd_root(exponent: float) -> int | None:
    """For p/q with an odd q, a negative base has a real power, whose sign is that of (-1)^p."""
    if not math.isfinite(exponent):
        return None
    ratio = Fraction(exponent).limit_denominator(999)
    exact = abs(ratio - exponent) <= 1e-14 * abs(exponent)
    return ratio.numerator % 2 if exact and ratio.denominator % 2 else None


def sign(a: Value) -> Value:
    return ops.less(0, a) - ops.less(a, 0) + ops.clamp(a, 0, 0)  # the last keeps NaN undefined


def plain_power(base: Value, exponent: Value) -> Value:
    if exponent == 0.5:
        return ops.sqrt(base)
    if isinstance(exponent, Symbol) or (odd := _odd_root(exponent)) is None:
        return apply("pow", base, exponent)
    if not isinstance(base, Symbol) or not exponent.is_integer() or abs(exponent) > 1024:
        size = apply("pow", abs(base), exponent)
        return sign(base) * size if odd else size
    # Whole powers by squaring: faster, and tight on intervals.
    if exponent < 0:
        return 1 / plain_power(base, -exponent)
    if exponent <= 1:
        return base if exponent else 1.0
    half = plain_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def power(base: Number, exponent: Number, logged: bool = False) -> Number:
    """If `logged`, a power that may be extreme is kept as its logarithm."""
    exponent = plain(exponent)
    if logged and isinstance(exponent, Symbol) and isinstance(base, float) and base > 0:
        return Logged(exponent * math.log(base))
    if isinstance(exponent, Symbol) or not exponent:
        return plain_power(plain(base), exponent)
    if not isinstance(base, Logged):
        found = plain_power(base, exponent)
        safe = abs(exponent) < 3 if isinstance(found, Symbol) else is_modest(found) and found != 0
        if safe or not logged or base == 0:
            return found
    odd = _odd_root(exponent)
    if odd == 0:
        return Logged(_size(base) * exponent)
    gain, loss = _apart(base)
    if odd is None:  # undefined where the base is negative
        undefined = 0.0 if loss is None else ops.sqrt(-ops.less(_NOTHING / 2, loss))
        return Logged(_size(base) * exponent + undefined)
    if exponent < 0:  # the side that is nothing must stay so
        size = _size(base) * (2 * exponent)
        return multiply(power(base, -exponent, True), Logged(size))
    return Logged(*(None if side is None else side * exponent for side in (gain, loss)))


_HALF = math.log(0.5)
EXPONENTIALS: dict[str, Callable[[Value], Logged]] = {
    "exp": Logged,
    "sinh": lambda a: Logged(a + _HALF, _HALF - a),
    "cosh": lambda a: Logged(_log_sum(a + _HALF, _HALF - a)),
}


def add(a: Number, b: Number) -> Number:
    if not isinstance(a, Logged) and not isinstance(b, Logged):
        return a + b
    return Logged(*map(_log_sum, _logged(a), _logged(b)))


def negate(a: Number) -> Number:
    return Logged(a.loss, a.gain) if isinstance(a, Logged) else -a


def subtract(a: Number, b: Number) -> Number:
    return add(a, negate(b)) if isinstance(a, Logged) or isinstance(b, Logged) else a - b


def multiply(a: Number, b: Number) -> Number:
    if not isinstance(a, Logged) and not isinstance(b, Logged):
        return a * b
    a, b = _logged(a), _logged(b)
    if None not in (*a, *b):
        a, b = _apart(a), _apart(b)
    gains, losses = (
        [None if u is None or v is None else u + v for u, v in zip(a, other, strict=True)]
        for other in (b, (b.loss, b.gain))
    )
    return Logged(_log_sum(*gains), _log_sum(*losses))


def divide(a: Number, b: Number) -> Number:
    if isinstance(a, Logged) or isinstance(b, Logged):
        return multiply(a, power(_logged(b), -1.0))
    return a / b if isinstance(a, Symbol) else apply("div", a, b)


def absolute(a: Number) -> Number:
    return Logged(_size(a)) if isinstance(a, Logged) else apply("abs", a)


def logarithm(a: Number) -> Value:
    return _size(power(a, 0.5)) * 2 if isinstance(a, Logged) else apply("log", a)


def least(*values: Number) -> Number:
    """Undefined counts as outside, so a union keeps its other parts."""
    if not any(isinstance(value, Logged) for value in values):
        return reduce(lambda a, b: apply("fmin", a, b), map(plain, values))
    gains, losses = zip(*map(_both_sides, values), strict=True)
    return Logged(plain(least(*gains)), -plain(least(*(-loss for loss in losses))))


def most(*values: Number) -> Number:
    if not any(isinstance(value, Logged) for value in values):
        return maximum(*map(plain, values))
    gains, losses = zip(*map(_both_sides, values), strict=True)
    return Logged(maximum(*gains), minimum(*losses))


def plain(a: Number, low: float = -80, high: float = 80) -> Value:
    """The value, if its larger side is between exp(low) and exp(high); else scaled into that."""
    if not isinstance(a, Logged):
        return a
    gain, loss = (_NOTHING if side is None else side for side in a)
    shares = (apply("exp", minimum(lead, 0)) for lead in (gain - loss, loss - gain))
    return apply("exp", ops.clamp(maximum(gain, loss), low, high)) * (next(shares) - next(shares))


def as_field(a: Number) -> Value:
    """Within a range where gradients can be squared."""
    return plain(a, -15, 30)


def _log(value: Value) -> Value:
    return maximum(apply("log", value), _NOTHING)


def _logged(a: Number) -> Logged:
    if isinstance(a, Logged):
        return a
    if isinstance(a, Symbol):
        return Logged(_log(maximum(a, 0)), _log(maximum(-a, 0)))
    return Logged(None, _log(-a)) if a < 0 else Logged(_log(a) if a else None)


def _log_sum(a: Value | None, b: Value | None) -> Value | None:
    if a is None or b is None:
        return b if a is None else a
    return maximum(a, b) + apply("log", 1 + apply("exp", -abs(a - b)))


def _apart(a: Number) -> Logged:
    """The same number, with at most one of its sides more than nothing at any point."""
    if not isinstance(a, Logged) or a.gain is None or a.loss is None:
        return _logged(a)
    sides = (a.gain, a.loss), (a.loss, a.gain)
    return Logged(*(u + _log(1 - apply("exp", minimum(v - u, 0))) for u, v in sides))


def _both_sides(a: Number) -> tuple[Value, ...]:
    return tuple(_NOTHING if side is None else side for side in _apart(a))


def _size(a: Number) -> Value:
    """The logarithm of its magnitude."""
    return maximum(*_both_sides(a)) if isinstance(a, Logged) else _log(abs(a))
