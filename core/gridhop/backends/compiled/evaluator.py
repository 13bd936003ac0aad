"""The arithmetic of a field, compiled."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from gridhop.arrays import Array, gather, groups
from gridhop.backends.compiled import pruning
from gridhop.backends.compiled.assembly import FLAT, Code, Shape, assemble
from gridhop.backends.compiled.interpreter import LANES, interpret
from gridhop.backends.compiled.jit import twin_of
from gridhop.field import colors
from gridhop.field.evaluator import Evaluator, take_limits
from gridhop.field.plan import Plan
from gridhop.field.schedule import leaf_call
from gridhop.field.table import Table

_LONGEST = FLAT[1]
_NOTHING = np.empty((0, 0), np.float32)
_codes: WeakKeyDictionary[Table, dict[tuple[Shape, ...], Code]] = WeakKeyDictionary()


class NumbaEvaluator(Evaluator):
    batch = 4.0
    skips_paint = True

    @cached_property
    def spare(self) -> Evaluator:
        return NumbaEvaluator()

    def values(self, table: Table, plan: Plan, points: Sequence[Array]) -> Array:
        if len(table.steps) == 1 and table.leaves[0].tape.calls_python:
            return super().values(table, plan, points)
        return np.asarray(self.walk(table, plan, np.arange(len(plan)), points)[0])

    def leaves(self, table: Table, nodes: Array, regions: Array, points: Sequence[Array]) -> Array:
        if all(leaves.tape.calls_python for leaves in table.leaves):
            return super().leaves(table, nodes, regions, points)
        return np.asarray(self.walk(table, _alone(nodes), regions, points)[0])

    def prune(self, table: Table, plan: Plan, bounds: Array, bands: Array, slight: float) -> Array:
        return pruning.prune(table, plan, bounds, bands)

    def take(self, plan: Plan, regions: Array, kept: Array, boxes: Array) -> Plan:
        return pruning.take(plan, regions, kept, boxes)

    def walk(
        self,
        table: Table,
        plan: Plan,
        rows: Array,
        points: Sequence[Array],
        palette: colors.Palette | None = None,
        limits: bool = True,
    ) -> Array:
        """(1 or channels, regions, m, n), where each region has its one of the points' `rows`."""
        m, n = map(max, zip(*(axis.shape[1:] for axis in points), strict=True))
        if n > _LONGEST:
            return self._in_short_rows(table, plan, rows, points, palette)
        shapes = tuple(axis.shape[1:] for axis in points)
        shapes, full = ((FLAT,) * 3, FLAT) if shapes == ((1, n),) * 3 else (shapes, (m, n))
        codes = _codes.setdefault(table, {})
        code = codes.get(shapes) or codes.setdefault(shapes, assemble(table, shapes, full))
        given, slots = self._given(table, plan, rows, points, m * n, limits)
        channels, shows = palette[:2] if palette else (_NOTHING, np.empty(0, bool))
        size = code.size + code.width * (1 + channels.shape[1]) * (plan.height + 5)
        store = self.scratch.array("registers", (size + LANES,), np.float32, fill=0)
        out = self.scratch.array("out", (channels.shape[1] or 1, len(plan), m * n), np.float32)
        x, y, z = (np.ascontiguousarray(axis, np.float32).reshape(len(axis), -1) for axis in points)
        rows = rows.astype(np.intp, copy=False)
        tree = plan.node, plan.count, plan.first, plan.roots, plan.height + 2
        registers = store[-store.ctypes.data % 64 // 4 :]  # on a cache line
        interpret(code[:], tree, (x, y, z), rows, given, slots, channels, shows, registers, out)
        return out.reshape(len(out), -1, m, n)

    def _in_short_rows(
        self,
        table: Table,
        plan: Plan,
        rows: Array,
        points: Sequence[Array],
        palette: colors.Palette | None,
    ) -> Array:
        """Long rows are those of loose points, which are (rows, 1, n)."""
        n = points[0].shape[2]
        parts = -(-n // _LONGEST)
        padded = np.minimum(np.arange(parts * _LONGEST), n - 1)
        short = [axis.take(padded, axis=2).reshape(-1, 1, _LONGEST) for axis in points]
        every = plan.take(np.repeat(np.arange(len(plan)), parts))
        found = self.walk(
            table, every, (rows[:, None] * parts + np.arange(parts)).ravel(), short, palette
        )
        return found.reshape(len(found), len(plan), 1, -1)[..., :n]

    def _given(
        self, table: Table, plan: Plan, rows: Array, points: Sequence[Array], n: int, limits: bool
    ) -> tuple[Array, Array]:
        """The values of the leaves that need Python, and each entry's row of those or -1."""
        slots, found = np.full(len(plan.node), -1, np.intp), [np.empty((0, n), np.float32)]
        special = [
            leaves.tape.calls_python or (limits and leaves.may_be_undefined)
            for leaves in table.leaves
        ]
        if not any(special):
            return found[0], slots
        kinds = gather(table.kind, plan.node)
        for index, entries in groups(np.where(np.array([*special, False])[kinds], kinds, -1)):
            if index >= 0:
                nodes, at = plan.node[entries], rows[plan.region[entries]]
                call = leaf_call(table.leaves[index], table.row[nodes], at)
                if call.tape.calls_python:
                    values = super().leaves(table, nodes, at, points).copy()
                else:
                    values = self.walk(table, _alone(nodes), at, points, limits=False)[0].copy()
                    take_limits(call, points, values)
                slots[entries] = sum(map(len, found)) + np.arange(len(entries))
                found.append(values.reshape(len(entries), n))
        return np.concatenate(found), slots


def _alone(nodes: Array) -> Plan:
    return Plan(nodes, np.zeros(len(nodes), np.intp), np.arange(len(nodes) + 1), np.zeros(1, int))


@twin_of(colors.mix)
def mix(
    table: Table,
    palettes: Sequence[colors.Palette],
    plan: Plan,
    points: Sequence[Array],
    evaluator: Evaluator,
) -> list[Array]:
    if any(p.textured.any() for p in palettes) or not isinstance(evaluator, NumbaEvaluator):
        return colors.mix(table, palettes, plan, points, evaluator)
    regions = np.arange(len(plan))  # each walk writes over the last
    return [evaluator.walk(table, plan, regions, points, p)[:, :, 0].copy() for p in palettes]
