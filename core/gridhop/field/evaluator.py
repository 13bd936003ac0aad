"""The arithmetic of a field, in NumPy. Other backends replace what they can do faster."""

from collections.abc import Sequence

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.field import pruning
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.running import Scratch, run
from gridhop.field.schedule import JointCall, LeafCall, Schedule, leaf_call, schedule
from gridhop.field.table import Leaves, Table

_SMALL = 12_000  # values: for fewer, new arrays are quicker than finding room for them
_ASIDE = (0.83e-6, 0.47e-6, 0.29e-6)  # along no line or plane of a lattice


class Evaluator:
    """For one thread. Points are x, y and z, each (regions, m or 1, n or 1).

    Results are in memory that it reuses, and valid until the next call.
    """

    batch = 1.0  # how large a batch suits it
    PIECE = 100 * 1024  # values in one call to NumPy: fewer suit the cache, but threads would queue

    def __init__(self) -> None:
        self.scratch = Scratch()

    def values(self, table: Table, plan: Plan, points: Sequence[Array]) -> Array:
        """(regions, m, n). The plan has no paint."""
        return self.run(schedule(table, plan), points)

    def leaves(self, leaves: Leaves, rows: Array, regions: Array, points: Sequence[Array]) -> Array:
        """(rows, m, n): these leaves of a kind, each in its region."""
        return self.run(Schedule([leaf_call(leaves, rows, regions)], [], rows, None), points)

    def prune(self, table: Table, plan: Plan, bounds: Array, band: Array) -> Array:
        return pruning.prune(table, plan, bounds, band)

    def run(self, work: Schedule, points: Sequence[Array]) -> Array:
        slots = self.fill(work, points)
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
                    _take_limits(call, points, out)
        return slots

    def fill_leaves(self, call: LeafCall, points: Sequence[Array], out: Array) -> None:
        for piece, constants in self._pieces(len(out), call.constants, out):
            inputs = [gather(axis, call.regions[piece]) for axis in points]
            if out.size <= _SMALL:
                out[...] = run(call.tape, inputs, constants)
            else:
                self.scratch.run(call.tape, inputs, constants, out[piece])

    def join(self, call: JointCall, slots: Array) -> None:
        with np.errstate(all="ignore"):
            for piece, constants in self._pieces(len(call.a), call.constants, slots):
                if len(call.a) * slots[0].size <= _SMALL:
                    out = run(call.tape, [gather(slots, call.a), gather(slots, call.b)], constants)
                else:
                    a = self._gather("a", slots, call.a[piece])
                    b = self._gather("b", slots, call.b[piece])
                    out = self.scratch.array("joined", a.shape, a.dtype)
                    self.scratch.run(call.tape, [a, b], constants, out)
                slots[call.a[piece]] = out

    def _gather(self, key: str, slots: Array, which: Array) -> Array:
        out = self.scratch.array(key, (len(which), *slots.shape[1:]), slots.dtype)
        return slots.take(which, axis=0, out=out, mode="clip")  # the default mode copies twice

    def _pieces(self, rows: int, table: Array, slots: Array) -> list[tuple[slice, list[Array]]]:
        count = min(-(-rows * slots[0].size // self.PIECE), rows)
        pieces = [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]
        columns = table.T.astype(slots.dtype)
        if len(table) == 1:
            return [(piece, list(columns[:, 0])) for piece in pieces]
        return [(piece, list(columns[:, piece, None, None])) for piece in pieces]


def _take_limits(call: LeafCall, points: Sequence[Array], out: Array) -> None:
    """0/0 on a line of the lattice would bore a hole: look just beside it, in double precision."""
    undefined = np.flatnonzero(out.ravel() >= HUGE / 1e6)
    if len(undefined):
        row, i, j = np.unravel_index(undefined, out.shape)
        at = [a[call.regions[row], i % a.shape[1], j % a.shape[2]].astype(float) for a in points]
        size = abs(at[0]) + abs(at[1]) + abs(at[2]) + 0.1
        beside = [axis + size * share for axis, share in zip(at, _ASIDE, strict=True)]
        out[row, i, j] = run(call.tape, beside, list(call.constants[row % len(call.constants)].T))
