"""What every shape is lowered to: leaves, and folds that join values in order.

Transforms and warps are pushed down into the leaves, and arrays are spelled out as copies, so
pruning and evaluation have only these two cases.
"""

from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from gridhop.arrays import Array, Vector
from gridhop.field.frame import NOWHERE, Frame, Traceable
from gridhop.field.joints import Joint


class Body(Traceable, Protocol):
    """A primitive, as a leaf needs it."""

    trusted: ClassVar[bool]

    def slope(self) -> float | None: ...

    def extent(self, level: float) -> tuple[Array, float]: ...


class Leaf(NamedTuple):
    body: Body
    frame: Frame
    color: Vector | None = None
    material: str = ""


class Step(NamedTuple):
    node: "Node"
    joint: Joint = Joint("union")
    size: float = 0.0  # of the blend; for a displacement, the most that it lowers the field
    depth: float = 0.0  # of an embossing or an engraving


class Fold(NamedTuple):
    steps: tuple[Step, ...]  # the first is a union
    window: Array | None = None  # set where the fold only cuts its first node to this world box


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
    """A box outside which the field is above `level`. Sides may be infinite."""
    if isinstance(node, Leaf):
        return node.frame.carry(*node.body.extent(max(level, 0.0) / node.frame.factor))
    # Blends add up, but a value that is a whole blend size below the others is lowered no more.
    blends = [s for s in node.steps if s.joint.op == "union" and s.joint.profile]
    dips = sum(step.size * step.joint.depth for step in blends)
    level += min(dips, max((step.size for step in blends), default=0))
    level += sum(step.size for step in node.steps if step.joint.op == "displace")
    low, high = NOWHERE
    for step in node.steps:
        if step.joint.op == "union":
            box = bounding_box(step.node, level)
            low, high = np.minimum(low, box[0]), np.maximum(high, box[1])
        elif step.joint.op == "intersect":
            box = bounding_box(step.node, level)
            low, high = np.maximum(low, box[0]), np.minimum(high, box[1])
            if (low > high).any():
                low, high = NOWHERE
    return np.array([low, high])


def steepest(node: Node) -> float | None:
    """The steepest that the field gets anywhere, if one number says it."""
    if isinstance(node, Leaf):
        slope, frame = node.body.slope(), node.frame
        return None if slope is None or frame.outer else slope * frame.factor * frame.affine.norm
    total = 0.0
    for step in (step for step in node.steps if step.joint.op != "paint"):
        if (slope := steepest(step.node)) is None:
            return None
        total = total + slope if step.joint.op == "displace" else max(total, slope)
    return total
