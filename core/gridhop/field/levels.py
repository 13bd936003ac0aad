"""The levels between which a node's value matters, and so the steps that can act within a box.

Past `above`, all positive values are alike, and so are all under minus `below`. They are the
pruner's ceilings (see `pruning`), as far as the nodes' remembered boxes tell them; so a node that
is far away costs little.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from gridhop.field.joints import CUTTING, Chain
from gridhop.field.nodes import Box, Fold, Joining, Node, Step, box_of, meet

ALL: Box = (-math.inf,) * 3 + (math.inf,) * 3

Levels = tuple[float, float]  # above, below


class Rules(NamedTuple):
    looks: int  # of the whole model
    horizon: float  # see `Field`


def band_of(root: Node, reach: float) -> float:
    return reach * root.slope if root.trusted and root.slope is not None else math.inf


def box_at(node: Node, level: float) -> Box:
    return ALL if level == math.inf else box_of(node, _rounded_up(level))


@lru_cache(maxsize=4096)
def _rounded_up(level: float) -> float:
    """To one of few levels, at which nodes may remember their boxes."""
    if not 0 < level < math.inf:
        return max(level, 0.0)
    return float(2 ** (math.ceil(2 * math.log2(level) - 1e-9) / 2))


def operand_levels(step: Step, pull: Levels, levels: Levels) -> Levels:
    op, size = step.joint.op, step.size
    above, below = levels[0] + pull[0] + size, levels[1] + pull[1] + size
    if op == "union" or op == "intersect":
        return above, below
    if op == "subtract":
        return below, above
    return {"emboss": above, "engrave": below, "paint": size}.get(op, math.inf), math.inf


def exposes(step: Step, looks: int) -> bool:
    return step.joint.op in CUTTING and step.node.looks != looks


@lru_cache(maxsize=256)
def _union_levels(joining: Joining, above: float, horizon: float) -> list[float]:
    """For each step, the level above which it is nothing; or infinity, if it is no union."""
    steps = zip(joining.ops, joining.sizes, joining.pulls(horizon), strict=True)
    return [
        _rounded_up(above + pull + size) if op == "union" else math.inf
        for op, size, (pull, _) in steps
    ]


def nearby(fold: Fold, above: float, horizon: float, box: Box, start: int = 0) -> list[int]:
    """The steps from `start` that could act in the box if all later ones did, the last first."""
    x0, y0, z0, x1, y1, z1 = box
    pairs = zip(
        fold.nodes[start:], _union_levels(fold.joining, above, horizon)[start:], strict=True
    )
    boxes = [child.boxes.get(level) or box_at(child, level) for child, level in pairs]
    return [
        i
        for i, (a, b, c, d, e, f) in enumerate(boxes, start)
        if a <= x1 and x0 <= d and b <= y1 and y0 <= e and c <= z1 and z0 <= f
    ][::-1]


def acting(
    fold: Fold, among: list[int], levels: Levels, looks: int, box: Box, chain: Chain
) -> Iterator[tuple[int, Levels]]:
    """Those of the `nearby` steps that can act in the box, each with its operand's levels.

    Only these join the chain, so a large blend far away does not widen the levels here.
    """
    steps, tested = fold.steps, _union_levels(fold.joining, levels[0], chain.share)
    for i in among:
        node, joint, size, depth = step = steps[i]
        own = operand_levels(step, chain.pull, levels)
        # At about the level that `nearby` tested, another box is not worth making.
        if tested[i] < 1.5 * own[0] or meet(box_at(node, own[0]), box):
            chain.add(joint, size, depth)
            if joint.op != "union" and exposes(step, looks):
                levels = levels[0], math.inf
            yield i, own
        elif joint.op == "intersect":  # nothing before it is left here
            return
