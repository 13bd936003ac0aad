"""The true distance to any shape's surface: the signed distance to its own mesh."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from gridhop.arrays import Array
from gridhop.field.changes import find_change
from gridhop.field.cropping import crop
from gridhop.field.field import Field, sample_anywhere
from gridhop.field.frame import EVERYWHERE, NOWHERE, Frame
from gridhop.field.nodes import Fold, Leaf, Node, bounding_box
from gridhop.field.tighten import tighten
from gridhop.meshing.grid import BRICK, Grid, unpack
from gridhop.meshing.local import Kept, remesh
from gridhop.meshing.pipeline import Model, Options, mesh_all
from gridhop.meshing.sampling.calls import Calls
from gridhop.meshing.thin import advise
from gridhop.shapes.exactness import exact_sides
from gridhop.steps import Steps, finish
from gridhop.surfaces.layers import Layers, Surface, holds, hull_of, layers_of, moved, swollen
from gridhop.surfaces.solid import NUMPY, Searches
from gridhop.surfaces.spurs import LONGEST, spurs

SLOPE = 1.25  # a distance, give or take `_PLAY`
_PLAY = 0.06  # in cells: how far the field may overrule the mesh, at the surface itself
_FADE = 0.25  # in cells: the distance at which it has no say left
_SNAP = 16  # cells to which a lattice's box is rounded, so that few edits move it
_PHASE = np.array([0.382, 0.414, 0.436])  # in cells: no face at a round number meets the lattice
_REMEMBERED = 6  # earlier measures that a new one can be compared with
_EDGE = 2  # cells: the length of a long edge
_NO_MESH = np.empty((0, 3), np.float32), np.empty((0, 3), np.int32)
_NO_BOXES = np.empty((0, 2, 3))
_STRAY = 5  # cells beyond a redone brick within which triangles may have changed
_ESTIMATE_CELLS = 160


class Core:
    """A lowered shape, in the space of the modifier that measures it. Compared by value.

    Its distances are wanted outside it if `side` is 1, and inside if that is -1.
    """

    def __init__(self, node: Node, side: int) -> None:
        self.node, self.side, self._key = node, side, (_key(node), side)
        self._hash = hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Core) and (other._hash, other._key) == (self._hash, self._key)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def box(self) -> Array:
        return _box(self)


def _key(node: Node) -> tuple[object, ...]:
    if isinstance(node, Leaf):
        return node.body.signature, node.body.numbers, node.frame.key
    return tuple((_key(s.node), *s[1:]) for s in node.steps if s.joint.op != "paint")


@lru_cache(maxsize=8)
def _box(core: Core) -> Array:
    return finish(tighten(core.node, bounding_box(core.node)))


def lattice(box: Array, cell: float) -> Grid:
    """Around a box. Its points depend on the cell alone."""
    ends = (box / cell + [[-2], [2]] - _PHASE) / _SNAP
    return Grid((np.array([np.floor(ends[0]), np.ceil(ends[1])]) * _SNAP + _PHASE) * cell, cell)


@dataclass(frozen=True, eq=False)
class Measure:
    """A function of x, y and z arrays. Its size has a limit, so an edit acts locally."""

    cost: ClassVar[int] = 3000  # in array operations, roughly

    core: Core
    field: Field | None  # given where gradients will be taken, which would show the mesh's facets
    grid: Grid
    layers: Layers
    needed: float  # beyond this, only its sign is used
    changes: tuple[tuple[object, Array], ...] = ()  # earlier measures' marks, and where since
    too_steep: bool = False  # as in `Stats`
    finer: float = 1.0  # how many times finer a lattice would keep a part that this one lost

    @cached_property
    def mark(self) -> object:
        return object()

    def changed_since(self, old: object) -> Array | None:
        """(n, 2, 3) boxes."""
        if old is self:
            return _NO_BOXES
        mark = getattr(old, "mark", None)
        return next((boxes for earlier, boxes in self.changes if earlier is mark), None)

    def __call__(self, x: Array, y: Array, z: Array, searches: Searches = NUMPY) -> Array:
        stacked = np.stack(np.broadcast_arrays(x, y, z))
        points, cell = stacked.reshape(3, -1), self.grid.cell
        values = self.layers.signed(points, searches)
        # Close by, the field over its own slope is truer than the mesh, and keeps the old surface.
        if self.field and len(near := np.flatnonzero(abs(values) < _FADE * cell)):
            step = max(cell / 16, 16 * self.grid.gap)
            stencil = points[:, near, None] + step * np.eye(3, 4, 1, points.dtype)[:, None]
            field = sample_anywhere(self.field, stencil.reshape(3, -1).T).reshape(-1, 4).T
            steps = (stencil[:, :, 1:] - stencil[:, :, :1]).sum(axis=0).T  # as they were rounded
            slopes = np.linalg.norm((field[1:].astype(float) - field[0]) / steps, axis=0)
            rough = values[near]
            play = _PLAY * (cell - abs(rough) / _FADE)
            values[near] = np.clip(field[0] / np.maximum(slopes, 1e-30), rough - play, rough + play)
        return values.reshape(stacked.shape[1:])


class Measurer:
    """Measures one shape after another, each time redoing only what lies near the change."""

    def __init__(self, once: bool) -> None:
        self.last: Measure | None = None
        self._kept: Kept | None = None
        self._surface = Surface(*_NO_MESH, np.empty((2, 3, 0), np.float32))
        self._once, self._calls = once, Calls(remembers=not once)

    def measure(
        self, core: Core, node: Node, grid: Grid, needed: float, options: Options
    ) -> Steps[Measure]:
        """`node` is the core's, with its own walls resolved. Distances count up to `needed`."""
        node, last = _plain(node), self.last
        # In the sharp style, so that a wall keeps its thickness around an edge.
        how = Options("sharp", backend=options.backend, interactive=options.interactive)
        model, kept, bricks = Model(node, grid, how, self._calls), None, None
        if self._once:
            outcome = yield from mesh_all(model)
        else:
            outcome, kept, bricks = yield from remesh(self._kept, model)
        vertices, faces = outcome.piece[:2] if outcome.piece else _NO_MESH
        redone = EVERYWHERE if bricks is None else _around(bricks, grid)
        tips = yield from self._spurs(model, vertices, faces, redone, core.side)
        surface = Surface(vertices, faces, tips)
        bind = None if options.backend.on_device else options.backend.bind
        field = Field(node, bind=bind) if takes_gradients(options) else None
        # Beyond what is needed, a value that rises a little further lets large boxes be hopped.
        reach = needed + float((grid.box[1] - grid.box[0]).max()) / 24
        changes: tuple[tuple[object, Array], ...] = ()
        alike = last and (last.needed, bool(last.field)) == (needed, bool(field))
        if not last or not alike or bricks is None:
            layers = yield from layers_of(surface, grid.box, reach)
        else:
            layers = last.layers
            if len(boxes := swollen(moved(self._surface, surface, redone), _EDGE * grid.cell)):
                within = swollen(hull_of(*boxes), _EDGE * grid.cell)
                layers = yield from layers.changed(surface, within, _STRAY * grid.cell)
            boxes = swollen(boxes, needed)
            earlier = ((last.mark, _NO_BOXES), *last.changes[:_REMEMBERED])
            changes = tuple((mark, np.concatenate([since, boxes])) for mark, since in earlier)
        too_steep, advice = (
            bool(outcome.recovered or outcome.excess > 1),
            advise(outcome.evidence, grid),
        )
        finer = advice.resolution / max(grid.cells) if advice else 1.0
        # All at once and last of all, as the steps may be dropped at any point.
        self._kept, self._surface = kept, surface
        self.last = Measure(core, field, grid, layers, needed, changes, too_steep, finer)
        return self.last

    def _spurs(
        self, model: Model, vertices: Array, faces: Array, redone: Array, side: int
    ) -> Steps[Array]:
        """Only those that the mesh's change, or the field's, may have moved are found again."""
        cell, node, box = model.grid.cell, model.root, EVERYWHERE
        reach = (LONGEST + 1) * cell
        if self._kept and self.last and self.last.core.side == side:
            change = find_change(self._kept.model.root, node, reach)
            if not change.partial:  # which tells only of values that are nearer than that
                box = hull_of(swollen(np.reshape(change.box, (2, 3)), reach), redone)
        old = self._surface.spurs
        old = old[:, :, ~holds(box, old[0])]
        faces = faces.compress(holds(swollen(box, _STRAY * cell), vertices.T)[faces[:, 0]], axis=0)
        near = crop([node], tuple(swollen(box, reach).ravel().tolist()), reach)[0]
        if near is None or not len(faces):
            return old
        new = yield from spurs(model.field(near), vertices, faces, cell, side)
        return np.concatenate([old, new[:, :, holds(box, new[0])]], axis=2)


