"""Fitting a network to a mesh, as a job of short steps."""

import math
import warnings
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridhop.errors import GridhopError, GridhopWarning, suggest
from gridhop.neural import overrides, probe
from gridhop.neural.builder import Builder
from gridhop.neural.devices import torch_device
from gridhop.neural.fitting.sampler import Sampler
from gridhop.neural.fitting.training import Trainer, trains_as_the_cpu_does
from gridhop.neural.graph import Graph
from gridhop.neural.network import Fact, Network
from gridhop.neural.probe import Array
from gridhop.steps import quietly
from gridhop.surfaces.data import MeshData
from gridhop.surfaces.solid import prepare

_BACKENDS = ("auto", "numpy", "torch")
_SAMPLES, _STEPS, _BATCH = 300_000, 20_000, 512  # at an effort of 1
_QUERIES = 500  # in one step
_ERROR_ROUNDS = 20
_WITH_NORMS = 0.15  # the part of the training before the norms are folded
_RATES = (2e-2, 3e-3)  # before and after
_SAMPLED, _TRAINED = 0.2, 0.99  # fractions of the job


@dataclass(frozen=True)
class FitError:
    """Distances between the mesh and the fitted surface, sampled both ways, in model units."""

    mean: float
    max: float
    size: float  # the longest side of the mesh's box

    def __str__(self) -> str:
        mean, most = (f"{d:.3g} ({100 * d / self.size:.2g}%)" for d in (self.mean, self.max))
        return f"mean {mean}, max {most} of a model {self.size:.4g} long"


