"""Where two forms of a model can differ, and which part of a model matters within a box.

Both work on the nodes' remembered boxes, and so cost little for each node that is far away. A value
matters between two levels: `above`, past which all positive values are alike, and minus `below`.
They are the pruner's ceilings (see `pruning`), as they are before anything is known of the place.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import zip_longest
from operator import is_
from typing import NamedTuple

from gridhop.field.joints import ADDING, CUTTING, NEGATING
from gridhop.field.nodes import (
    NO_BOX,
    Box,
    Fold,
    Joining,
    Leaf,
    Node,
    Step,
    box_of,
    hull,
    meet,
    overlap,
)

_ALL: Box = (-math.inf,) * 3 + (math.inf,) * 3
_LOCAL = (*ADDING, *NEGATING, "paint")  # these do nothing far from their own shape
_SHORT = 8  # steps

Levels = tuple[float, float]  # above, below


class Change(NamedTuple):
    box: Box  # outside it, the two agree near their surfaces
    # Leaves that know where they changed: each new one's `id`, with the old one and those boxes.
    partial: dict[int, tuple[Leaf, list[Box]]]


class _Rules(NamedTuple):
    looks: int  # of the whole model
    horizon: float  # see `Field`


def crop(
    roots: Sequence[Node | None], box: Box, reach: float, horizon: float = 1.0, deep: bool = False
) -> list[Node | None]:
    """Smaller models with the same values and looks in the box, within `reach` of the surface.

    If `deep`, also at any depth below it.
    """
    cropper, found = _Cropper(box), []
    for root in roots:
        if root and (band := _band(root, reach)) < math.inf:
            root = cropper.crop(
                root, (band, math.inf if deep else band), _Rules(root.looks, horizon)
            )
        found.append(root)
    return found


def find_change(
    before: Node, after: Node, reach: float, horizon: float = 1.0, deep: bool = False
) -> Change:
    band = max(_band(before, reach), _band(after, reach))
    levels, partial = (band, math.inf if deep else band), dict[int, tuple[Leaf, list[Box]]]()
    return Change(_changed(before, after, levels, _Rules(after.looks, horizon), partial), partial)


def _band(root: Node, reach: float) -> float:
    return reach * root.slope if root.trusted and root.slope is not None else math.inf


def _box(node: Node, level: float) -> Box:
    return _ALL if level == math.inf else box_of(node, _rounded_up(level))


@lru_cache(maxsize=4096)
def _rounded_up(level: float) -> float:
    """To one of few levels, at which nodes may remember their boxes."""
    if not 0 < level < math.inf:
        return max(level, 0.0)
    return float(2 ** (math.ceil(2 * math.log2(level) - 1e-9) / 2))


def _operand_levels(step: Step, pull: Levels, levels: Levels) -> Levels:
    op, size = step.joint.op, step.size
    above, below = levels[0] + pull[0] + size, levels[1] + pull[1] + size
    if op == "union" or op == "intersect":
        return above, below
    if op == "subtract":
        return below, above
    return {"emboss": above, "engrave": below, "paint": size}.get(op, math.inf), math.inf


def _exposes(step: Step, looks: int) -> bool:
    return step.joint.op in CUTTING and step.node.looks != looks


@lru_cache(maxsize=256)
def _union_levels(joining: Joining, above: float, horizon: float) -> list[float]:
    """For each step, the level above which it is nothing; or infinity, if it is no union."""
    steps = zip(joining.ops, joining.sizes, joining.pulls(horizon), strict=True)
    return [
        _rounded_up(above + pull + size) if op == "union" else math.inf
        for op, size, (pull, _) in steps
    ]


class _Cropper:
    """Two forms of a model share most of their nodes, which are cropped once."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self._done: dict[Hashable, Node | None] = {}

    def crop(self, node: Node, levels: Levels, rules: _Rules, adding: bool = True) -> Node | None:
        """None if the node is above its level all through the box."""
        if isinstance(node, Leaf):
            return node
        if (key := (node, levels, rules, adding)) not in self._done:
            self._done[key] = self._crop(node, levels, rules, adding)
        return self._done[key]

    def _crop(self, node: Fold, levels: Levels, rules: _Rules, adding: bool) -> Node | None:
        steps: list[Step] = []
        pulls, (x0, y0, z0, x1, y1, z1) = node.joining.pulls(rules.horizon), self.box
        pairs = zip(node.nodes, _union_levels(node.joining, levels[0], rules.horizon), strict=True)
        boxes = [child.boxes.get(level) or _box(child, level) for child, level in pairs]
        near = [
            i
            for i, (a, b, c, d, e, f) in enumerate(boxes)
            if a <= x1 and x0 <= d and b <= y1 and y0 <= e and c <= z1 and z0 <= f
        ]
        for i in reversed(near):
            step = node.steps[i]
            child: Node | None = step.node
            if not (union := step.joint.op == "union") or isinstance(child, Fold):
                own = _operand_levels(step, pulls[i], levels)
                within = union or meet(_box(step.node, own[0]), self.box)
                child = self.crop(step.node, own, rules, union) if within else None
            if child is not None:
                steps.append(step if child is step.node else Step(child, *step[1:]))
                if not union and _exposes(step, rules.looks):
                    levels = levels[0], math.inf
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
        if isinstance(head, Fold) and len(head.steps) <= _SHORT and head.joining.ops[-1] in _LOCAL:
            first = head.steps
        cropped = Fold((*first, *reversed(steps)))
        cropped.looks = node.looks  # whether a cut shows its own colour is settled for all of it
        return cropped


