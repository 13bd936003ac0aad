"""The pieces of a mesh that a drag changes, on a lattice that holds still."""

from typing import NamedTuple

import numpy as np

from gridhop import backends
from gridhop.arrays import Array, gather
from gridhop.errors import GridhopError
from gridhop.field.nodes import NO_BOX, Box, Node, box_of, hull
from gridhop.jobs.preparing import (
    History,
    as_mesh,
    empty_mesh,
    given_box,
    lower,
    options_of,
)
from gridhop.jobs.reaching import SIDE, Known, boxes_around, changes
from gridhop.jobs.settings import Settings
from gridhop.mesh import Mesh, Stats
from gridhop.meshing.finding.hop import Bricks
from gridhop.meshing.grid import (
    BRICK,
    MAX_RESOLUTION,
    Grid,
    bricks_of,
    pack,
    ranks_of,
    unpack,
)
from gridhop.meshing.piece import Piece
from gridhop.meshing.pipeline import Model, hop_to, mesh_some, span_of
from gridhop.meshing.reach import FEW_BRICKS, Reached
from gridhop.meshing.zone import Zone
from gridhop.shapes.blocks import Sampled
from gridhop.shapes.drafting import Drafter, Outline, outline
from gridhop.shapes.shape import Shape
from gridhop.steps import Steps, quietly, within

_ROOM = 2048  # cells by which automatic bounds extend on each side
_HORIZON = 1 / 3  # see `Field`: the surface then moves by under a hundredth of a blend
_ASIDE = 0.0937  # of a cell: a dual face's centre is often in a plane of the lattice
_THINNEST = 1.1  # coarse cells: a shell is drafted no thinner, or it would tear
_CLEAR = 6  # cells around a brick on which its faces can depend
_NONE = np.empty(0, np.int64)


class _Form(NamedTuple):
    outline: Outline
    model: Model  # of the outline's root


