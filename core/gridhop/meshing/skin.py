"""Search once for several small moves of the same shapes, as a Verlet list does for particles.

The moved leaves get a *skin*, and bricks are found that hold for them anywhere within it. While
they stay there, a move takes only the last pass of the hop.
"""

import math
from copy import copy

from gridhop.field.comparing import changed_leaves
from gridhop.field.nodes import Box, Fold, Leaf, Node, Step, grown
from gridhop.meshing.pipeline import Model
from gridhop.meshing.reach import Reached, reach
from gridhop.steps import Steps

_MOVES, _FEWEST = 3.2, 2.0  # like the last one: that a skin should hold, and that it must
_THINNEST, _THICKEST = 2.0, 6.5  # cells; a thicker one leaves too much to the last pass


class Tracker:
    """For one lattice and one set of options.

    Unless it is `eager`, shapes get a skin only when they move for the second time running.
    """

    def __init__(self, eager: bool = False) -> None:
        self._eager, self._moved = eager, set[Leaf]()
        self._last: tuple[Model, Reached] | None = None  # in which some leaves have a skin

    def reach(
        self, before: Node | None, model: Model, limits: Box | None = None
    ) -> Steps[Reached | None]:
        """As the function does. The limits must move with the shapes."""
        leaves, spent = None, 0
        if before and not model.root.costly and not (leaves := self._leaves(before, model)):
            spent = yield from self._grow(before, model, limits)
            leaves = self._leaves(before, model)
        if not (self._last and leaves):
            return (yield from reach(before, model, limits))
        field = self._last[1].search.field.moved(leaves)
        field.count(spent)
        self._moved = set(leaves.values())
        return (yield from self._last[1].narrowed(field))

    def _leaves(self, before: Node, model: Model) -> dict[int, Leaf] | None:
        """Both forms of each leaf with a skin, by the table's rows. None if one has left it."""
        if not self._last or self._last[0].deep != model.deep:
            return None
        now, earlier = (
            changed_leaves(self._last[0].root, root, lambda a, b, _: _shift(a, b) < a.skin)
            for root in (model.root, before)
        )
        if not (now and earlier):
            return None
        table = self._last[1].search.field.table
        rows = {row: table.leaf(row) for row in table.earlier.nonzero()[0].tolist()}
        found = {row: now[leaf] for row, leaf in rows.items()}
        return found | {table.earlier[row]: earlier[leaf] for row, leaf in rows.items()}

    def _grow(self, before: Node, model: Model, limits: Box | None) -> Steps[int]:
        """If some leaves have moved a little, and nothing else has changed. Gives its cost."""
        cell, root, self._last = model.grid.cell, model.root, None
        most = _THICKEST * cell / _FEWEST
        moved = changed_leaves(root, before, lambda a, b, _: _shift(a, b) < most) or {}
        again, self._moved = not self._moved.isdisjoint(moved.values()), set(moved)
        if not moved or not (self._eager or again):
            return 0
        shift = max(_shift(*pair) for pair in moved.items())
        skin = min(max(_MOVES * shift, _THINNEST * cell), _THICKEST * cell)
        loose = {a: Leaf(a.body, a.frame, a.color, a.material, skin) for a in moved}
        model, skinned = copy(model), {new: old for old, new in loose.items()}
        model.root = _replaced(root, before, loose)
        reached = yield from reach(root, model, limits and grown(limits, skin), skinned)
        if not reached:
            return 0
        self._last = model, reached
        return reached.search.field.evaluations


def _shift(a: Leaf, b: Leaf) -> float:
    """How far apart they are, if they are otherwise the same and have a slope; or infinity."""
    own, other = (
        (x.traced[0], x.body.numbers, x.frame.affine.key[0], x.frame.factor, x.color, x.material)
        for x in (a, b)
    )
    if a.slope is None or own != other:
        return math.inf
    return math.dist(a.frame.affine.origin.tolist(), b.frame.affine.origin.tolist())


def _replaced(node: Node, before: Node, leaves: dict[Leaf, Leaf]) -> Node:
    """Only what differs from `before` can hold any of those leaves."""
    if isinstance(node, Leaf):
        return leaves.get(node, node)
    assert isinstance(before, Fold)
    steps = (
        step if step.node is old else Step(_replaced(step.node, old, leaves), *step[1:])
        for step, old in zip(node.steps, before.nodes, strict=True)
    )
    return Fold(tuple(steps), node.window)