def _around(bricks: Array, grid: Grid) -> Array:
    """A box that holds every triangle that changed with these bricks."""
    if not len(bricks):
        return NOWHERE
    corners = unpack(bricks)
    ends = np.column_stack([corners.min(axis=1), corners.max(axis=1) + BRICK])
    return swollen(grid.positions(ends).T, _STRAY * grid.cell)


def takes_gradients(options: Options) -> bool:
    return options.style != "triangles" or options.normals


def _plain(node: Node) -> Node:
    """With no colours or materials: they would only slow its meshing."""
    if not node.looks:
        return node
    if (plain := _plain_forms.get(node)) is None:
        if isinstance(node, Leaf):
            plain = Leaf(node.body, node.frame)
            plain.textured, plain.looks = False, 0
        else:
            steps = (step for step in node.steps if step.joint.op != "paint")
            plain = Fold(tuple(step._replace(node=_plain(step.node)) for step in steps))
        _plain_forms[node] = plain
    return plain


_plain_forms: WeakKeyDictionary[Node, Node] = WeakKeyDictionary()


@dataclass(frozen=True)
class Estimate:
    """Stands for a measure where no lattice is known: it takes a cell that suits the shape."""

    cost: ClassVar[int] = Measure.cost

    core: Core

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        if measure := _estimate(self.core):
            return measure(x, y, z)
        points = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
        return sample_anywhere(self._field, points.reshape(-1, 3)).reshape(points.shape[:-1])

    @cached_property
    def _field(self) -> Field:
        return Field(self.core.node)


@lru_cache(maxsize=4)
def _estimate(core: Core) -> Measure | None:
    """None where the field is a distance after all, or the shape has no end to be meshed."""
    longest = float((core.box[1] - core.box[0]).max())
    if not 0 < longest < math.inf or all(exact_sides(core.node, Frame(), prepared=True)):
        return None
    grid = lattice(core.box, longest / _ESTIMATE_CELLS)
    return finish(
        Measurer(once=True).measure(core, core.node, grid, math.inf, Options(normals=True))
    )
