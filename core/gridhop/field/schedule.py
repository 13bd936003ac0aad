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
    starts, members = ranks.starts, gather(plan.node, ranks.steps)
    labels = ranks.run * len(table.joints) + gather(table.joint, members)
    order = stable_order(labels, len(starts) * len(table.joints))  # by run, and then by joint
    joined = np.array([gather(members, order), gather(ranks.steps, order)])
    a, b = gather(ranks.fold, order), joined[1]  # each level makes slots of its own part of these
    waiting = _calls(table, gather(labels, order), joined[0])[::-1]
    negated = gather(table.negates, gather(plan.node, ranks.heads))

    levels = []
    for span, runs in ranks.levels:
        heads, folds = gather(slot, ranks.heads[span]), ranks.folds[span]
        width = starts[runs.start + 1] - starts[runs.start] if runs else 0
        slot[folds] = heads  # a fold of one child is that child
        level = Level(heads[negated[span]], heads[:width], slice(used, used + width), [])
        if width:
            slot[folds[:width]] = np.arange(used, used + width)
            rows = slice(starts[runs.start], starts[runs.stop])
            a[rows] += used - span.start
            b[rows] = gather(slot, b[rows])
        while waiting and waiting[-1][0] < runs.stop:
            run, tape, constants, at = waiting.pop()
            count = starts[run + 1] - starts[run]
            onto = slice(used, used + count) if at.stop - at.start == count else a[at]
            level.joints.append(JointCall(tape, constants, onto, b[at], at))
        if width or len(level.negated):
            levels.append(level)
        used += width
    return Schedule(work.leaves, work.nodes, used, levels, joined, gather(slot, plan.roots))


def _calls(table: Table, labels: Array, nodes: Array) -> list[tuple[int, Tape, Array, slice]]:
    """For each joint in each run: the run, its tape, its constants and its steps.

    A crowd has hundreds of runs, so the loop only slices.
    """
    cuts, sizes = run_starts(labels), gather(table.sizing, nodes)
    firsts, tapes = cuts[:-1], [joint_tape(joint) for joint in table.joints]
    alike = np.minimum.reduceat(sizes, firsts) == np.maximum.reduceat(sizes, firsts)
    columns = labels[firsts], nodes[firsts], sizes[firsts], alike, firsts, cuts[1:]
    calls, shared = [], dict[tuple[int, complex], Array]()
    for label, node, size, same, i, j in zip(*(c.tolist() for c in columns), strict=True):
        run, joint = divmod(label, len(tapes))
        constants = table.joint_constants[joint]
        if same:  # one row for all is quicker to apply, and one array of it to convert
            constants = shared.setdefault((joint, size), constants[node : node + 1])
        else:
            constants = gather(constants, nodes[i:j])
        calls.append((run, tapes[joint], constants, slice(i, j)))
    return calls
