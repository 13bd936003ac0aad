"""Bound each leaf over its boxes: by its slope where it has one, and by intervals where not."""

import numpy as np

from gridhop.arrays import Array, gather, groups
from gridhop.field import intervals
from gridhop.field.evaluator import Evaluator
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.running import run
from gridhop.field.table import DISPLACE, Leaves, Table

ROOM = 1.01  # boxes grow by this, to cover the rounding of the samples within them
ROUNDING = 1e-5  # of a value
_EVEN = 1.2  # a field that is nowhere steeper has one slope for all its boxes


def leaf_bounds(
    table: Table, plan: Plan, low: Array, high: Array, safety: float, evaluator: Evaluator
) -> tuple[Array, Array]:
    """(entries, 2, boxes) with the leaves' rows filled; and (regions, boxes), the steepest slopes.

    The boxes' corners are (3, regions, boxes). Slopes that are only claimed are multiplied by
    `safety`, and not used at all if that is infinite.
    """
    centre = (low + high) / 2
    half = (high - low) * (ROOM / 2) + abs(centre) * np.finfo(low.dtype).eps
    radius = np.sqrt(np.square(half).sum(axis=0))
    bounds = np.empty((len(plan.node), 2, low.shape[2]), low.dtype)
    even = table.trusted and table.slope is not None and table.slope <= _EVEN
    slopes = np.zeros((0 if even else len(plan.node), low.shape[2]), low.dtype)
    for index, entries in groups(gather(table.kind, plan.node)):
        if index < 0:
            continue
        leaves, slope = table.leaves[index], np.inf
        at, rows = gather(plan.region, entries), gather(table.row, gather(plan.node, entries))
        with np.errstate(all="ignore"):
            if not leaves.kind.trusted and safety == np.inf:
                least, most = -2 * HUGE, 2 * HUGE
            elif leaves.slopes is None:
                least, most = _by_intervals(leaves, rows, centre[:, at], half[:, at], evaluator)
            else:
                value = evaluator.leaves(leaves, rows, at, list(centre[:, :, None]))[:, 0]
                steepness = leaves.slopes.astype(low.dtype)[rows, None]
                if leaves.kind.warped:
                    stretch = leaves.kind.stretch
                    constants = stretch.constants(leaves.numbers).astype(low.dtype)[rows].T
                    ball = [*centre[:, at], radius[at]]
                    steepness = steepness * run(stretch, ball, list(constants[:, :, None]))
                slack = gather(radius, at) * steepness
                if leaves.kind.trusted:
                    slope = steepness
                else:
                    slack *= safety
                slack += ROUNDING * abs(value)
                least, most = value - slack, value + slack
            bounds[entries, 0] = np.fmax(least, -2 * HUGE)
            bounds[entries, 1] = np.fmin(most, 2 * HUGE)
        if not even:
            slopes[entries] = slope
    return bounds, np.full_like(radius, table.slope) if even else _steepest(table, plan, slopes)


def _by_intervals(
    leaves: Leaves, rows: Array, centre: Array, half: Array, evaluator: Evaluator
) -> tuple[Array, Array]:
    """(entries, boxes) twice, for boxes that are (3, entries, boxes)."""
    boxes, constants = centre.shape[2], leaves.constants.T.astype(centre.dtype)
    alone = constants.shape[1] == 1
    constants = constants[:, 0] if alone else np.repeat(constants[:, rows], boxes, axis=1)
    low, high = (centre - half).reshape(3, -1), (centre + half).reshape(3, -1)
    least, most = (
        end.reshape(-1, boxes) for end in intervals.enclose(leaves.tape, low, high, list(constants))
    )
    return least - ROUNDING * abs(least), most + ROUNDING * abs(most)


def _steepest(table: Table, plan: Plan, slopes: Array) -> Array:
    """No joint is steeper than its steeper side, but for a displacement, which adds."""
    for folds in plan.folds():
        counts, first = plan.count[folds], plan.first[folds]
        children = slopes[first[0] : first[-1] + counts[-1]]
        slopes[folds] = np.maximum.reduceat(children, first - first[0])
        adds = table.op[plan.node[first + counts - 1]] == DISPLACE
        if adds.any():
            slopes[folds[adds]] = np.add.reduceat(children, first - first[0])[adds]
    return np.where(np.isnan(slopes[: len(plan)]), np.inf, slopes[: len(plan)])
