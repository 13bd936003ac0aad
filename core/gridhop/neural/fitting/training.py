"""The paper's network and its training, written once for NumPy and torch.

Dense layers with ReLU; all but the first and last have batch norm. Batch statistics are noisy, so
for the last part of the training they are folded into the weights, which then settle exactly.
Arrays are (features, points). Only whole arrays are written: some devices (Apple's MPS) are
reported to go wrong on writes into slices.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from gridhop.neural.devices import disagree
from gridhop.neural.operations import Tensor
from gridhop.neural.probe import Array
from gridhop.neural.products import one_blas_thread, product_for

_EPSILON = 1e-5
_CLOSE = 0.003  # errors below this pull less, which leaves more of the network for fine features
_DECAYS = (0.9, 0.99)  # Adam's


class Trainer:
    """Each layer is its weights and biases, or with a norm, its weights, gains and shifts."""

    def __init__(
        self, sizes: list[int], batch: int, random: np.random.Generator, xp: Any, device: Any
    ) -> None:
        self._xp, self._product = xp, product_for(xp)
        self._where = {} if device is None else {"device": device}
        layers = []
        for layer, (inputs, outputs) in enumerate(pairwise(sizes)):
            drawn = random.normal(0, math.sqrt(1 / inputs), (outputs, inputs + 1))
            weight, bias = drawn[:, :-1] * (0.1 if outputs == 1 else 1), drawn[:, -1:] * (not layer)
            gain = [np.ones((outputs, 1))] if 0 < layer < len(sizes) - 2 else []
            layers.append([self.place(part) for part in (weight, *gain, bias)])
        self._start(layers)
        self._running: dict[int, Tensor] = {}  # each norm's mean and variance
        # Kept from step to step: fresh arrays of this size cost more than the products do.
        self._outputs = [self.place(np.zeros((size, batch))) for size in sizes[1:]]
        self._scores = [self.place(np.zeros((size, batch))) for size in sizes[1:]]
        self._zero, self._spare, *self._deltas = (
            self.place(np.zeros((sizes[1], batch))) for _ in range(4)
        )
        self._average = self.place(np.full((batch, 1), 1 / batch))

    def place(self, array: Array) -> Tensor:
        return self._xp.asarray(array.astype(np.float32, order="C"), **self._where)

    def step(self, points: Array, distances: Array, rate: float) -> Tensor:
        """One Adam step on the Huber loss of (3, batch) points. Returns each one's miss."""
        xp, targets = self._xp, self.place(distances)
        with one_blas_thread():
            output, seen = self._forward(self.place(points))
            # Misses matter less far from the surface, where only the sign and the slope are used.
            error, care = output - targets, 1 / (1 + 8 * abs(targets))
            gradient = self._backward(xp.clip(error / _CLOSE, -1.0, 1.0) * care, seen)
        self._steps += 1
        self._mean += (1 - _DECAYS[0]) * (gradient - self._mean)
        self._square += (1 - _DECAYS[1]) * (gradient**2 + 1e-12 - self._square)
        rate *= math.sqrt(1 - _DECAYS[1] ** self._steps) / (1 - _DECAYS[0] ** self._steps)
        self._flat -= rate * (self._mean + 1e-20) / xp.sqrt(self._square)
        return abs(error) * care

    def fold_norms(self) -> None:
        layers = list(self._layers)
        for layer, (mean, variance) in self._running.items():
            weight, gain, shift = layers[layer]
            factor = gain / self._xp.sqrt(variance + _EPSILON)
            layers[layer] = [weight * factor, shift - mean * factor]
        self._running = {}
        self._start(layers)

    def layers(self) -> list[Array]:
        """After `fold_norms`: each layer's weights, with its biases as a last column."""
        return [np.hstack([np.array(part.tolist()) for part in layer]) for layer in self._layers]

    def _start(self, layers: list[list[Tensor]]) -> None:
        # One flat array, so that an Adam step is a few calls however many layers there are.
        self._flat = self._flattened(layers)
        self._mean, self._square = (self._xp.zeros_like(self._flat) for _ in range(2))
        self._steps = end = 0
        self._layers: list[list[Tensor]] = [[] for _ in layers]
        for views, layer in zip(self._layers, layers, strict=True):
            for part in layer:
                start, end = end, end + math.prod(part.shape)
                views.append(self._flat[start:end].reshape(part.shape))

    def _flattened(self, layers: list[list[Tensor]]) -> Tensor:
        return self._xp.concatenate([part.reshape(-1) for layer in layers for part in layer])

    def _forward(self, x: Tensor) -> tuple[Tensor, list[list[Tensor]]]:
        """The output; and each layer's input, with its norm's standard scores and their scale."""
        xp, seen = self._xp, []
        for layer, (weight, *gain, bias) in enumerate(self._layers):
            seen.append([xp.maximum(x, self._zero, out=x) if layer else x])
            out = self._outputs[layer]
            x = self._product(weight, x, out=self._scores[layer] if gain else out)
            if gain:
                mean = x @ self._average
                x -= mean
                variance = xp.multiply(x, x, out=out) @ self._average
                inverse_deviation = (variance + _EPSILON) ** -0.5
                x *= inverse_deviation
                seen[-1] += [x, inverse_deviation]
                x = xp.multiply(x, gain[0], out=out)
                now, pace = xp.stack([mean, variance]), max(0.05, 1 / (self._steps + 1))
                self._running[layer] = pace * now + (1 - pace) * self._running.get(layer, 0)
            x += bias
        return x[0], seen

    def _backward(self, slope: Tensor, seen: list[list[Tensor]]) -> Tensor:
        """`slope` is the loss's derivative by the output; Adam ignores its scale."""
        xp, delta, batch = self._xp, slope[None], len(slope)
        gradients: list[list[Tensor]] = []
        for (weight, *gain, _), (x, *norm) in zip(self._layers[::-1], seen[::-1], strict=True):
            means = [delta @ self._average]  # by the bias
            if gain:
                standard, inverse_deviation = norm
                means.insert(0, xp.multiply(delta, standard, out=self._spare) @ self._average)
                delta -= xp.multiply(standard, means[0], out=self._spare)
                delta -= means[1]
                delta *= gain[0] * inverse_deviation
            gradients.append([self._product(delta, x.T), *(mean * batch for mean in means)])
            if len(gradients) < len(seen):
                delta = self._product(weight.T, delta, out=self._deltas[len(gradients) % 2])
                delta *= x > self._zero
        return self._flattened(gradients[::-1])


def trains_as_the_cpu_does(torch: Any, device: Any) -> bool:
    """Whether a few steps of a small network, before and after folding, miss by the same."""
    misses = []
    for library in ((np, None), (torch, device)):
        random = np.random.default_rng(0)
        trainer = Trainer([3, 16, 16, 1], 64, random, *library)
        points, distances = random.uniform(-1, 1, (3, 64)), random.uniform(-1, 1, 64)
        found = [trainer.step(points, distances, 0.01).tolist() for _ in range(2)]
        trainer.fold_norms()
        found += [trainer.step(points, distances, 0.01).tolist() for _ in range(2)]
        misses.append(np.array(found))
    return not disagree(misses[1], misses[0], 5e-3)
