"""What every shape is lowered to: leaves, and folds that join values in order.

Transforms and warps are pushed down into the leaves, and arrays are spelled out as copies, so
pruning and evaluation have only these two cases. Nodes never change, and remember what is found
out about them: an edit pays only for the nodes that it makes anew.
"""

import math
from collections.abc import Hashable
from functools import lru_cache, reduce
from operator import attrgetter, itemgetter, or_
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, Vector
from gridhop.cached import cached_property
from gridhop.field.frame import Frame
from gridhop.field.joints import ADDING, CUTTING, Chain, Joint
from gridhop.field.kinds import Body, Kind, classify

Box = tuple[float, ...]  # the low corner and then the high one: quicker than an array, one by one
NO_BOX: Box = (math.inf,) * 3 + (-math.inf,) * 3
COLORED, HAS_MATERIAL = 1, 2  # bits of a node's `looks`

_LEVELS = 12  # at which a node remembers its box
_UNION = Joint("union")


class Leaf:
    """With a `skin`, its boxes and bounds hold wherever it is moved within that distance."""

    def __init__(
        self,
        body: Body,
        frame: Frame,
        color: Vector | None = None,
        material: str = "",
        skin: float = 0.0,
    ) -> None:
        self.body, self.frame, self.color, self.material = body, frame, color, material
        self.skin = skin
        self.textured = color is None and bool(getattr(body, "has_colors", False))
        self.looks = COLORED * (color is not None or self.textured) + HAS_MATERIAL * bool(material)
        self.boxes: dict[float, Box] = {}

    @cached_property
    def traced(self) -> tuple[Kind, tuple[float, ...]]:
        return classify(self.body, self.frame)

    @cached_property
    def numbers(self) -> Array:
        return np.array(self.traced[1])

    @cached_property
    def key(self) -> Hashable:
        """Equal for leaves that have the same values and the same look."""
        return *self.traced, self.color, self.material, self.skin

    @cached_property
    def slope(self) -> float | None:
        """The steepest that the field gets anywhere, if one number says it."""
        slope, frame = self.body.slope(), self.frame
        return None if slope is None or frame.outer else slope * frame.factor * frame.affine.norm

    @cached_property
    def convex(self) -> bool:
        return not self.frame.outer and self.body.convex()

    @cached_property
    def girth(self) -> float:
        """It is nowhere thinner than this, bar its edges. Stretched, a ball's rim grows sharp."""
        own, least = self.body.girth(), self.frame.factor
        if self.frame.outer or not own:
            return 0.0
        basis = self.frame.affine.basis.ravel()
        return float(own * least * least / math.sqrt(max(basis @ basis - 2 * least**2, least**2)))

    @cached_property
    def trusted(self) -> bool:
        return self.body.trusted

    @cached_property
    def costly(self) -> bool:
        return self.traced[0].costly

    @cached_property
    def heavy(self) -> bool:
        """Whether it holds much data, or is costly."""
        return self.costly or bool(getattr(self.body, "heavy", False))


class Step(NamedTuple):
    node: "Node"
    joint: Joint = _UNION
    size: float = 0.0  # of the blend; for a displacement, the most that it lowers the field
    depth: float = 0.0  # of an embossing or an engraving


class Joining:
    """What follows from a fold's joints alone. Most edits leave those as they are, and share it."""

    def __init__(
        self, joints: tuple[Joint, ...], sizes: tuple[float, ...], depths: tuple[float, ...]
    ) -> None:
        self.joints, self.sizes, self.depths = joints, sizes, depths
        self.ops = [joint.op for joint in joints]
        self.cuts = [i for i, op in enumerate(self.ops) if op in CUTTING]
        self._pulls: dict[float, list[tuple[float, float]]] = {}

    @cached_property
    def swelling(self) -> float:
        """The most that the fold can be lower than the lowest of its unions."""
        steps = [*zip(self.joints, self.sizes, self.depths, strict=True)]
        # Blends add up, but a value that is a whole blend size below the others is lowered no more.
        blends = [(j.deepest, size) for j, size, _ in steps if j.profile and j.op in ADDING]
        dips = min(sum(a * b for a, b in blends), max((size for _, size in blends), default=0))
        dips += sum(size for joint, size, _ in steps if joint.op == "displace")
        return dips + sum(depth for joint, _, depth in steps if joint.op == "emboss")

    def pulls(self, horizon: float = 1.0) -> list[tuple[float, float]]:
        """For each step, the pull of the `Chain` of all later ones."""
        if horizon not in self._pulls:
            chain, found = Chain(horizon), []
            for step in [*zip(self.joints, self.sizes, self.depths, strict=True)][::-1]:
                found.append(chain.pull)
                chain.add(*step)
            self._pulls[horizon] = found[::-1]
        return self._pulls[horizon]


