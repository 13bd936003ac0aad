"""Make a lowered model ready for a lattice: prepare meshes and volumes, and measure walls."""

import itertools
import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array
from gridhop.errors import GridhopError
from gridhop.field.frame import EVERYWHERE, Affine, Frame
from gridhop.field.nodes import Fold, Leaf, Node
from gridhop.meshing.grid import Grid
from gridhop.meshing.pipeline import Options
from gridhop.shapes.exactness import exact_sides
from gridhop.shapes.measuring import Core, Measure, Measurer, lattice, takes_gradients
from gridhop.shapes.meshed import MeshBody
from gridhop.shapes.volume import VolumeBody
from gridhop.shapes.walls import Wall, measured, wall_of, with_children, with_walls
from gridhop.steps import Steps, quietly

_NEAR = 2.25  # cells from a surface within which values place it
_FEWEST_CELLS = 32  # along a measured shape, however small it is
_THINNEST = 3  # cells across its box, for a plate, as far as `_FINEST` allows
_FINEST = 2  # times the lattice's own number of cells
_FINEST_FOR_PARTS, _MOST_CELLS = 8, 640  # limits on refining it for a thin part that grows
_TOO_STEEP = (
    "a shape with a shell or an offset is steeper than its stated slope, so a small separate part "
    "may be missing: raise lipschitz (for a network, slope)"
)


class Use(NamedTuple):
    wall: Wall
    leaf: Leaf
    band: float  # within this of the wall's surface, blends and offsets above it use its values


@dataclass
class _Demand:
    """What the copies of one wall's shape need of its measure, in its own space."""

    cell: float = math.inf
    depth: float = 0.0
    grows: bool = False
    hollow: bool = False
    boxes: list[Array] = field(default_factory=list)

    def add(self, use: Use, grid: Grid) -> None:
        wall, frame = use.wall, use.leaf.frame
        self.cell = min(self.cell, grid.cell / stretch_of(frame))
        depth = abs(wall.level) + (use.band + _NEAR * grid.cell) / frame.factor
        self.depth = max(self.depth, depth)
        self.grows, self.hollow = self.grows or wall.level > 0, self.hollow or wall.hollow
        ends = np.isfinite(wall.function.core.box).all()
        self.boxes.append(EVERYWHERE if ends and frame.outer else box_within(frame, grid.box))


class _Kept:
    """The work on one shape, on one lattice."""

    def __init__(self, once: bool) -> None:
        self.measurer = Measurer(once)
        self.within: dict[Any, Any] | None = None if once else {}
        self.caveats = Caveats()  # of the walls and meshes within the shape


@dataclass
class Caveats:
    texts: dict[str, None] = field(default_factory=dict)
    finer: float = 1.0  # how many times finer a lattice would keep what a wall's shape lost

    def add(self, other: "Caveats") -> None:
        self.texts, self.finer = self.texts | other.texts, max(self.finer, other.finer)


def resolve(
    root: Node,
    grid: Grid,
    kept: dict[Any, Any] | None,
    options: Options,
    warnings: list[str],
    advised: list[int] | None = None,
) -> Steps[Node]:
    """The model with nothing slow left to do. What holds no wall stays the same object.

    `advised` gets the resolution that a warning names, if one does.
    `kept` carries work from one form of a model to the next, and never changes the result.
    """
    caveats = Caveats()
    root = yield from quietly(_resolve(root, grid, kept, options, caveats))
    warnings += filter(None, caveats.texts)
    if caveats.finer > 1:
        resolution = 8 * math.ceil(max(grid.cells) * caveats.finer / 8)
        warnings.append(
            "a shape with a shell or an offset has a wall or part that is too thin to be measured, "
            f"and is lost or torn; resolution {resolution} would keep it"
        )
        if advised is not None:
            advised.append(resolution)
    return root


def _resolve(
    root: Node, grid: Grid, kept: dict[Any, Any] | None, options: Options, caveats: Caveats
) -> Steps[Node]:
    root, uses = yield from survey(root, caveats)
    demands: dict[Core, _Demand] = {}
    for use in uses:
        demands.setdefault(use.wall.function.core, _Demand()).add(use, grid)
    once, kept = kept is None, {} if kept is None else kept
    earlier: dict[Core, tuple[_Kept, _Kept]] = kept.get("walls", {})
    # An edited shape takes over the work of one that is gone.
    spare = (pair for core, pair in earlier.items() if core not in demands)
    states = {
        core: earlier.get(core) or next(spare, (_Kept(once), _Kept(once))) for core in demands
    }
    kept["walls"], measures = states, {}
    for core, demand in demands.items():
        needed = 2 ** (math.ceil(4 * math.log2(demand.depth)) / 4)  # rounded, to outlast edits
        box, cell = _extent(core, demand, needed, max(grid.cells))
        state, spare_state = states[core]
        measure = yield from _measure(core, _lattice(box, cell), needed, state, options)
        # A part that is too thin for the lattice is thick enough once it has grown.
        (x, y, z), finer = measure.grid.cells, measure.finer
        most = min(_FINEST_FOR_PARTS, _MOST_CELLS / math.sqrt((x * y + y * z + z * x) / 3))
        if demand.grows and 1 < finer <= most:
            fine, state = _lattice(box, measure.grid.cell / finer / 1.1), spare_state
            measure = yield from _measure(core, fine, needed, state, options)
        measures[core] = measure
        texts = {_TOO_STEEP * measure.too_steep: None}
        caveats.add(Caveats(texts, measure.finer if demand.grows or demand.hollow else 1.0))
        caveats.add(state.caveats)
    return with_walls(root, partial(_measured, measures=measures)) if measures else root


