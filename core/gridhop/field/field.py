"""Evaluate a model: over regions with plans of their own, or at any points."""

from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gridhop.arrays import Array, starts_of
from gridhop.field.nodes import Leaf, Node
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan, concatenate
from gridhop.field.program import Program
from gridhop.field.pruning import Enclosure, enclose
from gridhop.field.schedule import Evaluator, NumpyEvaluator, schedule

T = TypeVar("T")
Steps = Generator[None, None, T]  # work that pauses at each yield, and returns a T

RUN = 54  # consecutive points that share a plan
_FAN = 16  # boxes within a box of the next coarser level
_FEW = 3  # nodes: pruning so few costs more than it saves
_BOUNDING_WORK = 3_000_000  # in one step, as boxes times `Program.cost`
STEP_WORK = 50_000_000  # in one step, as points times `Program.cost`: some 10 ms


def finish(steps: Generator[Any, None, T]) -> T:
    """Run to the end without pausing."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


def split(costs: Array, budget: int) -> list[Array]:
    """Runs of consecutive indices, each costing about the budget, or being one index."""
    cuts = np.flatnonzero(np.diff(starts_of(costs)[:-1] // budget)) + 1
    return np.split(np.arange(len(costs)), cuts) if len(costs) else []


class Field:
    def __init__(
        self, root: Node, evaluator: Callable[[], Evaluator] = NumpyEvaluator, painted: bool = False
    ) -> None:
        self.program = Program(root, painted)
        self.new_evaluator = evaluator
        self.evaluator = evaluator()
        self.evaluations = 0  # points, and boxes bounded
        self.doubt = 1.0  # multiplies the slopes that are only claimed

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
        # A pass has a Python step for each child of the widest fold, so wide folds get big passes.
        budget = _BOUNDING_WORK * (1 + int(plan.count.max(initial=0)) // 64)
        parts = []
        for part in split(self.costs(plan)[parents], budget) or [parents]:
            regions = plan.take(parents[part])
            parts.append(enclose(self.program, regions, low[:, part], high[:, part], doubt))
            yield
        lows, highs, plans = zip(*parts, strict=True)
        return Enclosure(np.concatenate(lows), np.concatenate(highs), concatenate(list(plans)))

    def values(self, plan: Plan, points: Sequence[Array]) -> Array:
        """See `Evaluator`."""
        values = self.evaluator(schedule(self.program, plan), points)
        self.evaluations += values.size
        return values

    def runs(self, points: Array, reach: float = 0.0) -> Steps[Iterator[tuple[slice, Plan, Array]]]:
        """Batch (3, n) points that are in a coherent order.

        Each batch is (which points, their plan, the points as (3, regions, 1, m)); the last is
        padded. The plan holds for anywhere within `reach` of the points.
        """
        count = points.shape[1]
        few = len(self.program.steps) <= _FEW
        run = min(count, RUN * 16 if few else RUN)
        padded = np.pad(points, ((0, 0), (0, -count % run)), "edge").reshape(3, -1, 1, run)
        if few:
            plan = self.whole(padded.shape[1])
        else:
            low, high = padded.min(axis=(2, 3)) - reach, padded.max(axis=(2, 3)) + reach
            plan = yield from self._plan(low, high)
        parts = split(np.maximum(self.costs(plan), 200) * run, STEP_WORK // 4)
        return (
            (
                slice(p[0] * run, min((p[-1] + 1) * run, count)),
                plan.take(p),
                padded[:, p[0] : p[-1] + 1],
            )
            for p in parts
        )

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

    def sample(self, points: Array) -> Steps[Array]:
        """The field at (3, n) points in any order."""
        values = np.empty(points.shape[1], points.dtype)
        if not len(values):
            return values
        few = len(self.program.steps) <= _FEW
        order = np.arange(len(values)) if few else _morton_order(points)
        for span, plan, batch in (yield from self.runs(points.take(order, axis=1))):
            values[order[span]] = self.values(plan, list(batch)).ravel()[: span.stop - span.start]
            yield
        return values

    @cached_property
    def slope(self) -> float | None:
        """The steepest that the field gets anywhere, if one number says it."""
        return _slope(self.program.steps[0].node)


def sample_anywhere(field: Field | None, points: Array) -> Array:
    """The field at (n, 3) points. Where there is no shape, or no point, it is outside."""
    values = np.full(len(points), HUGE, points.dtype)
    finite = np.isfinite(points).all(axis=1)
    if field:
        values[finite] = finish(field.sample(points[finite].T))
    return values


def _slope(node: Node) -> float | None:
    if isinstance(node, Leaf):
        slope, frame = node.body.slope(), node.frame
        return None if slope is None or frame.outer else slope * frame.factor * frame.affine.norm
    steepest = 0.0
    for step in (step for step in node.steps if step.joint.op != "paint"):
        if (slope := _slope(step.node)) is None:
            return None
        steepest = steepest + slope if step.joint.op == "displace" else max(steepest, slope)
    return steepest


_SPREAD = sum((np.arange(1024) >> bit & 1) << 3 * bit for bit in range(10))


def _morton_order(points: Array) -> Array:
    low = points.min(axis=1, keepdims=True)
    x, y, z = ((points - low) * (1023 / (float((points - low).max()) + 1e-30))).astype(np.intp)
    return np.argsort(np.take(_SPREAD, x) | np.take(_SPREAD, y) << 1 | np.take(_SPREAD, z) << 2)
