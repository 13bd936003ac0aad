"""The small set of operations in which every shape's mathematics is written.

On plain numbers they compute. On `Symbol`s they record, and the record becomes a tape that NumPy,
torch, Numba and interval arithmetic can each run.
"""

from collections.abc import Callable, Hashable
from functools import reduce
from typing import Any, NamedTuple, Union

import numpy as np

from gridhop.arrays import Array

Value = Union["Symbol", float]

HUGE = 1e30  # stands for infinity in a field, so that differences of values stay finite


def _less(a: Array, b: Array, out: Array | None = None) -> Array:
    return np.less(a, b).astype(np.result_type(a, b)) if out is None else np.less(a, b, out=out)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "min": np.minimum,
    "max": np.maximum,
    "fmin": np.fmin,
    "less": _less,
    "pow": np.power,
    "atan2": np.arctan2,
    "neg": np.negative,
    "abs": np.absolute,
    "square": np.square,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "sin": np.sin,
    "cos": np.cos,
    "asin": np.arcsin,
    "exp": np.exp,
    "log": np.log,
    "tanh": np.tanh,
}


class Term(NamedTuple):
    """One recorded value: an input, a literal, or an operation on earlier terms."""

    op: str
    args: tuple[int, ...] = ()
    payload: Any = None  # an input's position, a literal's value, or the function of a call


class Recording:
    """Terms in the order in which they were made. A repeated term is kept once."""

    def __init__(self) -> None:
        self.terms: dict[Term, int] = {}

    def add(self, term: Term) -> "Symbol":
        return Symbol(self, self.terms.setdefault(term, len(self.terms)))

    def index(self, value: Value) -> int:
        if isinstance(value, Symbol):
            return value.index
        return self.add(Term("literal", (), float(value))).index


class Symbol:
    """A number that is not known yet."""

    __slots__ = ("index", "recording")

    def __init__(self, recording: Recording, index: int) -> None:
        self.recording, self.index = recording, index

    def __add__(self, other: Value) -> Value:
        return self if other == 0 else apply("add", self, other)

    def __sub__(self, other: Value) -> Value:
        return self if other == 0 else apply("sub", self, other)

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Symbol) and other.index == self.index:
            return apply("square", self)  # an interval's square is tighter than its product
        return self if other == 1 else apply("mul", self, other)

    def __truediv__(self, other: Value) -> Value:
        return apply("div", self, other)

    def __rsub__(self, other: float) -> Value:
        return apply("sub", other, self)

    def __rtruediv__(self, other: float) -> Value:
        return apply("div", other, self)

    def __neg__(self) -> Value:
        return apply("neg", self)

    def __abs__(self) -> Value:
        return apply("abs", self)

    def __bool__(self) -> bool:
        raise TypeError("a shape's mathematics cannot branch: use minimum, maximum or less")

    __radd__ = __add__
    __rmul__ = __mul__


def apply(op: str, *args: Value, payload: Hashable = None) -> Value:
    for arg in args:
        if isinstance(arg, Symbol):
            recording = arg.recording
            return recording.add(Term(op, tuple(map(recording.index, args)), payload))
    with np.errstate(all="ignore"):
        return float(OPERATIONS[op](*np.array(args, float)))


def call(function: Callable[..., Array], *args: Value) -> Value:
    """Hand arrays to a hashable Python function, for what the operations cannot express."""
    return apply("call", *args, payload=function)


def minimum(*values: Value) -> Value:
    return reduce(lambda a, b: apply("min", a, b), values)


def maximum(*values: Value) -> Value:
    return reduce(lambda a, b: apply("max", a, b), values)


def clamp(value: Value, low: Value, high: Value) -> Value:
    return minimum(maximum(value, low), high)


def less(a: Value, b: Value) -> Value:
    """1 where a < b, and 0 elsewhere."""
    return apply("less", a, b)


def sqrt(value: Value) -> Value:
    return apply("sqrt", value)


def floor(value: Value) -> Value:
    return apply("floor", value)


def sin(angle: Value) -> Value:
    return apply("sin", angle)


def cos(angle: Value) -> Value:
    return apply("cos", angle)


def atan2(y: Value, x: Value) -> Value:
    return apply("atan2", y, x)


def squared(*parts: Value) -> Value:
    """The squared length of a vector."""
    return reduce(lambda a, b: a + b, (part * part for part in parts))


def hypot(*parts: Value) -> Value:
    return sqrt(squared(*parts))


def defined(value: Value) -> Value:
    """The value, made finite. NaN counts as outside."""
    return maximum(apply("fmin", value, HUGE), -HUGE)
