"""Shell and offset, which are measured from a shape's surface.

Where the shape's field is the true distance on the side that matters, they act on its value.
Elsewhere they lower to a `Wall`: a leaf that stands for the distance to the shape's own mesh.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from gridhop.arrays import Array, Vector
from gridhop.field.frame import NOWHERE, Frame
from gridhop.field.joints import Joint
from gridhop.field.nodes import Fold, Leaf, Node, Step, bounding_box, fold
from gridhop.field.ops import Value, call, less, maximum
from gridhop.shapes.declare import param, span
from gridhop.shapes.drags import along, on_box
from gridhop.shapes.exactness import exact_sides
from gridhop.shapes.measuring import SLOPE, Core, Estimate, Measure
from gridhop.shapes.shape import Lowering, Modifier, Primitive, constant

_ROUNDING = 5e-4  # of a cell: well under the step by which a tie is decided
_FAR = 1e12  # taken from a field, it puts every point inside


class Shell(Modifier):
    """Hollow the shape, keeping its outer surface."""

    thickness: float = span(
        "Thickness of the wall", default=0.05, drag=along("-y", start=on_box(0, 1, 0.5))
    )

    def lower(self, inner: Lowering, frame: Frame) -> Node | None:
        return _lower(inner, frame, -self.thickness, hollow=True)


class Offset(Modifier):
    """Grow or shrink the shape. Growing rounds its edges."""

    distance: float = param(
        "length",
        "How far the surface moves outward",
        default=0.05,
        drag=along("y", start=on_box(0, 1, -0.5)),
    )

    def lower(self, inner: Lowering, frame: Frame) -> Node | None:
        return _lower(inner, frame, self.distance, hollow=False)


class Wall(Primitive, abstract=True):
    """Its function is an `Estimate` until `resolve` puts a `Measure` in its place."""

    costly: ClassVar[bool] = True

    function: Estimate | Measure = param("data", "The signed distance", convert=lambda f: f)
    level: float = param("length", "The distance at which the new surface lies", default=0.0)
    hollow: bool = param("flag", "Keep the old surface too", default=False)
    rounding: float = param("length", "The error of a distance to a flat face", default=0.0)

    @property
    def trusted(self) -> bool:  # type: ignore[override]
        if not isinstance(measure := self.function, Measure):
            return False
        # A trusted body is called from threads, which the user's own function may not bear.
        return measure.field is None or measure.field.table.thread_safe

    @property
    def quick(self) -> Node:
        """What it would be if the field were a distance. It is in the world's frame."""
        node: Node = vars(self)["_quick"]
        return node

    @property
    def solid(self) -> Node:
        """The shape itself, in the world's frame."""
        assert isinstance(self.quick, Fold)
        return self.quick.steps[0].node

    @property
    def painter(self) -> Node | None:
        """The shape in the world's frame, if it has a colour or a material."""
        node: Node | None = vars(self).get("_painter")
        return node

    @property
    def covered(self) -> bool:
        return bool(vars(self).get("_covered"))

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        signed = call(self.function, x, y, z)
        value = maximum(signed, self.level - signed) if self.hollow else signed - self.level
        # A flat face at a round depth lies in a lattice plane, where it must be seen as a tie.
        return value * less(self.rounding, abs(value))

    def slope(self) -> float:
        return SLOPE if getattr(self.function, "field", True) else 1.0

    def exact_sides(self) -> tuple[bool, bool]:
        return self.level < 0, self.hollow or self.level > 0

    def extent(self, level: float) -> tuple[Array, float]:
        box, growth = self.function.core.box, level + (0 if self.hollow else self.level)
        box = box + np.outer([-1, 1], [min(growth, 0)] * 3)
        return (NOWHERE, 0) if (box[0] > box[1]).any() else (box, max(growth, 0))

    def changes_since(self, old: object) -> Array | None:
        """(n, 2, 3) boxes that hold every change near enough to matter; None if unknown."""
        if not isinstance(old, Wall) or (old.level, old.hollow) != (self.level, self.hollow):
            return None
        mine = self.function
        return mine.changed_since(old.function) if isinstance(mine, Measure) else None


