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

from functools import reduce
from operator import or_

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
    NEGATES,
    PAINT,
    PAINTS,
    RARE,
    Table,
)

_WIDE = 48  # children of a hard union, from which it is quicker to take them all at once
_NESTED, _SLIGHT = 128, 256  # beside the table's traits: the step is a fold; its blend is slight


def prune(table: Table, plan: Plan, bounds: Array, bands: Array, slight: float) -> Array:
    """(entries, boxes): which entries each box keeps. Fills in the folds' rows of `bounds`.

    `bands` is (2, regions, boxes): the roots' ceilings. A value beyond them keeps only its sign.
    A blend under `slight` counts as a hard edge with that much room around it, which is quicker.
    """
    is_wide = gather(table.is_hard_union, plan.node) & (plan.count > _WIDE)
    wide, kept = is_wide.nonzero()[0], np.ones(bounds[:, 0].shape, bool)
    walk = _Walk(table, plan, ((plan.count > 0) & ~is_wide).nonzero()[0], wide, bounds, slight)
    heights = plan.height - 1 - gather(plan.depths, gather(plan.node, wide))
    unions = {height: wide[which] for height, which in groups(heights)}
    levels = list(enumerate(walk.ranks.levels))
    with np.errstate(all="ignore"):
        for height, level in levels:
            if height in unions:
                _bound_hard_unions(plan, unions[height], bounds)
            walk.forward(*level)
        walk.turn(bands)
        for height, level in reversed(levels):
            if height in unions:
                _prune_hard_unions(plan, unions[height], walk, kept)
            walk.backward(*level)
        walk.drop(kept)
    return plan.rooted(kept)


def _bound_hard_unions(plan: Plan, folds: Array, bounds: Array) -> None:
    """Order does not matter to these, so a tube of a thousand limbs takes one pass."""
    counts = plan.count[folds]
    children = gather(bounds, ranges(plan.first[folds], counts))
    bounds[folds] = np.minimum.reduceat(children, starts_of(counts)[:-1])


def _prune_hard_unions(plan: Plan, folds: Array, walk: "_Walk", kept: Array) -> None:
    counts, bounds = plan.count[folds], walk.bounds
    children, ceiling = ranges(plan.first[folds], counts), walk.inherit(walk.places[folds])
    # The lowest child stays, whatever the ceiling.
    ceiling = np.maximum(np.minimum(ceiling, bounds[folds, 1]), bounds[folds, 0])
    kept[children] = ~(bounds[children, 0] > ceiling.repeat(counts, axis=0))


