"""The stages in order: hop, sample, march, weld and finish; over all bricks, or some."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridhop import memory
from gridhop.arrays import Array, among, distinct
from gridhop.field.colors import material_names
from gridhop.field.cropping import crop
from gridhop.field.field import Field
from gridhop.field.nodes import COLORED, Leaf, Node, bounding_box
from gridhop.field.plan import Plan
from gridhop.field.table import Function
from gridhop.meshing import cases
from gridhop.meshing.backend import Backend
from gridhop.meshing.finding.hop import Bricks, hop
from gridhop.meshing.grid import BRICK, Grid, bricks_of, pack, unpack
from gridhop.meshing.piece import Piece
from gridhop.meshing.probe import Probe
from gridhop.meshing.sampling.calls import Calls
from gridhop.meshing.search import Search, bricks_with, find_surface, march_bricks
from gridhop.meshing.styles.finish import finish, needs_neighbours
from gridhop.meshing.styles.jumps import jumps
from gridhop.meshing.thin import NO_EVIDENCE
from gridhop.meshing.weld import Surface, in_order, match_seams, weld
from gridhop.steps import Steps, within

# In cells: both ends of a crossed edge are this near to the surface, and so is a dual vertex.
_REACH = {"triangles": 1.25, "quads": 2.0, "sharp": 2.0}
_SEARCH_SHARE = {"triangles": 0.85, "quads": 0.7, "sharp": 0.4}  # of the time, for progress
_MARGIN = 2  # cells beyond a brick that its ties and its vertices may look


class Options(NamedTuple):
    style: str = "triangles"
    normals: bool = False
    method: str = "gridhop"
    interpolate: bool = False
    backend: Backend = Backend()
    interactive: bool = False  # shorter steps, which take longer in all
    watchful: bool = True  # see `Search`
    horizon: float = 1.0  # see `Field`


class Outcome(NamedTuple):
    piece: Piece | None  # None if there is no surface
    evaluations: int = 0
    recovered: int = 0  # see `Found`
    excess: float = 0.0
    evidence: Array = NO_EVIDENCE  # of what is too thin
    sound: bool = True  # of some bricks: no claimed slope was seen to mislead the search
    slots: Array | None = None  # of some bricks, if `needs_neighbours` is false: the edges' axes


class Model:
    """A lowered shape on a lattice: all that the stages are given."""

    def __init__(
        self, root: Node, grid: Grid, options: Options, calls: Calls | None = None
    ) -> None:
        self.root, self.grid, self.options, self.calls = root, grid, options, calls or Calls()
        memory.keep_pooled()
        self.reach = _REACH[options.style] * grid.cell
        self.colored, self.materials = bool(root.looks & COLORED), material_names(root)
        # A cap shows the looks of what is deep within the solid.
        self.deep = bool(root.looks) and not _holds(grid, root)
        self.needs_neighbours = needs_neighbours(options.style, options.normals, self.materials)
        self.cases = cases.triangles() if options.style == "triangles" else cases.crossings()
        cell = grid.cell if options.interpolate else None
        self._bind: Callable[[Any], Function] = self.calls.binder(root, options.backend, cell)
        self._counts = self.calls.counts()

    @property
    def margin(self) -> int:
        """Cells around changed bricks in which the style's vertices can move with them."""
        return int(self.needs_neighbours)

    def evaluations(self, field: Field) -> int:
        """The field's count, less what the model's costly functions were spared."""
        asked, made = (
            now - was for now, was in zip(self.calls.counts(), self._counts, strict=True)
        )
        return max(field.evaluations - asked, 0) + made

    def field(self, *roots: Node, nudged: dict[Leaf, Leaf] | None = None) -> Field:
        backend = self.options.backend
        return Field(
            *roots,
            evaluator=backend.evaluator,
            threads=backend.threads,
            interactive=self.options.interactive,
            bind=self._bind,
            horizon=self.options.horizon,
            nudged=nudged,
            deep=self.deep,
        )

    def search(
        self, *roots: Node, keyed: bool = True, nudged: dict[Leaf, Leaf] | None = None
    ) -> Search:
        return Search(
            self.field(*roots, nudged=nudged),
            self.grid,
            self.cases,
            self.options.backend,
            self.reach,
            keyed,
            self.options.watchful,
        )

    def cropped(self, root: Node | None, cells: Array) -> Node | None:
        return self.crop([root], cells)[0]

    def crop(self, roots: list[Node | None], cells: Array) -> list[Node | None]:
        """What matters of models from the brick of the first of (2, 3) cells to the last's."""
        corners = cells // BRICK * BRICK + np.array([[-_MARGIN], [BRICK + _MARGIN]])
        box = tuple(self.grid.positions(corners.T).T.ravel().tolist())
        return crop(roots, box, self.reach, self.options.horizon, self.deep)

    def finish(self, search: Search, surface: Surface, bricks: Bricks | None) -> Steps[Piece]:
        options, bricks = self.options, bricks or (yield from bricks_with(search, surface))
        step = 1 / 4 if options.interpolate else 1 / 32  # interpolation has small jumps
        probe = Probe(search.field, self.grid, bricks, options.backend, self.materials, step)
        how = options.style, self.colored, options.normals, self.needs_neighbours
        return (yield from finish(surface, probe, *how))


