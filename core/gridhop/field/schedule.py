"""Order a plan's work into few calls: all leaves of a kind at once, then joints rank by rank."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, groups
from gridhop.field.joints import Joint, joint_tape
from gridhop.field.plan import Plan, by_rank
from gridhop.field.program import Program
from gridhop.field.running import Scratch
from gridhop.field.tape import Tape


class LeafCall(NamedTuple):
    """Fill consecutive slots, from `start`, with leaves evaluated in these regions."""

    tape: Tape
    constants: Array  # a row for each slot, or one row for all
    regions: Array
    start: int


class JointCall(NamedTuple):
    """Join the values in the slots `b` onto those in the slots `a`."""

    tape: Tape
    constants: Array
    a: Array
    b: Array
    joint: Joint
    nodes: Array  # of b


class Schedule(NamedTuple):
    """A slot holds one value for each point of a region."""

    leaves: list[LeafCall]
    joints: list[JointCall]
    nodes: Array  # the leaf that first fills each slot
    results: Array | None  # each region's slot; None if that is the region's own number


class Evaluator(Protocol):
    batch: float  # how large a batch suits it, with NumPy's as 1

    def __call__(self, schedule: Schedule, points: Sequence[Array]) -> Array:
        """Values at x, y and z, each (regions, m or 1, n or 1). Valid until the next call."""


def schedule(program: Program, plan: Plan) -> Schedule:
    slot = np.empty(len(plan.node), np.intp)  # a fold builds up in the slot of its first child
    leaves: list[LeafCall] = []
    nodes: list[Array] = []
    used = 0
    for index, entries in groups(program.kernel[plan.node]):
        if index >= 0:
            kernel = program.kernels[index]
            nodes.append(plan.node[entries])
            table = kernel.constants
            constants = table if len(table) == 1 else table[program.row[nodes[-1]]]
            leaves.append(LeafCall(kernel.tape, constants, plan.region[entries], used))
            slot[entries] = np.arange(used, used + len(entries))
            used += len(entries)

    joints: list[JointCall] = []

    for level in plan.folds():
        folds, widths = by_rank(plan, level)
        first = plan.first[folds]
        slot[folds] = onto = slot[first]
        if len(cuts := first[program.cuts[program.joint[plan.node[first]]]]):
            negate, bare = Joint("negate"), slot[cuts]
            joints.append(
                JointCall(joint_tape(negate), np.empty((1, 0)), bare, bare, negate, plan.node[cuts])
            )
        for rank, width in enumerate(widths[1:], 1):
            children = first[:width] + rank
            for index, which in groups(gather(program.joint, gather(plan.node, children))):
                joint, child = program.joints[index], gather(children, which)
                members = gather(plan.node, child)
                sizes = gather(program.size, members)
                rows = members[:1] if (sizes == sizes[0]).all() else members
                constants = gather_columns(program.joint_constants[index], rows).T
                a, b = gather(onto, which), gather(slot, child)
                joints.append(JointCall(joint_tape(joint), constants, a, b, joint, members))

    results = slot[: len(plan)]
    in_place = used == len(plan) and (results == np.arange(used)).all()
    return Schedule(leaves, joints, np.concatenate(nodes), None if in_place else results)


class NumpyEvaluator:
    """Runs a schedule in pieces, in memory that it reuses. For one thread."""

    batch = 1.0
    PIECE = 400 * 1024  # values: smaller pieces would suit the cache, but threads would queue

    def __init__(self) -> None:
        self.scratch = Scratch()

    def __call__(self, schedule: Schedule, points: Sequence[Array]) -> Array:
        slots = self.fill(schedule, points)
        for call in schedule.joints:
            self.join(call, slots)
        if schedule.results is None:
            return slots
        return self._gather("results", slots, schedule.results)

    def fill(self, schedule: Schedule, points: Sequence[Array]) -> Array:
        _, *shape = np.broadcast_shapes(*(axis.shape for axis in points))
        slots = self.scratch.array("slots", (len(schedule.nodes), *shape), points[0].dtype)
        for call in schedule.leaves:
            self.fill_leaves(call, points, slots)
        return slots

    def fill_leaves(self, call: LeafCall, points: Sequence[Array], slots: Array) -> None:
        with np.errstate(all="ignore"):
            for piece, constants in self._pieces(len(call.regions), call.constants, slots):
                inputs = [gather(axis, call.regions[piece]) for axis in points]
                out = slots[call.start + piece.start : call.start + piece.stop]
                self.scratch.run(call.tape, inputs, constants, out)

    def join(self, call: JointCall, slots: Array) -> None:
        with np.errstate(all="ignore"):
            for piece, constants in self._pieces(len(call.a), call.constants, slots):
                a, b = (
                    self._gather("a", slots, call.a[piece]),
                    self._gather("b", slots, call.b[piece]),
                )
                out = self.scratch.array("joined", a.shape, a.dtype)
                self.scratch.run(call.tape, [a, b], constants, out)
                slots[call.a[piece]] = out

    def _gather(self, key: str, slots: Array, which: Array) -> Array:
        out = self.scratch.array(key, (len(which), *slots.shape[1:]), slots.dtype)
        return slots.take(which, axis=0, out=out, mode="clip")  # the default mode copies twice

    def _pieces(self, rows: int, table: Array, slots: Array) -> list[tuple[slice, list[Array]]]:
        count = min(-(-rows * slots[0].size // self.PIECE), rows)
        pieces = [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]
        columns = table.T.astype(slots.dtype)
        if len(table) == 1:
            return [(piece, list(columns[:, 0])) for piece in pieces]
        return [(piece, list(columns[:, piece, None, None])) for piece in pieces]
