"""Evaluate a model: over regions with plans of their own, or at any points."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, ranges, spans, starts_of
from gridhop.field.bounds import Boxes, leaf_bounds
from gridhop.field.evaluator import Evaluator
from gridhop.field.nodes import Leaf, Node
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan, concatenate
from gridhop.field.table import PAINT, Function, Table
from gridhop.steps import STEP, Item, Steps, T, finish, quietly, with_tools

RUN = 32  # points that are evaluated as one region
_FEW = 3  # nodes: pruning so few costs more than it saves
_FAN = 16  # boxes within a box of the next coarser level
_SORTED = 65_536  # points, in one step
_BOUNDING_WORK = 4_000_000  # in one pass, as boxes times `Table.cost`
_BATCH_WORK = 30_000_000  # as points times `Table.cost`: some 7 ms in NumPy
_UNPRUNED_WORK = 40_000_000  # in the same units: to prune less takes longer than to do it all
_SMALL_WORK = 2_500_000  # likewise, where the plans are at hand
_JOINING = 20_000  # the fixed cost of each node then
_HANDLING = 200  # the least that a loose point costs, however simple the shape

# From a plan, points as (3, regions, 1, n) and an evaluator, to (outputs, regions, n).
Work = Callable[[Plan, Array, Evaluator], Array]


class Enclosure(NamedTuple):
    low: Array
    high: Array
    plan: Plan


def split(costs: Array, budget: float) -> list[Array]:
    """Runs of consecutive indices, each costing about the budget, or being one index."""
    starts = starts_of(costs)
    if starts[-1] <= 1.25 * budget:
        return [np.arange(len(costs))] if len(costs) else []
    even = starts[-1] // round(starts[-1] / budget + 0.25) + 1
    return np.split(np.arange(len(costs)), np.flatnonzero(np.diff(starts[:-1] // even)) + 1)


class Field:
    """One model, or several side by side. It changes only by counting its evaluations.

    Unless `interactive`, batches are larger: that suits threads, but makes each step longer.
    With a `horizon` under 1, chains of blends are cut short, and pruning is only nearly exact.
    Bounds and plans hold for the earlier forms of `nudged` leaves too.
    If `deep`, pruning keeps the values inside the solid exact, at any depth.
    """

    def __init__(
        self,
        *roots: Node,
        evaluator: Callable[[], Evaluator] = Evaluator,
        threads: int = 1,
        interactive: bool = False,
        bind: Callable[[Any], Function] | None = None,
        horizon: float = 1.0,
        nudged: Mapping[Leaf, Leaf] | None = None,
        deep: bool = False,
    ) -> None:
        self._deep = deep
        self.table, self._interactive = Table(roots, bind, horizon, nudged or {}), interactive
        self.evaluators = [evaluator() for _ in range(threads if self.table.thread_safe else 1)]
        self.evaluations = 0  # points, and boxes bounded
        self._counting = Lock()
        self._model = self.table.whole.take(np.zeros(1, np.intp))
        self._cost = int(self.costs(self._model)[0])
        self._paints = bool((self.table.op == PAINT).any())

    def whole(self, regions: int) -> Plan:
        """The first model, unpruned, so many times."""
        return self._model if regions == 1 else self.table.whole.take(np.zeros(regions, np.intp))

    def is_small(self, points: int) -> bool:
        """Whether so many points are quicker to evaluate with nothing pruned, in one region."""
        nodes = len(self._model.node)
        return nodes <= _FEW or points * self._cost + nodes * _JOINING <= _SMALL_WORK

    def costs(self, plan: Plan) -> Array:
        """Of one point in each region."""
        return plan.totals(self.table.cost)

    def batches(self, costs: Array) -> list[Array]:
        """Split regions with these costs."""
        budget = _BATCH_WORK * self.evaluators[0].batch
        if not self._interactive:
            budget = max(budget, min(costs.sum() / 8, 3 * _BATCH_WORK))
        return self._split(costs, budget, _BATCH_WORK / 2)

    def passes(self, plan: Plan, costs: Array) -> list[Array]:
        """The same, for bounding boxes."""
        if self.table.costly.any() and not self.table.trusted:
            return self.batches(costs)  # a network's boxes cost no more than its points
        # A pass has a Python step for each child of the widest fold, so those get big passes.
        ordered = plan.count * ~gather(self.table.is_hard_union, plan.node)
        budget = _BOUNDING_WORK * min(1 + int(ordered.max(initial=0)) / 64, 8)
        return self._split(costs, budget, _BOUNDING_WORK / self.evaluators[0].batch ** 1.5)

    def _split(self, costs: Array, budget: float, least: float) -> list[Array]:
        """Evenly among the threads; but those have no say where a value depends on its batch."""
        if self.table.trusted and (threads := len(self.evaluators)) > 1:
            total = float(costs.sum()) + 1
            budget = min(
                max(total / (threads * math.ceil(total / budget / threads)), least), budget
            )
        return split(costs, budget)

    def each(self, work: Callable[[Item, Evaluator], T], items: Sequence[Item]) -> Steps[list[T]]:
        return with_tools(work, items, self.evaluators, STEP if self._interactive else 4 * STEP)

    def values(self, plan: Plan, points: Sequence[Array], evaluator: Evaluator) -> Array:
        """See `Evaluator`."""
        if self._paints and not evaluator.skips_paint:
            plan = self._bare if plan is self._model else self._without_paint(plan)
        values = evaluator.values(self.table, plan, points)
        self.count(values.size)
        return values

    def _without_paint(self, plan: Plan) -> Plan:
        paint = gather(self.table.op, plan.node) == PAINT
        return plan.without(paint) if paint.any() else plan

    @cached_property
    def _bare(self) -> Plan:
        return self._without_paint(self._model)

    def prune(
        self,
        plan: Plan,
        low: Array,
        high: Array,
        reach: float,
        safety: float,
        evaluator: Evaluator,
        corners: Array | None = None,
        slight: float = 0.0,
    ) -> tuple[Array, Array]:
        """Bounds (regions, 2, boxes), and which entries each box keeps (entries, boxes).

        The boxes are (3, regions, boxes), each within its region. Further than `reach` from the
        surface, pruning keeps only a value's sign. See `leaf_bounds` and `pruning` for the rest.
        """
        self.count(0 if safety == np.inf else low[0].size)
        bounds, slopes = leaf_bounds(self.table, plan, Boxes(low, high, corners), safety, evaluator)
        if len(plan.node) == len(plan):
            return bounds, np.ones(slopes.shape, bool)
        bands = np.empty((2, *slopes.shape), slopes.dtype)
        bands[:] = np.maximum(slopes, 1e-9) * reach
        if self._deep:
            bands[1] = np.inf
        kept = evaluator.prune(self.table, plan, bounds, bands, slight)
        return gather(bounds, plan.roots), kept

    def enclose(
        self,
        plan: Plan,
        parents: Array,
        low: Array,
        high: Array,
        proved: bool = False,
        reach: float = np.inf,
        safety: float = 1.0,
    ) -> Steps[Enclosure]:
        """Bound and prune (3, n) boxes, each lying within the region `parents[i]` of the plan.

        If `proved`, claimed slopes are not used at all, so that pruning is exact whatever they say.
        """

        def bound(part: Array, evaluator: Evaluator) -> Enclosure:
            first, last = (gather_columns(corner, part)[:, :, None] for corner in (low, high))
            regions, trust = plan.take(parents[part]), np.inf if proved else safety
            bounds, kept = self.prune(regions, first, last, reach, trust, evaluator)
            return Enclosure(bounds[:, 0, 0], bounds[:, 1, 0], regions.without(~kept[:, 0]))

        parts = self.passes(plan, self.costs(plan)[parents]) or [parents]
        lows, highs, plans = zip(*(yield from quietly(self.each(bound, parts))), strict=True)
        return Enclosure(np.concatenate(lows), np.concatenate(highs), concatenate(list(plans)))

    def plan_for(self, low: Array, high: Array, reach: float = np.inf) -> Steps[Plan]:
        """An exact plan for any (3, n) boxes. Quickest if neighbours in space are in order."""
        count, nodes = low.shape[1], len(self.table.steps)
        if nodes == 1 or not count:
            return self.whole(count)
        if count * nodes > 20_000 and count > _FAN:
            starts, parents = np.arange(0, count, _FAN), np.arange(count) // _FAN
            hulls = np.minimum.reduceat(low, starts, 1), np.maximum.reduceat(high, starts, 1)
            coarser = yield from self.plan_for(*hulls, reach)
        else:
            coarser, parents = self.whole(1), np.zeros(count, np.intp)
        return (yield from self.enclose(coarser, parents, low, high, True, reach)).plan

    def map(
        self, work: Work, points: Array, plan: Plan, regions: Array | None, outputs: int = 1
    ) -> Steps[Array]:
        """(outputs, n) results for (3, n) points, of which neighbours mostly share a region.

        With no `regions`, the plan has one, which all are in.
        """
        count = points.shape[1]
        results = np.empty((outputs, count), points.dtype)
        if not count:
            return results
        costs = np.maximum(self.costs(plan), _HANDLING) * outputs
        if regions is None:

            def whole(span: slice, evaluator: Evaluator) -> None:
                results[:, span] = work(plan, points[:, None, None, span], evaluator)[:, 0]

            pieces = len(self.batches(np.full(-(-count // 1024), 1024 * costs[0])))
            yield from quietly(self.each(whole, spans(count, -(-count // pieces))))
            return results

        # Runs of points in one region. A short run is padded with its last point, so their
        # length is a power of two near the mean.
        ends = np.append(np.flatnonzero(regions[1:] != regions[:-1]) + 1, count)
        starts = np.append(0, ends[:-1])
        run = min(max(1 << (2 * count // (3 * len(ends))).bit_length(), 4), RUN)
        runs = -(-(ends - starts) // run)
        first = np.repeat(starts, runs) + run * ranges(np.zeros_like(runs), runs)
        lengths, owners = np.minimum(np.repeat(ends, runs) - first, run), gather(regions, first)

        def batch(part: Array, evaluator: Evaluator) -> None:
            start, length = first[part], lengths[part]
            padded = start[:, None] + np.minimum(np.arange(run), length[:, None] - 1)
            found = work(
                plan.take(owners[part]), gather_columns(points, padded[:, None]), evaluator
            )
            real = ranges(run * np.arange(len(part)), length)
            for row, out in zip(found, results[:, start[0] : start[0] + len(real)], strict=True):
                row.take(real, out=out, mode="wrap")

        yield from quietly(self.each(batch, self.batches(gather(costs, owners) * run)))
        return results

    def sample_within(self, points: Array, plan: Plan, regions: Array | None) -> Steps[Array]:
        """The field at (3, n) points; see `map`."""

        def work(plan: Plan, batch: Array, evaluator: Evaluator) -> Array:
            return self.values(plan, list(batch), evaluator).transpose(1, 0, 2)

        return np.asarray((yield from self.map(work, points, plan, regions))[0])

    def sample(self, points: Array, coherent: bool = False) -> Steps[Array]:
        """The field at any (3, n) points; `coherent` if neighbours in space are in order."""
        count = points.shape[1]
        small = count * max(self._cost, _HANDLING) <= _UNPRUNED_WORK
        if small or self.is_small(count):
            return (yield from self.sample_within(points, self.whole(1), None))
        order = yield from _morton_order(points, _SORTED if coherent else count)
        points, starts = gather_columns(points, order), np.arange(0, count, 2 * RUN)
        hulls = np.minimum.reduceat(points, starts, 1), np.maximum.reduceat(points, starts, 1)
        plan = yield from self.plan_for(*hulls)
        values = np.empty(count, points.dtype)
        values[order] = yield from self.sample_within(points, plan, np.arange(count) // (2 * RUN))
        return values

    def alone(self) -> "Field":
        """The same on NumPy, with scratch memory of its own: for use from any one thread."""
        field = copy(self)
        field.evaluators, field.evaluations = [Evaluator()], 0
        return field

    def moved(self, leaves: Mapping[int, Leaf]) -> "Field":
        """See `Table.moved`. It shares this one's evaluators."""
        field = copy(self)
        field.table, field.evaluations = self.table.moved(leaves), 0
        field._model = field.table.whole.take(np.zeros(1, np.intp))  # the old one has a schedule
        vars(field).pop("_bare", None)
        return field

    def count(self, evaluations: int) -> None:
        with self._counting:
            self.evaluations += evaluations


def sample_anywhere(field: Field | None, points: Array) -> Array:
    """The field at (n, 3) points. Where there is no shape, or no point, it is outside."""
    values = np.full(len(points), HUGE, points.dtype)
    finite = np.isfinite(points).all(axis=1)
    if field:
        values[finite] = finish(field.alone().sample(points[finite].T))
    return values


_SPREAD = np.sum([(np.arange(1024) >> bit & 1) << 3 * bit for bit in range(10)], axis=0)


def _morton_order(points: Array, span: int) -> Steps[Array]:
    """Sort each span of the points along a curve that fills space."""
    orders = []
    for start in range(0, points.shape[1], span):
        part = [axis - axis.min() for axis in points[:, start : start + span]]
        scale = 1023 / (max(float(axis.max()) for axis in part) + 1e-30)
        x, y, z = (gather(_SPREAD, (axis * scale).astype(np.intp)) for axis in part)
        orders.append(start + np.argsort(x | y << 1 | z << 2))
        yield None
    return np.concatenate(orders)
