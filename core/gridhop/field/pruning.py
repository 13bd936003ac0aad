"""Bound the field over boxes, and leave out of each box the shapes that cannot affect it.

A value's "tops" are the most that it can be, and the most that minus it can be. A forward pass
finds them for each fold after each of its steps. A backward pass then carries two ceilings, above
which the running value, or minus it, cannot reach the result. A shape that stays a whole blend
above its ceiling is dropped, and no value changes by a bit.

Blends can chain, each shape touching the next, so a ceiling could rise without end. It stops at the
fold's horizon, where what is left of a shape's pull is far below single precision.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, groups, ranges, starts_of
from gridhop.field.joints import Joint, joint_tape
from gridhop.field.plan import Plan, by_rank
from gridhop.field.program import Program
from gridhop.field.running import run

_SIGNS = np.array([[1.0], [-1.0]])


class Enclosure(NamedTuple):
    low: Array
    high: Array
    plan: Plan


class _Rank(NamedTuple):
    """The folds whose child of some rank has one kind of joint."""

    joint: Joint
    folds: Array | slice
    children: Array
    size: Array
    before: Array  # tops of the running value
    after: Array


def enclose(program: Program, plan: Plan, tops: Array, band: Array) -> Enclosure:
    """Bounds for each region, and the pruned plan, from the (2, entries) tops of its leaves.

    A value beyond its region's ±`band` keeps only its sign, and stays beyond.
    """
    pruner = _Pruner(program, plan, tops)
    with np.errstate(all="ignore"):
        levels = [pruner.forward(folds) for folds in plan.folds()]
        pruner.ceilings[:, : len(plan)] = band
        for plain, ordered, ranks in reversed(levels):
            pruner.prune_hard_unions(plain)
            pruner.prune_in_order(ordered, ranks)
    pruned = plan.without(pruner.dropped) if pruner.dropped.any() else plan
    return Enclosure(-tops[1, : len(plan)], tops[0, : len(plan)], pruned)


class _Pruner:
    def __init__(self, program: Program, plan: Plan, tops: Array) -> None:
        self.program, self.plan, self.tops = program, plan, tops
        self.joints = gather(program.joint, plan.node)
        self.ceilings = np.full_like(tops, np.inf)
        self.dropped = np.zeros(len(plan.node), bool)

    def forward(self, folds: Array) -> tuple[Array, Array, list[_Rank]]:
        """Find the tops of these folds. Returns the hard unions, the others, and their ranks."""
        plain = self.program.is_hard_union[self.plan.node[folds]]
        self._bound_hard_unions(folds[plain])
        ordered, widths = by_rank(self.plan, folds[~plain])
        return folds[plain], ordered, self._bound_in_order(ordered, widths)

    def _bound_hard_unions(self, folds: Array) -> None:
        """Order does not matter to these, so a tube of a thousand limbs takes one pass."""
        if len(folds):
            counts = self.plan.count[folds]
            tops = gather_columns(self.tops, ranges(self.plan.first[folds], counts))
            self.tops[0, folds] = np.minimum.reduceat(tops[0], starts_of(counts)[:-1])
            self.tops[1, folds] = np.maximum.reduceat(tops[1], starts_of(counts)[:-1])

    def prune_hard_unions(self, folds: Array) -> None:
        counts = self.plan.count[folds]
        children = ranges(self.plan.first[folds], counts)
        # The lowest child stays, whatever the ceiling.
        ceiling = np.clip(self.ceilings[0, folds], -self.tops[1, folds], self.tops[0, folds])
        self.dropped[children] = -self.tops[1, children] > np.repeat(ceiling, counts)
        self.ceilings[:, children] = np.repeat(self.ceilings[:, folds], counts, axis=1)

    def _bound_in_order(self, folds: Array, widths: list[int]) -> list[_Rank]:
        program, first = self.program, self.plan.first[folds]
        running = self._as_joined(self.tops[:, first], first)
        ranks = []
        for rank, width in enumerate(widths[1:], 1):
            children = first[:width] + rank
            kinds = groups(gather(self.joints, children))
            for index, which in kinds:
                at = which if len(kinds) > 1 else slice(width)
                joint, child = program.joints[index], children[at]
                nodes, before = gather(self.plan.node, child), running[:, at].copy()
                constants = gather_columns(program.joint_constants[index], nodes)
                after = _join(joint, before, gather_columns(self.tops, child), constants)
                running[:, at] = after
                ranks.append(_Rank(joint, at, child, gather(program.size, nodes), before, after))
        self.tops[:, folds] = running
        return ranks

    def _as_joined(self, pairs: Array, children: Array) -> Array:
        """Pruning can leave a cut as a fold's first child, and the fold is then minus that."""
        return np.where(self.program.cuts[self.joints[children]], pairs[::-1], pairs)

    def prune_in_order(self, folds: Array, ranks: list[_Rank]) -> None:
        first, tops = self.plan.first[folds], self.tops
        ceilings = np.minimum(self.ceilings[:, folds], tops[:, folds])
        horizons = ceilings + self.program.horizon[self.plan.node[folds]]
        start = first.copy()  # the first child that matters
        for joint, at, child, size, before, after in reversed(ranks):
            if joint.op == "paint":
                self.dropped[child] = -tops[1, child] > size
            elif joint.op == "displace":
                ceilings[:, at] += tops[::-1, child]
            elif joint.op == "hollow":  # max(a, b - a) is high where a is high, or very low
                ceilings[1, at] = ceilings[0, at] + tops[1, child]
            else:
                side, own = int(joint.op != "union"), int(joint.op == "intersect")
                ceiling = np.minimum(ceilings[side, at], after[side])
                above = -gather(tops[1 - own], child) - ceiling
                self.dropped[child] = gone = above > size
                if self.program.nests:
                    self.ceilings[own, child] = ceiling + size
                    self.ceilings[1 - own, child] = ceilings[1 - side, at]
                ceiling = np.minimum(ceiling + _reach(joint, above, size), horizons[side, at])
                ceilings[side, at] = ceiling
                if not self.program.painted:  # a cut shows the colour of what it cuts into
                    alone = ~gone & (-before[1 - side] > ceiling)
                    start[at] = np.maximum(start[at], child * alone)
        self.ceilings[:, first] = self._as_joined(ceilings, first)
        self.dropped[ranges(first, start - first)] = True


def _join(joint: Joint, a: Array, b: Array, constants: Array) -> Array:
    """Tops of a joint's result. It rises with a and with b, or with -b for a cut."""
    if joint.op == "hollow":  # max(a, b - a)
        return np.array([np.maximum(a[0], b[0] + a[1]), np.minimum(a[1], b[1] + a[0])])
    operand = -_SIGNS * b[::-1] if joint.op == "subtract" else _SIGNS * b
    return np.asarray(_SIGNS * run(joint_tape(joint), [_SIGNS * a, operand], list(constants)))


def _reach(joint: Joint, above: Array, size: Array) -> Array:
    """How far above the ceiling a value can be, yet be pulled below it by one `above` it."""
    above = np.minimum(np.maximum(above, 0), size)
    if joint.profile == "smooth":
        return np.asarray(np.square(np.sqrt(size) - np.sqrt(above)))
    return np.asarray(size - above)  # exact for the chamfer, the deepest of the profiles
