"""Order a plan's work into few calls: all leaves of a kind at once, then joints rank by rank."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, run_starts, stable_order
from gridhop.field.joints import joint_tape
from gridhop.field.plan import Plan, by_rank
from gridhop.field.table import Leaves, Table
from gridhop.field.tape import Tape

_NO_STEPS = np.empty((2, 0), np.intp)


class LeafCall(NamedTuple):
    """Fill consecutive slots, from `start`, with leaves evaluated in these regions."""

    tape: Tape
    constants: Array  # a row for each slot, or one row for all
    regions: Array
    start: int
    may_be_undefined: bool  # at single points, as 0/0 is


class JointCall(NamedTuple):
    """Join the values in the slots `b` onto those in the slots `a`."""

    tape: Tape
    constants: Array  # likewise
    a: Array | slice
    b: Array
    rows: slice  # of `Schedule.joined`


class Level(NamedTuple):
    """Folds build up in slots of their own, which begin as copies of their first children's."""

    negated: Array  # pruning can leave a cut as a fold's first child, which is then minus that
    heads: Array
    folds: slice
    joints: list[JointCall]


class Schedule(NamedTuple):
    """A slot holds one value for each point of a region."""

    leaves: list[LeafCall]
    nodes: Array  # the leaf in each of the first slots
    slots: int
    levels: list[Level]
    joined: Array  # (2, steps): the node and the slot of each b in turn
    results: Array | slice  # each region's slot


def leaf_call(leaves: Leaves, rows: Array, regions: Array, start: int = 0) -> LeafCall:
    constants = leaves.constants if len(leaves.constants) == 1 else gather(leaves.constants, rows)
    return LeafCall(leaves.tape, constants, regions, start, leaves.may_be_undefined)


def leaves_alone(table: Table, nodes: Array, regions: Array) -> Schedule:
    """For leaves that are sorted by kind."""
    kinds, rows = gather(table.kind, nodes), gather(table.row, nodes)
    cuts = run_starts(kinds).tolist()
    calls = [
        leaf_call(table.leaves[kinds[i]], rows[i:j], regions[i:j], i) for i, j in pairwise(cuts)
    ]
    return Schedule(calls, nodes, len(nodes), [], _NO_STEPS, slice(None))


def schedule(table: Table, plan: Plan) -> Schedule:
    work: Schedule = plan.schedule or _schedule(table, plan)
    plan.schedule = work if len(plan) == 1 else None  # only a whole model is evaluated again
    return work


def _schedule(table: Table, plan: Plan) -> Schedule:
    entries = (plan.count == 0).nonzero()[0]
    kinds = gather(table.kind, gather(plan.node, entries))
    entries = gather(entries, stable_order(kinds, len(table.leaves)))
    work = leaves_alone(table, gather(plan.node, entries), gather(plan.region, entries))
    slot = np.empty(len(plan.node), np.intp)
    slot[entries] = np.arange(used := len(entries))
    if used == len(plan.node):
        return work if len(work.leaves) == 1 else work._replace(results=slot)

    ranks = by_rank(plan, plan.count.nonzero()[0])
    starts, members = ranks.starts, gather(plan.node, ranks.children)
    # One call for each joint in each run. A crowd has hundreds of runs, so the loop only slices.
    later = ranks.rank.nonzero()[0]
    labels = gather(ranks.run, later) * len(table.joints) + gather(table.joint, members[later])
    order = stable_order(labels, len(starts) * len(table.joints))
    labels, later = gather(labels, order), gather(later, order)
    joined, a = np.empty((2, len(later)), np.intp), gather(ranks.fold, later)
    nodes, b = members.take(later, 0, joined[0], "wrap"), joined[1]
    cuts, children = run_starts(labels), gather(ranks.children, later)
    runs, joints = (part.tolist() for part in np.divmod(labels[cuts[:-1]], len(table.joints)))
    # One set of constants for all is quicker to apply.
    sizes = gather(table.sizing, nodes)
    alike = np.minimum.reduceat(sizes, cuts[:-1]) == np.maximum.reduceat(sizes, cuts[:-1])
    calls = [*zip(runs, joints, pairwise(cuts.tolist()), alike.tolist(), strict=True)][::-1]
    tapes, firsts = [joint_tape(joint) for joint in table.joints], nodes[cuts[:-1]].tolist()
    negating = gather(table.negates, members) & (ranks.rank == 0)
    shared: dict[tuple[int, int], Array] = {}
    any_negated, levels, done = negating.any(), [], 0

    for first, own in ranks.levels:
        if not own:
            continue
        rows = slice(starts[own.start], starts[own.start + 1])
        heads = gather(slot, ranks.children[rows])
        width = starts[own.start + 2] - rows.stop if len(own) > 1 else 0
        level = Level(
            heads[negating[rows]] if any_negated else b[:0],
            heads[:width],
            slice(used, used + width),
            [],
        )
        folds = ranks.folds[first : first + len(heads)]
        slot[folds] = heads  # a fold of one child is that child
        if width:
            slot[folds[:width]] = np.arange(used, used + width)
            steps = slice(done, done := done + starts[own.stop] - rows.stop)
            slot.take(children[steps], 0, b[steps], "wrap")
            a[steps] += used - first
        while calls and calls[-1][0] < own.stop:
            node, (run, joint, (i, j), same) = firsts[-len(calls)], calls.pop()
            constants = table.joint_constants[joint]
            if same:  # one array for all that are alike, so that it is converted once
                constants = shared.setdefault((joint, sizes[i]), constants[node : node + 1])
            else:
                constants = gather(constants, nodes[i:j])
            onto = slice(used, used + j - i) if j - i == starts[run + 1] - starts[run] else a[i:j]
            level.joints.append(JointCall(tapes[joint], constants, onto, b[i:j], slice(i, j)))
        if width or len(level.negated):
            levels.append(level)
        used += width
    return Schedule(work.leaves, work.nodes, used, levels, joined, slot[: len(plan)])
