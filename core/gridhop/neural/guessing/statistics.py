"""What batch norm remembers of training: where the points lay, and what came between layers."""

import numpy as np

from gridhop.neural import probe
from gridhop.neural.activations import Activation
from gridhop.neural.body import Question
from gridhop.neural.builder import Builder
from gridhop.neural.containers.contents import Array
from gridhop.neural.evaluate import Evaluator
from gridhop.neural.guessing import stack
from gridhop.neural.layers import Dense, Layer, Norm

_SAMPLES = 256
_WEIGHT = 0.5  # of a misfit, as a cost


def sampled_box(layers: tuple[Layer, ...]) -> probe.Domain | None:
    """The box whose even samples have the mean and variance that the training points had."""
    if (moments := _moments(layers)) is None:
        return None
    mean, covariance = moments
    reach = np.sqrt(3 * covariance.diagonal())
    low, high = (mean - reach).tolist(), (mean + reach).tolist()
    return (low[0], low[1], low[2]), (high[0], high[1], high[2])


def weigh(layers: tuple[Layer, ...], questions: dict[str, Question]) -> None:
    """Add to each activation's cost how badly it predicts the second norm's statistics."""
    activation, moments = questions.get("activation"), _moments(layers)
    if not activation or len(activation.costs) < 2 or moments is None or len(layers) < 4:
        return
    first, norm, second, check = layers[:4]
    if not (isinstance(first, Dense) and isinstance(second, Dense) and _is_batch_norm(check)):
        return
    assert isinstance(norm, Norm) and isinstance(check, Norm)
    if second.inputs != first.outputs or first.outputs > 1024:
        return
    even = probe.spread(_SAMPLES, probe.UNIT_DOMAIN) * np.sqrt(3)
    points = moments[0] + even @ np.linalg.cholesky(moments[1]).T
    hidden = _normed(norm, _dense(first, points))
    count = sum(isinstance(layer, Dense) for layer in layers) - 1
    misfits = {}
    for text in activation.costs:
        if not text.startswith(stack.SINE):
            values = _dense(second, _activated(stack.each_activation(text, count)[0], hidden))
            spread = np.sqrt(check.parts["variance"] + check.epsilon)
            misfits[text] = float(np.median(np.abs(values.mean(0) - check.parts["mean"]) / spread))
    for text in activation.costs if misfits and min(misfits.values()) < 0.3 else ():
        activation.costs[text] += _WEIGHT * min(misfits.get(text, 1.0) - min(misfits.values()), 0.3)


def _is_batch_norm(layer: Layer) -> bool:
    return isinstance(layer, Norm) and {"mean", "variance"} <= layer.parts.keys()


def _moments(layers: tuple[Layer, ...]) -> tuple[Array, Array] | None:
    """The points' mean (3,) and covariance (3, 3), if a batch norm saw a linear map of them."""
    first, norm = layers[0], layers[min(1, len(layers) - 1)]
    if not (isinstance(first, Dense) and first.inputs == 3 and first.outputs >= 12):
        return None
    if not (isinstance(norm, Norm) and _is_batch_norm(norm)):
        return None
    weight = first.weight.astype(np.float64)
    centred = norm.parts["mean"] - (0 if first.bias is None else first.bias)
    variance = norm.parts["variance"].astype(np.float64)
    products = (weight[:, :, None] * weight[:, None]).reshape(-1, 9)
    if not all(np.isfinite(part).all() for part in (products, centred, variance)):
        return None
    mean = np.linalg.lstsq(weight, centred, rcond=None)[0]
    covariance = np.linalg.lstsq(products, variance, rcond=None)[0]
    # An activation before the norm would leave much unexplained.
    explained = np.median(np.abs(products @ covariance - variance) / (variance + 1e-30)) < 0.1
    square = covariance.reshape(3, 3)
    return (mean, square) if explained and np.linalg.eigvalsh(square)[0] > 1e-12 else None


def _dense(layer: Dense, x: Array) -> Array:
    return np.asarray(x @ layer.weight.T + (0 if layer.bias is None else layer.bias))


def _normed(norm: Norm, x: Array) -> Array:
    unit = (x - norm.parts["mean"]) / np.sqrt(norm.parts["variance"] + norm.epsilon)
    return np.asarray(unit * norm.parts.get("weight", 1.0) + norm.parts.get("bias", 0.0))


def _activated(activation: Activation, x: Array) -> Array:
    builder = Builder()
    graph = builder.finish(activation(builder.point.take([0])))
    column = np.repeat(x.reshape(-1, 1), 3, axis=1).astype(np.float32)
    return np.asarray(Evaluator(graph, np.zeros(0, np.float32))(column)).reshape(x.shape)
