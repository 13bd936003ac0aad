"""Arithmetic between two tensors, element by element, whichever kinds they are."""

from functools import reduce
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.builder import Builder, Features
from gridhop.neural.exact import values
from gridhop.neural.exact.values import Term, Traced, Value, Whole, is_integer, varies
from gridhop.neural.lookup import INTEGER

_LOGICAL = {"bitwise_and": "multiply", "bitwise_or": "maximum"}
_TERM: Any = np.frompyfunc(Term, 3, 1)


def tensor(thing: Any) -> Value:
    return thing if varies(thing) else np.asarray(thing)


def combined(op: str, left: Any, right: Any) -> Value:
    """`op` is NumPy's name for it. Integers stay exact."""
    left, right = tensor(left), tensor(right)
    shape = np.broadcast_shapes(left.shape, right.shape)
    values.check_growth(shape, left, right)
    builder = _builder(left, right)
    if builder is None:
        return np.asarray(getattr(np, op)(left, right))
    if is_integer(left) and is_integer(right) and op != "divide":
        if op not in INTEGER:  # a comparison
            gap = combined("subtract", cast(left, np.int64), cast(right, np.int64))
            return combined(op, cast(gap, np.float32), 0.0)
        kinds = [v.dtype for v in (left, right) if isinstance(v, Whole) or v.ndim]
        terms = _TERM(op, values.whole(left, builder).terms, values.whole(right, builder).terms)
        return _wrapped(Whole(np.asarray(terms, object), np.result_type(*kinds), builder))
    match op:
        case "subtract":
            return combined("add", left, combined("multiply", right, -1.0))
        case "floor_divide":
            quotient = values.traced(combined("divide", left, right), builder)
            return Traced(quotient.features.apply("floor"), shape)
        case "remainder":
            return subtract(left, multiply(combined("floor_divide", left, right), right))
        case "bitwise_xor":
            return negated(combined("equal", left, right))
        case "add" | "multiply" if not varies(left):
            left, right = right, left
    x = values.traced(values.broadcast(left, shape), builder).features
    return Traced(_with(_LOGICAL.get(op, op), x, values.broadcast(right, shape)), shape)


def _builder(*operands: Value) -> Builder | None:
    """None if all are constants."""
    return next((each.builder for each in operands if not isinstance(each, np.ndarray)), None)


def _with(op: str, x: Features, right: Value) -> Features:
    if isinstance(right, np.ndarray) and op in ("add", "multiply", "divide"):
        row = 1 / right.astype(np.float64) if op == "divide" else right
        if np.isfinite(row).all():
            return x.shifted(row) if op == "add" else x.scaled(row)
    return x.combine(op, values.traced(right, x.builder).features)


def add(*terms: Any) -> Value:
    return reduce(lambda a, b: combined("add", a, b), terms)  # type: ignore[no-any-return]


def subtract(a: Any, b: Any) -> Value:
    return combined("subtract", a, b)


def multiply(a: Any, b: Any) -> Value:
    return combined("multiply", a, b)


def divide(a: Any, b: Any) -> Value:
    return combined("divide", a, b)


def clipped(x: Any, low: Any = None, high: Any = None) -> Value:
    for op, bound, idle in (("maximum", low, -1), ("minimum", high, 1)):
        # Exporters write "no bound" as infinity, or as the largest float.
        if bound is not None and (varies(bound) or (idle * np.asarray(bound, float) < 3e38).any()):
            x = combined(op, x, bound)
    return tensor(x)


def negated(truth: Value) -> Value:
    return np.logical_not(truth) if isinstance(truth, np.ndarray) else subtract(1.0, truth)


def at_most(a: Any, b: Any) -> Value:
    return combined("maximum", combined("less", a, b), combined("equal", a, b))


def chosen(condition: Value, yes: Any, no: Any) -> Value:
    """Nothing of the branch that is not taken reaches the result, not even NaN."""
    yes, no = tensor(yes), tensor(no)
    shape = np.broadcast_shapes(condition.shape, yes.shape, no.shape)
    values.check_growth(shape, condition, yes, no)
    builder = _builder(condition, yes, no)
    if builder is None:
        return np.asarray(np.where(np.asarray(condition), yes, no))
    if all(is_integer(value) and value.dtype != bool for value in (yes, no)):
        return add(no, multiply(cast(condition, np.int64), subtract(yes, no)))
    truth, first, second = (
        values.traced(values.broadcast(value, shape), builder).features
        for value in (condition, yes, no)
    )
    otherwise = truth.scaled(-1).shifted(1).combine("gate", second)
    return Traced(truth.combine("gate", first).combine("add", otherwise), shape)


def cast(value: Value, dtype: Any) -> Value:
    """All real numbers are float32 in the end, so a cast among them changes nothing."""
    dtype = np.dtype(np.float32 if dtype == "bfloat16" else dtype)
    if isinstance(value, np.ndarray):
        return value.astype(dtype, copy=False)
    if dtype.kind == "b":
        return negated(combined("equal", value, 0))
    if dtype.kind == "f":
        return values.traced(value, value.builder)
    if dtype.kind == "c" or dtype == np.uint64:
        raise GridhopError(f"it makes {dtype} numbers from the point")
    numbers = values.whole(value, value.builder)
    fits = np.can_cast(numbers.dtype, dtype) or (isinstance(value, Traced) and dtype == np.int32)
    return numbers._replace(dtype=dtype) if fits else _wrapped(numbers._replace(dtype=dtype))


def _wrapped(numbers: Whole) -> Whole:
    """Overflow, as a narrower integer has it."""
    if numbers.dtype.itemsize == 8:
        return numbers
    least, most = int(np.iinfo(numbers.dtype).min), int(np.iinfo(numbers.dtype).max)
    terms = _TERM("bitwise_and", _TERM("subtract", numbers.terms, least), most - least)
    return numbers._replace(terms=np.asarray(_TERM("add", terms, least), object))
