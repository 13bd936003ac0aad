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

import numpy as np

from gridhop.arrays import Array, divided, gather, groups, ranges, starts_of
from gridhop.field.plan import Plan, by_rank
from gridhop.field.table import (
    BLENDS,
    CURVED,
    CUTS,
    DISPLACE,
    EMBOSS,
    ENGRAVE,
    EXPOSES,
    HOLLOW,
    INTERSECT,
    MIXED,
    NEGATES,
    PAINT,
    RARE,
    Table,
)

_WIDE = 48  # children of a hard union, from which it is quicker to take them all at once
_NESTED = 128  # beside the table's traits: the child is a fold


def prune(table: Table, plan: Plan, bounds: Array, bands: Array) -> Array:
    """(entries, boxes): which entries each box keeps. Fills in the folds' rows of `bounds`.

    `bands` is (2, regions, boxes): the roots' ceilings. A value beyond them keeps only its sign.
    """
    is_wide = gather(table.is_hard_union, plan.node) & (plan.count > _WIDE)
    wide, walk = is_wide.nonzero()[0], _Walk(table, plan, is_wide, bounds)
    cuts = wide.searchsorted(plan.levels).tolist()[::-1]
    levels = list(zip(walk.ranks.levels, cuts[1:], cuts, strict=False))
    kept = np.ones(bounds[:, 0].shape, bool)
    with np.errstate(all="ignore"):
        for (first, runs), i, j in levels:
            if i < j:
                _bound_hard_unions(plan, wide[i:j], bounds)
            if runs:
                walk.forward(first, runs)
        walk.turn(bands)
        for (first, runs), i, j in reversed(levels):
            if i < j:
                _prune_hard_unions(plan, wide[i:j], walk, kept)
            if runs:
                walk.backward(first, runs)
        kept[walk.ranks.children] = walk.kept()
    return kept


def _bound_hard_unions(plan: Plan, folds: Array, bounds: Array) -> None:
    """Order does not matter to these, so a tube of a thousand limbs takes one pass."""
    counts = plan.count[folds]
    children = gather(bounds, ranges(plan.first[folds], counts))
    bounds[folds] = np.minimum.reduceat(children, starts_of(counts)[:-1])


def _prune_hard_unions(plan: Plan, folds: Array, walk: "_Walk", kept: Array) -> None:
    counts, bounds, ceilings = plan.count[folds], walk.bounds, walk.ceilings
    children, places = ranges(plan.first[folds], counts), walk.places[folds]
    # The lowest child stays, whatever the ceiling.
    ceiling = np.maximum(np.minimum(ceilings[0, places], bounds[folds, 1]), bounds[folds, 0])
    kept[children] = ~(bounds[children, 0] > ceiling.repeat(counts, axis=0))
    nested = plan.count[children].nonzero()[0]
    ceilings[:, walk.places[children[nested]]] = ceilings[:, places.repeat(counts)[nested]]