def survey(root: Node, caveats: Caveats) -> Steps[tuple[Node, list[Use]]]:
    """Prepare meshes and volumes. Gives the model, and those of its walls that must be measured."""
    visitor = _Survey(caveats)
    return (yield from visitor.visit(root, 0.0)), visitor.uses


class _Survey:
    def __init__(self, caveats: Caveats) -> None:
        self.caveats = caveats
        self.uses: list[Use] = []

    def visit(self, node: Node, band: float) -> Steps[Node]:
        if not node.heavy:
            return node
        if (leaf := wall_of(node)) and isinstance(wall := leaf.body, Wall):
            yield from self._prepare(wall.function.core.node)
            if exact_sides(wall.function.core.node, Frame(), prepared=True)[wall.level > 0]:
                return (yield from self.visit(wall.quick, band))
            self.uses.append(Use(wall, leaf, band))
            return node
        if isinstance(node, Leaf):
            yield from self._prepare(node)
            return node
        band += _reach(node)
        children = []
        for child in node.nodes:
            children.append((yield from self.visit(child, band)) if child.heavy else child)
        return with_children(node, children)

    def _prepare(self, node: Node) -> Steps[None]:
        if isinstance(node, Fold):
            for step in node.steps:
                yield from self._prepare(step.node)
        elif isinstance(node.body, VolumeBody):
            yield from node.body.function.prepare()
        elif isinstance(node.body, MeshBody):
            self.caveats.texts[(yield from node.body.function.prepare()).caveat] = None


def stretch_of(frame: Frame) -> float:
    """The most that the frame's scales lengthen anything."""
    affines = [step for step in (*frame.outer, frame.affine) if isinstance(step, Affine)]
    return float(f"{math.prod(np.linalg.norm(affine.basis, 2) for affine in affines):.6g}")


def _reach(node: Fold) -> float:
    """How far from zero a child's value can be, and still move the fold's surface."""
    blend = relief = shift = 0.0
    for step in node.steps:
        if step.joint.op == "displace":
            shift += abs(step.size)
        elif step.joint.op == "hollow" and isinstance(step.node, Leaf):
            shift += abs(step.node.body.numbers[0]) * step.node.frame.factor
        elif step.size > blend:
            blend = step.size
        if step.depth > relief:
            relief = step.depth
    return 2 * blend + relief + shift


def box_within(frame: Frame, box: Array) -> Array:
    """A box of the frame that holds this box of the world."""
    shares = np.array(list(itertools.product(np.linspace(0, 1, 5), repeat=3)))
    points = box[0] + (shares if frame.outer else CORNERS.T) * (box[1] - box[0])
    for step in (*frame.outer, frame.affine):
        if isinstance(step, Affine):
            points = (points - step.origin) @ step.inverse.T
        else:
            warp: Any = step
            points = np.array([warp.warp(*point) for point in points.tolist()])
    spare = np.ptp(points, axis=0) * (0.25 if frame.outer else 0)  # for what lies between them
    return np.array([points.min(axis=0) - spare, points.max(axis=0) + spare])


def _extent(core: Core, demand: _Demand, needed: float, resolution: int) -> tuple[Array, float]:
    """The box in which to mesh a shape, and the size of the cells."""
    low, high = np.min(demand.boxes, axis=0)[0] - needed, np.max(demand.boxes, axis=0)[1] + needed
    box = np.array([np.maximum(core.box[0], low), np.minimum(core.box[1], high)])
    if not (box[0] < box[1]).all():  # it is empty, or out of reach: any lattice will do
        box = np.outer([0, demand.cell * _FEWEST_CELLS], np.ones(3)) + np.nan_to_num(low, neginf=0)
    if not np.isfinite(sides := box[1] - box[0]).all():
        raise GridhopError("a shell or an offset found no end to its shape; give that bounds")
    cell = min(demand.cell, sides.max() / _FEWEST_CELLS, sides.min() / _THINNEST)
    return box, max(cell, sides.max() / max(_FINEST * resolution, 2 * _FEWEST_CELLS))


def _lattice(box: Array, cell: float) -> Grid:
    return lattice(box, 2 ** (round(4 * math.log2(cell)) / 4))  # rounded, to outlast edits


def _measure(
    core: Core, grid: Grid, needed: float, state: _Kept, options: Options
) -> Steps[Measure]:
    last, wanted = state.measurer.last, (core, needed, takes_gradients(options))
    if last and (last.core, last.needed, bool(last.field)) == wanted and last.grid.matches(grid):
        return last
    caveats, sharp = Caveats(), options._replace(style="sharp")
    node = yield from _resolve(core.node, grid, state.within, sharp, caveats)
    measure = yield from state.measurer.measure(core, node, grid, needed, options)
    state.caveats = caveats
    return measure


def _measured(wall: Wall, leaf: Leaf, measures: dict[Core, Measure]) -> Node:
    measure = measures[wall.function.core]
    return measured(wall, leaf.frame, measure, measure.needed * stretch_of(leaf.frame))
