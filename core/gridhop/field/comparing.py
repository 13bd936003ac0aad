"""Two ways to tell from plans in which regions two forms of a model are the same.

If some leaves have only been nudged, one tree stands for both forms, with bounds that hold both
forms of those leaves: they agree wherever pruning drops them. Otherwise each form has a tree of its
own, which is twice the work, and their plans are compared.
"""

from collections.abc import Callable, Hashable
from operator import sub

import numpy as np

from gridhop.arrays import Array, gather, ranges, starts_of
from gridhop.field.changes import Change
from gridhop.field.joints import BOXLESS
from gridhop.field.nodes import Fold, Leaf, Node, box_of
from gridhop.field.plan import Plan
from gridhop.field.table import UNION, Table

_MIX = np.uint64(0xBF58476D1CE4E5B9)
_HALF = np.uint64(31)

Moves = dict[Leaf, Leaf]  # some leaves, each with what it was


def nudged(new: Node, old: Node, distance: float) -> Moves | None:
    """Each leaf that has changed, with what it was. None unless that is all, and none went far.

    Joint bounds cannot rule out the space that a leaf has swept, so that must be small.
    """

    def is_near(a: Leaf, b: Leaf, solid: bool) -> bool:
        moves = map(sub, box_of(a, 0), box_of(b, 0)) if solid else ()
        return all(abs(move) <= distance for move in moves) and not (a.costly or b.costly)

    return changed_leaves(new, old, is_near)


def changed_leaves(
    new: Node, old: Node, allows: Callable[[Leaf, Leaf, bool], bool]
) -> Moves | None:
    """Each with what it was. None if more has changed, or if `allows` refuses one of the pairs.

    That is also told whether they are solids.
    """
    found: Moves = {}
    pairs = [(new, old, True)]
    for a, b, solid in pairs:
        if a.looks != b.looks:
            return None
        if isinstance(a, Fold) and isinstance(b, Fold) and a.joining is b.joining:
            steps = zip(a.nodes, b.nodes, a.joining.ops, strict=True)
            pairs += [(c, d, solid and op not in BOXLESS) for c, d, op in steps if c is not d]
            continue
        if isinstance(a, Fold) or isinstance(b, Fold):
            return None
        if a.key != b.key and not (allows(a, b, solid) and found.setdefault(a, b) is b):
            return None
    return found


class Fingerprints:
    """A hash of each region's plan. Where two are equal, so are the values and the looks."""

    def __init__(self, table: Table, change: Change) -> None:
        numbers: dict[Hashable, int] = {}
        nodes = [step.node for step in table.steps]
        known = dict.fromkeys(nodes, 0)  # most leaves are the same objects in both models
        for node in known:
            if isinstance(node, Leaf):
                leaf = change.partial[id(node)][0] if id(node) in change.partial else node
                known[node] = numbers.setdefault(leaf.key, len(numbers) + 1)
        own = [known[node] for node in nodes]
        self._own, self._adds = _scrambled(np.array(own, np.uint64)), table.op == UNION
        self._joint = (4 * table.joint + table.looks * ~self._adds).astype(np.uint64)
        for sizes in (table.size, table.depth):
            self._joint = _scrambled(_scrambled(self._joint) + sizes.astype(float).view(np.uint64))

    def __call__(self, plan: Plan) -> Array:
        found, parent, places = gather(self._own, plan.node), plan.parent, np.arange(len(plan.node))
        ranks = places - gather(plan.first, parent)
        # A first union blends with nothing, and if it is alone it stands for its fold.
        plain = gather(self._adds, plan.node) & (ranks == 0)
        salts = gather(self._joint, plan.node) * ~plain + ranks.astype(np.uint64) * _MIX
        for folds in plan.folds():
            first, counts = gather(plan.first, folds), gather(plan.count, folds)
            children = ranges(first, counts)
            terms = _scrambled(gather(found, children) + gather(salts, children))
            sums = np.add.reduceat(terms, starts_of(counts)[:-1])
            found[folds] = np.where(
                gather(plain, first) & (counts == 1), gather(found, first), sums
            )
        return gather(found, plan.roots)


def _scrambled(numbers: Array) -> Array:
    numbers = (numbers + _MIX) * _MIX
    numbers ^= numbers >> _HALF
    return np.asarray(numbers * _MIX)