class _Walk:
    """Through the folds in which order matters. Most arrays have a row for each of their children.

    A pass has few boxes and many runs, so its time is that of its calls to NumPy. Whatever can be
    is done for all levels at once, and numbers are spread over the boxes, which halves a call.
    """

    def __init__(self, table: Table, plan: Plan, skipped: Array, bounds: Array) -> None:
        self.table, self.plan, self.bounds = table, plan, bounds
        self.ranks = ranks = by_rank(plan, ((plan.count > 0) & ~skipped).nonzero()[0])
        folds = np.concatenate([ranks.folds, skipped.nonzero()[0]])
        self.places = np.empty(len(plan.node), np.intp)  # of each fold, among the ceilings
        self.places[folds] = np.arange(len(folds))
        self.ceilings = np.empty((2, len(folds), bounds.shape[2]), bounds.dtype)

        self.nodes = nodes = gather(plan.node, ranks.children)
        self.traits = gather(table.traits, nodes)
        self.traits |= (gather(plan.count, ranks.children) > 0) * np.uint8(_NESTED)
        self.of_runs = np.bitwise_or.reduceat(self.traits, ranks.starts[:-1]).tolist()
        self.any = int(np.bitwise_or.reduce(self.traits))
        self.op = gather(table.op, nodes)
        self.rare: dict[int, list[tuple[int, Array]]] = {}  # by run: the rarer ops, and their rows
        if self.any & RARE:
            rows = (self.op > PAINT).nonzero()[0]
            for label, which in groups(ranks.run[rows] * 8 + self.op[rows]):
                self.rare.setdefault(label // 8, []).append((label % 8, rows[which]))

        # Bounds on b, or on -b where the joint negates it; and on the fold's value after the step.
        self.operands, self.running = np.empty((2, len(nodes), *bounds.shape[1:]), bounds.dtype)
        self.last = np.empty(len(ranks.folds), np.intp)
        self.last[ranks.fold] = np.arange(len(nodes))
        if self.any & BLENDS:
            self.k, self.parabola = self._spread(table.blending, self.running.shape)
        if self.any & MIXED:
            self.floor, self.roof = self._spread(table.limits, self.running.shape)

    def _spread(self, numbers: Array, shape: tuple[int, ...]) -> Array:
        """(rows, *shape), from (rows, nodes)."""
        spread = np.empty((len(numbers), *shape), self.bounds.dtype)
        chosen = numbers.take(self.nodes, 1).astype(spread.dtype)
        spread.reshape(*chosen.shape, -1 if chosen.size else 0)[...] = chosen[:, :, None]
        return spread

    def _traits_of(self, runs: range) -> int:
        found = 0
        for traits in self.of_runs[runs.start : runs.stop]:
            found |= traits
        return found

    def forward(self, first: int, runs: range) -> None:
        """Every joint rises with a and with its operand, so the two ends are joined separately."""
        starts, operands, running = self.ranks.starts, self.operands, self.running
        level, traits = slice(starts[runs.start], starts[runs.stop]), self._traits_of(runs)
        self.bounds.take(self.ranks.children[level], 0, operands[level], "wrap")
        if traits & NEGATES:
            negated = level.start + (self.traits[level] & NEGATES).nonzero()[0]
            operands[negated] = -gather(operands, negated)[:, ::-1]
        heads = slice(level.start, starts[runs.start + 1])
        running[heads] = operands[heads]
        for run in runs[1:]:
            rows, traits = slice(starts[run], starts[run + 1]), self.of_runs[run]
            b, out = operands[rows], running[rows]
            a = running[starts[run - 1] : starts[run - 1] + len(b)]
            if traits & RARE:
                b = self._limit_reliefs(run, a, b)
            if traits & MIXED:  # a union is a roof over the value, a cut a floor, and paint neither
                np.maximum(a, np.minimum(b, self.floor[rows]), out=out)
                np.minimum(out, np.maximum(b, self.roof[rows]), out=out)
            else:
                np.minimum(a, b, out=out)
            if traits & BLENDS:
                k, short = self.k[rows], a - b
                np.subtract(k, np.minimum(np.absolute(short, short), k, out=short), short)
                short *= np.where(self._straight(rows), k, short) if traits & CURVED else short
                short *= self.parabola[rows]
                out -= short
            for code, which in self.rare.get(run, ()) if traits & RARE else ():
                at = which - rows.start
                if code == DISPLACE:
                    out[at] = a[at] + b[at]
                elif code == HOLLOW:
                    out[at] = np.maximum(a[at], b[at] - a[at, ::-1])
        folds = slice(first, first + heads.stop - heads.start)
        self.bounds[self.ranks.folds[folds]] = gather(running, self.last[folds])

    def _straight(self, rows: slice) -> Array:
        """Another profile's dip lies between a parabola and a line: each end takes the safe one."""
        traits = self.traits[rows, None, None]
        return np.asarray((np.arange(2)[:, None] == (traits & CUTS > 0)) & (traits & CURVED > 0))

    def _limit_reliefs(self, run: int, a: Array, b: Array) -> Array:
        """An embossing or an engraving is a union or a cut whose operand stays near a."""
        b = b.copy()
        for code, which in self.rare[run]:
            at = which - self.ranks.starts[run]
            depth = self.table.depth[self.nodes[which], None, None].astype(b.dtype)
            if code == EMBOSS:
                b[at] = np.maximum(b[at], a[at] - depth)
            elif code == ENGRAVE:
                b[at] = np.minimum(b[at], a[at] + depth)
        return b

    def turn(self, bands: Array) -> None:
        """Between the two passes."""
        ranks, count, boxes = self.ranks, self.ceilings.shape[1], bands.shape[2]
        roots = self.plan.count[: len(self.plan)].nonzero()[0]
        self.ceilings[:, self.places[roots]] = bands.take(roots, 1)
        self.side = (self.traits & CUTS).astype(np.intp)
        rows = np.arange(len(self.nodes))
        self.size, self.root, self.horizon, sign = self._spread(
            self.table.reaching, (len(rows), boxes)
        )
        # The least (0) or the most (1) of the value, or of minus it where the step is a cut.
        earlier = gather(np.array(ranks.starts), ranks.run - 1) + ranks.fold
        earlier -= gather(ranks.fold, gather(np.array(ranks.starts), ranks.run))
        wanted = (self.operands, rows, 0), (self.running, rows, 1), (self.running, earlier, 0)
        self.least, self.most, self.earlier = found = [
            gather(values.reshape(-1, boxes), 2 * which + (self.side ^ end))
            for values, which, end in wanted
        ]
        for values in found if self.any & CUTS else ():
            values *= sign
        self.passive = ((self.op > INTERSECT) & (self.op < EMBOSS)).nonzero()[0]
        self.least[self.passive] = self.most[self.passive] = np.inf
        # The ceiling on each step's own side, after it and before it; and that on the other side.
        self.after, self.before, self.other = np.empty((3, *sign.shape), sign.dtype)
        self.own = self.side * count + ranks.fold
        self.inner = inner = (self.traits & _NESTED).nonzero()[0]
        op, heads = gather(self.op, inner), gather(ranks.rank, inner) == 0
        # Only in an intersection is it minus b that lowers.
        self.targets = (
            gather(self.places, gather(ranks.children, inner)) + (op == INTERSECT) * count
        )
        self.raises = np.where(heads[:, None], 0, gather(self.size, inner))
        self.raises[(op > INTERSECT) & (op < EMBOSS)] = np.inf
        self.unlimited = ((op > INTERSECT) & ~heads).nonzero()[0]

    def backward(self, first: int, runs: range) -> None:
        starts, own, count = self.ranks.starts, self.own, self.ceilings.shape[1]
        now = self.ceilings.reshape(2 * count, -1)
        level, overall = slice(starts[runs.start], starts[runs.stop]), self._traits_of(runs)
        if overall & BLENDS:
            self.horizon[level] += gather(now, own[level])
        for run in runs[:0:-1]:
            at, traits = slice(starts[run], starts[run + 1]), self.of_runs[run]
            mine = own[at] if traits & CUTS else slice(first, first + at.stop - at.start)
            if traits & _NESTED:
                now.take(own[at] - count, 0, self.other[at], "wrap")
            after = raised = np.minimum(now[mine], self.most[at], out=self.after[at])
            if traits & BLENDS:
                # How far above the ceiling a value can be, yet be pulled below it by this operand.
                above = np.maximum(self.least[at], after)
                np.fmin(np.subtract(above, after, above), self.size[at], above)
                raised = self.root[at] - np.sqrt(above)
                raised *= raised
                if traits & CURVED:
                    curved = self.traits[at, None] & CURVED > 0
                    raised = np.where(curved, self.size[at] - above, raised)
                raised += after
                np.minimum(raised, np.maximum(self.horizon[at], after, out=above), out=raised)
            if traits & (EXPOSES | RARE):
                acts = ~(self.least[at] - after > self.size[at])
                if traits & RARE:
                    raised = raised + acts * self.table.depth[self.nodes[at], None].astype(
                        now.dtype
                    )
                raised = np.where(acts & (self.traits[at, None] & EXPOSES > 0), np.inf, raised)
            now[mine] = self.before[at] = raised
            for code, which in self.rare.get(run, ()) if traits & RARE else ():
                fold = self.ranks.fold[which]
                if code == DISPLACE:
                    now[fold] -= self.operands[which, 0]
                    now[fold + count] += self.operands[which, 1]
                elif code == HOLLOW:  # max(a, b - a) is high where a is high, or very low
                    now[fold + count] = now[fold] - self.operands[which, 0]
        heads = slice(level.start, starts[runs.start + 1])
        self.least[heads] = self.earlier[heads] = -np.inf  # only a later step can drop these
        self.before[heads] = now.take(own[heads], 0, self.after[heads], "wrap")
        if overall & _NESTED:
            now.take(own[heads] - count, 0, self.other[heads], "wrap")
            self.other[self.inner[self.unlimited]] = np.inf
            i, j = self.inner.searchsorted((level.start, level.stop)).tolist()
            inner, targets = self.inner[i:j], self.targets[i:j]
            now[targets] = gather(self.after, inner) + self.raises[i:j]
            now[targets - count] = gather(self.other, inner)

    def kept(self) -> Array:
        ranks, passive = self.ranks, self.passive
        gone = self.least - self.after > self.size
        if len(passive):
            paints = (self.op[passive] == PAINT)[:, None]
            gone[passive] = paints & (self.operands[passive, 0] > self.size[passive])
        # Where nothing before a step matters, all that comes before it goes.
        alone = np.greater(self.earlier > self.before, gone)
        if self.any & MIXED:
            alone[self.op >= PAINT] = False
        row, box = divided(alone.ravel().nonzero()[0], gone.shape[1])
        if len(row):
            last = np.zeros((len(ranks.folds), gone.shape[1]), np.int32)
            last.ravel()[gather(ranks.fold, row) * gone.shape[1] + box] = gather(ranks.rank, row)
            gone |= gather(last, ranks.fold) > ranks.rank.astype(np.int32)[:, None]
        return np.asarray(~gone)
