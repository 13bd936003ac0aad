"""Where two forms of a model can differ."""

import math
from collections.abc import Hashable, Iterator
from difflib import SequenceMatcher
from itertools import zip_longest
from operator import is_
from typing import NamedTuple

from gridhop.field.joints import LOCAL, Chain
from gridhop.field.levels import (
    ALL,
    Levels,
    Rules,
    acting,
    band_of,
    box_at,
    exposes,
    nearby,
    operand_levels,
)
from gridhop.field.nodes import NO_BOX, Box, Fold, Leaf, Node, Step, hull, overlap

_SHRINKING = 0.8  # a box or a pull that keeps more than this share is not worth narrowing further


class Change(NamedTuple):
    box: Box  # outside it, the two agree near their surfaces
    # Leaves that know where they changed: each new one's `id`, with the old one and those boxes.
    partial: dict[int, tuple[Leaf, list[Box]]]


def find_change(
    before: Node, after: Node, reach: float, horizon: float = 1.0, deep: bool = False
) -> Change:
    """Only the blends that act in a box can carry a change within it, so boxes narrow in turn."""
    band = max(band_of(before, reach), band_of(after, reach))
    finder = _Finder(Rules(after.looks, horizon))
    while True:
        was, box = finder.box, finder.changed(before, after, (band, math.inf if deep else band))
        finder.box = box = overlap(box, was)
        if box == NO_BOX or not _volume(box) < _SHRINKING * _volume(was):
            return Change(box, finder.partial)


def _volume(box: Box) -> float:
    return (box[3] - box[0]) * (box[4] - box[1]) * (box[5] - box[2])


class _Finder:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.box = rules, ALL  # all change is known to be within the box
        self.partial: dict[int, tuple[Leaf, list[Box]]] = {}
        self._pairs: dict[tuple[Node, Node], list[tuple[int, int]]] = {}
        self._near: dict[tuple[Fold, int, Levels], list[int]] = {}

    def changed(self, a: Node, b: Node, levels: Levels) -> Box:
        if isinstance(a, Leaf) and isinstance(b, Leaf):
            if a.key == b.key:
                return NO_BOX
            if id(b) not in self.partial and (within := _changed_within(a, b)) is not None:
                self.partial[id(b)] = a, within
            if (known := self.partial.get(id(b))) and known[0] is a:
                return hull(known[1])
            return hull([box_at(a, levels[0]), box_at(b, levels[0])])
        old, new = (node if isinstance(node, Fold) else Fold((Step(node),)) for node in (a, b))
        if (pairs := self._pairs.get((a, b))) is None:
            pairs = self._pairs[a, b] = list(_unmatched(old.steps, new.steps))
        if not pairs:
            return NO_BOX
        starts = [
            min((k + 1 for k in side if k >= 0), default=0) for side in zip(*pairs, strict=True)
        ]
        most = self._pull(new, starts[1], levels) if starts[1] else 0.0
        if starts[0] and not (starts[1] and old.steps[starts[0] :] == new.steps[starts[1] :]):
            most = max(most, self._pull(old, starts[0], levels))

        def own_levels(fold: Fold, index: int) -> Levels:
            looks, cuts = self.rules.looks, (fold.steps[i] for i in fold.joining.cuts if i > index)
            exposed = looks and any(exposes(step, looks) for step in cuts)
            above, below = fold.joining.pulls(self.rules.horizon)[index]
            now = (levels[0], math.inf) if exposed else levels
            return operand_levels(fold.steps[index], (min(above, most), below), now)

        boxes = []
        for i, j in pairs:
            sides = [(f.steps[k], own_levels(f, k)) for f, k in ((old, i), (new, j)) if k >= 0]
            (first, (p, q)), (last, (r, s)) = sides[0], sides[-1]
            if len(sides) == 2 and _joining(first) == _joining(last):
                boxes.append(self.changed(first.node, last.node, (max(p, r), max(q, s))))
            else:
                boxes += [
                    box_at(t.node, own[0]) if t.joint.op in LOCAL else ALL for t, own in sides
                ]
        box = hull(boxes)
        if all(map(math.isfinite, box)) or box == NO_BOX:
            return box
        return overlap(box, hull([box_at(a, levels[0]), box_at(b, levels[0])]))

    def _pull(self, fold: Fold, start: int, levels: Levels) -> float:
        """From above, of the steps from `start`, within the box."""
        looks, horizon = self.rules
        most, chain = fold.joining.pulls(horizon)[start - 1][0], Chain(horizon)
        if self.box == ALL or not most:
            return most
        # The box only shrinks, so a step that has been ruled out stays so.
        if (near := self._near.get(key := (fold, start, levels))) is None:
            near = nearby(fold, levels[0], horizon, self.box, start)
        found = []
        for i, _ in acting(fold, near, levels, looks, self.box, chain):
            if chain.pull[0] > _SHRINKING * most:
                self._near[key] = near
                return most
            found.append(i)
        self._near[key] = found
        return chain.pull[0]


def _changed_within(a: Leaf, b: Leaf) -> list[Box] | None:
    since = getattr(b.body, "changes_since", None)
    own, other = ((type(x.body), x.color, x.material, x.skin, x.frame.key) for x in (a, b))
    if not (since and own == other) or (boxes := since(a.body)) is None:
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