class _Fence(Primitive, abstract=True):
    """Gives a turned wall the box of its turned shape: its own box, turned, is far looser."""

    cuts_nothing: ClassVar[bool] = True

    low: Vector = param("length", "The box's low corner", size=3)
    high: Vector = param("length", "Its high corner", size=3)
    spread: float = param("number", "How far it grows for each unit of the wall's field")

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return -_FAR

    def slope(self) -> float:
        return 0.0

    def extent(self, level: float) -> tuple[Array, float]:
        return np.array([self.low, self.high]), level * self.spread


def _lower(inner: Lowering, frame: Frame, level: float, hollow: bool) -> Node | None:
    node = inner(frame)
    if node is None or level == 0:
        return node
    joint, drop = ("hollow", 0.0) if hollow else ("displace", level * frame.factor)
    change = Step(constant(level if hollow else -level, frame), Joint(joint), drop)
    quick = Fold((Step(node), change))
    if exact_sides(node, frame)[level > 0]:
        return quick
    own = Frame(memo=frame.memo)
    if frame.outer or frame.affine.key != own.affine.key:
        node = inner(own) or node
    wall = Wall(Estimate(Core(node, 1 if level > 0 else -1)), level, hollow)
    painter = with_walls(quick.steps[0].node, _unmeasured) if node.looks else None
    vars(wall).update(_quick=quick, _painter=painter)
    steps = [Step(Leaf(wall, frame)), *paint(painter, math.inf)]
    box = bounding_box(quick.steps[0].node)
    if not frame.outer and not frame.affine.is_aligned and np.isfinite(box).all():
        stretch = float(np.linalg.norm(frame.affine.basis, 2))
        growth = 0 if hollow else max(level, 0) * stretch
        fence = _Fence(box[0] - growth, box[1] + growth, stretch / frame.factor)
        steps.append(Step(Leaf(fence, Frame()), Joint("intersect")))
    return fold(steps)


def paint(painter: Node | None, growth: float) -> list[Step]:
    """A shape gives a wall its colours and materials by painting it, grown by so much."""
    return [Step(grown(painter, min(growth, _FAR)), Joint("paint"))] if painter else []


def grown(node: Node, growth: float) -> Node:
    return Fold((Step(node), Step(constant(-growth, Frame()), Joint("displace"), growth)))


def measured(wall: Wall, frame: Frame, measure: Measure, depth: float) -> Node:
    """Its paint reaches only this depth from its shape's surface, so an edit of that is local."""
    body, slope = (
        Wall(measure, wall.level, wall.hollow, _ROUNDING * measure.grid.cell),
        wall.painter.slope if wall.painter else None,
    )
    steps = paint(wall.painter, math.inf if slope is None else slope * depth)
    vars(body).update(_covered=bool(steps))
    return Fold((Step(Leaf(body, frame)), *steps)) if steps else Leaf(body, frame)


def _unmeasured(wall: Wall, leaf: Leaf) -> Node:
    return with_walls(wall.quick, _unmeasured)


def wall_of(node: Node) -> Leaf | None:
    """The leaf, if the node is what a shell or an offset lowered to."""
    first, *rest = [step.node for step in node.steps[:4]] if isinstance(node, Fold) else [node]
    if not isinstance(first, Leaf) or not isinstance(wall := first.body, Wall):
        return None
    own = (
        isinstance(n.body, _Fence) if isinstance(n, Leaf) else n.steps[0].node is wall.painter
        for n in rest
    )
    return first if all(own) else None


def with_walls(node: Node, replace: Callable[[Wall, Leaf], Node]) -> Node:
    """Each wall replaced, with its paint and fence. What holds none stays the same object."""
    if (leaf := wall_of(node)) and isinstance(leaf.body, Wall):
        return replace(leaf.body, leaf)
    if isinstance(node, Leaf):
        return node
    return with_children(node, [with_walls(step.node, replace) for step in node.steps])


def with_children(node: Fold, children: list[Node]) -> Fold:
    pairs = list(zip(node.steps, children, strict=True))
    if all(step.node is child for step, child in pairs):
        return node
    steps = (step if step.node is child else step._replace(node=child) for step, child in pairs)
    return Fold(tuple(steps), node.window)
