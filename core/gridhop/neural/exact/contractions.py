"""Operations along a tensor's axes: products, sums and norms."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.exact import values
from gridhop.neural.exact.arithmetic import add, cast, combined, divide, multiply, subtract
from gridhop.neural.exact.functions import absolute, constant, exp, log, mapped, power, sqrt, square
from gridhop.neural.exact.values import Traced, Value, rearranged, reshaped, size, varies

Axes = Iterable[int] | None  # None for all


def swapped(value: Value) -> Value:
    return rearranged(value, lambda a: a.swapaxes(-1, -2) if a.ndim > 1 else a)


def product(left: Value, right: Value) -> Value:
    """As NumPy's `matmul`."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        values.check_growth(
            (*left.shape[:-1], *right.shape[:-2], *right.shape[1:][-1:]), left, right
        )
        return np.asarray(left @ right)
    if isinstance(left, Traced) and isinstance(right, np.ndarray) and right.ndim == 2:
        if len(right) != left.shape[-1]:
            raise GridhopError(f"weights {right.shape} do not fit {left.shape[-1]} inputs")
        if size(left) == len(right):
            return Traced(left.features.linear(right.T), (*left.shape[:-1], right.shape[1]))
    rows, columns = "i" * (len(left.shape) > 1), "k" * (len(right.shape) > 1)
    return einsum(f"...{rows}j,...j{columns}->...{rows}{columns}", [left, right])


def einsum(equation: str, operands: Sequence[Value]) -> Value:
    labels, result = _labels(equation, [len(operand.shape) for operand in operands])
    sides: dict[int, int] = {}
    for own, operand in zip(labels, operands, strict=True):
        sides |= {k: max(n, sides.get(k, 1)) for k, n in zip(own, operand.shape, strict=True)}
    values.check_growth([sides[label] for label in result], *operands)
    pairs = list(zip(operands, labels, strict=True))
    fixed: list[Any] = [part for pair in pairs if not varies(pair[0]) for part in pair]
    varying = [pair for pair in pairs if varies(pair[0])]
    if math.prod(sides.values()) > 1 << 30:
        raise GridhopError("it sums over too many terms for a shape's network")
    if not varying:
        return np.asarray(np.einsum(*fixed, result))
    # The operands that depend on the point multiply out; the rest is then a linear map of that.
    joint = list(dict.fromkeys(label for _, own in varying for label in own))
    x: Any = 1.0
    for operand, own in varying:
        present = [label for label in joint if label in own]
        lined = rearranged(operand, lambda a, own=own, to=present: np.einsum(a, own, to))  # type: ignore[misc]
        lengths = dict(zip(present, lined.shape, strict=True))
        x = multiply(reshaped(lined, [lengths.get(label, 1) for label in joint]), x)
    shape, count = tuple(sides[label] for label in result), size(x)
    x.builder.reserve(count, count)
    x.builder.reserve(math.prod(shape), count)
    terms: list[Any] = [np.eye(count).reshape(count, *x.shape), [51, *joint], *fixed, [*result, 51]]
    matrix = np.einsum(*terms, optimize=len(fixed) == 2)
    return Traced(x.features.linear(matrix.reshape(-1, count)), shape)


def _labels(equation: str, ranks: Sequence[int]) -> tuple[list[list[int]], list[int]]:
    """A number for each axis of each operand, and of the result."""
    inputs, arrow, output = equation.replace(" ", "").partition("->")
    letters = sorted(set(inputs) - {",", "."})

    def numbered(term: str, spanned: int) -> list[int]:
        before, dots, after = term.partition("...")
        ellipsis = range(50 - spanned, 50) if dots else ()
        return [*map(letters.index, before), *ellipsis, *map(letters.index, after)]

    terms = inputs.split(",")
    spans = [rank - len(term.replace("...", "")) for term, rank in zip(terms, ranks, strict=True)]
    if not arrow:
        output = "..." + "".join(letter for letter in letters if inputs.count(letter) == 1)
    return list(map(numbered, terms, spans)), numbered(output, max(spans))


