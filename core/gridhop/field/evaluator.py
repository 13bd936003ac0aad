"""The arithmetic of a field, in NumPy. Other backends replace what they can do faster."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.field import intervals, pruning
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.running import Scratch, run
from gridhop.field.schedule import JointCall, LeafCall, Schedule, leaves_alone, schedule
from gridhop.field.table import Table
from gridhop.field.tape import Tape

_LONG = 64  # values
SMALL = 24_000  # values: for fewer, new arrays are quicker than finding room for them
_ASIDE = (0.83e-6, 0.47e-6, 0.29e-6)  # along no line or plane of a lattice


class Evaluator:
    """For one thread. Points are x, y and z, each (regions, m or 1, n or 1).

    Results are in memory that it reuses, and valid until the next call.
    """

    batch = 1.0  # how large a batch suits it
    skips_paint = False  # if not, `values` is given plans without it

    def __init__(self, piece: int = 48 * 1024) -> None:
        """`piece` values go into one call to NumPy. So few stay in the cache."""
        self.scratch, self._piece = Scratch(), piece

    @cached_property
    def spare(self) -> "Evaluator":
        """For a few more values, while the last results are still in use."""
        return Evaluator()

    def values(self, table: Table, plan: Plan, points: Sequence[Array]) -> Array:
        """(regions, m, n)."""
        return self.run(schedule(table, plan), points)

    def leaves(self, table: Table, nodes: Array, regions: Array, points: Sequence[Array]) -> Array:
        """(nodes, m, n): these leaves, each in its region. They are sorted by kind."""
        return self.fill(leaves_alone(table, nodes, regions), points)

    def enclose(
        self, tape: Tape, low: Array, high: Array, constants: Sequence[Array]
    ) -> tuple[Array, Array]:
        return intervals.enclose(tape, low, high, constants)

    def prune(self, table: Table, plan: Plan, bounds: Array, band: Array) -> Array:
        return pruning.prune(table, plan, bounds, band)

    def take(self, plan: Plan, regions: Array, kept: Array, boxes: Array) -> Plan:
        return plan.take(regions, kept, boxes)

    def run(self, work: Schedule, points: Sequence[Array]) -> Array:
        slots = self.fill(work, points)
        with np.errstate(all="ignore"):
            for call in work.joints:
                self.join(call, slots)
        return slots if work.results is None else self._gather("results", slots, work.results)

    def fill(self, work: Schedule, points: Sequence[Array]) -> Array:
        shape = map(max, zip(*(axis.shape[1:] for axis in points), strict=True))
        slots = self.scratch.array("slots", (len(work.nodes), *shape), points[0].dtype)
        with np.errstate(all="ignore"):
            for call in work.leaves:
                out = slots[call.start : call.start + len(call.regions)]
                self.fill_leaves(call, points, out)
                if call.may_be_undefined:
                    take_limits(call, points, out)
        return slots

    def fill_leaves(self, call: LeafCall, points: Sequence[Array], out: Array) -> None:
        # NumPy is quick only along a long last axis. A function wants neighbouring points together.
        across = out.shape[2] < min(len(out), _LONG) and not call.tape.calls_python
        for piece, constants in self._pieces(len(out), call.constants, out, across):
            inputs, into = [gather(axis, call.regions[piece]) for axis in points], out[piece]
            if across:
                inputs = [np.ascontiguousarray(axis.transpose(1, 2, 0)) for axis in inputs]
                into = into.transpose(1, 2, 0)
            if out.size <= SMALL:
                into[...] = run(call.tape, inputs, constants)
            else:
                self.scratch.run(call.tape, inputs, constants, into)

    def join(self, call: JointCall, slots: Array) -> None:
        if len(call.a) * slots.shape[1] * slots.shape[2] <= SMALL:
            sides = [slots.take(call.a, 0), slots.take(call.b, 0)]
            slots[call.a] = run(call.tape, sides, columns(call.constants, slots))
            return
        for piece, constants in self._pieces(len(call.a), call.constants, slots):
            a, b = self._gather("a", slots, call.a[piece]), self._gather("b", slots, call.b[piece])
            out = self.scratch.array("joined", a.shape, a.dtype)
            self.scratch.run(call.tape, [a, b], constants, out)
            slots[call.a[piece]] = out

    def _gather(self, key: str, slots: Array, which: Array) -> Array:
        out = self.scratch.array(key, (len(which), *slots.shape[1:]), slots.dtype)
        return slots.take(which, axis=0, out=out, mode="clip")  # the default mode copies twice

    def _pieces(
        self, rows: int, table: Array, slots: Array, across: bool = False
    ) -> list[tuple[slice, list[Array]]]:
        count = min(-(-rows * slots[0].size // self._piece), rows)
        pieces = [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]
        if len(table) == 1:
            return [(piece, columns(table, slots)) for piece in pieces]
        if across:
            return [(p, list(table[p].T.astype(slots.dtype, order="C"))) for p in pieces]
        return [(piece, columns(table[piece], slots)) for piece in pieces]


def columns(constants: Array, slots: Array) -> list[Array]:
    """Of (rows, constants), in a form that broadcasts over so many slots."""
    typed = constants.astype(slots.dtype)
    return list(typed[0] if len(typed) == 1 else typed.T[:, :, None, None])


def take_limits(call: LeafCall, points: Sequence[Array], out: Array) -> None:
    """0/0 on a line of the lattice would bore a hole: look just beside it, in double precision."""
    undefined = np.flatnonzero(out.ravel() >= HUGE / 1e6)
    if len(undefined):
        row, i, j = np.unravel_index(undefined, out.shape)
        at = [a[call.regions[row], i % a.shape[1], j % a.shape[2]].astype(float) for a in points]
        size = abs(at[0]) + abs(at[1]) + abs(at[2]) + 0.1
        beside = [axis + size * share for axis, share in zip(at, _ASIDE, strict=True)]
        with np.errstate(all="ignore"):
            out[row, i, j] = run(
                call.tape, beside, list(call.constants[row % len(call.constants)].T)
            )