class _Walk:
    """Through the folds in which order matters. Most arrays have a row for each of their steps.

    A pass has few boxes and many runs, so its time is that of its calls to NumPy. Whatever can be
    is done for all levels at once, and numbers are spread over the boxes, which halves a call.
    """

    def __init__(
        self, table: Table, plan: Plan, folds: Array, others: Array, bounds: Array, slight: float
    ) -> None:
        self.table, self.plan, self.bounds = table, plan, bounds
        self.ranks = ranks = by_rank(plan, folds)
        self.folds, count = np.concatenate([ranks.folds, others]), len(ranks.steps)
        self.places = np.empty(len(plan.node), np.intp)  # of each fold among those
        self.places[self.folds] = np.arange(len(self.folds))

        self.nodes = nodes = gather(plan.node, ranks.steps)
        is_slight = (table.size < slight) & (table.traits & (BLENDS | RARE) == BLENDS)
        self.traits = gather(table.traits ^ is_slight * np.uint16(BLENDS | _SLIGHT), nodes)
        self.traits |= (gather(plan.count, ranks.steps) > 0) * np.uint16(_NESTED)
        firsts = np.array(ranks.starts[:-1], np.intp)
        self.of_runs = np.bitwise_or.reduceat(self.traits, firsts).tolist()
        self.any = reduce(or_, self.of_runs, 0)
        self.rare: dict[int, list[tuple[int, Array]]] = {}  # by run: the rarer ops, and their rows
        if self.any & RARE:
            rows = (self.traits & RARE).nonzero()[0]
            for label, which in groups(ranks.run[rows] * 8 + table.op[nodes[rows]]):
                self.rare.setdefault(label // 8, []).append((label % 8, rows[which]))
        self.negated = gather(table.negates, gather(plan.node, ranks.heads))

        # Bounds on b, or on -b where the joint negates it; and on the fold's value after each
        # step, and then after each head.
        self.operands = np.empty((count, *bounds.shape[1:]), bounds.dtype)
        self.running = np.empty((count + len(ranks.folds), *bounds.shape[1:]), bounds.dtype)
        self.last = np.arange(count, len(self.running))
        self.last[ranks.fold] = np.arange(count)
        if self.any & BLENDS:
            self.k, self.parabola = self._spread(table.blending * ~is_slight, self.operands.shape)
        if self.any & (CUTS | RARE):
            self.floor, self.roof = self._spread(table.limits, self.operands.shape)
        if self.any & (_SLIGHT | PAINTS):  # paint is a union with something infinitely far
            room = np.where(table.op == PAINT, np.inf, table.room * is_slight)
            self.room = self._spread(room, (count, bounds.shape[2])).transpose(1, 0, 2)

    def _spread(self, numbers: Array, shape: tuple[int, ...]) -> Array:
        """(rows, *shape), from (rows, nodes)."""
        spread = np.empty((len(numbers), *shape), self.bounds.dtype)
        chosen = numbers.astype(spread.dtype).take(self.nodes, 1)
        spread.reshape(*chosen.shape, -1 if chosen.size else 0)[...] = chosen[:, :, None]
        return spread

    def _level(self, runs: range) -> tuple[slice, int]:
        """Its steps, and all their traits."""
        rows = slice(self.ranks.starts[runs.start], self.ranks.starts[runs.stop])
        return rows, reduce(or_, self.of_runs[runs.start : runs.stop], 0)

    def forward(self, folds: slice, runs: range) -> None:
        """Every joint rises with a and with its operand, so the two ends are joined separately."""
        ranks, operands, running = self.ranks, self.operands, self.running
        (level, overall), starts, of_runs = self._level(runs), ranks.starts, self.of_runs
        if not len(out := running[len(operands) :][folds]):
            return
        self.bounds.take(ranks.heads[folds], 0, out, "wrap")
        if len(negated := self.negated[folds].nonzero()[0]):
            _negate(out, negated)
        self.bounds.take(ranks.steps[level], 0, operands[level], "wrap")
        if overall & NEGATES:
            _negate(operands[level], (self.traits[level] & NEGATES).nonzero()[0])
        if overall & (_SLIGHT | PAINTS):
            operands[level] += self.room[level]
        for run in runs:
            at, traits = slice(starts[run], starts[run + 1]), of_runs[run]
            a, b, out = out[: at.stop - at.start], operands[at], running[at]
            if traits & RARE:
                b = self._limit_reliefs(run, a, b)
            if traits & (CUTS | RARE):  # a union is a roof over the value, and a cut a floor
                np.maximum(a, np.minimum(b, self.floor[at]), out=out)
                np.minimum(out, np.maximum(b, self.roof[at]), out=out)
            else:
                np.minimum(a, b, out=out)
            if traits & BLENDS:
                k, short = self.k[at], a - b
                np.subtract(k, np.fmin(np.absolute(short, short), k, out=short), short)
                short *= np.where(self._straight(at), k, short) if traits & CURVED else short
                short *= self.parabola[at]
                out -= short
            for code, which in self.rare[run] if traits & RARE else ():
                i = which - at.start
                if code == DISPLACE:
                    out[i] = a[i] + b[i]
                elif code == HOLLOW:
                    out[i] = np.maximum(a[i], b[i] - a[i, ::-1])
        self.bounds[ranks.folds[folds]] = gather(running, self.last[folds])

    def _straight(self, at: slice) -> Array:
        """Another profile's dip lies between a parabola and a line: each end takes the safe one."""
        traits = self.traits[at, None, None]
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
        ranks, plan, boxes = self.ranks, self.plan, bands.shape[2]
        op, side = gather(self.table.op, self.nodes), (self.traits & CUTS).astype(np.intp)
        rows, places = np.arange(len(op)), np.full(len(plan.node), len(op))  # places in `running`
        places[ranks.steps], places[ranks.heads] = rows, np.arange(len(op), len(self.running))
        # The least of the operand, the most of the value after the step, and the least before it;
        # each of minus that, where the step is a cut.
        running, inverse = self.running.reshape(-1, boxes), op == INTERSECT
        self.least = gather(self.bounds.reshape(-1, boxes), 2 * ranks.steps + inverse)
        self.most = gather(running, 2 * rows + 1 - side)
        self.earlier = gather(running, 2 * gather(places, ranks.steps - 1) + side)
        spread = self._spread(self.table.reaching, (len(op), boxes))
        self.size, self.blend, self.root, self.horizon, sign = spread
        if self.any & CUTS:
            self.most *= sign
            self.earlier *= sign
            self.least[inverse] *= -1
        if self.any & RARE:
            boxless = (op == DISPLACE) | (op == HOLLOW)
            self.least[boxless], self.most[boxless] = -np.inf, np.inf
        self.own = side * len(self.folds) + ranks.fold
        self._lay_out_ceilings(bands, gather(places, self.folds))

    def _lay_out_ceilings(self, bands: Array, rows: Array) -> None:
        """In one array, so that a fold gathers those that it starts from.

        It has both sides of each fold; then the ceiling after each step, on its own side and on the
        other; and then the bands. `rows` is each fold's place among the steps, or one beyond them.
        """
        plan, table, folds, steps = self.plan, self.table, len(self.folds), len(self.nodes)
        bands, start = bands.reshape(-1, bands.shape[2]), 2 * (folds + steps)
        self.ceilings = np.empty((start + len(bands), bands.shape[1]), bands.dtype)
        self.after, self.other = self.ceilings[2 * folds : start].reshape(2, steps, bands.shape[1])
        self.ceilings[start:] = bands
        nodes, parents = gather(plan.node, self.folds), gather(plan.parent, self.folds)
        is_step, sides = rows < steps, np.arange(2)[:, None]
        sources = gather(self.places, parents) + folds * (sides ^ gather(table.negates, nodes))
        roots = start + gather(plan.region, self.folds) + len(plan) * sides
        sources = np.where(parents == self.folds, roots, sources)
        # Only in an intersection is it minus b that lowers. With no cut, the other side stays.
        other = sides ^ (gather(table.op, nodes) == INTERSECT)
        after_step = is_step if self.any & (CUTS | RARE) else is_step & (other == 0)
        self.sources = np.where(after_step, 2 * folds + rows + steps * other, sources)
        self.lifts = np.where(is_step, table.lifts.take(nodes, 1), 0).astype(bands.dtype)

    def inherit(self, folds: Array | slice) -> Array:
        """Start these folds' ceilings, and give those of side 0."""
        found = gather(self.ceilings, self.sources[:, folds]) + self.lifts[:, folds, None]
        self.ceilings[: 2 * len(self.folds)].reshape(2, len(self.folds), -1)[:, folds] = found
        return np.asarray(found[0])

    def backward(self, folds: slice, runs: range) -> None:
        starts, own, count = self.ranks.starts, self.own, len(self.folds)
        now, (level, overall) = self.ceilings[: 2 * count], self._level(runs)
        self.inherit(folds)
        unions = now[folds]
        if overall & (BLENDS | _SLIGHT):
            most, horizon = self.most[level], gather(now, own[level]) + self.horizon[level]
            np.minimum(most, horizon, out=most)
        for run in reversed(runs):
            at, traits = slice(starts[run], starts[run + 1]), self.of_runs[run]
            if traits & _NESTED and self.any & (CUTS | RARE):
                now.take(own[at] - count, 0, self.other[at], "wrap")
            mine = gather(now, own[at]) if traits & CUTS else unions[: at.stop - at.start]
            after = np.minimum(mine, self.most[at], out=self.after[at])
            np.add(after, self._pull(at, traits) if traits & BLENDS else self.blend[at], mine)
            if traits & (EXPOSES | RARE):
                acts = ~(self.least[at] - after > self.size[at])
                if traits & RARE:
                    mine += acts * self.table.depth[self.nodes[at], None].astype(now.dtype)
                mine[acts & (self.traits[at, None] & EXPOSES > 0)] = np.inf
            if traits & CUTS:
                now[own[at]] = mine
            for code, which in self.rare[run] if traits & RARE else ():
                fold = self.ranks.fold[which]
                if code == DISPLACE:
                    now[fold] -= self.operands[which, 0]
                    now[fold + count] += self.operands[which, 1]
                elif code == HOLLOW:  # max(a, b - a) is high where a is high, or very low
                    now[fold + count] = now[fold] - self.operands[which, 0]
        if overall & PAINTS:  # which shows as far as its blend, whatever the value
            self.after[level][(self.traits[level] & PAINTS).nonzero()[0]] = 0

    def _pull(self, at: slice, traits: int) -> Array:
        """How far above the ceiling a value can be, yet be pulled below it by these operands."""
        blend, ceiling = self.blend[at], self.after[at]
        above = np.maximum(self.least[at], ceiling)
        np.fmin(np.subtract(above, ceiling, above), blend, above)
        pull = self.root[at] - np.sqrt(above)
        pull *= pull
        if traits & CURVED:
            pull = np.where(self.traits[at, None] & CURVED > 0, blend - above, pull)
        return np.asarray(pull)

    def drop(self, kept: Array) -> None:
        ranks, boxes, limit = self.ranks, kept.shape[1], self.after + self.size
        gone = self.least > limit
        # Where nothing before a step matters, all that comes before it goes.
        alone = np.greater(self.earlier > limit, gone)
        if self.any & (PAINTS | RARE | EXPOSES):
            alone[(self.traits & (PAINTS | RARE | EXPOSES)).nonzero()[0]] = False
        row, box = divided(alone.ravel().nonzero()[0], boxes)
        last = np.zeros((len(ranks.folds), boxes), np.int32)
        last.ravel()[gather(ranks.fold, row) * boxes + box] = gather(ranks.rank, row)
        gone |= gather(last, ranks.fold) > ranks.rank.astype(np.int32)[:, None]
        kept[ranks.steps], kept[ranks.heads] = ~gone, last == 0


def _negate(bounds: Array, rows: Array) -> None:
    bounds[rows] = -gather(bounds, rows)[:, ::-1]