def reduced(op: str, x: Value, axes: Axes, keep: bool) -> Value:
    """`op` is "add", "multiply", "minimum" or "maximum"."""
    along = tuple(range(len(x.shape)) if axes is None else axes)
    if isinstance(x, np.ndarray):
        return np.asarray(getattr(np, op).reduce(x, along, keepdims=keep))
    places = np.arange(size(x)).reshape(x.shape)
    shape = places.sum(along, keepdims=keep).shape
    groups = np.moveaxis(places, along, range(len(along))).reshape(-1, math.prod(shape))
    if op == "add" and isinstance(x, Traced):
        x.builder.reserve(groups.shape[1], places.size)
        weight = np.zeros((groups.shape[1], places.size))
        weight[np.arange(groups.shape[1]), groups] = 1
        return Traced(x.features.linear(weight), shape)
    rows = rearranged(x, lambda a: a.ravel()[groups])
    while rows.shape[0] > 1:  # by halves, to keep the steps few
        half = rows.shape[0] // 2
        first, second, odd = (
            rearranged(rows, lambda a, span=span: a[span])  # type: ignore[misc]
            for span in (slice(half), slice(half, 2 * half), slice(2 * half, None))
        )
        rows = values.concatenated([combined(op, first, second), odd], 0)
    return reshaped(rows, shape)


def mean(x: Value, axes: Axes, keep: bool) -> Value:
    total = reduced("add", x, axes, keep)
    return multiply(total, size(total) / size(x))


def norm(x: Value, order: float, axes: Axes, keep: bool) -> Value:
    if order == 2:
        return sqrt(reduced("add", square(x), axes, keep))
    if math.isinf(order):
        return reduced("maximum" if order > 0 else "minimum", absolute(x), axes, keep)
    return power(reduced("add", power(absolute(x), order), axes, keep), 1 / order)


def log_sum_exp(x: Value, axes: Axes, keep: bool) -> Value:
    top = reduced("maximum", x, axes, True)
    total = log(reduced("add", exp(subtract(x, top)), axes, keep))
    return add(total, reshaped(top, total.shape))


def log_softmax(x: Value, axes: Axes) -> Value:
    return subtract(x, log_sum_exp(x, axes, True))


def running_sum(x: Value, axis: int, exclusive: bool = False, reverse: bool = False) -> Value:
    count = x.shape[axis]
    values.check_growth((count, count))
    steps = np.tri(count, k=-int(exclusive))
    moved = rearranged(x, lambda a: a.swapaxes(axis, -1))
    total = rearranged(
        product(moved, steps if reverse else steps.T), lambda a: a.swapaxes(axis, -1)
    )
    return total if isinstance(x, Traced) else cast(total, x.dtype)


def standardized(x: Value, axes: Sequence[int], epsilon: float, centred: bool = True) -> Value:
    if centred and isinstance(x, Traced) and math.prod(x.shape[axis] for axis in axes) == size(x):
        return mapped(x, lambda f: f.apply("normalize", epsilon))
    x = subtract(x, mean(x, axes, True)) if centred else x
    return divide(x, sqrt(add(mean(square(x), axes, True), epsilon)))


def scaled(x: Value, gain: Any, bias: Any) -> Value:
    """Either may be None."""
    x = x if gain is None else multiply(x, gain)
    return x if bias is None else add(x, bias)


def by_channel(x: Value, row: Any) -> Any:
    """Numbers for each place along the second axis, shaped to broadcast with x."""
    return None if row is None else reshaped(row, (-1, *[1] * (len(x.shape) - 2)))


def batch_norm(x: Value, gain: Any, bias: Any, centre: Any, variance: Any, epsilon: float) -> Value:
    spread = np.sqrt(constant(variance).astype(np.float64) + epsilon)
    x = divide(subtract(x, by_channel(x, centre)), by_channel(x, spread))
    return scaled(x, by_channel(x, gain), by_channel(x, bias))


def convolution(x: Value, weight: Value, bias: Any, groups: int, plain: bool) -> Value:
    """`plain` if it has no padding and strides of 1."""
    if not plain or any(side != 1 for side in weight.shape[2:]):
        raise GridhopError(
            "only convolutions of size 1, with no padding or stride, are dense layers"
        )
    inputs = reshaped(x, (x.shape[0], groups, x.shape[1] // groups, -1))
    outputs = einsum("ngip,goi->ngop", [inputs, reshaped(weight, (groups, -1, weight.shape[1]))])
    outputs = reshaped(outputs, (x.shape[0], -1, *x.shape[2:]))
    return scaled(outputs, None, by_channel(x, bias))
