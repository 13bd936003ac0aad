"""Walls while a shape is dragged: found from samples near the edit, with nothing measured.

An `Outline` is enough to tell where an edit acts. A `Drafter` gives each wall its values there.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gridhop.arrays import Array, Vector
from gridhop.field.cropping import crop
from gridhop.field.frame import NOWHERE, Frame
from gridhop.field.joints import Joint
from gridhop.field.nodes import Fold, Leaf, Node, Step, bounding_box, hull
from gridhop.field.ops import Value, call, hypot, maximum
from gridhop.meshing.grid import BRICK
from gridhop.meshing.pipeline import Model
from gridhop.shapes.blocks import Sampled, sample_boxes
from gridhop.shapes.declare import LARGEST, param, span
from gridhop.shapes.resolving import Caveats, Use, box_within, stretch_of, survey
from gridhop.shapes.shape import Primitive
from gridhop.shapes.walls import Wall, grown, paint, with_children, with_walls
from gridhop.steps import Steps, quietly
from gridhop.surfaces.layers import swollen
from gridhop.surfaces.transform import signed_distances
from gridhop.volumes.field import Lattice

FEW_WALLS = 6  # more are not worth taking one by one
_NEAR = 1.25  # cells from a surface within which values place it
_SLOPE = 1.25  # a distance, but for the errors of the transform


class Placed(NamedTuple):
    """A wall, in the world."""

    use: Use
    solid: "Outline"  # of its shape
    depth: float  # how far from that shape's surface it depends on it
    box: Array  # beyond which its values do not matter

    @property
    def form(self) -> Hashable:
        """What it does to its shape."""
        wall, leaf, _ = self.use
        return wall.level, wall.hollow, leaf.frame.key

    @property
    def key(self) -> Hashable:
        return self.form, self.solid.source.key

    @property
    def stand_in(self) -> Node:
        """It has the wall's looks, and may have surface wherever the wall may."""
        (wall, _, band), solid = self.use, self.solid.root
        steps = [Step(_anywhere(self.box))]
        if solid.slope is None:
            return Fold((*steps, *paint(wall.painter, math.inf)))
        growth = solid.slope * (self.depth if wall.level > 0 else band)
        return Fold((*steps, Step(grown(solid, growth), Joint("intersect"))))

    def meets(self, box: Array) -> bool:
        return bool((self.box[0] <= box[1]).all() and (box[0] <= self.box[1]).all())


class Outline(NamedTuple):
    """A model as far as it is known without measuring."""

    source: Node  # with its walls as they were lowered
    root: Node  # with their stand-ins
    rest: Node  # without them
    walls: list[Placed]


class _Anywhere(Primitive, abstract=True):
    """Zero all through a box, so that its bounds never rule out a surface there."""

    low: Vector = param("length", "The box's low corner", size=3)
    high: Vector = param("length", "Its high corner", size=3)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        sides = zip(self.low, (x, y, z), self.high, strict=True)
        return hypot(*(maximum(low - at, at - high, 0) for low, at, high in sides))

    def extent(self, level: float) -> tuple[Array, float]:
        box = np.array([self.low, self.high])
        return (NOWHERE, 0) if (box[0] > box[1]).any() else (box, level)


def _anywhere(box: Array) -> Leaf:
    return Leaf(_Anywhere(*box.clip(-LARGEST, LARGEST).tolist()), Frame())


_NOTHING = _anywhere(NOWHERE)


def outline(root: Node) -> Steps[Outline]:
    source, uses = yield from survey(root, Caveats())
    if not uses:
        return Outline(source, source, source, [])
    walls = {}
    for use in uses:
        wall, leaf, band = use
        solid, stretch = (yield from outline(wall.solid)), stretch_of(leaf.frame)
        box = swollen(bounding_box(solid.root), max(wall.level, 0) * stretch)
        box = box if np.isfinite(box).all() else bounding_box(leaf)
        walls[leaf] = Placed(use, solid, abs(wall.level) * stretch + band, swollen(box, band))
    root = with_walls(source, lambda _, leaf: walls[leaf].stand_in)
    return Outline(source, root, with_walls(source, lambda *_: _NOTHING), [*walls.values()])


@dataclass(frozen=True, eq=False)
class _Lookup:
    """A function of x, y and z arrays, in cells from the first sample. Beyond, as on its faces."""

    cost: ClassVar[int] = 60  # in array operations, roughly

    values: Array  # (z, y, x)

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        ends = zip((z, y, x), self.values.shape, strict=True)
        points = np.stack(np.broadcast_arrays(*(at.clip(0, count - 1) for at, count in ends)))
        values = Lattice(self.values, np.ones((3, 1), np.float32))(points.reshape(3, -1))
        return values.reshape(points.shape[1:])


class _Draft(Primitive, abstract=True):
    """The part of a wall that lies in a box."""

    heavy: ClassVar[bool] = True

    function: _Lookup = param("data", "Its values", convert=lambda given: given)
    size: Vector = span("The box's sides; it starts at the origin", default=1.0, size=3)
    density: float = param("number", "Samples for each unit of length", default=1.0)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        beyond = (
            abs(at - side / 2) - side / 2 for at, side in zip((x, y, z), self.size, strict=True)
        )
        return maximum(call(self.function, *(at * self.density for at in (x, y, z))), *beyond)

    def slope(self) -> float:
        return _SLOPE

    def extent(self, level: float) -> tuple[Array, float]:
        return swollen(np.array([(0, 0, 0), self.size]), level), 0