_joining = lru_cache(maxsize=256)(Joining)


class Fold:
    """The first step is a union. `window` is set where the fold only cuts that to a world box."""

    def __init__(self, steps: tuple[Step, ...], window: Array | None = None) -> None:
        self.steps, self.window = steps, window
        self.nodes: tuple[Node, ...] = tuple(map(itemgetter(0), steps))
        self.boxes: dict[float, Box] = {}

    @cached_property
    def joining(self) -> Joining:
        return _joining(*[tuple(map(itemgetter(i), self.steps)) for i in (1, 2, 3)])

    @cached_property
    def key(self) -> Hashable:
        return tuple([(node.key, *rest) for node, *rest in self.steps])

    @cached_property
    def looks(self) -> int:
        return reduce(or_, {node.looks for node in self.nodes}, 0)

    @cached_property
    def slope(self) -> float | None:
        total = 0.0
        for slope, op in zip([node.slope for node in self.nodes], self.joining.ops, strict=True):
            if op == "paint":
                continue
            if slope is None:
                return None
            if op == "displace":
                total += slope
            elif slope > total:
                total = slope
        return total

    @cached_property
    def trusted(self) -> bool:
        return all(map(attrgetter("trusted"), self.nodes))

    @cached_property
    def costly(self) -> bool:
        return any(map(attrgetter("costly"), self.nodes))

    @cached_property
    def heavy(self) -> bool:
        return any(map(attrgetter("heavy"), self.nodes))


Node = Leaf | Fold


def fold(steps: list[Step]) -> Node | None:
    """Join the steps. Whatever comes before the first union has nothing to act on."""
    first = next((i for i, step in enumerate(steps) if step.joint.op == "union"), None)
    if first is None:
        return None
    head, *rest = steps[first:]
    return Fold((Step(head.node), *rest)) if rest else head.node


def blended(node: Node, op: str, size: float, profile: str) -> Step:
    # Single precision cannot divide by a smaller size, and no cell is small enough to show it.
    return Step(node, Joint(op, profile), size) if size > 1e-20 else Step(node, Joint(op))


def bounding_box(node: Node, level: float = 0.0) -> Array:
    """(2, 3): a box outside which the field is above `level`. Sides may be infinite."""
    return np.array(box_of(node, level)).reshape(2, 3)


def box_of(node: Node, level: float) -> Box:
    if (box := node.boxes.get(level)) is None:
        if isinstance(node, Fold):
            box = _fold_box(node, level)
        else:
            extent = node.body.extent(max(level, 0.0) / node.frame.factor)
            box = tuple(node.frame.carry(*extent).ravel().tolist())
            box = grown(box, node.skin) if node.skin else box
        if len(node.boxes) >= _LEVELS:
            node.boxes.clear()
        node.boxes[level] = box
    return box


def _fold_box(node: Fold, level: float) -> Box:
    level, boxes = level + node.joining.swelling, []
    for child, op in zip(node.nodes, node.joining.ops, strict=True):
        if op == "union":
            boxes.append(child.boxes.get(level) or box_of(child, level))
        elif op == "intersect":
            boxes = [overlap(hull(boxes), box_of(child, level))]
    return hull(boxes)


def hull(boxes: list[Box]) -> Box:
    sides = list(zip(NO_BOX, *boxes, strict=True))
    return *map(min, sides[:3]), *map(max, sides[3:])


def grown(box: Box, margin: float) -> Box:
    return *(side - margin for side in box[:3]), *(side + margin for side in box[3:])


def overlap(a: Box, b: Box) -> Box:
    return (*map(max, a[:3], b[:3]), *map(min, a[3:], b[3:])) if meet(a, b) else NO_BOX


def meet(a: Box, b: Box) -> bool:
    return (
        a[0] <= b[3] and b[0] <= a[3] and a[1] <= b[4] and b[1] <= a[4]
        and a[2] <= b[5] and b[2] <= a[5] and a[0] <= a[3] and b[0] <= b[3]
    )  # fmt: skip
