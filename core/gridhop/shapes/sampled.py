"""Solids whose field can only be sampled: a Python function, or a neural network."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gridhop.arrays import Array, Corners
from gridhop.errors import GridhopError
from gridhop.field.extent import sample_extent
from gridhop.field.frame import EVERYWHERE
from gridhop.field.ops import Value, call, defined
from gridhop.meshing.sampling.interpolation import Interpolated
from gridhop.neural import Network
from gridhop.neural.probe import extent
from gridhop.shapes.declare import param
from gridhop.shapes.shape import Primitive, as_points

_WORTH_INTERPOLATING = 200  # cells across the domain; with fewer it takes more samples, not fewer


def _is_module(function: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(function, torch.nn.Module)


def _at_axes(function: Callable[[Array], Array], x: Array, y: Array, z: Array) -> Array:
    stacked = np.stack(np.broadcast_arrays(x, y, z))
    return function(stacked.reshape(3, -1).T).reshape(stacked.shape[1:])


@dataclass(frozen=True, eq=False)
class _PointFunction:
    """Presents a function of (n, 3) points as one of x, y and z arrays."""

    function: Any

    cost = 500  # in array operations, roughly

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _PointFunction) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        return _at_axes(self.at, x, y, z)

    def at(self, points: Array) -> Array:
        if _is_module(self.function):
            values = self._call_module(
                sys.modules["torch"].from_numpy(np.ascontiguousarray(points))
            )
        else:
            values = self.function(points.astype(float, order="C"))
        values = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
        if values.shape not in ((len(points),), (len(points), 1)) or values.dtype.kind not in "iuf":
            raise GridhopError(
                f"from_function: given points of shape {points.shape}, the function must return "
                f"{len(points)} numbers, not {values.dtype} of shape {values.shape}"
            )
        return values.reshape(-1)

    def on(self, device: Any) -> Any:
        """The same as a function of an (n, 3) tensor, or None if it takes NumPy arrays only."""
        if _is_module(self.function):
            return lambda points: self._call_module(points).to(points)
        return None

    def _call_module(self, points: Any) -> Any:
        weight = next(self.function.parameters(), None)
        with sys.modules["torch"].no_grad():
            return self.function(points if weight is None else points.to(weight))


@dataclass(frozen=True)
class _NetworkFunction:
    """A network's raw value as a function of x, y and z arrays."""

    network: Network

    thread_safe = True

    @property
    def cost(self) -> int:
        return 500 + self.network.graph.cost // 6

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        return _at_axes(self.network, x, y, z)

    def on(self, device: Any) -> Any:
        return self.network.on(device)

    def interpolated(self, cell: float, reach: float = math.inf) -> "_InterpolatedFunction":
        """The same within a twentieth of a cell, wherever the surface is within `reach`."""
        network = self.network
        cells = round(extent(network.domain) / cell)
        if cells < _WORTH_INTERPOLATING:
            return _InterpolatedFunction(network, None)
        scale, most = network.scale, min(cells, 4096)
        sampler = Interpolated(network, cell, scale, network.level, reach * scale, most)
        return _InterpolatedFunction(network, sampler)


class _InterpolatedFunction:
    thread_safe = True
    cost = 500

    def __init__(self, network: Network, sampler: Interpolated | None) -> None:
        self._network, self._sampler = network, sampler
        self._counts: list[int] = []  # appending needs no lock

    @property
    def evaluations(self) -> int:
        return self._sampler.evaluations if self._sampler else sum(self._counts)

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        values = _at_axes(self._sampler or self._network, x, y, z)
        self._counts.append(values.size)
        return values


def _callable(function: Any) -> _PointFunction:
    if not callable(function):
        raise GridhopError(f"must be callable, not {function!r:.60}")
    return function if isinstance(function, _PointFunction) else _PointFunction(function)


class FromFunction(Primitive, abstract=True):
    """Any callable from (n, 3) points to (n,) values, negative inside; a torch module too."""

    trusted: ClassVar[bool] = False

    function: Any = param("data", "The field", convert=_callable)
    lipschitz: float = param(
        "number", "The steepest that the field gets", default=1.0, minimum=0, nonzero=True
    )

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return defined(call(self.function, x, y, z))

    def slope(self) -> float:
        return self.lipschitz

    def extent(self, level: float) -> tuple[Array, float]:
        return EVERYWHERE if self.bounds else sample_extent(
            self.function.at, self.lipschitz, level
        ), 0


def _network(value: Any) -> Network:
    if not isinstance(value, Network):
        raise GridhopError(f"must be a loaded network, not {value!r:.60}")
    return value


class Neural(Primitive):
    """A neural network's shape, within the box that it was trained in."""

    trusted: ClassVar[bool] = False

    network: Network = param("data", "The network", convert=_network)
    offset: float = param("length", "How far the surface moves outward, roughly", default=0.0)

    def __call__(self, points: Any) -> Array:
        if self.changed().keys() <= {"network", "name", "color", "material"}:
            return self.network(as_points(points))
        return super().__call__(points)

    @cached_property
    def _raw(self) -> _NetworkFunction:
        return _NetworkFunction(self.network)

    @property
    def reach(self) -> float:
        """How far the surface lies from the network's own, which interpolation must know."""
        return abs(self.offset)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        # Scaled to about a distance, so that blends and offsets have their usual sizes.
        raw, network = call(self._raw, x, y, z), self.network
        return defined((raw - network.level) * (network.sign / network.scale) - self.offset)

    def slope(self) -> float:
        return self.network.slope / self.network.scale

    def extent(self, level: float) -> tuple[Array, float]:
        return EVERYWHERE, 0

    def own_bounds(self) -> Corners:
        return self.bounds or self.network.domain