def _changed(
    a: Node, b: Node, levels: Levels, rules: _Rules, partial: dict[int, tuple[Leaf, list[Box]]]
) -> Box:
    if isinstance(a, Leaf) and isinstance(b, Leaf):
        if a.key == b.key:
            return NO_BOX
        if (within := _changed_within(a, b)) is not None:
            partial[id(b)] = a, within
            return hull(within)
        return hull([_box(a, levels[0]), _box(b, levels[0])])
    old, new = (node if isinstance(node, Fold) else Fold((Step(node),)) for node in (a, b))

    def own_levels(fold: Fold, index: int) -> Levels:
        cuts = (fold.steps[i] for i in fold.joining.cuts if i > index)
        exposed = rules.looks and any(_exposes(step, rules.looks) for step in cuts)
        now = (levels[0], math.inf) if exposed else levels
        return _operand_levels(fold.steps[index], fold.joining.pulls(rules.horizon)[index], now)

    boxes = []
    for i, j in _unmatched(old.steps, new.steps):
        sides = [(fold.steps[k], own_levels(fold, k)) for fold, k in ((old, i), (new, j)) if k >= 0]
        (first, (p, q)), (last, (r, s)) = sides[0], sides[-1]
        if len(sides) == 2 and _joining(first) == _joining(last):
            boxes.append(_changed(first.node, last.node, (max(p, r), max(q, s)), rules, partial))
        else:
            boxes += [_box(t.node, own[0]) if t.joint.op in _LOCAL else _ALL for t, own in sides]
    box = hull(boxes)
    if all(map(math.isfinite, box)) or box == NO_BOX:
        return box
    return overlap(box, hull([_box(a, levels[0]), _box(b, levels[0])]))


def _changed_within(a: Leaf, b: Leaf) -> list[Box] | None:
    since = getattr(b.body, "changes_since", None)
    alike = type(a.body) is type(b.body) and (a.color, a.material) == (b.color, b.material)
    if not (since and alike and a.frame.key == b.frame.key) or (boxes := since(a.body)) is None:
        return None
    return [tuple(b.frame.carry(box).ravel().tolist()) for box in boxes]


def _joining(step: Step) -> Hashable:
    return *step[1:], step.joint.op != "union" and step.node.looks


def _unmatched(old: tuple[Step, ...], new: tuple[Step, ...]) -> Iterator[tuple[int, int]]:
    """The places of steps that differ, in pairs; -1 where one has no counterpart."""

    def same(a: Step, b: Step) -> bool:
        return a is b or (a[1:] == b[1:] and (a.node is b.node or a.node.key == b.node.key))

    most = min(len(old), len(new))
    # Most are the very same objects, which are passed over without a call for each.
    start = [*map(is_, old, new), False].index(False)
    end = min([*map(is_, old[::-1], new[::-1]), False].index(False), most - start)
    while start + end < most and same(old[start], new[start]):
        start += 1
    while start + end < most and same(old[-1 - end], new[-1 - end]):
        end += 1
    middles = old[start : len(old) - end], new[start : len(new) - end]
    blocks = [("", 0, len(middles[0]), 0, len(middles[1]))]
    if min(map(len, middles)) > 1:
        first, second = ([(step.node.key, *step[1:]) for step in steps] for steps in middles)
        blocks = [*SequenceMatcher(None, first, second, autojunk=False).get_opcodes()]
    for tag, i, i_end, j, j_end in blocks:
        if tag != "equal":
            places = range(start + i, start + i_end), range(start + j, start + j_end)
            yield from zip_longest(*places, fillvalue=-1)
