"""The stages in order: hop, sample, march, weld and finish; over all bricks, or some."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.field.changes import crop
from gridhop.field.colors import material_names
from gridhop.field.field import Field
from gridhop.field.nodes import COLORED, Box, Node
from gridhop.field.plan import Plan
from gridhop.field.table import Function
from gridhop.meshing import cases
from gridhop.meshing.backend import Backend
from gridhop.meshing.calls import Calls
from gridhop.meshing.finish import finish, needs_neighbours
from gridhop.meshing.grid import BRICK, DIAGONAL, Grid, pack, unpack
from gridhop.meshing.hop import Bricks, hop
from gridhop.meshing.piece import Piece
from gridhop.meshing.probe import Probe
from gridhop.meshing.search import Search, bricks_with, find_surface, march_bricks
from gridhop.meshing.weld import Surface, match_seams, weld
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


class Outcome(NamedTuple):
    piece: Piece | None  # None if there is no surface
    evaluations: int = 0
    recovered: int = 0  # see `Found`
    excess: float = 0.0
    sound: bool = True  # of some bricks: no claimed slope was seen to mislead the search
    slots: Array | None = None  # of some bricks, if `needs_neighbours` is false: the edges' axes


class Model:
    """A lowered shape on a lattice: all that the stages are given."""

    def __init__(
        self, root: Node, grid: Grid, options: Options, calls: Calls | None = None
    ) -> None:
        self.root, self.grid, self.options, self.calls = root, grid, options, calls or Calls()
        self.reach = _REACH[options.style] * grid.cell
        self.colored, self.materials = bool(root.looks & COLORED), material_names(root)
        self.needs_neighbours = needs_neighbours(options.style, options.normals, self.materials)
        cell = grid.cell if options.interpolate else None
        self._bind: Callable[[Any], Function] = self.calls.binder(root, options.backend, cell)

    def on(self, grid: Grid) -> "Model":
        """The same on a coarser lattice."""
        model = copy(self)
        model.grid, model.reach = grid, self.reach * grid.cell / self.grid.cell
        return model

    def field(self, *roots: Node) -> Field:
        backend = self.options.backend
        return Field(
            *roots,
            evaluator=backend.evaluator,
            threads=backend.threads,
            interactive=self.options.interactive,
            bind=self._bind,
        )

    def search(self, root: Node, keyed: bool = True) -> Search:
        table = cases.triangles() if self.options.style == "triangles" else cases.crossings()
        return Search(self.field(root), self.grid, table, self.options.backend, self.reach, keyed)

    def box_around(self, cells: Array) -> Box:
        """Of the world, around the bricks from that of the first of (2, 3) cells to the last's."""
        corners = cells // BRICK * BRICK + np.array([[-_MARGIN], [BRICK + _MARGIN]])
        return tuple(self.grid.positions(corners.T).T.ravel().tolist())

    def finish(self, search: Search, surface: Surface, bricks: Bricks | None) -> Steps[Piece]:
        options, bricks = self.options, bricks or (yield from bricks_with(search, surface))
        step = 1 / 4 if options.interpolate else 1 / 32  # interpolation has small jumps
        probe = Probe(search.field, self.grid, bricks, options.backend, self.materials, step)
        return (yield from finish(surface, probe, options.style, self.colored, options.normals))


def mesh_all(model: Model, seeds: Array | None = None, keyed: bool = False) -> Steps[Outcome]:
    """A closed mesh. Unless `keyed`, it may lack its cells."""
    options, spared = model.options, model.calls.spared
    plain = not (model.needs_neighbours or model.colored) and model.root.slope is not None
    search, searched = model.search(model.root, keyed or not plain), _SEARCH_SHARE[options.style]
    yield 0.0
    found = yield from within(0, searched, find_surface(search, options.method, seeds))
    piece = slots = None
    if (surface := found.surface) and not search.keyed:
        piece = Piece(surface.vertices, surface.rows, surface.edges, surface.cells)
    elif surface:
        slots = _slots(model, surface) if keyed else None
        piece = yield from within(searched, 1, model.finish(search, surface, found.bricks))
    evaluations = search.field.evaluations - (model.calls.spared - spared)
    return Outcome(piece, evaluations, found.recovered, found.excess, slots=slots)


def mesh_some(model: Model, bricks: Array) -> Steps[Outcome]:
    """The open piece in these bricks. Near its rim, it is right only if it needs no neighbours."""
    corners, spared = unpack(bricks), model.calls.spared
    cells = np.array([corners.min(axis=1), corners.max(axis=1)])
    root = crop(model.root, model.box_around(cells), model.reach)
    if root is None:
        return Outcome(None)

    def wanted(corners: Array, size: int, _: Plan) -> Array:
        return np.isin(pack(corners), bricks & ~((size - 1) * DIAGONAL))

    search, piece, slots = model.search(root), None, None
    near = yield from hop(search.field, model.grid, model.reach, within=cells, wanted=wanted)
    patches, near, sound = yield from within(0, 0.6, march_bricks(search, near))
    if patches:
        seams = yield from match_seams(patches, search.backend)
        surface = yield from within(
            0.6, 0.7, weld(model.grid, patches, seams, search.backend.threads)
        )
        piece, slots = (
            (yield from within(0.7, 1, model.finish(search, surface, near))),
            _slots(model, surface),
        )
    evaluations = search.field.evaluations - (model.calls.spared - spared)
    return Outcome(piece, evaluations, sound=sound, slots=slots)


def _slots(model: Model, surface: Surface) -> Array | None:
    return None if model.needs_neighbours else surface.edges & 3
