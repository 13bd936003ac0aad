"""Trees of nodes as flat arrays, with a row for each node, numbered level by level."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, cast

import numpy as np

from gridhop.arrays import Array, gather, stable_order, starts_of
from gridhop.cached import cached_property
from gridhop.field.joints import ADDING, CUTTING, NEGATING, Joint, joint_tape, share_tape
from gridhop.field.kinds import Kind
from gridhop.field.nodes import Fold, Leaf, Node, Step
from gridhop.field.plan import Plan
from gridhop.field.tape import Tape

OPS = ("union", "subtract", "intersect", "paint", "displace", "hollow", "emboss", "engrave")
UNION, SUBTRACT, INTERSECT, PAINT, DISPLACE, HOLLOW, EMBOSS, ENGRAVE = range(len(OPS))

# The bits of a step's `traits`. A curved blend is any but the smooth one.
CUTS, NEGATES, BLENDS, CURVED, PAINTS, RARE, EXPOSES = (1 << bit for bit in range(7))

Function = Callable[..., Array]  # what a tape calls, for what its operations cannot express


class Leaves(NamedTuple):
    """All the leaves of one kind."""

    kind: Kind
    tape: Tape
    numbers: Array  # (leaves, parameters)
    constants: Array  # (leaves, constants) for the tape
    slopes: Array | None  # (leaves,), less any warp's stretch; None where intervals bound them
    convex: bool  # the field of each

    @property
    def may_be_undefined(self) -> bool:
        return self.slopes is None and self.kind.divides


@cache
def _facts(joint: Joint) -> tuple[float, ...]:
    """Its op, traits and dip, and what to clip b to so that it is a floor or a roof for a."""
    op, cuts = OPS.index(joint.op), joint.op in CUTTING
    dip = joint.deepest * (op != PAINT)
    traits = CUTS * cuts + NEGATES * (joint.op in NEGATING) + PAINTS * (op == PAINT)
    traits += BLENDS * (dip > 0) + CURVED * (dip > 0 and joint.profile != "smooth")
    floor, roof = np.inf if cuts else -np.inf, -np.inf if joint.op in ADDING else np.inf
    return op, traits + RARE * (op > PAINT), dip, floor, roof


class Table:
    """Root r is node r. `bind` gives the function to call in place of each that a tape names.

    The earlier forms of `nudged` leaves become further roots.
    """

    def __init__(
        self,
        roots: Sequence[Node],
        bind: Callable[[Any], Function] | None,
        horizon: float,
        nudged: Mapping[Leaf, Leaf],
    ) -> None:
        places: dict[Node, int] = {leaf: place for place, leaf in enumerate(nudged, len(roots))}
        self.roots = roots = [*roots, *nudged.values()]
        self.steps = [Step(root) for root in roots]
        counts: list[int] = []
        pulls = [(0.0, 0.0)] * len(roots)
        members: dict[Kind, list[int]] = defaultdict(list)
        levels = [0]
        while levels[-1] < len(self.steps):
            levels.append(len(self.steps))
            for node in map(itemgetter(0), self.steps[levels[-2] : levels[-1]]):
                if isinstance(node, Fold):
                    own = node.joining.pulls(horizon)
                    self.steps += node.steps
                    pulls += own
                    counts.append(len(own))
                else:
                    members[node.traced[0]].append(len(counts))
                    counts.append(0)
        self.count = np.array(counts, np.intp)  # of children
        self.depths = np.arange(len(levels) - 1).repeat(np.diff(levels))
        self._enter_joints(np.fromiter(chain.from_iterable(pulls), float).reshape(-1, 2))
        self.earlier = np.zeros(len(counts), np.intp)  # the root that each leaf was, or 0
        self.skin = np.zeros(len(counts), np.float32)  # how much a `Leaf.skin` can change its value
        if places:
            self.earlier[:] = [places.get(step.node, 0) for step in self.steps]
            for row in self.earlier.nonzero()[0].tolist():
                self.skin[row] = self.leaf(row).skin * (self.leaf(row).slope or 0)

        # Each leaf's kind, and its row there.
        self._members, self._bind = list(members.items()), bind
        self.leaves = [self._leaves(kind, nodes) for kind, nodes in self._members]
        self.kind, self.row = np.full(len(counts), -1), np.zeros(len(counts), np.intp)
        self.steepness = np.full(len(counts), np.nan)  # `Leaves.slopes`, by node
        for index, nodes in enumerate(map(np.array, members.values())):
            self.kind[nodes], self.row[nodes] = index, np.arange(len(nodes))
            self.steepness[nodes] = np.nan if (s := self.leaves[index].slopes) is None else s
        self.cost = np.array([*(kind.cost for kind in members), 0], np.int64)[self.kind]
        self.costly = np.array([*(kind.costly for kind in members), False])[self.kind]
        self.trusted = all(kind.trusted for kind in members)
        self.thread_safe = all(kind.thread_safe for kind in members)

    @cached_property
    def whole(self) -> Plan:
        """A region for each root, with nothing pruned."""
        owners = np.arange(len(self.count))
        for _ in range(self.depths[-1]):
            owners[len(self.roots) :] = owners.repeat(self.count)
        rows, starts = stable_order(owners, len(self.roots)), starts_of(np.bincount(owners))
        return Plan(rows, gather(self.count, rows), starts, self.depths)

    def _enter_joints(self, pulls: Array) -> None:
        """How each node joins those before it."""
        nodes, joints, sizes, depths = zip(*self.steps, strict=True)
        numbers = {joint: number for number, joint in enumerate(dict.fromkeys(joints))}
        self.joint, self.joints = np.array([*map(numbers.get, joints)]), list(numbers)
        self.size, self.depth = np.array(sizes), np.array(depths)
        facts = np.array([_facts(joint) for joint in self.joints]).T.take(self.joint, 1)
        self.op, self.traits, self.dip = (
            facts[0].astype(np.int8),
            facts[1].astype(np.uint8),
            facts[2],
        )
        self.cuts, self.negates = self.traits & CUTS > 0, self.traits & NEGATES > 0
        self.looks = np.array([node.looks for node in nodes])
        # A cut with no look of its own shows that of what it cuts into, however deep.
        exposes = self.cuts & (self.looks != np.bitwise_or.reduce(self.looks))
        self.traits |= exposes * np.uint8(EXPOSES)
        # The most that the later steps can raise the ceiling on its side.
        self.horizon = np.where(self.cuts, np.inf if exposes.any() else pulls[:, 1], pulls[:, 0])
        parents = np.arange(len(nodes)).repeat(self.count)
        self.is_hard_union = np.bincount(parents, self.joint[len(self.roots) :], len(nodes)) == 0

        # For `pruning`, each (rows, nodes).
        sign, blend = 1 - 2.0 * self.cuts, self.size * (self.dip > 0)
        self.limits = facts[3:]
        self.blending = np.array([blend, sign * self.dip / np.where(blend > 0, blend, 1)])
        self.room = np.array([-blend * ~self.cuts, blend * self.cuts])
        self.reaching = np.array([self.size, blend, np.sqrt(blend), self.horizon, sign])
        # What a step adds to the ceilings that it hands to its operand, by the operand's sides.
        own = np.where((self.op == DISPLACE) | (self.op == HOLLOW), np.inf, self.size)
        lifts = np.array([own, np.where(self.op >= PAINT, np.inf, 0)])
        self.lifts = np.where(self.op == INTERSECT, lifts[::-1], lifts)

    def moved(self, leaves: Mapping[int, Leaf]) -> "Table":
        """With other leaves in these rows, which differ only in where they are, and no skin."""
        table = copy(self)
        table.steps, table.leaves, table.skin = [*self.steps], [*self.leaves], 0 * self.skin
        for row, leaf in leaves.items():
            table.steps[row] = Step(leaf, *self.steps[row][1:])
        for kind in set(self.kind[list(leaves)].tolist()):
            table.leaves[kind] = table._leaves(*self._members[kind])
        return table

    def _leaves(self, kind: Kind, nodes: list[int]) -> Leaves:
        leaves = cast(list[Leaf], [self.steps[index].node for index in nodes])
        numbers, tape = np.array([leaf.numbers for leaf in leaves]), kind.tape
        if (bind := self._bind) and tape.calls_python:
            steps = [s._replace(payload=s.payload and bind(s.payload)) for s in tape.instructions]
            tape = replace(tape, instructions=tuple(steps))
        slopes = [leaf.body.slope() if kind.warped else leaf.slope for leaf in leaves]
        known = (
            None if None in slopes else np.array(slopes) * (numbers[:, -1] if kind.warped else 1)
        )
        convex = all(map(attrgetter("convex"), leaves))
        return Leaves(kind, tape, numbers, tape.constants(numbers), known, convex)

    def leaf(self, index: int) -> Leaf:
        node = self.steps[index].node
        assert isinstance(node, Leaf)
        return node

    def _constants(self, tape_of: Callable[[Joint], Tape]) -> list[Array]:
        """For each joint's tape, (nodes, constants)."""
        sizes = np.column_stack([self.size, self.depth])
        return [tape_of(joint).constants(sizes) for joint in self.joints]

    @cached_property
    def sizing(self) -> Array:
        """Each node's size and depth as one number, to be compared at once."""
        return np.asarray(self.size + 1j * self.depth)

    @cached_property
    def joint_constants(self) -> list[Array]:
        return self._constants(joint_tape)

    @cached_property
    def share_constants(self) -> list[Array]:
        return self._constants(share_tape)

    @cached_property
    def slope(self) -> float | None:
        """The steepest that the field gets anywhere, if one number says it."""
        slopes = [root.slope for root in self.roots]
        return None if None in slopes else max(filter(None, slopes), default=0.0)