@dataclass(frozen=True)
class Drafter:
    model: Model  # for the means to evaluate
    origin: Array  # a point of the lattice
    cell: float
    thinnest: float = 0.0  # no shell is drafted thinner
    kept: dict[int, Sampled] | None = (
        None  # by the wall's number, from the last draft on this lattice
    )

    def draft(self, whole: Outline, boxes: list[Array]) -> Steps[Node | None]:
        """A model that is about right in these boxes."""
        # The walls go in after the cropping, since their shapes are cropped on their own.
        marks = {placed.use.leaf: _anywhere(placed.box) for placed in whole.walls}
        copies: dict[Hashable, list[tuple[Placed, list[Array]]]] = defaultdict(list)
        for placed in whole.walls:
            wall, leaf, band = placed.use
            marks[leaf].looks, limits = wall.solid.looks, swollen(placed.box, 2 * self.cell)
            near = (swollen(box, band + self.cell / 2) for box in boxes if placed.meets(box))
            if held := [box.clip(*limits) for box in near]:
                copies[wall.function.core, wall.level, wall.hollow].append((placed, held))
        drafts: dict[Node, Node] = dict.fromkeys(marks.values(), _NOTHING)
        numbers = {leaf: number for number, leaf in enumerate(marks)}
        for alike in copies.values():
            for some in [alike] if len(alike) > FEW_WALLS else [[one] for one in alike]:
                nodes = yield from self._walls(some, numbers[some[0][0].use.leaf])
                for (placed, _), node in zip(some, nodes, strict=True):
                    drafts[marks[placed.use.leaf]] = node
        if not marks:
            return self._cropped(whole.source, boxes)
        marked = self._cropped(with_walls(whole.source, lambda _, leaf: marks[leaf]), boxes)
        return marked and _replaced(marked, drafts)

    def _cropped(self, node: Node | None, boxes: list[Array]) -> Node | None:
        box = hull([tuple(box.ravel().tolist()) for box in boxes])
        return crop([node], box, self.model.reach, self.model.options.horizon)[0]

    def _walls(self, copies: list[tuple[Placed, list[Array]]], number: int) -> Steps[list[Node]]:
        """Of one wall, each for some boxes of the world."""
        (first, boxes), frames = copies[0], [placed.use.leaf.frame for placed, _ in copies]
        wall, band = first.use.wall, max(p.use.band for p, _ in copies) + _NEAR * self.cell
        stretch, factor = max(map(stretch_of, frames)), min(frame.factor for frame in frames)
        if len(copies) == 1 and not frames[0].outer and math.isclose(stretch, factor, rel_tol=1e-4):
            # On the model's own lattice, where the old surface keeps its vertices.
            parts, solid = yield from self._parts(first.solid, wall, stretch, band, boxes, number)
            return [_joined(parts, Frame(), solid if wall.painter else None)]
        # In the wall's own space, which it stretches with, and which its copies share.
        own = Drafter(self.model, np.zeros(3), self.cell / stretch, self.thinnest / factor)
        boxes = [box_within(p.use.leaf.frame, box) for p, held in copies for box in held]
        if len(copies) > 1:
            boxes = [np.array([np.min(boxes, axis=0)[0], np.max(boxes, axis=0)[1]])]
        core = yield from outline(wall.function.core.node)
        limits = swollen(bounding_box(core.root), max(wall.level, 0) + band / factor)
        if (limits[0] > limits[1]).any():
            return [_NOTHING] * len(copies)
        boxes = [box.clip(*limits) for box in boxes]
        parts, _ = yield from own._parts(core, wall, 1.0, band / factor, boxes, number)
        painters = (
            self._cropped(placed.use.wall.painter, [swollen(box, placed.depth) for box in held])
            for placed, held in copies
        )
        return [_joined(parts, *pair) for pair in zip(frames, painters, strict=True)]

    def _parts(
        self, solid: Outline, wall: Wall, scale: float, band: float, boxes: list[Array], number: int
    ) -> Steps[tuple[list[tuple[_Draft, Array]], Node | None]]:
        """Bodies that are right within `band` of the wall, with places; and the shape there."""
        origin, cell = self.origin, self.cell
        level = min(wall.level * scale, -self.thinnest) if wall.hollow else wall.level * scale
        reach, parts = math.ceil((abs(level) + band) / cell), []
        spans = np.floor((np.array(boxes) - origin) / cell) + np.array([[0], [1]])
        padded = swollen(spans, reach).astype(np.int64)
        around = origin + swollen(padded // BRICK * BRICK + [[0], [BRICK]], 1) * cell
        node = yield from Drafter(self.model, origin, cell).draft(solid, [*around])
        kept = {} if self.kept is None or solid.walls else self.kept
        sampling = sample_boxes(
            self.model, solid.source, node, origin, cell, padded, kept.get(number)
        )
        found, kept[number] = yield from quietly(sampling)
        for (first, last), samples in zip(spans, found, strict=True):
            signed = (yield from signed_distances(samples, reach)) * np.float32(cell)
            values = np.maximum(signed, level - signed) if wall.hollow else signed - level
            body = _Draft(_Lookup(values), (last - first) * cell, 1 / cell)
            parts.append((body, origin + first * cell))
        return parts, node


def _joined(parts: list[tuple[_Draft, Array]], frame: Frame, painter: Node | None) -> Node:
    steps = [Step(Leaf(body, frame.placed(place))) for body, place in parts]
    return Fold((*steps, *paint(painter, math.inf)))


def _replaced(node: Node, drafts: dict[Node, Node]) -> Node:
    if isinstance(node, Leaf):
        return drafts.get(node, node)
    return with_children(node, [_replaced(step.node, drafts) for step in node.steps])