class Region:
    """`shape` is at rest, and `stats` are those of its mesh. No mesh is kept."""

    def __init__(
        self, settings: Settings, shape: Shape, stats: Stats, history: History | None = None
    ) -> None:
        assert stats.bounds is not None
        self._settings, self._stats, self._history = settings, stats, history or History()
        self._backend = backends.choose(settings.backend, settings.device, True)
        self._root, self._bounded = self._lower(shape)
        self._resting: _Form | None = None
        self._form: _Form | None = None
        self._reached: Reached | None = None
        self._known = Known()
        self._sampled: dict[float, dict[int, Sampled]] = {}  # for drafts, by the size of the cells
        room = 0 if self._bounded else min(_ROOM, (MAX_RESOLUTION - max(stats.cells)) // 2)
        self._box = np.array(stats.bounds) + np.array([[-1], [1]]) * (
            room // 64 * 64 * stats.cell_size
        )
        self._farthest = float(np.abs(stats.bounds).max())  # so that ties are what they were
        self._grids = {1: Grid(self._box, stats.cell_size, self._farthest)}

    @property
    def detail(self) -> float:
        """About how many times the work of `rough` it takes to `mesh` the same cells."""
        if not (self._form and self._form.model.needs_neighbours):
            return 1.0
        return 4.0 if self._settings.style == "sharp" else 2.0

    def prepare(self) -> Steps[None]:
        """What the first `reach` would otherwise have to do."""
        if self._root:
            self._form = self._resting = yield from self._form_of(self._root)
            self._root = None
            model = self._form.model  # whose nodes are to know their boxes
            model.cropped(model.root, np.zeros((2, 3), np.int64))
            box_of(model.root, 0.0)

    def reach(self, shape: Shape) -> Steps[Array]:
        """Go on to this shape. Gives the sorted bricks where it differs from the last."""
        yield from self.prepare()
        root, _ = self._lower(shape)
        form = (yield from self._form_of(root)) if root else None
        keys, self._reached = yield from self._between(self._form, form)
        self._form = form
        return keys

    def since_rest(self) -> Steps[Array]:
        """The sorted bricks where the shape differs from the one at rest."""
        return (yield from self._between(self._resting, self._form))[0]

    def has_walls(self, keys: Array) -> bool:
        """Whether a measured wall may be in these bricks. Then they can only be `rough`."""
        if not (self._form and self._form.outline.walls and len(keys)):
            return False
        grid, corners = self._grids[1], unpack(keys)
        low, high = grid.positions(corners - _CLEAR).T, grid.positions(corners + SIDE + _CLEAR).T
        hull = np.array([low.min(axis=0), high.max(axis=0)])
        boxes = (wall.box for wall in self._form.outline.walls if wall.meets(hull))
        return any(((low <= box[1]) & (high >= box[0])).all(axis=1).any() for box in boxes)

    def zone(self, keys: Array) -> Zone:
        """The cells whose faces `mesh` gives for these bricks."""
        return Zone(keys, SIDE, self._form.model.margin if self._form else 0)

    def mesh(self, keys: Array, besides: Array = _NONE) -> Steps[tuple[Mesh, Array]]:
        """The shape's open piece in the zone of these sorted bricks, and the rank of each face.

        It leaves out the bricks `besides`.
        """
        yield from self.prepare()
        model = self._form and self._form.model
        return (yield from self._faces(model, keys, self.zone(keys), besides))

    def rough(self, keys: Array, coarseness: int) -> Steps[tuple[Mesh, Array]]:
        """In just these bricks, plain triangles with cells that are 1, 2, 4 or 8 times as large."""
        yield from self.prepare()
        if coarseness not in self._grids:
            # The ghosts' sliver counts as a cell, so this shift makes the bricks' sides agree.
            cell = self._stats.cell_size
            shift = np.array([[0 if self._bounded else (coarseness - 1) * cell], [0]])
            self._grids[coarseness] = Grid(self._box + shift, cell * coarseness, self._farthest)
        model = self._form and self._form.model
        if model:
            options = model.options._replace(style="triangles", normals=False)
            model = Model(model.root, self._grids[coarseness], options, model.calls)
            model.needs_neighbours = False  # its rim is joined to the rest by a band
        return (yield from self._faces(model, keys, Zone(keys, SIDE), _NONE))

    def ranks_of(self, points: Array) -> Array:
        """Of the cells at (n, 3) points. A face belongs to that of its corners' mean."""
        grid = self._grids[1]
        dual = self._settings.style != "triangles"
        cells = (points.T - self._box[0][:, None]) / grid.cell + (1 + _ASIDE * dual)
        return ranks_of(pack(np.clip(cells, 0, grid.last[:, None] - 1)))

    def _faces(
        self, model: Model | None, keys: Array, zone: Zone, besides: Array
    ) -> Steps[tuple[Mesh, Array]]:
        piece = None
        if model and len(keys):
            piece = yield from within(0, 0.9, self._piece(model, keys))
        if model is None or piece is None:
            return empty_mesh(self._settings, self._stats), keys[:0]
        if model.grid is self._grids[1] and not model.needs_neighbours:
            owners = ranks_of(piece.face_cells)
        else:
            owners = self.ranks_of(gather(piece.vertices, piece.faces.T).mean(axis=0))
        chosen = zone.holds(owners)
        if len(besides):
            chosen &= ~Zone(besides, SIDE).holds(owners)
        if not chosen.all():
            piece, owners = piece.only(chosen), owners[chosen]
        return as_mesh(piece, model, self._stats), owners

    def _piece(self, model: Model, keys: Array) -> Steps[Piece | None]:
        """It may go beyond these bricks."""
        assert self._form
        grid, last, outline = model.grid, self._reached, self._form.outline
        walled, coarseness = self.has_walls(keys), round(grid.cell / self._stats.cell_size)
        if model.needs_neighbours:
            keys = grid.bricks_around(keys, SIDE)
        if last and not outline.walls and last.covers(keys) and self._suits(last, coarseness):
            if last.emptied:
                return None
            search, bricks = last.search._replace(table=model.cases, grid=grid), last.planned(keys)
            bricks = Bricks(bricks.keys // coarseness, bricks.plan, bricks.size // coarseness)
            return (yield from mesh_some(model, search, bricks)).piece
        if coarse := coarseness > 1:
            middles = self._grids[1].positions(unpack(keys) + SIDE // 2)
            keys = np.unique(bricks_of(pack(grid.cells_at(middles)), SIDE))
        size = BRICK if outline.rest.costly or len(keys) > 8 * FEW_BRICKS else SIDE
        if walled:
            kept = self._sampled.setdefault(grid.cell, {})
            thinnest = _THINNEST * grid.cell * coarse
            drafter = Drafter(self._form.model, grid.box[0], grid.cell, thinnest, kept)
            boxes = boxes_around(grid, np.unique(bricks_of(keys, size)), size)
            root = yield from drafter.draft(outline, boxes)
        else:
            root = model.cropped(outline.rest, span_of(keys))
        if root is None:
            return None
        search = model.search(root)
        return (yield from mesh_some(model, search, (yield from hop_to(search, keys, size)))).piece

    def _suits(self, reached: Reached, coarseness: int) -> bool:
        """Whether its bricks are whole numbers of such cells, and can be sampled on their own.

        Its plans keep only the sign of a value that is far from the surface, which is enough here.
        """
        if coarseness == 1:
            return True
        costly = reached.search.field.table.costly.any()
        return coarseness <= reached.bricks.size and not (self._bounded or costly)

    def _between(self, old: _Form | None, new: _Form | None) -> Steps[tuple[Array, Reached | None]]:
        forms = [form for form in (old, new) if form]
        if not forms:
            return _NONE, None
        limits = None if self._bounded else self._limits([form.model.root for form in forms])
        earlier = old.outline if old and new else None
        return (
            yield from changes(earlier, forms[-1].outline, forms[-1].model, limits, self._known)
        )

    def _lower(self, shape: Shape) -> tuple[Node | None, bool]:
        """The node to mesh, and whether its bounds are given."""
        root = lower(shape, self._history)
        if root is None or self._settings.bounds:
            return root and given_box(root, self._settings)[0], bool(self._settings.bounds)
        return root, False

    def _form_of(self, root: Node) -> Steps[_Form]:
        found = yield from quietly(outline(root))
        options = options_of(self._settings, self._backend, True)._replace(
            horizon=_HORIZON, watchful=False
        )
        return _Form(found, Model(found.root, self._grids[1], options, self._history.calls))

    def _limits(self, roots: list[Node]) -> Box:
        box = hull([box_of(root, 0.0) for root in roots])
        low, high = np.reshape(box, (2, 3))
        if box != NO_BOX and ((low < self._box[0]).any() or (high > self._box[1]).any()):
            raise GridhopError("the shape has left the space in which a drag is followed")
        return box
