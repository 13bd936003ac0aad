"""Trees of nodes as flat arrays, with a row for each node, numbered level by level."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.field.joints import CUTTING, NEGATING, Joint, joint_tape, share_tape
from gridhop.field.kinds import Kind
from gridhop.field.nodes import Fold, Leaf, Node, Step
from gridhop.field.plan import Plan
from gridhop.field.tape import Tape

OPS = ("union", "subtract", "intersect", "paint", "displace", "hollow", "emboss", "engrave")
UNION, SUBTRACT, INTERSECT, PAINT, DISPLACE, HOLLOW, EMBOSS, ENGRAVE = range(len(OPS))

Function = Callable[..., Array]  # what a tape calls, for what its operations cannot express


class Leaves(NamedTuple):
    """All the leaves of one kind."""

    kind: Kind
    tape: Tape
    numbers: Array  # (leaves, parameters)
    constants: Array  # (leaves, constants) for the tape
    slopes: Array | None  # (leaves,), less any warp's stretch; None where intervals bound them

    @property
    def may_be_undefined(self) -> bool:
        return self.slopes is None and self.kind.divides


class Table:
    """Root r is node r. `bind` gives the function to call in place of each that a tape names."""

    def __init__(
        self, roots: Sequence[Node], bind: Callable[[Any], Function] | None, horizon: float
    ) -> None:
        self.roots = roots
        self.steps = [Step(root) for root in roots]
        counts: list[int] = []
        pulls = [(0.0, 0.0)] * len(roots)
        members: dict[Kind, list[int]] = defaultdict(list)
        levels = [0]
        while levels[-1] < len(self.steps):
            levels.append(len(self.steps))
            for node, *_ in self.steps[levels[-2] : levels[-1]]:
                if isinstance(node, Fold):
                    self.steps += node.steps
                    pulls += [node.pulls(horizon)[0], *node.pulls(horizon)[:-1]]
                    counts.append(len(node.steps))
                else:
                    members[node.traced[0]].append(len(counts))
                    counts.append(0)
        self.whole = Plan(np.arange(len(counts), dtype=np.intp), np.array(counts, np.intp), levels)
        self._enter_joints(np.array(pulls))

        # Each leaf's kind, and its row there.
        self.leaves = [self._leaves(kind, nodes, bind) for kind, nodes in members.items()]
        self.kind, self.row = np.full(len(counts), -1), np.zeros(len(counts), np.intp)
        self.steepness = np.full(len(counts), np.nan)  # `Leaves.slopes`, by node
        for index, nodes in enumerate(members.values()):
            self.kind[nodes], self.row[nodes] = index, np.arange(len(nodes))
            self.steepness[nodes] = np.nan if (s := self.leaves[index].slopes) is None else s
        self.cost = np.array([*(kind.cost for kind in members), 0], np.int64)[self.kind]
        self.costly = np.array([*(kind.costly for kind in members), False])[self.kind]
        self.trusted = all(kind.trusted for kind in members)
        self.thread_safe = all(kind.thread_safe for kind in members)

    def _enter_joints(self, pulls: Array) -> None:
        """How each node joins those before it."""
        nodes, joints, sizes, depths = zip(*self.steps, strict=True)
        numbers: dict[Joint, int] = {}
        self.joint = np.array([numbers.setdefault(joint, len(numbers)) for joint in joints])
        self.joints = list(numbers)
        self.size, self.depth = np.array(sizes), np.array(depths)

        def by_joint(find: Callable[[Joint], Any]) -> Array:
            return np.asarray(np.array([find(joint) for joint in self.joints])[self.joint])

        self.op = by_joint(lambda joint: OPS.index(joint.op)).astype(np.int8)
        self.cuts = by_joint(lambda joint: joint.op in CUTTING)
        self.negates = by_joint(lambda joint: joint.op in NEGATING)
        self.smooth = by_joint(lambda joint: joint.profile == "smooth")
        self.dip = by_joint(lambda joint: joint.deepest * (joint.op != "paint"))
        self.looks = np.array([node.looks for node in nodes])
        # A cut with no look of its own shows that of what it cuts into, however deep.
        self.exposes = self.cuts & (self.looks != np.bitwise_or.reduce(self.looks))
        # The most that this step and the later ones can raise the ceiling on its side.
        self.horizon = np.where(
            self.cuts, np.inf if self.exposes.any() else pulls[:, 1], pulls[:, 0]
        )
        parents = np.repeat(np.arange(len(nodes)), self.whole.count)
        self.is_hard_union = np.bincount(parents, self.joint[len(self.roots) :], len(nodes)) == 0

    def _leaves(
        self, kind: Kind, nodes: list[int], bind: Callable[[Any], Function] | None
    ) -> Leaves:
        leaves = [self.leaf(index) for index in nodes]
        numbers, tape = np.array([leaf.traced[1] for leaf in leaves]), kind.tape
        if bind and tape.calls_python:
            steps = [s._replace(payload=s.payload and bind(s.payload)) for s in tape.instructions]
            tape = replace(tape, instructions=tuple(steps))
        slopes = [leaf.body.slope() if kind.warped else leaf.slope for leaf in leaves]
        known = (
            None if None in slopes else np.array(slopes) * (numbers[:, -1] if kind.warped else 1)
        )
        return Leaves(kind, tape, numbers, tape.constants(numbers), known)

    def leaf(self, index: int) -> Leaf:
        node = self.steps[index].node
        assert isinstance(node, Leaf)
        return node

    def _constants(self, tape_of: Callable[[Joint], Tape]) -> list[Array]:
        """For each joint's tape, (nodes, constants)."""
        sizes = np.column_stack([self.size, self.depth])
        return [tape_of(joint).constants(sizes) for joint in self.joints]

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
