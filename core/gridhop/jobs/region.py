"""The pieces of a mesh that a drag changes, on a lattice that holds still."""

import numpy as np

from gridhop import backends
from gridhop.arrays import CORNERS, Array, gather
from gridhop.errors import GridhopError
from gridhop.field.nodes import NO_BOX, Box, Node, box_of, hull
from gridhop.jobs.preparing import (
    History,
    as_mesh,
    empty_mesh,
    given_box,
    lower,
    model_of,
    options_of,
)
from gridhop.jobs.settings import Settings
from gridhop.mesh import Mesh, Stats
from gridhop.meshing.grid import BRICK, MAX_RESOLUTION, Grid, bricks_of, pack, unpack
from gridhop.meshing.local import FEW_BRICKS, Reached, reach
from gridhop.meshing.piece import Piece
from gridhop.meshing.pipeline import Model, hop_to, mesh_some, span_of
from gridhop.shapes.shape import Shape
from gridhop.steps import Steps, within

SIDE = BRICK // 2  # cells: a drag replaces faces in bricks of half the usual size
_ROOM = 2048  # cells by which automatic bounds extend on each side
_HORIZON = 1 / 3  # see `Field`: the surface then moves by under a hundredth of a blend
_ASIDE = 0.0937  # of a cell: a dual face's centre is often in a plane of the lattice


class Region:
    """`shape` is at rest, and `stats` are those of its mesh. No mesh is kept."""

    def __init__(
        self, settings: Settings, shape: Shape, stats: Stats, history: History | None = None
    ) -> None:
        assert stats.bounds is not None
        self._settings, self._stats, self._history = settings, stats, history or History()
        self._backend = backends.choose(settings.backend, settings.device, True)
        self._rest = np.array(stats.bounds)
        self._root, self._bounded = self._lower(shape)
        self._model: Model | None = None
        self._reached: Reached | None = None
        self._keys = np.empty(0, np.int64)  # of that reach
        room = 0 if self._bounded else min(_ROOM, (MAX_RESOLUTION - max(stats.cells)) // 2)
        self._box = self._rest + np.array([[-1], [1]]) * (room // 64 * 64 * stats.cell_size)
        self._grids = {1: Grid(self._box, stats.cell_size)}

    @property
    def detail(self) -> float:
        """About how many times the work of `rough` it takes to `mesh` the same cells."""
        if not (self._model and self._model.needs_neighbours):
            return 1.0
        return 4.0 if self._settings.style == "sharp" else 2.0

    def prepare(self) -> Steps[None]:
        """What the first `reach` would otherwise have to do."""
        if self._root and not self._model:
            self._model = yield from self._model_of(self._root)

    def reach(self, shape: Shape) -> Steps[Array]:
        """Go on to this shape. Gives the sorted bricks where it differs from the last."""
        yield from self.prepare()
        root, _ = self._lower(shape)
        model = (yield from self._model_of(root)) if root else None
        reached, models = None, [m for m in (self._model, model) if m]
        if models:
            before = models[0].root if len(models) == 2 else None
            limits = None if self._bounded else self._limits([m.root for m in models])
            reached = yield from reach(before, models[-1], limits)
        keys = reached.bricks.keys if reached else np.empty(0, np.int64)
        if reached and reached.bricks.size > SIDE:
            keys = np.sort(keys[:, None] + pack(SIDE * CORNERS.astype(np.int64)), axis=None)
        self._root, self._model, self._reached, self._keys = root, model, reached, keys
        return keys

    def mesh(self, keys: Array) -> Steps[tuple[Mesh, Array]]:
        """The shape's open piece in these sorted bricks, and the brick of each face."""
        yield from self.prepare()
        return (yield from self._faces(self._model, keys))

    def rough(self, keys: Array, coarseness: int) -> Steps[tuple[Mesh, Array]]:
        """The same in plain triangles, with cells that are 1, 2, 4 or 8 times as large."""
        yield from self.prepare()
        if coarseness not in self._grids:
            # The ghosts' sliver counts as a cell, so this shift makes the bricks' sides agree.
            cell = self._stats.cell_size
            shift = np.array([[0 if self._bounded else (coarseness - 1) * cell], [0]])
            self._grids[coarseness] = Grid(self._box + shift, cell * coarseness)
        model = self._model
        if model:
            options = model.options._replace(style="triangles", normals=False)
            model = Model(model.root, self._grids[coarseness], options, model.calls)
            model.needs_neighbours = False  # its rim is joined to the rest by a band
        return (yield from self._faces(model, keys))

    def bricks_of(self, points: Array) -> Array:
        """Of (n, 3) points. A face belongs to the brick of its corners' mean."""
        grid = self._grids[1]
        dual = self._settings.style != "triangles"
        cells = (points.T - self._box[0][:, None]) / grid.cell + (1 + _ASIDE * dual)
        return bricks_of(pack(np.clip(cells, 0, grid.last[:, None] - 1).astype(np.int64)), SIDE)

    def _faces(self, model: Model | None, keys: Array) -> Steps[tuple[Mesh, Array]]:
        piece = None
        if model and len(keys):
            piece = yield from within(0, 0.9, self._piece(model, keys))
        if model is None or piece is None:
            return empty_mesh(self._settings, self._stats), keys[:0]
        if model.grid is self._grids[1] and not model.needs_neighbours:
            owners = bricks_of(piece.face_cells, SIDE)
        else:
            corners = gather(piece.vertices, piece.faces.T)
            owners = self.bricks_of(corners.mean(axis=0))
        chosen = keys.take(np.searchsorted(keys, owners), mode="clip") == owners
        if not chosen.all():
            piece, owners = piece.only(chosen), owners[chosen]
        return as_mesh(piece, model, self._stats), owners

    def _piece(self, model: Model, keys: Array) -> Steps[Piece | None]:
        """It may go beyond these bricks."""
        grid, last = model.grid, self._reached
        if grid is not self._grids[1]:
            middles = self._grids[1].positions(unpack(keys) + SIDE // 2)
            keys, last = np.unique(bricks_of(pack(grid.cells_at(middles)), SIDE)), None
        elif not np.array_equal(self._keys, keys):
            last = None
        size = BRICK if model.root.costly or len(keys) > 8 * FEW_BRICKS else SIDE
        if model.needs_neighbours:
            keys = grid.bricks_around(keys, SIDE)
        if last:
            search = None if last.emptied else last.search._replace(table=model.cases)
        else:
            root = model.cropped(model.root, span_of(keys))
            search = model.search(root) if root else None
        if search is None:
            return None
        hopped = last and not model.needs_neighbours and last.bricks
        bricks = hopped or (yield from hop_to(search, keys, size))
        return (yield from mesh_some(model, search, bricks)).piece

    def _lower(self, shape: Shape) -> tuple[Node | None, bool]:
        """The node to mesh, and whether its bounds are given."""
        root = lower(shape, self._history)
        if root is None or self._settings.bounds:
            return root and given_box(root, self._settings)[0], bool(self._settings.bounds)
        return root, False

    def _model_of(self, root: Node) -> Steps[Model]:
        grid = self._grids[1]
        options = options_of(self._settings, self._backend, True)._replace(
            horizon=_HORIZON, watchful=False
        )
        return model_of(root, grid, options, self._history, [])

    def _limits(self, roots: list[Node]) -> Box:
        box = hull([box_of(root, 0.0) for root in roots])
        low, high = np.reshape(box, (2, 3))
        if box != NO_BOX and ((low < self._box[0]).any() or (high > self._box[1]).any()):
            raise GridhopError("the shape has left the space in which a drag is followed")
        return box
