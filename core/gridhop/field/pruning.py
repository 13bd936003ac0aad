"""Bound the field over boxes, and leave out of each box the shapes that cannot affect it.

Pruning is exact: every point of a box keeps its value to the last bit. A forward pass bounds each
fold after each of its steps. A backward pass then carries a ceiling above which the running value
cannot reach the result; a shape that stays a whole blend above the ceiling is dropped. Cuts are
unions with the sign turned, so they have a ceiling of their own, on minus the value.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, groups, ranges, starts_of
from gridhop.field import intervals
from gridhop.field.joints import Joint, joint_tape
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan, by_rank
from gridhop.field.program import Program
from gridhop.field.running import run

_ROOM = 1.01  # boxes grow by this, to cover the rounding of the samples within them


class Enclosure(NamedTuple):
    low: Array
    high: Array
    plan: Plan


def enclose(program: Program, plan: Plan, low: Array, high: Array, doubt: float) -> Enclosure:
    """For boxes with (3, regions) corners. Slopes that are only claimed are multiplied by `doubt`."""
    with np.errstate(all="ignore"):
        tops = _leaf_tops(program, plan, low, high, doubt)
        dropped = np.zeros(len(plan.node), bool)
        for folds in plan.folds():
            plain = _are_hard_unions(program, plan, folds)
            if plain.any():
                _prune_hard_unions(plan, folds[plain], tops, dropped)
            if not plain.all():
                _prune_in_order(program, plan, folds[~plain], tops, dropped)
    pruned = plan.without(dropped) if dropped.any() else plan
    return Enclosure(-tops[1, : len(plan)], tops[0, : len(plan)], pruned)


def _leaf_tops(program: Program, plan: Plan, low: Array, high: Array, doubt: float) -> Array:
    """(2, entries): the most that the value can be, and the most that minus the value can be."""
    centre = (low + high) / 2
    half = (high - low) * (_ROOM / 2) + abs(centre) * np.finfo(low.dtype).eps
    radius = np.sqrt(np.square(half).sum(axis=0))
    tops = np.full((2, len(plan.node)), HUGE)
    for index, entries in groups(program.kernel[plan.node]):
        kernel = program.kernels[index]
        steeper = 1 if kernel.signature.trusted else doubt
        if index < 0 or steeper == np.inf:
            continue
        at, rows = plan.region[entries], program.row[plan.node[entries]]
        middle = centre.take(at, axis=1)
        if kernel.signature.sloped:
            tape, table = kernel.ball
            value, slack = run(tape, [*middle, radius[at]], _columns(table, rows, low.dtype))
            slack = slack * steeper + 1e-5 * abs(value)
            bottom, top = value - slack, value + slack
        else:
            reach, constants = half.take(at, axis=1), _columns(kernel.constants, rows, low.dtype)
            bottom, top = intervals.enclose(kernel.tape, middle - reach, middle + reach, constants)
            bottom, top = bottom - 1e-5 * abs(bottom), top + 1e-5 * abs(top)
        tops[0, entries], tops[1, entries] = np.fmin(top, 2 * HUGE), np.fmin(-bottom, 2 * HUGE)
    return tops


def _columns(table: Array, rows: Array, dtype: np.dtype[np.floating]) -> list[Array]:
    columns = table.T.astype(dtype)
    return list(columns[:, 0] if len(table) == 1 else columns.take(rows, axis=1))


def _are_hard_unions(program: Program, plan: Plan, folds: Array) -> Array:
    others = starts_of(program.joint[plan.node] != program.joints.index(Joint("union")))
    return np.asarray(others[plan.first[folds] + plan.count[folds]] == others[plan.first[folds]])


def _prune_hard_unions(plan: Plan, folds: Array, tops: Array, dropped: Array) -> None:
    """Order does not matter to these, so a tube of a thousand limbs takes one pass."""
    counts = plan.count[folds]
    children, starts = ranges(plan.first[folds], counts), starts_of(counts)[:-1]
    tops[0, folds] = np.minimum.reduceat(tops[0, children], starts)
    tops[1, folds] = np.maximum.reduceat(tops[1, children], starts)
    dropped[children] = -tops[1, children] > np.repeat(tops[0, folds], counts)


class _Rank(NamedTuple):
    """The folds whose child of some rank has one kind of joint."""

    joint: Joint
    folds: Array | slice
    children: Array
    size: Array
    before: Array  # tops of the running value
    after: Array


def _prune_in_order(
    program: Program, plan: Plan, folds: Array, tops: Array, dropped: Array
) -> None:
    folds, widths = by_rank(plan, folds)
    first = plan.first[folds]
    joints, sizes = program.joint[plan.node], program.size[plan.node]
    cuts = np.array([joint.op == "subtract" for joint in program.joints])
    running = np.where(cuts[joints[first]], tops[::-1, first], tops[:, first])
    ranks = []
    for rank, width in enumerate(widths[1:], 1):
        children = first[:width] + rank
        kinds = groups(joints[children])
        for index, which in kinds:
            at = which if len(kinds) > 1 else slice(width)
            joint, child = program.joints[index], children[at]
            before, size = running[:, at].copy(), sizes[child]
            running[:, at] = after = _join(joint, before, tops.take(child, axis=1), size)
            ranks.append(_Rank(joint, at, child, size, before, after))
    tops[:, folds] = running

    ceilings = np.full_like(running, np.inf)
    start = first.copy()  # the first child that matters
    for joint, at, child, size, before, after in reversed(ranks):
        if joint.op == "paint":
            dropped[child] = -tops[1, child] > size
        elif joint.op in ("union", "subtract", "intersect"):
            side = int(joint.op != "union")
            ceiling = np.minimum(ceilings[side, at], after[side])
            above = -tops[int(joint.op != "intersect"), child] - ceiling
            dropped[child] = gone = above > size
            ceilings[side, at] = ceiling = ceiling + _reach(joint, np.clip(above, 0, size), size)
            if not program.painted:  # a cut shows the colour of what it cuts into
                alone = ~gone & (-before[1 - side] > ceiling)
                start[at] = np.maximum(start[at], child * alone)
    dropped[ranges(first, start - first)] = True


def _join(joint: Joint, a: Array, b: Array, size: Array) -> Array:
    """Tops of a joint's result. It rises with a and with b, or with -b for a cut."""
    if joint.op == "hollow":  # max(a, b - a)
        return np.array([np.maximum(a[0], b[0] + a[1]), np.minimum(a[1], b[1] + a[0])])
    tape = joint_tape(joint)
    operand = -_SIGNS * b[::-1] if joint.op == "subtract" else _SIGNS * b
    (ends,) = run(tape, [_SIGNS * a, operand], list(tape.constants(size[:, None]).T))
    return np.asarray(_SIGNS * ends)


_SIGNS = np.array([[1.0], [-1.0]])


def _reach(joint: Joint, above: Array, size: Array) -> Array:
    """How far above the ceiling a value can be, yet be pulled below it by one `above` it."""
    if joint.profile == "smooth":
        return np.asarray(np.square(np.sqrt(size) - np.sqrt(above)))
    return np.asarray(size - above)  # exact for the chamfer, the deepest of the profiles
