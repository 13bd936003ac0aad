"""Tensors that depend on the point, with the arithmetic and rearranging that ONNX asks of them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Array


class Traced(NamedTuple):
    features: Features  # in row-major order
    shape: tuple[int, ...]


Value = Traced | Array


def rearranged(value: Value, move: Callable[[Array], Array]) -> Value:
    """Any reshaping, slicing or repeating, found by doing it to the features' numbers."""
    if not isinstance(value, Traced):
        return move(value)
    places = move(np.arange(len(value.features)).reshape(value.shape))
    return Traced(value.features.take(places), places.shape)


def mapped(value: Value, function: Callable[[Features], Features]) -> Traced:
    if not isinstance(value, Traced):
        raise GridhopError("it is supported only on values that depend on the point")
    return Traced(function(value.features), value.shape)


def lifted(value: Value, beside: Features) -> Traced:
    if isinstance(value, Traced):
        return value
    beside.builder.reserve(value.size, 3)
    constant = beside.builder.point.linear(np.zeros((value.size, 3)), value)
    return Traced(constant, value.shape)


def concatenated(values: Sequence[Value], axis: int) -> Value:
    traced = [value for value in values if isinstance(value, Traced)]
    if not traced:
        return np.asarray(np.concatenate([np.asarray(value) for value in values], axis))
    parts = [lifted(value, traced[0].features) for value in values if math.prod(value.shape)]
    joined = traced[0].features.builder.join([part.features for part in parts])
    starts = np.cumsum([0, *(len(part.features) for part in parts)])
    numbered = [np.arange(*starts[n : n + 2]).reshape(p.shape) for n, p in enumerate(parts)]
    places = np.concatenate(numbered, axis)
    return Traced(joined.take(places), places.shape)


def combined(op: str, left: Value, right: Value) -> Value:
    """`op` is one of the graph's binary operations, or "subtract"."""
    if not isinstance(left, Traced) and not isinstance(right, Traced):
        result = np.asarray(getattr(np, op)(left, right))
        return result.astype(left.dtype) if op == "divide" else result
    if op == "subtract":
        return combined("add", left, combined("multiply", right, np.array(-1.0)))
    if op != "divide" and not isinstance(left, Traced):
        left, right = right, left
    shape = np.broadcast_shapes(left.shape, right.shape)
    beside = next(value for value in (left, right) if isinstance(value, Traced)).features
    beside.builder.reserve(math.prod(shape), 1)
    left, right = (rearranged(v, lambda a: np.broadcast_to(a, shape)) for v in (left, right))
    x = lifted(left, beside).features
    if isinstance(right, Traced) or op in ("minimum", "maximum"):
        return Traced(x.combine(op, lifted(right, beside).features), shape)
    if op == "add":
        return Traced(x.shifted(right), shape)
    return Traced(x.scaled(right if op == "multiply" else 1 / right.astype(np.float64)), shape)


def swapped(value: Value) -> Value:
    return rearranged(value, lambda a: a.swapaxes(-1, -2) if a.ndim > 1 else a)


def product(left: Value, right: Value) -> Value:
    """A matrix product with a constant."""
    if isinstance(right, Traced):
        if isinstance(left, Traced):
            raise GridhopError("it multiplies two matrices that both depend on the point")
        return swapped(product(swapped(right), swapped(left)))
    if not isinstance(left, Traced):
        return np.asarray(left @ right)
    matrix = right.reshape(right.shape[-2:]) if right.ndim > 1 else right[:, None]
    if len(matrix) != left.shape[-1]:
        raise GridhopError(f"weights {right.shape} do not fit {left.shape[-1]} inputs")
    rows = math.prod(left.shape[:-1])
    left.features.builder.reserve(rows * matrix.shape[1], rows * len(matrix))
    weight = np.kron(np.eye(rows), matrix.T) if rows > 1 else matrix.T
    return Traced(left.features.linear(weight), left.shape[:-1] + right.shape[1:][-1:])


def reduced(op: str, value: Traced, axes: Sequence[int], keep: bool) -> Traced:
    """`op` is "add", "mean", "minimum" or "maximum"."""
    places = np.arange(len(value.features)).reshape(value.shape)
    shape = places.sum(tuple(axes), keepdims=keep).shape
    groups = np.moveaxis(places, axes, range(len(axes))).reshape(-1, math.prod(shape))
    if op in ("add", "mean"):
        value.features.builder.reserve(groups.shape[1], places.size)
        weight = np.zeros((groups.shape[1], places.size))
        weight[np.arange(groups.shape[1]), groups] = 1 if op == "add" else 1 / len(groups)
        return Traced(value.features.linear(weight), shape)
    result = value.features.take(groups[0])
    for group in groups[1:]:
        result = result.combine(op, value.features.take(group))
    return Traced(result, shape)
