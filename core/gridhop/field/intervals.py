"""Run a tape on boxes: bounds on every value that it takes within each.

A NaN bound means "unknown", so each test here is written to fail safe on one.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.field import affine
from gridhop.field.tape import Tape

SOMEWHERE, THROUGHOUT = 1, 2


class Range(NamedTuple):
    low: Any
    high: Any
    undefined: Any = None  # 0, SOMEWHERE or THROUGHOUT in the box; None if it never can be


def enclose(tape: Tape, low: Array, high: Array, constants: Sequence[Any]) -> tuple[Array, Array]:
    """Bounds (n,) on the tape's output, for boxes with (3, n) corners."""
    registers: list[Any] = [Range(*side) for side in zip(low, high, strict=True)]
    registers += [Range(c, c) for c in (*constants, *np.array(tape.literals, low.dtype))]
    registers += [None] * len(tape.temporaries)
    forms = {i: affine.of_axis(low[i], high[i], i) for i in range(3)} if _cancels(tape) else {}
    with np.errstate(all="ignore"):
        for op, out, args, _ in tape.instructions:
            operands = [registers[arg] for arg in args]
            result = _RULES[op](*operands)
            if op != "fmin":
                flags = [r.undefined for r in (result, *operands) if r.undefined is not None]
                result = result._replace(undefined=reduce(np.maximum, flags)) if flags else result
            if op in affine.RULES and any(arg in forms for arg in args):
                known = [forms.get(arg) or affine.of_range(*registers[arg][:2]) for arg in args]
                centre, _, _, radius = forms[out] = affine.RULES[op](*known)
                bottom, top = (
                    np.fmax(result.low, centre - radius),
                    np.fmin(result.high, centre + radius),
                )
                result = Range(bottom, top, result.undefined)
            else:
                forms.pop(out, None)
            registers[out] = result
    bottom, top, _ = registers[tape.output]
    return np.broadcast_to(bottom, low.shape[1:]), np.broadcast_to(top, low.shape[1:])


@lru_cache(maxsize=256)
def _cancels(tape: Tape) -> bool:
    """Whether two polynomials in the same axis meet. Only then do affine forms repay their cost."""
    axes = {i: 1 << i for i in range(3)}  # of the registers that hold a polynomial
    for op, out, args, _ in tape.instructions:
        bits = [axes.get(arg, 0) if op in affine.RULES else 0 for arg in args]
        if len(bits) == 2 and bits[0] & bits[1]:
            return True
        axes[out] = bits[0] | bits[-1]
    return False


def _hull(*values: Any) -> Range:
    return Range(reduce(np.minimum, values), reduce(np.maximum, values))


def _corners(function: Callable[[Any, Any], Any], a: Range, b: Range) -> Range:
    lefts, rights = (r[:1] if r.low is r.high else r[:2] for r in (a, b))
    return _hull(*(function(left, right) for left in lefts for right in rights))


def _rising(function: Callable[..., Any]) -> Callable[..., Range]:
    return lambda *r: Range(function(*(a.low for a in r)), function(*(a.high for a in r)))


def _within(a: Range, low: float, high: float) -> Range:
    """The part of `a` on which a function is defined."""
    outside = ~((a.low >= low) & (a.high <= high))
    undefined = outside.astype(np.int8) + ((a.high < low) | (a.low > high))
    return Range(np.clip(a.low, low, high), np.clip(a.high, low, high), undefined)


def _partial(function: Callable[[Any], Any], low: float, high: float) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        a = _within(a, low, high)
        return Range(function(a.low), function(a.high), a.undefined)

    return rule


def _abs(a: Range) -> Range:
    return Range(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _mul(a: Range, b: Range) -> Range:
    product = _corners(np.multiply, a, b)
    if not np.isnan(product.low).any():
        return product
    # Zero times an infinite bound is zero.
    a, b = (Range(np.fmax(r.low, -np.inf), np.fmin(r.high, np.inf)) for r in (a, b))
    return _corners(lambda u, v: np.where((u == 0) | (v == 0), u.dtype.type(0), u * v), a, b)


def _div(a: Range, b: Range) -> Range:
    pole = ~((b.low > 0) | (b.high < 0))
    if not pole.any():
        return _corners(np.divide, a, b)
    low = np.where(pole & ~((b.low == 0) & (b.high > 0)), -np.inf, 1 / b.high)
    high = np.where(pole, np.inf, 1 / b.low)
    zero_by_zero = pole & ~((a.low > 0) | (a.high < 0))
    return _mul(a, Range(low, high))._replace(undefined=zero_by_zero.astype(np.int8))


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        first, last = (a.low - crest) / (2 * np.pi), (a.high - crest) / (2 * np.pi)
        ends = _hull(function(a.low), function(a.high))
        no_crest, no_trough = np.ceil(first) > last, np.ceil(first - 0.5) > last - 0.5
        return Range(np.where(no_trough, ends.low, -1), np.where(no_crest, ends.high, 1))

    return rule


def _atan2(y: Range, x: Range) -> Range:
    corners = _corners(np.arctan2, y, x)
    clear = (x.low > 0) | (y.low > 0) | (y.high < 0)  # of the jump along the negative x axis
    return Range(np.where(clear, corners.low, -np.pi), np.where(clear, corners.high, np.pi))


def _pow(base: Range, exponent: Range) -> Range:
    positive = _within(base, 0, np.inf)
    low, high, _ = _corners(np.power, positive, exponent)
    # A negative base has a value, of either sign, only at a whole exponent.
    wild = (positive.undefined > 0) & ~(np.ceil(exponent.low) > exponent.high)
    undefined = np.where(wild, SOMEWHERE, positive.undefined)
    return Range(np.where(wild, -np.inf, low), np.where(wild, np.inf, high), undefined)


def _fmin(a: Range, b: Range) -> Range:
    flags: list[Any] = [0 if r.undefined is None else r.undefined for r in (a, b)]
    lows, highs = [], []
    for r, flag in zip((a, b), flags, strict=True):
        lows.append(np.where(flag == THROUGHOUT, np.inf, np.fmax(r.low, -np.inf)))
        highs.append(np.where(flag >= SOMEWHERE, np.inf, np.fmin(r.high, np.inf)))
    both = None if a.undefined is None or b.undefined is None else np.minimum(*flags)
    return Range(np.minimum(*lows), np.minimum(*highs), both)


def _less(a: Range, b: Range) -> Range:
    kind = np.result_type(a.low, b.low)
    return Range((a.high < b.low).astype(kind), (~(a.low >= b.high)).astype(kind))


_RULES: dict[str, Callable[..., Range]] = {
    "add": _rising(np.add),
    "sub": lambda a, b: Range(a.low - b.high, a.high - b.low),
    "mul": _mul,
    "div": _div,
    "min": _rising(np.minimum),
    "max": _rising(np.maximum),
    "fmin": _fmin,
    "less": _less,
    "pow": _pow,
    "atan2": _atan2,
    "neg": lambda a: Range(-a.high, -a.low),
    "abs": _abs,
    "square": lambda a: _rising(np.square)(_abs(a)),
    "sqrt": _partial(np.sqrt, 0, np.inf),
    "floor": _rising(np.floor),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0),
    "asin": _partial(np.arcsin, -1, 1),
    "exp": _rising(np.exp),
    "log": _partial(np.log, 0, np.inf),
    "tanh": _rising(np.tanh),
}
