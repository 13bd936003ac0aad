"""The ONNX operators that MLPs export to, on constants and on traced values alike."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.activations import Activation
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Array
from gridhop.neural.containers.onnx import DTYPES, Node
from gridhop.neural.exact import traced
from gridhop.neural.exact.traced import Traced, Value, combined, mapped, rearranged

_BINARY = {"Add": "add", "Sum": "add", "Sub": "subtract", "Mul": "multiply", "Div": "divide"}
_BINARY |= {"Min": "minimum", "Max": "maximum"}
_REDUCTIONS = {"ReduceSum": "add", "ReduceMean": "mean"}
_REDUCTIONS |= {"ReduceMin": "minimum", "ReduceMax": "maximum"}
_UNARY = ("Sin", "Tanh", "Exp", "Log", "Sqrt", "Abs", "Sign")
_ACTIVATIONS = {"Relu": "relu", "LeakyRelu": "leaky_relu", "Elu": "elu", "Selu": "selu"}
_ACTIVATIONS |= {"Softplus": "softplus", "Sigmoid": "sigmoid", "Mish": "mish", "Gelu": "gelu"}
_ACTIVATIONS |= {"Swish": "silu"}


class Operators:
    """Runs nodes as if each size in `batch`, fixed when the graph was exported, were 1."""

    def __init__(self, batch: set[int], room: int) -> None:
        self._batch = batch
        self._room = room  # numbers that constants may still take up

    def run(self, node: Node, inputs: list[Any]) -> list[Value]:
        def given(name: str, place: int, default: Any = None) -> Any:
            """Later opsets moved many attributes to inputs."""
            if place < len(inputs) and inputs[place] is not None:
                self._reserve(_bulk(inputs[place].shape) * 4)
                return inputs[place].tolist()
            return node.attributes.get(name, default)

        self._reserve(sum(_bulk(x.shape) for x in inputs if isinstance(x, np.ndarray)))
        if node.op == "Split":
            return self._split(inputs[0], node, given("split", 1))
        for group in (self._constant, self._arithmetic, self._layer, self._layout):
            if (result := group(node, inputs, given)) is not None:
                return [result if isinstance(result, Traced) else np.asarray(result)]
        raise GridhopError("Gridhop runs the operators of plain MLPs, and this is not one")

    def _reserve(self, count: float) -> None:
        self._room -= int(count)
        if self._room < 0 or count < 0:
            raise GridhopError("it makes a tensor too large for a shape's network")

    def _unbatched(self, values: list[Any]) -> list[Any]:
        """Constants that the exporter repeated for each point of the batch, once only."""
        if not any(isinstance(value, Traced) for value in values):
            return values
        for place, value in enumerate(values):
            for axis in range(value.ndim - 1) if isinstance(value, np.ndarray) else ():
                first = value.take([0], axis) if value.shape[axis] in self._batch else None
                if first is not None and (value == first).all():
                    values[place] = value = first
        return values

    def _combine(self, op: str, left: Value, right: Value) -> Value:
        left, right = self._unbatched([left, right])
        self._reserve(_bulk(np.broadcast_shapes(left.shape, right.shape)))
        return combined(op, left, right)

    def _arithmetic(self, node: Node, inputs: list[Any], given: Callable[..., Any]) -> Any:
        op, x = node.op, inputs[0]
        constant = isinstance(x, np.ndarray)
        if op in _BINARY:
            return reduce(lambda a, b: self._combine(_BINARY[op], a, b), inputs)
        if op in _UNARY or (op == "Cos" and constant):
            name = op.lower()
            return getattr(np, name)(x) if constant else mapped(x, lambda f: f.apply(name))
        if op in _REDUCTIONS or op == "ReduceL2":
            axes, keep = given("axes", 1) or range(len(x.shape)), node.attributes.get("keepdims", 1)
            if constant:
                reducer = {"ReduceL2": lambda a, *p, **k: np.sqrt(np.sum(a * a, *p, **k))}
                function = reducer.get(op) or getattr(np, op.removeprefix("Reduce").lower())
                return function(x, tuple(axes), keepdims=bool(keep))
            if op in _REDUCTIONS:
                return traced.reduced(_REDUCTIONS[op], x, axes, bool(keep))
            squares = traced.reduced("add", mapped(x, _square), axes, bool(keep))
            return mapped(squares, lambda f: f.apply("sqrt"))
        match op:
            case "Cos":
                return mapped(x, lambda f: f.shifted(math.pi / 2).apply("sin"))
            case "Erf":
                return mapped(x, lambda f: f.apply("erf"))
            case "Neg":
                return -x if constant else combined("multiply", x, np.array(-1.0))
            case "Reciprocal":
                return combined("divide", np.array(1.0), x)
            case "Pow" if constant:
                self._reserve(_bulk(np.broadcast_shapes(x.shape, inputs[1].shape)))
                return (x.astype(np.float64) ** inputs[1]).astype(x.dtype)
            case "Pow":
                power = inputs[1].item()
                return mapped(x, _square if power == 2 else lambda f: f.apply("power", power))
            case "Clip":
                for name, place, limit in (("min", 1, "maximum"), ("max", 2, "minimum")):
                    if (bound := given(name, place)) is not None and np.isfinite(bound):
                        x = combined(limit, x, np.array(bound))
                return x
            case "Greater" | "Less" | "Equal" if constant and not isinstance(inputs[1], Traced):
                return self._combine(op.lower(), *inputs)
            case "Greater" | "Less":  # as 1 or 0
                gap = self._combine("subtract", *(inputs if op == "Greater" else inputs[::-1]))
                return mapped(gap, lambda f: f.apply("sign").apply("relu"))
            case "Where":
                if not any(isinstance(value, Traced) for value in inputs):
                    self._reserve(_bulk(np.broadcast_shapes(*(v.shape for v in inputs))))
                    return np.where(*inputs)
                chosen = self._combine("multiply", x, inputs[1])
                other = self._combine("multiply", combined("subtract", np.ones(()), x), inputs[2])
                return self._combine("add", chosen, other)
        return None

    def _layer(self, node: Node, inputs: list[Any], given: Callable[..., Any]) -> Any:
        op, x, option = node.op, inputs[0], node.attributes.get
        if op in _ACTIVATIONS:
            name = "gelu_tanh" if option("approximate") == "tanh" else _ACTIVATIONS[op]
            return mapped(x, Activation(name, option("alpha")))
        match op:
            case "MatMul" | "Gemm":
                flips = (option("transA"), option("transB"))
                a, b = (traced.swapped(v) if f else v for v, f in zip(inputs, flips, strict=False))
                if not isinstance(a, Traced) and not isinstance(b, Traced):
                    self._reserve(_bulk((*a.shape, *b.shape)) / max(a.shape[-1], 1) ** 2)
                y = combined("multiply", traced.product(a, b), np.array(option("alpha", 1.0)))
                bias = inputs[2] if len(inputs) > 2 else None
                if bias is None:
                    return y
                return self._combine(
                    "add", y, combined("multiply", bias, np.array(option("beta", 1.0)))
                )
            case "Conv":
                if inputs[1].shape[2:] != (1,) or option("group", 1) != 1:
                    raise GridhopError("only convolutions of size 1 are dense layers")
                y = traced.product(inputs[1][..., 0], x)
                return combined("add", y, inputs[2][:, None]) if len(inputs) > 2 else y
            case "PRelu":
                below = combined("multiply", combined("minimum", x, np.zeros(())), inputs[1])
                return combined("add", mapped(x, Activation("relu")), below)
            case "BatchNormalization":
                gain, bias, mean, variance = (part.astype(np.float64) for part in inputs[1:5])
                gain = gain.ravel() / np.sqrt(variance.ravel() + option("epsilon", 1e-5))
                return mapped(x, lambda f: f.shifted(-mean).scaled(gain).shifted(bias))
            case "LayerNormalization":
                if math.prod(x.shape[option("axis", -1) :]) != len(x.features):
                    raise GridhopError("it normalises groups of features")
                y = mapped(x, lambda f: f.apply("normalize", option("epsilon", 1e-5)))
                return mapped(y, lambda f: f.scaled(inputs[1]).shifted(given("B", 2, 0.0)))
        return None

    def _layout(self, node: Node, inputs: list[Any], given: Callable[..., Any]) -> Any:
        x, option = inputs[0], node.attributes.get
        match node.op:
            case "Identity" | "Dropout" | "CastLike":
                return x
            case "Cast":
                return x if isinstance(x, Traced) else x.astype(DTYPES[node.attributes["to"]])
            case "Concat":
                return traced.concatenated(self._unbatched(inputs), node.attributes["axis"])
            case "Transpose":
                return rearranged(x, lambda a: a.transpose(option("perm")))
            case "Flatten":
                rows = math.prod(x.shape[: option("axis", 1)])
                return rearranged(x, lambda a: a.reshape(rows, -1))
            case "Squeeze":
                axes = given("axes", 1)
                return rearranged(x, lambda a: a.squeeze(tuple(axes) if axes else None))
            case "Unsqueeze":
                return rearranged(
                    x, lambda a: np.expand_dims(a, np.ravel(given("axes", 1)).tolist())
                )
            case "Reshape":
                sides = [side or x.shape[n] for n, side in enumerate(given("shape", 1))]
                if isinstance(x, Traced) and math.prod(sides[:32]) != len(x.features):
                    sides = self._without_batch(sides)
                return rearranged(x, lambda a: a.reshape(sides))
            case "Expand" | "Tile":
                sides = given("shape", 1)
                sides = self._without_batch(sides) if isinstance(x, Traced) else sides
                shape = np.broadcast_shapes(x.shape, tuple(sides)) if node.op == "Expand" else None
                self._reserve(_bulk(shape or (*x.shape, *sides)))
                if shape is None:
                    return rearranged(x, lambda a: np.tile(a, sides))
                return rearranged(x, lambda a: np.broadcast_to(a, shape))
            case "Gather":
                axis = option("axis", 0)
                self._reserve(_bulk(x.shape) / max(x.shape[axis], 1) * _bulk(inputs[1].shape))
                return rearranged(x, lambda a: np.asarray(a.take(inputs[1], axis)))
            case "Slice":
                starts, index = given("starts", 1), [slice(None)] * len(x.shape)
                axes, steps = given("axes", 3, range(len(starts))), given("", 4, [1] * len(starts))
                for axis, *span in zip(axes, starts, given("ends", 2), steps, strict=True):
                    index[axis] = slice(*span)
                return rearranged(x, lambda a: a[tuple(index)])
        return None

    def _without_batch(self, sides: list[int]) -> list[int]:
        """Batch sizes lead a shape; an equal number further on is a width."""
        sides, unseen = list(sides), set(self._batch)
        for place, side in enumerate(sides):
            if side not in (1, *unseen):
                break
            sides[place] = 1
            unseen.discard(side)
        return sides

    def _constant(self, node: Node, inputs: list[Any], given: Callable[..., Any]) -> Any:
        option = node.attributes.get
        match node.op:
            case "Constant":
                return next(iter(node.attributes.values()), None)
            case "Shape":
                return np.array(inputs[0].shape[option("start", 0) : option("end")], np.int64)
            case "ConstantOfShape":
                self._reserve(_bulk(given("", 0)))
                fill = option("value", np.zeros(1, np.float32))
                return np.full(given("", 0), fill.item(), fill.dtype)
            case "Range":
                start, stop, step = (value.item() for value in inputs)
                self._reserve(abs((stop - start) / step))
                return np.arange(start, stop, step, dtype=inputs[0].dtype)
        return None

    def _split(self, x: Value, node: Node, sizes: list[int] | None) -> list[Value]:
        axis, count = node.attributes.get("axis", 0), len(node.outputs)
        sizes = sizes or [-(-x.shape[axis] // count)] * count

        def part(start: int, size: int) -> Callable[[Array], Array]:
            return lambda a: a.swapaxes(0, axis)[start : start + size].swapaxes(0, axis)

        starts = np.cumsum([0, *sizes])
        return [rearranged(x, part(*span)) for span in zip(starts, sizes[:count], strict=False)]


def _bulk(shape: Sequence[int]) -> int:
    """A tensor's size as if no side were empty, since its other sides may still be filled."""
    return math.prod(max(int(side), 1) for side in shape[:64])


def _square(x: Features) -> Features:
    return x.combine("multiply", x)