def mesh_all(model: Model, seeds: Array | None = None, keyed: bool = False) -> Steps[Outcome]:
    """A closed mesh. Unless `keyed`, it may lack its cells."""
    options = model.options
    plain = not (model.needs_neighbours or model.colored or _may_jump(model.root))
    search, searched = (
        model.search(model.root, keyed=keyed or not plain),
        _SEARCH_SHARE[options.style],
    )
    yield 0.0
    found = yield from within(0, searched, find_surface(search, options.method, seeds))
    piece = slots = None
    if (surface := found.surface) and not search.keyed:
        piece = Piece(surface.vertices, surface.rows, surface.edges, surface.cells)
    elif surface:
        slots = _slots(model, surface) if keyed else None
        piece = yield from within(searched, 1, model.finish(search, surface, found.bricks))
    evaluations = model.evaluations(search.field)
    return Outcome(piece, evaluations, found.recovered, found.excess, found.evidence, slots=slots)


def _holds(grid: Grid, root: Node) -> bool:
    low, high = bounding_box(root)
    return bool((grid.box[0] < low).all() and (high < grid.box[1]).all())


def _may_jump(node: Node) -> bool:
    if node.slope is not None or isinstance(node, Leaf):
        return isinstance(node, Leaf) and jumps(node)
    return any(_may_jump(step.node) for step in node.steps)


def hop_to(search: Search, keys: Array, size: int = BRICK) -> Steps[Bricks]:
    """Those of these bricks that may hold surface."""

    def wanted(corners: Array, size: int, _: Plan) -> Array:
        return among(pack(corners), distinct(bricks_of(keys, size)))

    field, grid = search.field, search.grid
    return hop(field, grid, search.reach, 1.0, span_of(keys), wanted, size, models=1)


def span_of(keys: Array) -> Array:
    """(2, 3): the least and the greatest indices."""
    corners = unpack(keys)
    return np.array([corners.min(axis=1), corners.max(axis=1)])


def mesh_some(model: Model, search: Search, bricks: Bricks) -> Steps[Outcome]:
    """The open piece in these bricks. Near its rim, it is right only if it needs no neighbours."""
    patches, near, sound, evidence = yield from within(0, 0.6, march_bricks(search, bricks))
    if not patches:
        return Outcome(None, evidence=evidence, sound=sound)
    seams = yield from match_seams(patches, search.backend)
    surface = yield from within(0.6, 0.7, weld(model.grid, patches, seams, search.backend.threads))
    if model.needs_neighbours and bricks.size < BRICK:  # a style may settle a tie by order
        surface = in_order(surface, search.table)
    piece = yield from within(0.7, 1, model.finish(search, surface, near))
    return Outcome(piece, evidence=evidence, sound=sound, slots=_slots(model, surface))


def _slots(model: Model, surface: Surface) -> Array | None:
    return None if model.needs_neighbours else surface.edges & 3
