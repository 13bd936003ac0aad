"""Follows a run of edits on the lattice of the mesh at rest."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridhop import memory
from gridhop.arrays import Array, among, distinct, spans
from gridhop.jobs.drag.band import banded
from gridhop.jobs.drag.fine import NOTHING, Fine
from gridhop.jobs.drag.pace import Pace, cost_of
from gridhop.jobs.drag.pieces import Piece, Setting, tiled
from gridhop.jobs.drag.surgery import centroids
from gridhop.jobs.polygonize import MeshJob
from gridhop.jobs.reaching import SIDE
from gridhop.jobs.region import Region
from gridhop.jobs.remesher import Remesher, history_of
from gridhop.jobs.settings import Settings
from gridhop.mesh import Mesh
from gridhop.meshing.zone import Zone
from gridhop.shapes.shape import Shape
from gridhop.steps import Steps, quietly, timed

_TILE, _MOST_TILES = 56, 200  # cells across one; each costs a host something, and so does its size
_CHUNK = 50_000  # faces in a step
_BYTES = 160  # for each face of the mesh at rest
_OVERGROWN = 32  # half bricks for each of its bricks, at which the model has outgrown the lattice
_PATIENCE = 16  # budgets, after which a patch is begun again, coarser
_NONE = np.empty(0, np.int64)


class _Rough(NamedTuple):
    """The bricks that have no fine faces yet, and their coarse ones."""

    bricks: Array
    piece: Piece | None = None
    coarseness: int = 1
    walled: bool = False  # then they get no fine ones: a wall is measured only at rest


class Drag:
    """`pieces` is the surface to show. Until `rest_on` has run, it is one coarse mesh of the whole.

    `refine` may be dropped half way. After dropping any other steps, drop the drag.
    """

    def __init__(self, settings: Settings, pace: Pace) -> None:
        self.settings, self.pace = settings, pace
        self.pieces: list[Piece] = []
        self.has_moved = False
        self._region: Region | None = None
        self._fine: Fine | None = None
        self._resting: Fine | None = None
        self._tidied = 0  # how many bricks were stale when the trail was last given back
        self._rough = _Rough(_NONE)
        self._most_bricks = 0

    @property
    def is_local(self) -> bool:
        return self._region is not None

    @property
    def is_rough(self) -> bool:
        """Whether `refine` has work to do."""
        bricks, _, coarseness, walled = self._rough
        return self.is_local and bool(len(bricks)) and (coarseness > 1 or not walled)

    @property
    def coarseness(self) -> int | None:
        """Of the coarsest faces, in cells; None if the whole model is coarse."""
        return (self._rough.coarseness if self.is_rough else 1) if self.is_local else None

    @property
    def seconds_to_refine(self) -> float:
        detail = self._region.detail if self._region else 1.0
        return self.pace.seconds(cost_of(len(self._rough.bricks), detail, None))

    def rest_on(self, shape: Shape, mesh: Mesh, remesher: Remesher | None = None) -> Steps[None]:
        """Start from this shape's finished mesh, on the lattice that its stats give.

        The remesher that made it has the samples of its networks.
        """
        count, stats = len(mesh.faces), mesh.stats
        if not count or stats.bounds is None or count * _BYTES > memory.budget() / 2:
            return
        region = Region(self.settings, shape, stats, history_of(remesher) if remesher else None)
        origin, sharp = np.array(stats.bounds[0]), self.settings.style == "sharp"
        self._setting = Setting(origin, stats.cell_size, sharp)
        side = max(_TILE, math.sqrt(count / _MOST_TILES / 2), max(stats.cells) / 31)
        size = 8 * math.ceil(side / 8) * stats.cell_size
        ranks, tiles = np.empty(count, np.int64), np.empty(count, np.int16)
        for chunk in spans(count, _CHUNK):
            yield None
            middles = centroids(mesh.vertices, mesh.faces[chunk])
            ranks[chunk] = region.ranks_of(middles)
            x, y, z = ((middles[:, a] - low) / size for a, low in enumerate(origin.tolist()))
            tiles[chunk] = x.astype(np.int16) + 32 * y.astype(np.int16) + 1024 * z.astype(np.int16)
        fine = yield from tiled(mesh, ranks, tiles, self._setting)
        yield from _made_ready(fine)
        yield from quietly(region.prepare())
        self._region, self.pieces = region, fine
        self._fine = self._resting = Fine(self._setting, fine)
        self._most_bricks = _OVERGROWN * sum(len(piece.bricks) for piece in fine)

    def follow(self, shape: Shape) -> Steps[None]:
        """Show this shape, in about the pace's budget."""
        self.has_moved = True
        if self._region is None:
            yield from self._remake(shape)
            return
        reached, seconds = yield from timed(quietly(self._region.reach(shape)))
        self.pace.learn_search(seconds)
        if not len(reached):
            return
        assert self._fine and self._resting
        fine, stale = self._fine, distinct(np.append(reached, self._rough.bricks))
        walled, trail = self._region.has_walls(stale), stale[~among(stale, reached)]
        detail = 1.0 if walled else self._region.detail
        # What the edit has left behind gets its detail back, once that is worth a patch of its own.
        if walled and 2 * len(trail) > len(reached) and 2 * len(stale) > 3 * self._tidied:
            stale = yield from quietly(self._region.since_rest())
            fine, self._tidied = self._resting, len(stale)
        elif not walled and len(trail) > len(reached) and self.pace.coarseness(len(stale), detail):
            trail = trail[: self._affordable(2)]
            rest = stale[~among(stale, trail)]
            if piece := (yield from self._mesh(trail, None, rest)):
                fine, stale = self._patched(fine, trail, piece, False), rest
        coarseness = self.pace.coarseness(len(stale), detail)
        if walled:  # cells as large as its wall is thick would hide that, so they come late
            coarseness = max(min(coarseness or 1, 2), self.pace.coarseness(len(stale) // 6, 1) or 1)
        while (piece := (yield from self._mesh(stale, coarseness))) is None:
            coarseness = max(2 * (coarseness or 1), self.pace.coarseness(len(stale), detail) or 1)
        if coarseness is None:
            self._show(self._patched(fine, stale, piece, True), _Rough(_NONE))
        else:
            fine = fine.without(Zone(stale, SIDE))
            self._show(fine, _Rough(stale, piece if len(piece.ranks) else None, coarseness, walled))
        # With no detail left to keep, or a lattice far too fine, remaking the whole is quicker.
        if (coarseness or 1) > 2 and (
            not (fine.pieces or walled) or len(stale) > self._most_bricks
        ):
            self._region, self._fine, self._resting = None, None, None
        yield from _made_ready(self.pieces)

    def refine(self) -> Steps[None]:
        """Bring some of the rough bricks to full detail."""
        bricks, coarse, coarseness, walled = self._rough
        assert self._fine
        if walled:
            piece = yield from self._mesh(bricks, 1, patient=True)
            self._show(
                self._fine, _Rough(bricks, piece if piece and len(piece.ranks) else None, 1, True)
            )
            return
        count = max(self._affordable(16), len(bricks) // 8)
        now, later = bricks[:count], bricks[count:]
        piece = yield from self._mesh(now, None, later, patient=True)
        assert piece
        coarse = coarse and coarse.without(Zone(now, SIDE))[0]
        if coarse:  # whose rim is about to move, and so keeps no normals
            coarse = replace(coarse, mesh=replace(coarse.mesh, normals=None))
        fine = self._patched(self._fine, now, piece, not len(later))
        self._show(fine, _Rough(later, coarse, coarseness))

    def _patched(self, fine: Fine, bricks: Array, piece: Piece, closes: bool) -> Fine:
        """With the piece that was made for these bricks, at full detail."""
        assert self._region
        return fine.without(self._region.zone(bricks)).patched(piece, closes)

    def _affordable(self, budgets: float) -> int:
        """How many bricks, at full detail."""
        assert self._region
        return 1 + int(self.pace.work(budgets) / self._region.detail)

    def _mesh(
        self, bricks: Array, coarseness: int | None, besides: Array = _NONE, patient: bool = False
    ) -> Steps[Piece | None]:
        """None if it proves far slower than the pace foretold, and could be coarser."""
        region = self._region
        assert region
        steps = region.rough(bricks, coarseness) if coarseness else region.mesh(bricks, besides)
        cost, seconds = cost_of(len(bricks), region.detail, coarseness), 0.0
        limit = cost.overheads * self.pace.overhead + _PATIENCE * self.pace.budget
        while True:
            start = time.perf_counter()
            try:
                done = next(steps) or 0.0
            except StopIteration as end:
                self.pace.learn(cost, seconds + time.perf_counter() - start)
                mesh, ranks = end.value
                return Piece(mesh, ranks, self._setting)
            seconds += time.perf_counter() - start
            if seconds > limit and done < 0.5 and coarseness != 8 and not patient:
                self.pace.gave_up(cost, seconds / max(done, 0.2))
                return None
            yield None

    def _show(self, fine: Fine, rough: _Rough) -> None:
        self._fine, self._rough, self.pieces = fine, rough, fine.pieces
        if not len(rough.bricks):
            return
        coarse = rough.piece.mesh if rough.piece else NOTHING
        mesh = banded(coarse, fine.hole, rough.coarseness * self._setting.cell)
        if len(mesh.faces):
            self.pieces = [*fine.pieces, Piece(mesh, _NONE, replace(self._setting, sharp=False))]

    def _remake(self, shape: Shape) -> Steps[None]:
        job = MeshJob(shape, coarse_settings(self.settings, self.pace))
        yield from job
        mesh = job.mesh
        self.pace.learn_whole(mesh.stats.seconds)
        setting = Setting(np.zeros(3), mesh.stats.cell_size, self.settings.style == "sharp")
        self.pieces = [Piece(mesh, _NONE, setting).finished(None)] if len(mesh.faces) else []


def coarse_settings(settings: Settings, pace: Pace) -> Settings:
    """For a mesh of the whole model that comes in time."""
    if not settings.cell_size and settings.resolution <= pace.resolution:
        return settings
    return replace(
        settings, resolution=pace.resolution, cell_size=None, normals=False, method="gridhop"
    )


def _made_ready(pieces: list[Piece]) -> Steps[None]:
    """Fill their caches here, where it can be done in steps."""
    for piece in pieces:
        if "shown" not in vars(piece):
            _ = piece.shown
            yield None