class FitJob:
    """Fits the paper's network, `layers` dense layers `width` wide, to a mesh.

    Iterate it to the end, in as many stretches as you like: each step is short and yields the
    fraction done. Then read `network` and `error`. To cancel, stop iterating. The time taken is
    in proportion to `effort`.

    The "auto" backend is torch if a `device` is named or torch has a GPU, and NumPy otherwise.
    """

    def __init__(
        self,
        vertices: ArrayLike,
        faces: ArrayLike,
        *,
        width: int = 64,
        layers: int = 8,
        effort: float = 1.0,
        backend: str = "auto",
        device: Any = None,
        seed: int = 0,
    ) -> None:
        _check_settings(width, layers, seed, effort)
        mesh = MeshData(vertices, faces)
        self._sizes = [3, *[int(width)] * (layers - 1), 1]
        self._effort = float(effort)
        self._library = _library(backend, device)
        self._result: tuple[Network, FitError] | None = None
        self._steps: Iterator[float] = self._run(mesh, seed)

    def __iter__(self) -> Iterator[float]:
        return self

    def __next__(self) -> float:
        return next(self._steps)

    @property
    def network(self) -> Network:
        """A signed distance in the mesh's own coordinates and units."""
        return self._finished()[0]

    @property
    def error(self) -> FitError:
        return self._finished()[1]

    def _finished(self) -> tuple[Network, FitError]:
        if self._result is None:
            raise GridhopError("the fit has not finished; iterate the job to its end first")
        return self._result

    def _run(self, mesh: MeshData, seed: int) -> Generator[Any, None, None]:
        source = Sampler(mesh, (yield from quietly(prepare(mesh))), seed)
        yield 0.0
        samples = yield from self._sample(source)
        layers = yield from self._train(samples, source.random)
        unit = Network(_graph(layers, np.zeros(3), 1.0), _box(np.zeros(3), source.reach))
        gaps = (yield from _gaps(unit, source)) * source.radius
        error = FitError(float(gaps.mean()), float(gaps.max()), 2 * source.radius)
        domain = _box(source.centre, source.reach * source.radius)
        graph = _graph(layers, source.centre, source.radius)
        facts = {"activation": "relu", "domain": overrides.show_domain(domain)}
        facts |= {"sign": "1", "level": "0"}
        network = Network(
            graph,
            domain,
            summary=(
                f"fitted by Gridhop, {graph.weights:,} weights",
                f"layers {' → '.join(map(str, self._sizes))}",
                f"surface error: {error}",
            ),
            facts={name: Fact(value, "read") for name, value in facts.items()},
        )
        self._result = network, error
        yield 1.0

    def _sample(self, source: Sampler) -> Generator[float, None, Array]:
        """(4, n): x, y, z and the signed distance."""
        rounds = round(min(max(_SAMPLES * self._effort**0.75, 10_000), 5e6) / _QUERIES)
        chunks, unsure = [], 0.0
        for done in range(rounds):
            points, distances, winding = source.samples(_QUERIES)
            chunks.append(np.vstack([points.T, distances]).astype(np.float32))
            unsure += (np.abs(winding - winding.round()) > 0.25).mean() / rounds
            if done == 19 and np.mean([chunk[3] < 0 for chunk in chunks]) < 0.002:
                raise GridhopError("the mesh encloses no volume; give a sheet some thickness first")
            yield _SAMPLED * done / rounds
        if unsure > 0.15:
            warnings.warn(
                "the mesh's inside is unclear: it has large holes, or faces that point both ways",
                GridhopWarning,
                stacklevel=4,
            )
        return np.hstack(chunks)

    def _train(
        self, samples: Array, random: np.random.Generator
    ) -> Generator[float, None, list[Array]]:
        trainer = Trainer(self._sizes, _BATCH, random, *self._library)
        misses, order = np.ones(samples.shape[1]), np.zeros(0, np.intp)
        recent: list[Any] = []  # the epoch's misses, which stay on the device until its end
        steps = max(round(_STEPS * self._effort), 20)
        fold = round(steps * _WITH_NORMS)
        between_yields = max(250_000 // (len(self._sizes) * max(self._sizes[1], 48) ** 2), 1)
        batches = samples.shape[1] // _BATCH
        for step in range(steps):
            if step % batches == 0:
                misses[order[: len(recent) * _BATCH]] = np.ravel([x.tolist() for x in recent])
                order, recent = _draw(misses, random), []
            if step == fold:
                trainer.fold_norms()
            chosen = order[step % batches * _BATCH :][:_BATCH]
            batch = samples.take(chosen, axis=1)
            recent.append(trainer.step(batch[:3], batch[3], _rate(step, fold, steps)))
            if step % between_yields == 0:
                yield _SAMPLED + (_TRAINED - _SAMPLED) * step / steps
        return trainer.layers()


def _check_settings(width: Any, layers: Any, seed: Any, effort: Any) -> None:
    counts = {"width": (width, 4, 1024), "layers": (layers, 2, 32), "seed": (seed, 0, 2**63)}
    for name, (count, least, most) in counts.items():
        if not isinstance(count, Integral) or not least <= int(count) <= most:
            raise GridhopError(
                f"{name} must be a whole number from {least} to {most}, not {count!r}"
            )
    if not isinstance(effort, Real) or not 0 < float(effort) <= 1000:
        raise GridhopError(f"effort must be a number above 0 and up to 1000, not {effort!r}")


def _draw(misses: Array, random: np.random.Generator) -> Array:
    """An epoch's samples: those missed badly come more often, or small features would be lost."""
    shares = np.cumsum(1 + np.minimum(misses / (misses.mean() + 1e-12), 10))
    marks = (np.arange(len(misses)) + random.random()) * (shares[-1] / len(misses))
    return random.permutation(np.searchsorted(shares[:-1], marks))


def _rate(step: int, fold: int, steps: int) -> float:
    """Each phase warms up, since Adam starts it with no history, and then slows."""
    if step < fold:
        return _RATES[0] * min((step + 1) / 20, 1 - 0.8 * step / fold)
    return _RATES[1] * min((step - fold + 1) / 50, (steps - step) / (steps - fold))


def _library(backend: str, device: Any) -> tuple[Any, Any]:
    if backend not in _BACKENDS:
        raise GridhopError(f"fitting has no backend '{backend}'; {suggest(backend, _BACKENDS)}")
    if backend == "numpy" and device is not None:
        raise GridhopError("a device needs backend='torch'")
    asked = backend == "torch" or device is not None
    if not asked and (backend == "numpy" or not find_spec("torch")):
        return np, None
    try:
        torch, place = torch_device(device)
        if not asked and place.type == "cpu":  # where NumPy is quicker at this size
            return np, None
        if not trains_as_the_cpu_does(torch, place):
            raise GridhopError(f"the device '{place}' trains to other values than the CPU does")
    except (GridhopError, RuntimeError, OSError) as error:
        if asked:
            raise GridhopError(f"{error}; backend='numpy' fits without it") from error
        warnings.warn(f"{error}, so the fit runs on NumPy", GridhopWarning, stacklevel=4)
        return np, None
    return torch, place


def _graph(layers: list[Array], centre: Array, radius: float) -> Graph:
    builder = Builder()
    x = builder.point.shifted(-centre).scaled(1 / radius)
    for number, layer in enumerate(layers):
        x = (x.apply("relu") if number else x).linear(layer[:, :-1], layer[:, -1])
    return builder.finish(x.scaled(radius))


def _box(centre: Array, reach: Array) -> probe.Domain:
    digits = 3 - math.floor(math.log10(reach.max()))  # people read these, and type them
    low, high = ([round(x, digits) for x in (centre + side * reach).tolist()] for side in (-1, 1))
    return (low[0], low[1], low[2]), (high[0], high[1], high[2])


def _gaps(network: Network, source: Sampler) -> Generator[float, None, Array]:
    """Distances from the mesh to the network's surface, and back, which finds stray parts."""
    gaps = []
    for _ in range(_ERROR_ROUNDS):
        starts = ends = source.visible_points(_QUERIES)
        for _ in range(5):  # Newton's method
            values, gradient = probe.gradients(network, ends, 1e-3)
            slopes = np.linalg.norm(gradient, axis=1) + 1e-12
            ends = ends - gradient * (np.clip(values / slopes, -0.05, 0.05) / slopes)[:, None]
        gaps.append(np.linalg.norm(ends - starts, axis=1) + np.abs(network(ends)))
        yield _TRAINED
        points = source.random.uniform(-1, 1, (8 * _QUERIES, 3)) * source.reach
        found = probe.surface_points(network, 0.0, points, network(points), _QUERIES, halvings=14)
        if len(found):
            gaps.append(np.linalg.norm(source.closest(found) - found, axis=1))
        yield _TRAINED
    if len(gaps) == _ERROR_ROUNDS:
        message = "the fitted network has little or no inside; raise the effort or the width"
        warnings.warn(message, GridhopWarning, stacklevel=4)
    return np.concatenate(gaps)
