"""Finds torch and a device, or says what is missing, and runs a graph there.

Every result is a whole, fresh tensor: some devices (Apple's MPS) are reported to write wrong
values through a strided `out=` or into a slice.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.errors import GridhopError
from gridhop.neural.evaluate import MAX_FLOATS, Instruction, lower
from gridhop.neural.graph import POINT, Floats, Graph
from gridhop.neural.operations import BINARY, UNARY, Tensor, Work
from gridhop.neural.products import careful_product


def torch_device(device: Any) -> tuple[Any, Any]:
    """The torch module and a device that works; None picks the best one present."""
    try:
        torch = import_module("torch")
    except ImportError as error:
        raise GridhopError(
            "the torch backend needs PyTorch: pip install 'gridhop[torch]'"
        ) from error
    if device is None:
        found = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
        device = next((name for name, present in found.items() if present), "cpu")
    try:
        return torch, torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise GridhopError(f"torch cannot use the device '{device}': {reason}") from error


def disagree(found: Array, expected: Array, tolerance: float = 2e-3, share: float = 0.01) -> bool:
    """Whether values differ by more than rounding, which may tip a `share` over a jump."""
    finite = np.isfinite(expected)
    allowed = tolerance * np.abs(expected[finite]).max(initial=0) + 1e-7
    with np.errstate(invalid="ignore"):
        wrong = np.where(finite, ~(np.abs(found - expected) <= allowed), np.isfinite(found))
    return bool(wrong.mean() > share)


class TorchEvaluator:
    """A graph, its latent code folded in, on one device. Values are (points, features)."""

    def __init__(self, graph: Graph, latent: Floats, torch: Any, device: Any) -> None:
        self._torch, self._device = torch, device
        self._zero = torch.zeros((), dtype=torch.float32, device=device)
        self._program = [(step, self._prepared(step)) for step in lower(graph, latent)]
        # torch pays more for each call than NumPy, and spreads it over threads.
        batch = 8192 if device.type == "cpu" else 1 << 20
        floats = 4 * max(graph.widths) + graph.scratch
        self._batch = min(batch, max(MAX_FLOATS // floats, 1))

    def __call__(self, points: Tensor) -> Tensor:
        points = points.to(self._zero)
        parts = [self._run(points[span].contiguous()) for span in spans(len(points), self._batch)]
        return self._torch.cat(parts) if parts else points.new_zeros(0)

    def _run(self, points: Tensor) -> Tensor:
        values = {POINT: points}
        for step, function in self._program:
            latest = values[step.target] = function(*[values[n] for n in step.sources])
            for number in step.spent:
                del values[number]
        return latest.reshape(-1)

    def _prepared(self, step: Instruction) -> Callable[..., Tensor]:
        torch = self._torch
        weights = [torch.asarray(weight, device=self._device) for weight in step.weights]
        bias = torch.asarray(step.bias, device=self._device)

        def linear(*values: Tensor) -> Tensor:
            total = bias
            for weight, value in zip(weights, values, strict=True):
                if step.careful:
                    total = total + careful_product(torch, weight, value.T).T.contiguous()
                else:
                    total = torch.addmm(total, value, weight.T)
            return total

        def unary(value: Tensor) -> Tensor:
            value = value if step.spent else value.clone()
            work = Work(torch, self._zero, torch.empty_like(value), step.parameter, axis=1)
            UNARY[step.op](value, work)
            return value

        if step.features:
            sample = step.features.sampler(torch, self._device)
            return lambda value: sample(value.T.contiguous()).T.contiguous()
        if step.op == "scale":
            return lambda *values: torch.cat(values, 1) * weights[0] + bias
        if step.op in BINARY:
            return lambda a, b: BINARY[step.op](torch, a, b, torch.empty_like(a))
        return linear if step.op == "linear" else unary
