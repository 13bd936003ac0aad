"""Bound each leaf over its box: by its slope where it has one, and by intervals where not."""

import numpy as np

from gridhop.arrays import Array, gather_columns, groups
from gridhop.field import intervals
from gridhop.field.kernel import Kernel
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.program import Program
from gridhop.field.running import run
from gridhop.field.schedule import Evaluator, LeafCall, Schedule

_ROOM = 1.01  # boxes grow by this, to cover the rounding of the samples within them
_ROUNDING = 1e-5  # of a value


def leaf_tops(
    program: Program, plan: Plan, low: Array, high: Array, doubt: float, evaluator: Evaluator
) -> tuple[Array, Array]:
    """Each entry's tops as (2, entries), and the steepest that each region's field can be.

    The boxes have (3, regions) corners. Slopes that are only claimed are multiplied by `doubt`.
    """
    centre = (low + high) / 2
    half = (high - low) * (_ROOM / 2) + abs(centre) * np.finfo(low.dtype).eps
    radius = np.sqrt(np.square(half).sum(axis=0))
    tops = np.full((2, len(plan.node)), HUGE)
    slopes = np.where(plan.count, 0, np.inf)
    for index, entries in groups(program.kernel[plan.node]):
        kernel = program.kernels[index]
        trusted = kernel.signature.trusted
        if index < 0 or (doubt == np.inf and not trusted):
            continue
        at, rows = plan.region[entries], program.row[plan.node[entries]]
        middle, constants = gather_columns(centre, at), _columns(kernel.constants, rows, low)
        with np.errstate(all="ignore"):
            if kernel.signature.sloped:
                tape, table = kernel.slack
                slack = run(tape, [*middle, radius[at]], _columns(table, rows, low))
                if trusted:
                    value = run(kernel.tape, list(middle), constants)
                    slopes[entries] = slack / radius[at]
                else:
                    value, slack = _on_backend(kernel, rows, middle, evaluator), slack * doubt
                bottom, top = value - slack, value + slack
            else:
                reach = gather_columns(half, at)
                bottom, top = intervals.enclose(
                    kernel.tape, middle - reach, middle + reach, constants
                )
            for side, most in enumerate((top, -bottom)):
                tops[side, entries] = np.fmin(most + _ROUNDING * abs(most), 2 * HUGE)
    return tops, _steepest(program, plan, slopes)


def _steepest(program: Program, plan: Plan, slopes: Array) -> Array:
    """No joint is steeper than its steeper side, but for a displacement, which adds."""
    adds = np.array([joint.op == "displace" for joint in program.joints])
    for folds in plan.folds():
        counts, first = plan.count[folds], plan.first[folds]
        if len(folds):
            children = slopes[first[0] : first[-1] + counts[-1]]
            most, total = (f.reduceat(children, first - first[0]) for f in (np.maximum, np.add))
            slopes[folds] = np.where(
                adds[program.joint[plan.node[first + counts - 1]]], total, most
            )
    return np.where(np.isnan(slopes[: len(plan)]), np.inf, slopes[: len(plan)])


def _columns(table: Array, rows: Array, like: Array) -> list[Array]:
    columns = table.T.astype(like.dtype)
    return list(columns[:, 0] if len(table) == 1 else gather_columns(columns, rows))


def _on_backend(kernel: Kernel, rows: Array, points: Array, evaluator: Evaluator) -> Array:
    """A network's boxes are a good part of its work, so they belong on its device."""
    values, only = np.empty(len(rows), points.dtype), np.zeros(1, np.intp)
    for row, which in groups(rows):
        alone = Schedule([LeafCall(kernel.tape, kernel.constants[[row]], only, 0)], [], only, None)
        values[which] = evaluator(alone, list(gather_columns(points, which)[:, None, None]))[0, 0]
    return values
