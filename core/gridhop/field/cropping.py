"""The part of a model that matters within a box."""

import math
from collections.abc import Hashable, Sequence

from gridhop.field.joints import LOCAL, Chain
from gridhop.field.levels import Levels, Rules, acting, band_of, nearby
from gridhop.field.nodes import Box, Fold, Leaf, Node, Step

_SHORT = 8  # steps


def crop(
    roots: Sequence[Node | None], box: Box, reach: float, horizon: float = 1.0, deep: bool = False
) -> list[Node | None]:
    """Smaller models with the same values and looks in the box, within `reach` of the surface.

    If `deep`, also at any depth below it.
    """
    cropper, found = _Cropper(box), []
    for root in roots:
        if root and (band := band_of(root, reach)) < math.inf:
            root = cropper.crop(
                root, (band, math.inf if deep else band), Rules(root.looks, horizon)
            )
        found.append(root)
    return found


class _Cropper:
    """Two forms of a model share most of their nodes, which are cropped once."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self._done: dict[Hashable, Node | None] = {}

    def crop(self, node: Node, levels: Levels, rules: Rules, adding: bool = True) -> Node | None:
        """None if the node is above its level all through the box."""
        if isinstance(node, Leaf):
            return node
        if (key := (node, levels, rules, adding)) not in self._done:
            self._done[key] = self._crop(node, levels, rules, adding)
        return self._done[key]

    def _crop(self, node: Fold, levels: Levels, rules: Rules, adding: bool) -> Node | None:
        steps: list[Step] = []
        near, chain = nearby(node, levels[0], rules.horizon, self.box), Chain(rules.horizon)
        for i, own in acting(node, near, levels, rules.looks, self.box, chain):
            step = node.steps[i]
            if child := self.crop(step.node, own, rules, step.joint.op == "union"):
                steps.append(step if child is step.node else Step(child, *step[1:]))
            elif step.joint.op == "intersect":
                break
        while steps and steps[-1].joint.op != "union":
            steps.pop()
        if not steps:
            return None
        head = steps.pop().node
        if not steps and (adding or head.looks == node.looks):
            return head
        # Every level of folds has a fixed cost, and one that comes first can be written out.
        first: tuple[Step, ...] = (Step(head),)
        if isinstance(head, Fold) and len(head.steps) <= _SHORT and head.joining.ops[-1] in LOCAL:
            first = head.steps
        cropped = Fold((*first, *reversed(steps)))
        cropped.looks = node.looks  # whether a cut shows its own colour is settled for all of it
        return cropped
