"""Order a plan's work into few calls: all leaves of a kind at once, then joints rank by rank."""

from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, groups
from gridhop.field.joints import Joint, joint_tape
from gridhop.field.plan import Plan, by_rank
from gridhop.field.table import Leaves, Table
from gridhop.field.tape import Tape

_NEGATE = Joint("negate")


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
    constants: Array
    a: Array
    b: Array
    nodes: Array  # of b; none where a is only negated


class Schedule(NamedTuple):
    """A slot holds one value for each point of a region."""

    leaves: list[LeafCall]
    joints: list[JointCall]
    nodes: Array  # the leaf that first fills each slot
    results: Array | None  # each region's slot; None if that is the region's own number


def leaf_call(leaves: Leaves, rows: Array, regions: Array, start: int = 0) -> LeafCall:
    constants = leaves.constants if len(leaves.constants) == 1 else gather(leaves.constants, rows)
    return LeafCall(leaves.tape, constants, regions, start, leaves.may_be_undefined)


def leaves_alone(table: Table, nodes: Array, regions: Array) -> Schedule:
    """For leaves that are sorted by kind."""
    kinds, rows = gather(table.kind, nodes), gather(table.row, nodes)
    cuts = [0, *(np.flatnonzero(kinds[1:] != kinds[:-1]) + 1).tolist(), len(nodes)]
    calls = [
        leaf_call(table.leaves[kinds[i]], rows[i:j], regions[i:j], i) for i, j in pairwise(cuts)
    ]
    return Schedule(calls, [], nodes, None)


def schedule(table: Table, plan: Plan) -> Schedule:
    work: Schedule = plan.schedule or _schedule(table, plan)
    plan.schedule = work if len(plan) == 1 else None  # only a whole model is evaluated again
    return work


def _schedule(table: Table, plan: Plan) -> Schedule:
    slot = np.empty(len(plan.node), np.intp)  # a fold builds up in the slot of its first child
    leaves: list[LeafCall] = []
    nodes: list[Array] = []
    used = 0
    for index, entries in groups(gather(table.kind, plan.node)):
        if index >= 0:
            nodes.append(gather(plan.node, entries))
            rows, regions = gather(table.row, nodes[-1]), gather(plan.region, entries)
            leaves.append(leaf_call(table.leaves[index], rows, regions, used))
            slot[entries] = np.arange(used, used + len(entries))
            used += len(entries)

    joints: list[JointCall] = []
    for level in plan.folds():
        ranks = by_rank(plan, level)
        members, sources = gather(plan.node, ranks.children), gather(slot, ranks.children)
        slot[ranks.folds] = sources[: len(level)]
        # Pruning can leave a cut as a fold's first child, and the fold is then minus that.
        if len(bare := sources[: len(level)][table.negates[members[: len(level)]]]):
            joints.append(JointCall(joint_tape(_NEGATE), np.empty((1, 0)), bare, bare, bare[:0]))
        later = slice(len(level), None)
        targets = gather(sources, ranks.fold[later])
        joints += _joint_calls(table, ranks.rank[later], members[later], targets, sources[later])

    results = slot[: len(plan)]
    in_place = used == len(plan) and (results == np.arange(used)).all()
    return Schedule(leaves, joints, np.concatenate(nodes), None if in_place else results)


def _joint_calls(table: Table, rank: Array, nodes: Array, a: Array, b: Array) -> list[JointCall]:
    """One for each joint in each rank. A crowd has hundreds of ranks, so the loop only slices."""
    calls: list[tuple[int, JointCall]] = []
    for index, which in groups(gather(table.joint, nodes)):
        ranks, own, onto, of = (gather(array, which) for array in (rank, nodes, a, b))
        tape, constants = joint_tape(table.joints[index]), gather(table.joint_constants[index], own)
        cuts = [0, *(np.flatnonzero(ranks[1:] != ranks[:-1]) + 1).tolist(), len(ranks)]
        # How often the constants have changed by each row: one set for all is quicker to apply.
        changes = [0, *np.cumsum((constants[1:] != constants[:-1]).any(axis=1)).tolist()]
        for (i, j), number in zip(pairwise(cuts), ranks[cuts[:-1]].tolist(), strict=True):
            rows = constants[i : i + 1 if changes[i] == changes[j - 1] else j]
            calls.append((number, JointCall(tape, rows, onto[i:j], of[i:j], own[i:j])))
    return [call for _, call in sorted(calls, key=itemgetter(0))]
