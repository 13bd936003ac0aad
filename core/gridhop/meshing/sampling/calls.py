"""Stand between a field and the costly functions that it calls, to spare them what it can."""

import math
from collections.abc import Callable
from threading import Lock
from typing import Any

import numpy as np

from gridhop import memory
from gridhop.arrays import Array, gather
from gridhop.field.nodes import Leaf, Node
from gridhop.field.table import Function
from gridhop.meshing.backend import Backend
from gridhop.meshing.keytable import GOLDEN, KeyTable

_BYTES_PER_POINT = 64  # in a hash table that is at its emptiest
_MOST_BYTES = 1e9


class _Spared:
    """A function of x, y and z, less the padding that repeats a point, and what it remembers."""

    def __init__(self, function: Any, keys: type[KeyTable] | None) -> None:
        self.function, self._keys, self._lock = function, keys, Lock()
        self.asked = self._passed = 0
        self.forget()

    def forget(self) -> None:
        self.table, self._values = self._keys() if self._keys else None, np.empty(0, np.float32)

    @property
    def evaluations(self) -> int:
        return int(getattr(self.function, "evaluations", self._passed))

    def __call__(self, *axes: Array) -> Array:
        axes = tuple(np.broadcast_arrays(*axes))
        x, y, z = (axis.ravel() for axis in axes)
        fresh = np.ones(x.size, bool)
        fresh[1:] = (x[1:] != x[:-1]) | (y[1:] != y[:-1]) | (z[1:] != z[:-1])
        if fresh.all():
            values = self._at(x, y, z)
        else:
            values = gather(self._at(x[fresh], y[fresh], z[fresh]), np.cumsum(fresh) - 1)
        with self._lock:
            self.asked += x.size
        return values.reshape(axes[0].shape)

    def _at(self, x: Array, y: Array, z: Array) -> Array:
        if self.table is None or x.dtype != np.float32:
            return self._evaluate(x, y, z)
        a, b, c = (axis.view(np.uint32).astype(np.uint64) for axis in (x, y, z))
        mixed = (a << np.uint64(32) | b) * GOLDEN
        keys = (((mixed ^ mixed >> np.uint64(29)) + c) * GOLDEN >> np.uint64(1)).view(np.int64)
        with self._lock:
            numbers = self.table.find(keys)
        if len(new := np.flatnonzero(numbers < 0)):
            values = self._evaluate(x[new], y[new], z[new])
            with self._lock:
                before = self.table.size
                numbers[new], _ = self.table.add(keys[new])
                if self.table.size > len(self._values):
                    self._values = np.resize(self._values, 2 * self.table.size)
                first = numbers[new] >= before  # else another thread was quicker
                self._values[numbers[new[first]]] = values[first]
        return gather(self._values, numbers)

    def _evaluate(self, x: Array, y: Array, z: Array) -> Array:
        values = np.asarray(self.function(x, y, z))
        with self._lock:
            self._passed += x.size
        return values


class Calls:
    """If it `remembers`, it keeps the values from one mesh to the next, within a limit."""

    def __init__(self, remembers: bool = False) -> None:
        self._remembers = remembers
        self._known: dict[tuple[Any, Any], _Spared] = {}

    def counts(self) -> tuple[int, int]:
        """The points that the functions were asked for so far, and those that were evaluated."""
        known = self._known.values()
        return sum(spared.asked for spared in known), sum(spared.evaluations for spared in known)

    def binder(
        self, root: Node, backend: Backend, cell: float | None = None
    ) -> Callable[[Any], Function]:
        """For a `Field` of this model, or part of it. Given a cell's size, networks interpolate."""
        ways = {
            f: way if cell and hasattr(f, "interpolated") else None
            for f, way in _uses(root).items()
        }
        known = {}
        for function, way in ways.items():
            if way is None and backend.on_device:
                continue
            key = function, way and cell and (cell * way[0], way[1])
            if not (spared := self._known.get(key)):
                inner = function.interpolated(*key[1]) if key[1] else backend.bind(function)
                spared = _Spared(inner, backend.fastest(KeyTable) if self._remembers else None)
            known[key] = spared
        self._known = known
        held = sum(spared.table.size for spared in known.values() if spared.table)
        if held * _BYTES_PER_POINT > min(memory.budget() / 4, _MOST_BYTES):
            for spared in known.values():
                spared.forget()
        bound = {function: spared for (function, _), spared in known.items()}
        return lambda function: bound.get(function) or backend.bind(function)


def _uses(root: Node) -> dict[Any, tuple[float, float]]:
    """Each costly function: the least that a world unit is to it; how far from 0 it matters."""
    found: dict[Any, tuple[float, float]] = {}

    def visit(node: Node, reach: float) -> None:
        if isinstance(node, Leaf):
            unit = 1 / float(np.linalg.norm(node.frame.affine.basis, 2))
            reach = max(reach, getattr(node.body, "reach", 0.0))
            for _, _, args, function in node.traced[0].tape.instructions:
                if function and len(args) == 3:
                    least, furthest = found.get(function, (unit, reach))
                    found[function] = min(least, unit), max(furthest, reach)
        else:
            plain = ("union", "subtract", "intersect", "paint")
            hard = all(s.joint.op in plain and not s.size for s in node.steps)
            for step in node.steps:
                if step.node.costly:
                    visit(step.node, reach if hard else math.inf)

    if root.costly:
        visit(root, 0.0)
    return found
