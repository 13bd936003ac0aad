"""A tree of nodes as flat tables, numbered level by level."""

from collections import defaultdict

import numpy as np

from gridhop.field.joints import Joint, joint_tape
from gridhop.field.kernel import Kernel, Signature, describe
from gridhop.field.nodes import Fold, Leaf, Node, Step
from gridhop.field.plan import Plan


class Program:
    """With `painted`, shapes that only paint are kept; they never change a value."""

    def __init__(self, root: Node, painted: bool = False) -> None:
        self.painted = painted
        self.steps = [Step(root)]
        counts: list[int] = []
        levels = [0]
        while levels[-1] < len(self.steps):
            levels.append(len(self.steps))
            for step in self.steps[levels[-2] : levels[-1]]:
                children = step.node.steps if isinstance(step.node, Fold) else ()
                kept = [child for child in children if painted or child.joint.op != "paint"]
                self.steps += kept
                counts.append(len(kept))
        self.whole = Plan(np.arange(len(counts)), np.array(counts), levels)

        # How each node joins those before it.
        joints: dict[Joint, int] = {}
        self.joint = np.array([joints.setdefault(s.joint, len(joints)) for s in self.steps])
        self.joints = list(joints)
        self.size = np.array([step.size for step in self.steps])
        self.cuts = np.array([joint.op == "subtract" for joint in self.joints])
        # For each joint, (constants, nodes).
        self.joint_constants = [
            joint_tape(j).constants(self.size[:, None]).T.copy() for j in joints
        ]

        # What pruning needs to know of each fold.
        self.nests = len(levels) > 3
        parents = np.repeat(np.arange(len(counts)), counts)
        self.is_hard_union = np.bincount(parents, self.joint[1:] > 0, len(counts)) == 0
        self.horizon = np.zeros(len(counts))
        np.maximum.at(self.horizon, parents, [s.size * s.joint.horizon for s in self.steps[1:]])

        # Each leaf's kernel, and its row there.
        leaves: dict[Signature, list[tuple[int, list[float]]]] = defaultdict(list)
        for index, step in enumerate(self.steps):
            if isinstance(step.node, Leaf):
                signature, numbers = describe(step.node)
                leaves[signature].append((index, numbers))
        self.kernels: list[Kernel] = []
        self.kernel, self.row = np.full(len(counts), -1), np.zeros(len(counts), np.intp)
        self.cost = np.zeros(len(counts), np.intp)
        for signature, members in leaves.items():
            nodes, parameters = map(list, zip(*members, strict=True))
            self.kernel[nodes], self.row[nodes] = len(self.kernels), np.arange(len(nodes))
            self.kernels.append(Kernel(signature, parameters))
            self.cost[nodes] = self.kernels[-1].cost

    @property
    def trusted(self) -> bool:
        """Whether every bound is proved, and a point's value never depends on its batch."""
        return all(kernel.signature.trusted for kernel in self.kernels)
