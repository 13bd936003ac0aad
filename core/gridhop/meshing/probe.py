"""The field at points near the surface, evaluated by the plans that hopping left for their bricks.

Points are (3, n). With each comes the key of its cell; it is quickest if those of a brick are
together. One that `strays` may have left that brick. A value is exact only as far from the surface
as the search's `reach`.
"""

from functools import cached_property

import numpy as np

from gridhop.arrays import CORNERS, Array, gather, gather_columns, run_starts
from gridhop.field.bounds import ROOM
from gridhop.field.colors import (
    Palette,
    color_palette,
    marking_palette,
    material_palette,
    mix,
    uncovered,
    uniform,
)
from gridhop.field.evaluator import Evaluator
from gridhop.field.field import Field
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan, concatenate
from gridhop.meshing.backend import Backend
from gridhop.meshing.finding.hop import Bricks
from gridhop.meshing.grid import Grid, bricks_of, pack, unpack
from gridhop.steps import Steps


class Probe:
    """`materials` are the model's names. Gradients are differences over `step` cells.

    Unless `exact`, a point that strays out of all the bricks keeps the plan of its own.
    """

    def __init__(
        self,
        field: Field,
        grid: Grid,
        bricks: Bricks,
        backend: Backend,
        materials: tuple[str, ...] = (),
        step: float = 1 / 32,
        exact: bool = True,
    ) -> None:
        self.field, self.grid, self.bricks, self.backend = field, grid, bricks, backend
        self.materials, self._exact = materials, exact
        self._uniform: dict[int, tuple[Palette, Array, Array]] = {}  # by the palette's id
        rounding = 64 * float(np.spacing(np.float32(grid.farthest)))
        self._step = np.float32(min(max(grid.cell * step, rounding), grid.cell / 2))

    def values(self, points: Array, cells: Array) -> Steps[Array]:
        """(n,). A point may have left its cell's brick."""
        if self.field.is_small(len(cells)):
            return self.field.sample_within(points, self.field.whole(1), None)
        return self.field.sample_within(points, *self._plans(points, cells, True))

    def gradients(self, points: Array, cells: Array, strays: bool = False) -> Steps[Array]:
        """(4, n): the value and the gradient, which is zero beside where the field is undefined."""
        stencil = (self._step * np.eye(3, 4, 1, np.float32))[:, None, :, None]

        def differences(plan: Plan, batch: Array, evaluator: Evaluator) -> Array:
            around = (batch + stencil).reshape(3, len(plan), 1, -1)
            values = self.field.values(plan, list(around), evaluator).reshape(len(plan), 4, -1)
            values = values.transpose(1, 0, 2).copy()
            rises = values[1:] - values[0]
            rises *= (abs(rises) < HUGE / 1e15).all(axis=0)
            values[1:] = rises / ((batch + self._step) - batch)[:, :, 0]  # as they were rounded
            return values

        if self.field.is_small(4 * len(cells)):
            return self.field.map(differences, points, self.field.whole(1), None, 4)
        return self.field.map(differences, points, *self._plans(points, cells, strays), 4)

    def colors(self, points: Array, cells: Array, strays: bool = True) -> Steps[Array]:
        """(n, 3), linear."""
        found = yield from self._mix([self._color_palette], points, cells, strays)
        return np.asarray(np.clip(found, 0, 1, out=found))

    def strongest(self, points: Array, cells: Array) -> Steps[Array]:
        """(n,): the material with the largest share, when they are mixed as colours are."""
        palette, numbers = self._material_palette
        weights = yield from self._mix([palette], points, cells, True)
        return gather(numbers, weights.argmax(axis=1))

    def looks(self, points: Array, cells: Array) -> Steps[tuple[Array, Array]]:
        """Both of those from one evaluation, at points that do not stray."""
        palette, numbers = self._material_palette
        found = yield from self._mix([self._color_palette, palette], points, cells, False)
        return np.clip(found[:, :3].copy(), 0, 1), gather(numbers, found[:, 3:].argmax(axis=1))

    def share(self, nodes: list[int], points: Array, cells: Array) -> Steps[Array]:
        """(n, 1): that of these leaves in the value, which is the same whatever the plan."""
        return self._mix([marking_palette(self.field.table, nodes)], points, cells, False)

    @cached_property
    def _color_palette(self) -> Palette:
        return color_palette(self.field.table)

    @cached_property
    def _material_palette(self) -> tuple[Palette, Array]:
        return material_palette(self.field.table, self.materials)

    def _mix(
        self, palettes: list[Palette], points: Array, cells: Array, strays: bool
    ) -> Steps[Array]:
        """(n, channels): those of each palette in turn."""
        field, mixer = self.field, self.backend.fastest(mix)

        def work(plan: Plan, batch: Array, evaluator: Evaluator) -> Array:
            plan = uncovered(field.table, palettes, plan)
            return np.concatenate(mixer(field.table, palettes, plan, list(batch), evaluator))

        plan, regions = self._plans(points, cells, strays)
        plains, looks = zip(*map(self._uniform_bricks, palettes), strict=True)
        plain, channels = np.all(plains, axis=0), np.hstack(looks)
        found, mixed = gather(channels, regions), np.flatnonzero(~gather(plain, regions))
        points, regions = gather_columns(points, mixed), gather(regions, mixed)
        if field.is_small(2 * len(mixed)):
            rows = yield from field.map(work, points, field.whole(1), None, found.shape[1])
        else:
            rows = yield from field.map(work, points, plan, regions, found.shape[1])
        for column, row in zip(found.T, rows, strict=True):
            column[mixed] = row
        return found

    def _uniform_bricks(self, palette: Palette) -> tuple[Array, Array]:
        """See `uniform`. The region after the last brick's is the whole model."""
        if id(palette) not in self._uniform:
            plan = uncovered(self.field.table, [palette], self.bricks.plan)
            plain, channels = uniform(palette, plan)
            self._uniform[id(palette)] = palette, np.append(plain, False), channels
        return self._uniform[id(palette)][1:]

    def _plans(self, points: Array, cells: Array, strays: bool) -> tuple[Plan, Array]:
        """A plan, and each point's region. A plan holds only in its own brick."""
        regions, plan = self.regions(cells), self.bricks.plan
        if not strays:
            return plan, regions
        away = np.zeros(len(cells), bool)
        for axis, middles, halves in zip(points, *self._extents, strict=True):
            away |= abs(axis - gather(middles, regions)) > gather(halves, regions)
        if len(away := away.nonzero()[0]):
            hosts = pack(self.grid.cells_at(points[:, away]))
            found, there = self._find(bricks_of(hosts, self.bricks.size))
            regions[away] = np.where(there, found, len(plan) if self._exact else regions[away])
            plan = self._with_whole if self._exact and not there.all() else plan
        return plan, regions

    @cached_property
    def _extents(self) -> tuple[Array, Array]:
        """(3, bricks) twice: their middles, and how far from there their plans hold."""
        corners = unpack(self.bricks.keys)
        low, high = self.grid.positions(corners), self.grid.positions(corners + self.bricks.size)
        return (low + high) / 2, (high - low) * np.float32(ROOM / 2) + np.float32(self.grid.gap)

    @cached_property
    def _with_whole(self) -> Plan:
        return concatenate([self.bricks.plan, self.field.whole(1)])

    def regions(self, cells: Array) -> Array:
        """Of the bricks' plan."""
        bricks = bricks_of(cells, self.bricks.size)
        starts = run_starts(bricks)
        regions, there = self._find(gather(bricks, starts[:-1]))
        regions = regions.repeat(starts[1:] - starts[:-1])
        if not there.all():  # on the rim of an open surface: in the high face of a brick before
            rim = np.flatnonzero(gather(self.bricks.keys, regions) != bricks)
            before = np.maximum(unpack(cells[rim])[:, :, None] - CORNERS[:, None], 0)
            found, there = self._find(bricks_of(pack(before), self.bricks.size))
            regions[rim] = found[np.arange(len(rim)), there.argmax(axis=1)]
        return regions

    def _find(self, bricks: Array) -> tuple[Array, Array]:
        keys = self.bricks.keys
        found = np.minimum(np.searchsorted(keys, bricks), len(keys) - 1)
        return found, gather(keys, found) == bricks
