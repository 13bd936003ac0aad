"""Bound the field over boxes, and leave out of each box the shapes that cannot affect it.

Each region of a plan is split into the same number of boxes. `bounds` is (entries, 2, boxes): the
least and the most that each entry's value can be in each box. A forward pass finds them for each
fold after each of its steps. A backward pass then carries two *ceilings*, above which the running
value (side 0), or minus it (side 1), cannot reach the result. A union lowers the value and a cut
lowers minus it, so both read alike: a shape that stays a whole blend above the ceiling of its side
is dropped, and no value or colour changes by a bit.

Blends can chain, each shape touching the next, so a ceiling could rise without end. It stops at the
fold's horizon, where what is left of a shape's pull is far below single precision.

In a box where a is in [0.1, 0.3] and b in [0.6, 0.8], their union with a blend of 0.2 is at most
0.3. That is the ceiling; b stays 0.3 above it, more than the blend, and is dropped.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, groups, ranges, starts_of
from gridhop.field.plan import Plan, Ranks, by_rank
from gridhop.field.table import DISPLACE, EMBOSS, ENGRAVE, HOLLOW, INTERSECT, PAINT, Table


class _Level(NamedTuple):
    """The folds of one level in which order matters. Arrays have a row for each child."""

    ranks: Ranks
    nodes: Array
    operands: Array  # (children, 2, boxes): bounds on b, or on -b where the joint negates it
    running: Array  # (children, 2, boxes): bounds on the fold's value after this step
    blends: list[bool]  # by rank: whether any of its steps has a blend
    unusual: dict[int, list[tuple[int, Array]]]  # by rank: the rarer ops, and their rows


def prune(table: Table, plan: Plan, bounds: Array, band: Array) -> Array:
    """(entries, boxes): which entries each box keeps. Fills in the folds' rows of `bounds`.

    A value beyond ±`band`, which is (regions, boxes), keeps only its sign, and stays beyond.
    """
    dropped = np.zeros(bounds[:, 0].shape, bool)
    alone = np.zeros_like(dropped)  # whether nothing before the entry in its fold matters
    ceilings = np.empty_like(bounds)
    ceilings[: len(plan)] = band[:, None]
    with np.errstate(all="ignore"):
        levels = []
        for folds in plan.folds():
            plain = table.is_hard_union[plan.node[folds]]
            _bound_hard_unions(plan, folds[plain], bounds)
            level = None if plain.all() else _bound_in_order(table, plan, folds[~plain], bounds)
            levels.append((folds[plain], level))
        for folds, level in reversed(levels):
            _prune_hard_unions(plan, folds, bounds, ceilings, dropped)
            if level:
                _prune_in_order(table, plan, level, ceilings, dropped, alone)
    if alone.any():
        folds, entries = np.flatnonzero(plan.count), np.arange(len(alone), dtype=np.int32)[:, None]
        last = np.maximum.reduceat(alone * entries, plan.first[folds])
        dropped[len(plan) :] |= entries[len(plan) :] < np.repeat(last, plan.count[folds], axis=0)
    return ~dropped


def _bound_hard_unions(plan: Plan, folds: Array, bounds: Array) -> None:
    """Order does not matter to these, so a tube of a thousand limbs takes one pass."""
    if len(folds):
        counts = plan.count[folds]
        children = gather(bounds, ranges(plan.first[folds], counts))
        bounds[folds] = np.minimum.reduceat(children, starts_of(counts)[:-1])


def _prune_hard_unions(
    plan: Plan, folds: Array, bounds: Array, ceilings: Array, dropped: Array
) -> None:
    if len(folds):
        counts = plan.count[folds]
        children = ranges(plan.first[folds], counts)
        # The lowest child stays, whatever the ceiling.
        ceiling = np.maximum(np.minimum(ceilings[folds, 0], bounds[folds, 1]), bounds[folds, 0])
        dropped[children] = bounds[children, 0] > np.repeat(ceiling, counts, axis=0)
        if len(nested := np.flatnonzero(plan.count[children])):
            ceilings[children[nested]] = ceilings[np.repeat(folds, counts)[nested]]


def _bound_in_order(table: Table, plan: Plan, folds: Array, bounds: Array) -> _Level:
    """Every joint rises with a and with its operand, so the two ends are joined separately."""
    ranks = by_rank(plan, folds)
    nodes, starts = gather(plan.node, ranks.children), ranks.starts
    operands = gather(bounds, ranks.children)
    if len(negated := np.flatnonzero(table.negates[nodes])):
        operands[negated] = -operands[negated, ::-1]
    op, cuts, dip = table.op[nodes], table.cuts[nodes], table.dip[nodes]
    blends = np.logical_or.reduceat(dip > 0, starts[:-1]).tolist()
    mixed = np.logical_or.reduceat(op > 0, starts[:-1]).tolist()
    curved = np.logical_or.reduceat((dip > 0) & ~table.smooth[nodes], starts[:-1]).tolist()
    unusual: dict[int, list[tuple[int, Array]]] = {}
    rare = np.flatnonzero(op > PAINT)
    for label, which in groups(ranks.rank[rare] * 8 + op[rare]):
        unusual.setdefault(label // 8, []).append((label % 8, rare[which]))

    def column(values: Array) -> Array:
        return values.astype(bounds.dtype)[:, None, None]

    # A union is a roof over the running value, a cut a floor under it, and paint neither.
    lift = column(np.where((op == 0) | (op == EMBOSS), -np.inf, np.inf))
    sink = column(np.where(cuts, np.inf, -np.inf))
    size = table.size[nodes] * (dip > 0)
    k, parabola = column(size), column(np.where(cuts, -dip, dip) / np.where(dip > 0, size, 1))
    # The dip of another profile is known to lie between a parabola and a line: each end takes the
    # one that is safe for it.
    straight = ((np.arange(2) == cuts[:, None]) & ~table.smooth[nodes, None])[:, :, None]

    running = np.empty_like(operands)
    running[: starts[1]] = operands[: starts[1]]
    for rank in range(1, len(starts) - 1):
        rows = slice(starts[rank], starts[rank + 1])
        b, out = operands[rows], running[rows]
        a = running[starts[rank - 1] : starts[rank - 1] + len(b)]
        if rank in unusual:
            b = _limit_reliefs(unusual[rank], a, b, rows.start, column(table.depth[nodes[rows]]))
        if mixed[rank]:
            np.minimum(np.maximum(a, np.minimum(b, sink[rows])), np.maximum(b, lift[rows]), out=out)
        else:
            np.minimum(a, b, out=out)
        if blends[rank]:
            short = np.fmax(k[rows] - abs(a - b), 0)
            other = np.where(straight[rows], k[rows], short) if curved[rank] else short
            out -= short * other * parabola[rows]
        for code, which in unusual.get(rank, ()):
            at = which - rows.start
            if code == DISPLACE:
                out[at] = a[at] + b[at]
            elif code == HOLLOW:
                out[at] = np.maximum(a[at], b[at] - a[at, ::-1])
    last = np.array(starts)[plan.count[ranks.folds] - 1] + np.arange(len(folds))
    bounds[ranks.folds] = gather(running, last)
    return _Level(ranks, nodes, operands, running, blends, unusual)


def _limit_reliefs(
    unusual: list[tuple[int, Array]], a: Array, b: Array, start: int, depth: Array
) -> Array:
    """An embossing or an engraving is a union or a cut whose operand stays within reach of a."""
    b = b.copy()
    for code, which in unusual:
        at = which - start
        if code == EMBOSS:
            b[at] = np.maximum(b[at], a[at] - depth[at])
        elif code == ENGRAVE:
            b[at] = np.minimum(b[at], a[at] + depth[at])
    return b


def _prune_in_order(
    table: Table, plan: Plan, level: _Level, ceilings: Array, dropped: Array, alone: Array
) -> None:
    ranks, nodes, operands, running, blends, unusual = level
    children, starts, dtype = ranks.children, ranks.starts, running.dtype
    folds, boxes = len(ranks.folds), running.shape[2]
    op, side, rows = table.op[nodes], table.cuts[nodes].astype(np.intp), np.arange(len(nodes))
    sign = (1 - 2 * side).astype(dtype)[:, None]

    def on_own_side(values: Array, which: Array, end: int) -> Array:
        """(children, boxes): the least (0) or the most (1) of the value, or of minus it."""
        return np.asarray(gather(values.reshape(-1, boxes), 2 * which + (side ^ end)) * sign)

    least, most = on_own_side(operands, rows, 0), on_own_side(running, rows, 1)
    if len(passive := np.flatnonzero((op > INTERSECT) & (op < EMBOSS))):
        least[passive] = most[passive] = np.inf
    # (2 × folds, boxes): the ceilings as they now stand, one side after the other.
    now = gather(ceilings, ranks.folds).transpose(1, 0, 2).reshape(-1, boxes)
    own = side * folds + ranks.fold
    horizon = gather(now, own) + table.horizon[nodes].astype(dtype)[:, None]
    size = table.size[nodes].astype(dtype)[:, None]
    root, smooth = np.sqrt(abs(size)), table.smooth[nodes, None]
    depth, exposes = table.depth[nodes].astype(dtype)[:, None], table.exposes[nodes, None]
    nested = plan.count[children] > 0
    flags = np.stack([side > 0, nested, exposes[:, 0], (table.dip[nodes] > 0) & ~smooth[:, 0]])
    cutting, nesting, exposing, curved = np.logical_or.reduceat(flags, starts[:-1], axis=1).tolist()

    ceiling, before, other = np.empty((3, len(nodes), boxes), dtype)  # after the step, and before
    for rank in range(len(starts) - 2, 0, -1):
        at = slice(starts[rank], starts[rank + 1])
        mine = own[at] if cutting[rank] else slice(at.stop - at.start)
        if nesting[rank]:
            other[at] = now[own[at] - folds]
        raised = np.minimum(now[mine], most[at], out=ceiling[at])
        if blends[rank]:
            # How far above the ceiling a value can be, yet be pulled below it by this operand.
            above = np.minimum(np.maximum(least[at] - raised, 0), size[at])
            pull = np.square(root[at] - np.sqrt(above))
            raised = raised + (
                np.where(smooth[at], pull, size[at] - above) if curved[rank] else pull
            )
            raised = np.minimum(raised, np.maximum(horizon[at], ceiling[at]))
        if exposing[rank] or rank in unusual:
            acts = ~(least[at] - ceiling[at] > size[at])
            raised = np.where(acts & exposes[at], np.inf, raised + acts * depth[at])
        now[mine] = before[at] = raised
        for code, which in unusual.get(rank, ()):
            fold = which - at.start
            if code == DISPLACE:
                now[fold] -= operands[which, 0]
                now[fold + folds] += operands[which, 1]
            elif code == HOLLOW:  # max(a, b - a) is high where a is high, or very low
                now[fold + folds] = now[fold] - operands[which, 0]

    later = slice(folds, None)
    gone = least[later] - ceiling[later] > size[later]
    if len(passive):
        paints = (op[passive] == PAINT)[:, None]
        gone[passive - folds] = paints & (operands[passive, 0] > size[passive])
    dropped[children[later]] = gone
    earlier = on_own_side(running, np.array(starts)[ranks.rank - 1] + ranks.fold, 0)
    alone[children[later]] = (earlier[later] > before[later]) & ~gone & (op[later, None] < PAINT)

    if len(inner := np.flatnonzero(nested)):
        heads, rest = inner[inner < folds], inner[inner >= folds]
        ceiling[heads], other[heads] = now[own[heads]], now[own[heads] - folds]
        ceiling[rest] += size[rest]
        other[rest[op[rest] > INTERSECT]] = np.inf
        ceiling[passive] = np.inf
        flip = (op[inner] == INTERSECT).astype(np.intp)  # only there is it minus b that lowers
        ceilings[children[inner], flip], ceilings[children[inner], 1 - flip] = (
            ceiling[inner],
            other[inner],
        )
