"""The arithmetic of a field, in NumPy. Other backends replace what they can do faster."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.field import intervals, pruning
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.running import Scratch, run
from gridhop.field.schedule import LeafCall, Schedule, leaves_alone, schedule
from gridhop.field.table import Table
from gridhop.field.tape import Tape

_LONG = 64  # values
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

    def prune(self, table: Table, plan: Plan, bounds: Array, bands: Array, slight: float) -> Array:
        return pruning.prune(table, plan, bounds, bands, slight)

    def take(self, plan: Plan, regions: Array, kept: Array, boxes: Array) -> Plan:
        return plan.take(regions, kept, boxes)

    def run(self, work: Schedule, points: Sequence[Array]) -> Array:
        slots = self.join(work, self.fill(work, points))
        if isinstance(work.results, slice):
            return slots
        out = self.scratch.array("results", (len(work.results), *slots.shape[1:]), slots.dtype)
        return slots.take(work.results, 0, out, "wrap")  # the default mode copies twice

    def fill(self, work: Schedule, points: Sequence[Array]) -> Array:
        """(slots, m, n), with those of the leaves filled."""
        shape = map(max, zip(*(axis.shape[1:] for axis in points), strict=True))
        slots = self.scratch.array("slots", (work.slots, *shape), points[0].dtype)
        with np.errstate(all="ignore"):
            for call in work.leaves:
                out = slots[call.start : call.start + len(call.regions)]
                self._fill_leaves(call, points, out)
                if call.may_be_undefined:
                    take_limits(call, points, out)
        return slots

    def _fill_leaves(self, call: LeafCall, points: Sequence[Array], out: Array) -> None:
        # NumPy is quick only along a long last axis. A function wants neighbouring points together.
        tape, table, alone = call.tape, call.constants, len(call.constants) == 1
        across = out.shape[2] < min(len(out), _LONG) and not tape.calls_python
        across &= not alone or points[0].shape != points[2].shape
        for piece in self._pieces(len(out), out):
            inputs = [gather(axis, call.regions[piece]) for axis in points]
            if across:
                inputs = [axis.transpose(1, 2, 0).copy() for axis in inputs]
                constants = (table[0] if alone else table[piece].T).astype(out.dtype, order="C")
                out[piece].transpose(1, 2, 0)[...] = run(tape, inputs, list(constants))
            else:
                run(tape, inputs, columns(table if alone else table[piece], out), out[piece])

    def join(self, work: Schedule, slots: Array, befores: Array | None = None) -> Array:
        """`befores` gets the a of each of the schedule's steps."""
        few, last = self._piece // (slots.shape[1] * slots.shape[2]), None
        with np.errstate(all="ignore"):
            for negated, heads, folds, calls in work.levels:
                if len(negated):
                    slots[negated] = -slots[negated]
                # Not within one array, or NumPy would make a copy first.
                slots[: folds.start].take(heads, 0, slots[folds], "wrap")
                for tape, table, onto, of, rows in calls:
                    a = slots[onto] if isinstance(onto, slice) else gather(slots, onto)
                    if befores is not None:
                        befores[rows] = a
                    if len(of) <= few:
                        if table is not last:
                            last, constants = table, columns(table, a)
                        run(tape, (a, gather(slots, of)), constants, a)
                    else:
                        for piece in self._pieces(len(of), a):
                            own, part = table if len(table) == 1 else table[piece], a[piece]
                            run(tape, (part, gather(slots, of[piece])), columns(own, a), part)
                    if not isinstance(onto, slice):
                        slots[onto] = a
        return slots

    def _pieces(self, rows: int, slots: Array) -> list[slice]:
        count = min(-(-rows * slots.shape[1] * slots.shape[2] // self._piece), rows)
        return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]


def columns(constants: Array, slots: Array) -> list[Array]:
    """Of (rows, constants), in a form that broadcasts over so many slots."""
    if not constants.size:
        return []
    typed = constants.astype(slots.dtype)
    if len(typed) == 1:  # arrays with no axes, which NumPy takes quicker than numbers
        return [typed[0, i, ...] for i in range(typed.shape[1])]
    return list(typed.T[:, :, None, None])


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
