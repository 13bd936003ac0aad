"""Evaluate a model: over regions with plans of their own, or at any points."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from threading import Lock

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, starts_of
from gridhop.field.nodes import Node, steepest
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan, concatenate
from gridhop.field.program import Program
from gridhop.field.pruning import Enclosure, enclose
from gridhop.field.schedule import Evaluator, NumpyEvaluator, schedule
from gridhop.field.tops import leaf_tops
from gridhop.steps import Steps, finish, quietly, with_tools

RUN = 54  # consecutive points that share a plan
_FAN = 16  # boxes within a box of the next coarser level
_FEW = 3  # nodes: pruning so few costs more than it saves
_MANY = 16  # nodes: with more, sorting repays itself even for points that are in fair order
_SORTED = 65_536  # of those, in one step
_BOUNDING_WORK = 1_500_000  # in one pass, as boxes times `Program.cost`
_BATCH_WORK = 20_000_000  # as points times `Program.cost`: some 5 ms in NumPy
_UNPRUNED_WORK = 40_000_000  # in the same units: to prune less takes longer than to do it all
_HANDLING = 200  # the least that a loose point costs, however simple the shape


def split(costs: Array, budget: float) -> list[Array]:
    """Runs of consecutive indices, each costing about the budget, or being one index."""
    cuts = np.flatnonzero(np.diff(starts_of(costs)[:-1] // int(budget))) + 1
    return np.split(np.arange(len(costs)), cuts) if len(costs) else []


class Field:
    """Unless `interactive`, batches are larger: that suits threads, but makes each step longer."""

    def __init__(self, root: Node, painted: bool = False, interactive: bool = False) -> None:
        self.interactive = interactive
        self.program = Program(root, painted)
        self.evaluations = 0  # points, and boxes bounded
        self.doubt = 1.0  # multiplies the slopes that are only claimed
        self.focus = np.inf  # further than this from the surface, only the sign matters
        self._counting = Lock()
        self.use(NumpyEvaluator, 1)

    def use(self, evaluator: Callable[[], Evaluator], threads: int) -> None:
        # Code that is not ours may not be safe in threads, and a network has threads of its own.
        self.evaluators = [evaluator() for _ in range(threads if self.program.trusted else 1)]

    def batches(self, costs: Array) -> list[Array]:
        """Split regions with these costs. The number of threads has no say, so the mesh is one."""
        budget, total = _BATCH_WORK * self.evaluators[0].batch, costs.sum()
        if self.program.trusted and not self.interactive:
            budget = max(budget, min(total / 8, 4 * _BATCH_WORK))
        elif self.program.trusted and total <= 3 * _BATCH_WORK:
            budget = max(budget, total)  # a preview: every batch would pay for all its joints
        return split(costs, budget)

    @cached_property
    def slope(self) -> float | None:
        return steepest(self.program.steps[0].node)

    def whole(self, regions: int) -> Plan:
        return self.program.whole.take(np.zeros(regions, np.intp))

    def costs(self, plan: Plan) -> Array:
        """Of one point in each region."""
        return np.bincount(plan.region, self.program.cost[plan.node], len(plan)).astype(np.intp)

    def enclose(
        self, plan: Plan, parents: Array, low: Array, high: Array, wary: bool = False
    ) -> Steps[Enclosure]:
        """Bound and prune (3, n) boxes, each lying within the region `parents[i]` of the plan.

        If `wary`, claimed slopes are not used at all, so that pruning is exact whatever they say.
        """
        self.evaluations += 0 if wary else len(parents)
        doubt = np.inf if wary else self.doubt
        costs = self.costs(plan)[parents]
        if wary or self.program.trusted:
            # A pass has a Python step for each child of the widest fold, so those get big passes.
            parts = split(costs, _BOUNDING_WORK * (1 + int(plan.count.max(initial=0)) // 64))
        else:
            parts = self.batches(costs)  # a network's boxes cost no more than its points

        def bound(part: Array, evaluator: Evaluator) -> Enclosure:
            boxes = gather_columns(low, part), gather_columns(high, part)
            regions = plan.take(parents[part])
            tops, slopes = leaf_tops(self.program, regions, *boxes, doubt, evaluator)
            return enclose(self.program, regions, tops, np.maximum(slopes, 1e-9) * self.focus)

        passes = with_tools(bound, parts or [parents], self.evaluators)
        lows, highs, plans = zip(*(yield from quietly(passes)), strict=True)
        return Enclosure(np.concatenate(lows), np.concatenate(highs), concatenate(list(plans)))

    def values(self, plan: Plan, points: Sequence[Array], evaluator: Evaluator) -> Array:
        """See `Evaluator`."""
        values = evaluator(schedule(self.program, plan), points)
        with self._counting:
            self.evaluations += values.size
        return values

    def map(
        self,
        work: Callable[[Plan, Array, Evaluator], Array],
        points: Array,
        outputs: int = 1,
        reach: float = 0.0,
        coherent: bool = True,
    ) -> Steps[Array]:
        """(outputs, n) results for (3, n) points; `coherent` if neighbours in space are in order.

        `work` takes a plan that holds within `reach` of the points, the points as
        (3, regions, 1, m), and an evaluator. It returns (outputs, regions, m).
        """
        count = points.shape[1]
        if not count:
            return np.empty((outputs, 0), points.dtype)
        nodes, order = len(self.program.steps), None
        small = count * outputs * max(int(self.program.cost.sum()), _HANDLING) <= _UNPRUNED_WORK
        few = small or nodes <= _FEW
        if not few and count > RUN and (nodes > _MANY or not coherent):
            order = yield from _morton_order(points, _SORTED if coherent else count)
            points = gather_columns(points, order)
        regions = 1 if small else -(-count // (RUN if nodes > _MANY else 4 * RUN))
        padded = np.empty((3, regions * -(-count // regions)), points.dtype)
        padded[:, :count], padded[:, count:] = points, points[:, -1:]
        runs = padded.reshape(3, regions, 1, -1)
        if few:
            plan = self.whole(regions)
        else:
            low, high = runs.min(axis=(2, 3)) - reach, runs.max(axis=(2, 3)) + reach
            plan = yield from self._plan(low, high)
        results = np.empty((outputs, regions, runs.shape[-1]), points.dtype)

        def batch(part: Array, evaluator: Evaluator) -> None:
            span = slice(part[0], part[-1] + 1)
            results[:, span] = work(plan.take(part), runs[:, span], evaluator)

        costs = np.maximum(self.costs(plan), _HANDLING) * runs.shape[-1] * outputs
        yield from quietly(with_tools(batch, self.batches(costs), self.evaluators))
        results = results.reshape(outputs, -1)[:, :count]
        for row in results if order is not None else ():
            row[order] = row.copy()
        return results

    def _plan(self, low: Array, high: Array) -> Steps[Plan]:
        parents = np.arange(low.shape[1]) // _FAN
        coarser = self.program.whole
        if low.shape[1] * len(self.program.steps) > 20_000 and parents[-1] > 0:
            starts = np.arange(0, low.shape[1], _FAN)
            coarser = yield from self._plan(
                np.minimum.reduceat(low, starts, axis=1), np.maximum.reduceat(high, starts, axis=1)
            )
        else:
            parents[:] = 0
        return (yield from self.enclose(coarser, parents, low, high, wary=True)).plan

    def sample(self, points: Array, coherent: bool = False) -> Steps[Array]:
        """The field at (3, n) points."""

        def work(plan: Plan, batch: Array, evaluator: Evaluator) -> Array:
            return self.values(plan, list(batch), evaluator)[:, 0]

        return np.asarray((yield from self.map(work, points, coherent=coherent))[0])


def sample_anywhere(field: Field | None, points: Array) -> Array:
    """The field at (n, 3) points. Where there is no shape, or no point, it is outside."""
    values = np.full(len(points), HUGE, points.dtype)
    finite = np.isfinite(points).all(axis=1)
    if field:
        field = copy(field)  # with scratch memory of its own: a shape may be called from any thread
        field.use(NumpyEvaluator, 1)
        values[finite] = finish(field.sample(points[finite].T))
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
