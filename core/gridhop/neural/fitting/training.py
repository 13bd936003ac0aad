"""The paper's network and its training, written once for NumPy and torch.

Dense layers with ReLU; all but the first and last have batch norm. Batch statistics are noisy, so
for the last part of the training they are folded into the weights, which then settle exactly.
Arrays are (features + 1, points) with a last row of ones, as in `evaluate`.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from gridhop.neural.operations import Tensor
from gridhop.neural.probe import Array
from gridhop.neural.products import product_for

_EPSILON = 1e-5
_CLOSE = 0.003  # errors below this pull less, which leaves more of the network for fine features
_DECAYS = (0.9, 0.99)  # Adam's


class Trainer:
    def __init__(
        self, sizes: list[int], batch: int, random: np.random.Generator, xp: Any, device: Any
    ) -> None:
        self._xp, self._product = xp, product_for(xp)
        self._where = {} if device is None else {"device": device}
        self._batch = batch
        arrays = []
        for inputs, outputs in pairwise(sizes):
            arrays.append(random.normal(0, math.sqrt(1 / inputs), (outputs, inputs + 1)))
            arrays[-1][:, -1] *= inputs == 3
        arrays[-1] *= 0.1
        normed = range(1, len(arrays) - 1)
        arrays += [np.tile([1.0, 0.0], (sizes[layer + 1], 1)) for layer in normed]  # gain, shift
        # One flat array, so that an Adam step is a few calls however many layers there are.
        self._flat = self.place(np.concatenate([array.ravel() for array in arrays]))
        self._gradient, self._mean, self._square = (xp.zeros_like(self._flat) for _ in range(3))
        values, gradients = (_views(flat, arrays) for flat in (self._flat, self._gradient))
        count = len(sizes) - 1
        self._weights, self._weight_gradients = values[:count], gradients[:count]
        self._norms = dict(zip(normed, values[count:], strict=True))
        self._norm_gradients = dict(zip(normed, gradients[count:], strict=True))
        self._values = [self.place(np.ones((size + 1, batch))) for size in sizes]
        self._standard = {layer: self.place(np.ones((sizes[1], batch))) for layer in normed}
        self._inverse_deviation: dict[int, Tensor] = {}
        self._running = {layer: self.place(np.zeros((2, sizes[1]))) for layer in normed}
        self._zero, *self._scratch = (self.place(np.zeros((sizes[1], batch))) for _ in range(4))
        self._average = self.place(np.full(batch, 1 / batch))
        self._steps = 0

    def place(self, array: Array) -> Tensor:
        typed = array.astype(np.float32) if array.dtype.kind == "f" else array
        return self._xp.asarray(typed, **self._where)

    def step(self, points: Tensor, distances: Tensor, rate: float) -> Tensor:
        """One Adam step on the Huber loss of (3, batch) points. Returns each one's miss."""
        error = self._forward(points) - distances
        # Misses matter less far from the surface, where only the sign and the slope are used.
        care = 1 / (1 + 8 * abs(distances))
        self._backward(self._xp.clip(error / _CLOSE, -1.0, 1.0) * care)
        self._steps += 1
        self._mean += (1 - _DECAYS[0]) * (self._gradient - self._mean)
        self._square += (1 - _DECAYS[1]) * (self._gradient**2 + 1e-12 - self._square)
        rate *= math.sqrt(1 - _DECAYS[1] ** self._steps) / (1 - _DECAYS[0] ** self._steps)
        self._flat -= rate * (self._mean + 1e-20) / self._xp.sqrt(self._square)
        return abs(error) * care

    def fold_norms(self) -> None:
        for layer, norm in self._norms.items():
            mean, variance = self._running[layer]
            factor = norm[:, 0] / self._xp.sqrt(variance + _EPSILON)
            self._weights[layer][:, -1] -= mean
            self._weights[layer] *= factor[:, None]
            self._weights[layer][:, -1] += norm[:, 1]
        self._norms = {}
        self._steps = 0
        for state in (self._gradient, self._mean, self._square):
            state[:] = 0

    def layers(self) -> list[Array]:
        """After `fold_norms`: each layer's weights, with its biases as a last column."""
        return [np.array(weight.tolist()) for weight in self._weights]

    def _forward(self, points: Tensor) -> Tensor:
        xp = self._xp
        self._values[0][:3] = points
        for layer, weight in enumerate(self._weights):
            out = self._product(weight, self._values[layer], out=self._values[layer + 1][:-1])
            if layer in self._norms:
                mean = out @ self._average
                standard = xp.subtract(out, mean[:, None], out=self._standard[layer])
                variance = xp.multiply(standard, standard, out=out) @ self._average
                self._inverse_deviation[layer] = (variance[:, None] + _EPSILON) ** -0.5
                standard *= self._inverse_deviation[layer]
                xp.multiply(standard, self._norms[layer][:, :1], out=out)
                out += self._norms[layer][:, 1:]
                running = self._running[layer]
                running += max(0.05, 1 / (self._steps + 1)) * (xp.stack([mean, variance]) - running)
            if layer < len(self._weights) - 1:
                xp.maximum(out, self._zero, out=out)
        return out[0]

    def _backward(self, slope: Tensor) -> None:
        """`slope` is the loss's derivative by the output; Adam ignores its scale."""
        xp, delta = self._xp, slope[None]
        spare, *alternate = self._scratch
        for layer in reversed(range(len(self._weights))):
            if layer in self._norms:
                standard = self._standard[layer]
                by_gain = xp.multiply(delta, standard, out=spare) @ self._average
                by_shift = delta @ self._average
                self._norm_gradients[layer][:] = xp.stack([by_gain, by_shift], 1) * self._batch
                delta -= xp.multiply(standard, by_gain[:, None], out=spare)
                delta -= by_shift[:, None]
                delta *= self._norms[layer][:, :1] * self._inverse_deviation[layer]
            self._product(delta, self._values[layer].T, out=self._weight_gradients[layer])
            if layer in self._norms:
                self._weight_gradients[layer][:, -1] = 0  # the norm cancels any bias
            if layer:
                delta = self._product(
                    self._weights[layer][:, :-1].T, delta, out=alternate[layer % 2]
                )
                delta *= self._values[layer][:-1] > self._zero


def _views(flat: Tensor, like: list[Array]) -> list[Tensor]:
    ends = np.cumsum([array.size for array in like]).tolist()
    return [flat[end - a.size : end].reshape(a.shape) for end, a in zip(ends, like, strict=True)]
