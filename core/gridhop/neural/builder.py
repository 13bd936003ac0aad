"""Builds a graph while folding everything linear.

Dense layers, batch norm, scales, slices and concatenations only rewrite a pending linear map.
A step is emitted when something non-linear needs the numbers, so each layer costs one product.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridhop.errors import GridhopError
from gridhop.neural.feature_grid import FeatureGrid
from gridhop.neural.graph import (
    LATENT,
    MAX_STEPS,
    MAX_WEIGHTS,
    POINT,
    Encoder,
    Graph,
    Step,
    check_size,
)

Reals = NDArray[np.float64]


def room_for(weights: int) -> int:
    """How many numbers may be made on the way, for a file that holds this many weights."""
    return min(4_000_000 + 16 * weights, MAX_WEIGHTS)


@dataclass(eq=False)
class Features:
    """Numbers at each point: `weight @ stacked inputs + bias`, diagonal if `weight` is 1-D."""

    builder: "Builder"
    inputs: tuple[int, ...]
    weight: Reals
    bias: Reals

    def __len__(self) -> int:
        return len(self.bias)

    def matrix(self) -> Reals:
        if self.weight.ndim == 2:
            return self.weight
        self.builder.reserve(len(self), len(self))
        return np.diag(self.weight)

    def linear(self, weight: ArrayLike, bias: ArrayLike | None = None) -> "Features":
        """A dense layer; `weight` is (outputs, inputs)."""
        dense = np.asarray(weight, np.float64)
        if dense.ndim != 2 or dense.shape[1] != len(self):
            raise GridhopError(f"a layer with weights {dense.shape} is given {len(self)} inputs")
        self.builder.reserve(len(dense), self.weight.shape[-1])
        folded = dense * self.weight if self.weight.ndim == 1 else dense @ self.weight
        result = Features(self.builder, self.inputs, folded, dense @ self.bias)
        return result if bias is None else result.shifted(bias)

    def scaled(self, factor: ArrayLike) -> "Features":
        row = self._row(factor)
        if (row == 1).all():
            return self
        self.builder.reserve(len(self), self.weight.size // len(self))
        weight = self.weight * (row if self.weight.ndim == 1 else row[:, None])
        return Features(self.builder, self.inputs, weight, self.bias * row)

    def shifted(self, offset: ArrayLike) -> "Features":
        return replace(self, bias=self.bias + self._row(offset))

    def take(self, columns: ArrayLike) -> "Features":
        rows = np.asarray(columns, np.int64).ravel()
        if np.array_equal(rows, np.arange(len(self))):
            return self
        self.builder.reserve(len(rows), self.weight.shape[-1])
        if self.weight.ndim == 2:
            weight = self.weight[rows]
            square = weight.shape[0] == weight.shape[1]
            if square and np.count_nonzero(weight) == np.count_nonzero(weight.diagonal()):
                weight = weight.diagonal()  # one rearrangement has undone another
            return Features(self.builder, self.inputs, weight, self.bias[rows])
        weight = np.zeros((len(rows), len(self)))
        weight[np.arange(len(rows)), rows] = self.weight[rows]
        return Features(self.builder, self.inputs, weight, self.bias[rows])

    def apply(self, op: str, parameter: float = 0.0) -> "Features":
        return self.builder.emit(Step(op, (self.value(),), float(parameter)), len(self))

    def combine(self, op: str, other: "Features") -> "Features":
        if len(other) != len(self):
            raise GridhopError(f"cannot {op} {len(self)} features and {len(other)}")
        return self.builder.emit(Step(op, (self.value(), other.value())), len(self))

    def encode(self, encoder: Encoder) -> "Features":
        """The features that these numbers address in a grid or a table."""
        op = "grid" if isinstance(encoder, FeatureGrid) else "lookup"
        self.builder.reserve(encoder.width, 1)
        return self.builder.emit(Step(op, (self.value(),), features=encoder), encoder.width)

    def value(self) -> int:
        """The number of a graph value that holds these features, emitting a step if need be."""
        plain = self.weight.ndim == 1 and (self.weight == 1).all() and not self.bias.any()
        if not (plain and len(self.inputs) == 1):
            weight, bias = self.weight.astype(np.float32), self.bias.astype(np.float32)
            made = self.builder.emit(Step("linear", self.inputs, 0.0, weight, bias), len(self))
            # Later users read the result rather than compute it again.
            self.inputs, self.weight, self.bias = made.inputs, made.weight, made.bias
        return self.inputs[0]

    def _row(self, values: ArrayLike) -> Reals:
        row = np.asarray(values, np.float64).ravel()
        if row.size not in (1, len(self)):
            raise GridhopError(f"{row.size} biases or gains do not fit a layer {len(self)} wide")
        return np.broadcast_to(row, len(self))


class Builder:
    """Start from `.point` (and `.latent`), and hand the output to `finish`."""

    def __init__(self, latent_size: int = 0, weights: int = MAX_WEIGHTS) -> None:
        self._steps: list[Step] = []
        self._latent_size = latent_size
        self.shared: dict[object, Any] = {}  # tables that several steps read
        self._room = self._limit = room_for(weights)
        self.point = self._plain(POINT, 3)
        self.latent = self._plain(LATENT, latent_size)

    def reserve(self, rows: int, columns: int) -> None:
        """Refuse a matrix before it is made, since a tiny file can ask for a huge one."""
        self._room -= rows * columns
        check_size(rows, columns, "a layer")
        if self._room < 0:
            whose = (
                "" if self._limit == MAX_WEIGHTS else ", the most that a file of its size can need"
            )
            raise GridhopError(
                f"the network is too large: its layers unfold to more than the limit of "
                f"{self._limit:,} numbers{whose}"
            )

    def emit(self, step: Step, width: int) -> Features:
        if len(self._steps) >= MAX_STEPS:
            raise GridhopError(f"the network is too large: the limit is {MAX_STEPS:,} operations")
        self._steps.append(step)
        return self._plain(len(self._steps) + LATENT, width)

    def constant(self, values: ArrayLike) -> Features:
        row = np.asarray(values, np.float64).ravel()
        self.reserve(len(row), 3)
        return Features(self, (POINT,), np.zeros((len(row), 3)), row)

    def join(self, parts: Sequence[Features]) -> Features:
        """Concatenate."""
        parts = [part for part in parts if len(part)]
        if len(parts) == 1:
            return parts[0]
        rows, columns = sum(map(len, parts)), sum(part.weight.shape[-1] for part in parts)
        diagonal = all(part.weight.ndim == 1 for part in parts)
        self.reserve(rows, 1 if diagonal else columns)
        inputs = tuple(i for part in parts for i in part.inputs)
        bias = np.concatenate([part.bias for part in parts])
        if diagonal:
            return Features(self, inputs, np.concatenate([part.weight for part in parts]), bias)
        weight, row, column = np.zeros((rows, columns)), 0, 0
        for block in (part.matrix() for part in parts):
            weight[row : row + len(block), column : column + block.shape[1]] = block
            row, column = row + len(block), column + block.shape[1]
        return Features(self, inputs, weight, bias)

    def finish(self, output: Features) -> Graph:
        """The graph of the steps that `output` needs."""
        if output.value() <= LATENT:
            raise GridhopError("the network has no layers")
        needed = {output.value()}
        for value in range(output.value(), LATENT, -1):
            if value in needed:
                needed.update(self._steps[value - 2].inputs)
        kept = sorted(needed | {POINT, LATENT})
        renamed = {old: new for new, old in enumerate(kept)}
        steps = [self._steps[value - 2] for value in kept[2:]]
        steps = [replace(step, inputs=tuple(renamed[i] for i in step.inputs)) for step in steps]
        return Graph(steps, self._latent_size)

    def _plain(self, value: int, width: int) -> Features:
        return Features(self, (value,), np.ones(width), np.zeros(width))
