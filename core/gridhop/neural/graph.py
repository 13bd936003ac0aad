"""A network as data: a straight list of steps, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gridhop.errors import GridhopError
from gridhop.neural.feature_grid import FeatureGrid
from gridhop.neural.lookup import Lookup
from gridhop.neural.operations import BINARY, UNARY

Floats = NDArray[np.float32]
Encoder = FeatureGrid | Lookup
ENCODERS: dict[str, type[Encoder]] = {"grid": FeatureGrid, "lookup": Lookup}

POINT, LATENT = 0, 1  # the first two values; step i makes value i + 2
MAX_WIDTH = 8192
MAX_STEPS = 4096
MAX_WEIGHTS = 64_000_000
_MAX_FEATURES = 200_000  # in all the steps together


@dataclass(frozen=True, eq=False)
class Step:
    """One operation on earlier values.

    A "linear" step is `weight @ stacked inputs + bias`; a one-dimensional weight is a diagonal.
    A "grid" or "lookup" step gives the `features` that its one input addresses.
    """

    op: str
    inputs: tuple[int, ...]
    parameter: float = 0.0
    weight: Floats = field(default_factory=lambda: np.zeros(0, np.float32))
    bias: Floats = field(default_factory=lambda: np.zeros(0, np.float32))
    features: Encoder | None = None


class Graph:
    """Steps that are known to fit together; the last one makes the single output."""

    def __init__(self, steps: Sequence[Step], latent_size: int = 0) -> None:
        if not 0 < len(steps) <= MAX_STEPS:
            raise GridhopError(f"a network has 1 to {MAX_STEPS} steps, and this has {len(steps)}")
        if not 0 <= latent_size <= MAX_WIDTH:
            raise GridhopError(
                f"the latent code has {latent_size:,} numbers; the limit is {MAX_WIDTH:,}"
            )
        self.steps = tuple(steps)
        self.latent_size = latent_size
        self.widths = [3, latent_size]
        for number, step in enumerate(steps):
            step.weight.flags.writeable = step.bias.flags.writeable = False
            self.widths.append(_width(step, self.widths, f"step {number} ({step.op})"))
        if sum(self.widths) > _MAX_FEATURES:
            raise GridhopError(
                f"the network is too large: its layers are {sum(self.widths):,} wide in all, and "
                f"the limit is {_MAX_FEATURES:,}"
            )
        if self.widths[-1] != 1:
            raise GridhopError(f"the network has {self.widths[-1]} outputs where one is needed")
        self.weights = sum(step.weight.size + step.bias.size for step in steps)
        encoders = [step.features for step in steps if step.features]
        self.tables = list(dict.fromkeys(encoder.table for encoder in encoders if encoder.table))
        self.cost = self.weights + sum(encoder.cost for encoder in encoders)  # in weights
        self.scratch = max((encoder.scratch for encoder in encoders), default=0)


def check_size(outputs: int, inputs: int, place: str) -> None:
    if outputs <= 0:
        raise GridhopError(f"{place} is empty")
    if outputs > MAX_WIDTH or inputs > 4 * MAX_WIDTH:
        raise GridhopError(
            f"{place} is too large: it has {outputs:,} outputs and {inputs:,} inputs, and the "
            f"limits are {MAX_WIDTH:,} and {4 * MAX_WIDTH:,}"
        )


def _width(step: Step, widths: list[int], place: str) -> int:
    if not step.inputs or not all(0 <= i < len(widths) and widths[i] for i in step.inputs):
        raise GridhopError(f"{place} reads a value that no earlier step makes")
    if not all(np.isfinite(part).all() for part in (step.weight, step.bias, step.parameter)):
        raise GridhopError(f"{place} has NaN or infinite weights; the training may have diverged")
    given = [widths[i] for i in step.inputs]
    if step.op == "linear":
        width = step.bias.size
        shapes = [(width, sum(given))] + [(width,)] * (width == sum(given))
        if step.bias.ndim != 1 or step.weight.shape not in shapes:
            raise GridhopError(
                f"{place} has weights {step.weight.shape} and biases {step.bias.shape} "
                f"for {sum(given)} inputs"
            )
        check_size(width, sum(given), place)
        return width
    if step.features and len(given) == 1:
        step.features.check(given[0], place)
        check_size(step.features.width, given[0], place)
        return step.features.width
    if step.op not in UNARY and step.op not in BINARY:
        raise GridhopError(f"{place} is an operation that this version of Gridhop does not know")
    if len(given) != (1 if step.op in UNARY else 2) or len(set(given)) != 1:
        raise GridhopError(f"{place} cannot take inputs of widths {given}")
    return given[0]
