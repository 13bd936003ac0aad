"""Shrink a model's box to its solid, which cuts, turns and warps can leave far smaller.

Space is given up only where the field is proved positive, so a wrong guess anywhere in here costs
time or leaves the box loose, and never clips the solid. Claimed slopes prove nothing.
"""

import itertools
import math

import numpy as np

from gridhop.arrays import Array
from gridhop.field.extent import FAR, hull_of
from gridhop.field.field import Field
from gridhop.field.frame import NOWHERE
from gridhop.field.nodes import Leaf, Node
from gridhop.field.outermost import Leaves
from gridhop.field.plan import Plan
from gridhop.steps import Steps, quietly

_GAIN = 0.1  # the share of a side that must go, for the lattice to be worth moving
_SLACK = 0.2  # a box no looser than this is not searched: blends alone can pad it by a tenth
TIGHT = 1 - _SLACK  # a solid that is this share of the longest side always keeps its box
_STEPS = 32  # a tightened box lies on a grid with this many to twice as many steps along it
_BUDGET = 2048  # undecided pieces; past it, the innermost are taken for solid
_CROWDED = 4  # rounds over that budget, after which they all are
_ROUNDS = 80


def tighten(root: Node, box: Array, every_side: bool = False) -> Steps[Array]:
    """A smaller box that still holds the solid, or else `box` itself. It may have open sides.

    Only the longest side sets the size of the cells, so the others are tightened along with it or
    not at all, unless `every_side`. A solid that is proved empty gives `NOWHERE`.
    """
    sides = box[1] - box[0]
    if not (sides > 0).all() or _was_searched(root):
        return box
    finite = np.isfinite(sides).all()
    axes, slack = ([0, 1, 2], _GAIN) if every_side else ([int(sides.argmax())], _SLACK)
    if finite and (yield from _reaches_the_ends(root, box, axes, slack)):
        return box
    far = FAR + abs(box[np.isfinite(box)]).max(initial=0)
    start = box.clip(-far, far)
    longest = float((start[1] - start[0]).max())
    enough = longest / 4 if not finite else np.inf if every_side else TIGHT * longest
    found = yield from _search(Field(root), start, enough)
    if (found[0] > found[1]).any():
        return NOWHERE
    found = np.clip(found, box[0], box[1])
    if (found[1] - found[0]).max() >= enough or (np.isinf(box) & (abs(found) > far / 2)).any():
        return box
    if not every_side:
        return found
    return np.where(found[1] - found[0] < (1 - _GAIN) * sides, found, box)


def _was_searched(root: Node) -> bool:
    """A lone formula or mesh knows its own box, and a lone function's cannot be proved smaller."""
    if not isinstance(root, Leaf):
        return False
    upright = root.frame.affine.is_aligned and not root.frame.outer
    known = upright and (getattr(root.body, "costly", False) or root.body.slope() is None)
    return known or not root.body.trusted


def _search(field: Field, box: Array, enough: float) -> Steps[Array]:
    """Halve the pieces that may hold solid beyond what is known, until none is left.

    It stops early once the solid is known to be `enough` long.
    """
    low, size = box[0][:, None], box[1] - box[0]  # (3, pieces), and the size of them all
    plan, regions = field.whole(1), np.zeros(1, np.intp)
    known, crowded = NOWHERE, 0
    for _ in range(_ROUNDS):
        # Few pieces take no less time than some hundreds, so those are cut finer.
        finest = size.max() / (8 if len(regions) == 1 else 4 if len(regions) <= 32 else 2)
        cuts = np.ceil(size / finest - 1e-9).astype(np.intp)
        size, within = size / cuts, np.indices(cuts.tolist()).reshape(3, 1, -1)
        low = (low[:, :, None] + size[:, None, None] * within).reshape(3, -1)
        parents = np.repeat(regions, cuts.prod())
        bounds = yield from quietly(field.enclose(plan, parents, low, low + size[:, None], True))
        plan, regions = bounds.plan, np.flatnonzero(~(bounds.low > 0))
        low = low[:, regions]
        centres = low + size[:, None] / 2
        known = hull_of(
            known, centres[:, (yield from _may_be_inside(field, plan, regions, centres))]
        )
        held = _snapped(known)
        if len(regions) > _BUDGET and (held[0] > held[1]).any():
            held = np.array([np.median(centres, axis=1)] * 2)
        beyond = np.maximum(held[0] - low.T, low.T + size - held[1]).max(axis=1)
        pending = beyond > 0
        if pending.sum() > _BUDGET:
            pending, crowded = beyond > np.partition(beyond, -_BUDGET)[-_BUDGET], crowded + 1
            inner = low[:, ~pending & (beyond > 0)]
            known = hull_of(hull_of(known, inner), inner + size[:, None])
        low, regions = low[:, pending], regions[pending]
        length = (known[1] - known[0]).max()
        fine = size.max() < length / (16 * _STEPS)
        if not len(regions) or length >= enough or fine or crowded > _CROWDED:
            break
    return _snapped(hull_of(hull_of(known, low), low + size[:, None]))


def _may_be_inside(field: Field, plan: Plan, regions: Array, points: Array) -> Steps[Array]:
    if not len(regions):
        return np.zeros(0, bool)
    bounds = yield from quietly(field.enclose(plan, regions, points, points, True))
    return np.asarray(~(bounds.low > 0))


def _snapped(box: Array) -> Array:
    """Outward, so that a small edit seldom moves the lattice. It never shrinks as `box` grows."""
    length = float((box[1] - box[0]).max())
    if not length > 0:
        return box
    step = 2.0 ** math.floor(math.log2(length / _STEPS))
    return np.asarray((np.floor(box / step) + [[0], [1]]) * step)


def _reaches_the_ends(root: Node, box: Array, axes: list[int], slack: float) -> Steps[bool]:
    """A quick look at the outermost leaves, which spares most models the search."""
    leaves, sides = Leaves(root), box[1] - box[0]
    axes = [axis for axis in axes if leaves.uncut_length(axis) < (1 - slack) * sides[axis]]
    near, probes = np.zeros(len(leaves.all), bool), []
    for axis, end in itertools.product(axes, (0, 1)):
        tips = leaves.tips(axis, end)
        tips = tips[:, abs(tips[axis] - box[end, axis]) < slack * sides[axis]]
        if not tips.size:
            return False
        near |= leaves.touching(hull_of(NOWHERE, tips))
        probes.append(tips)
    if not axes or (part := leaves.model_of(near)) is None:
        return not axes
    field, points = Field(part), np.concatenate(probes, axis=1)
    regions = np.zeros(points.shape[1], np.intp)
    inside = yield from _may_be_inside(field, field.whole(1), regions, points)
    low, high = hull_of(NOWHERE, points[:, inside])
    return bool((high - low >= (1 - slack) * sides)[axes].all())
