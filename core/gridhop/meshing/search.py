"""Run one of the four methods, and weld what it finds into a closed surface."""

from collections.abc import Callable

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.backends import Backend
from gridhop.field.field import Field
from gridhop.meshing.audit import audit
from gridhop.meshing.bricks import every_brick, numpy_seconds, sample_bricks
from gridhop.meshing.cases import Table
from gridhop.meshing.continuation import Samples, crawl, seeds_near
from gridhop.meshing.grid import STRIDES, Grid
from gridhop.meshing.hop import find_bricks, find_seeds
from gridhop.meshing.march import Patch
from gridhop.meshing.memory import check_cells
from gridhop.meshing.rays import cast_rays
from gridhop.meshing.weld import Surface, settle_loans, weld
from gridhop.steps import Steps, within

_MARGIN = 1.5  # on a slope that was seen to be wrong: the samples show only part of it
_NEAR = 1.25  # in cells: both ends of a crossed edge are within this of the surface
_KEYS = 65_536  # hashed in one step
_BOX_CORNER = np.zeros(1, np.int64)  # a seed for a solid that fills the bounds: no ray meets that


class Search:
    """`choose` gives the backend for work that would take NumPy so many seconds."""

    def __init__(
        self, field: Field, grid: Grid, table: Table, choose: Callable[[float], Backend]
    ) -> None:
        self.field, self.grid, self.table, self._choose = field, grid, table, choose
        self._use_backend_for(0.0)
        self.samples = Samples(field, grid, self.backend.key_table)
        self.recovered = 0
        self.excess = 0.0  # the steepest slope seen, over the slope claimed
        self._patches: list[Patch] = []
        self._cells = 0

    def surface(self, method: str, seeds: Array | None) -> Steps[Surface | None]:
        """None if there is none."""
        if method != "rays":  # they hop by values far from the surface
            self.field.focus = _NEAR * self.grid.cell
        yield from within(0, 0.9, self._find(method, seeds))
        self.field.use(self.backend.evaluator, self.backend.threads)  # frees their scratch memory
        borrowed = yield from self._settle()
        if borrowed is None:  # bricks disagree by rounding, or surface runs into a skipped one
            seen = np.concatenate([patch.cells for patch in self._patches])
            yield from within(0.9, 1, self._follow(seen))
            if method != "enumerate":
                yield from self._count_recovered(seen)
            borrowed = yield from self._settle()
            assert borrowed is not None, "a crawl ends only when the surface is closed"
        if not self._patches:
            return None
        return (yield from within(0.9, 1, weld(self._patches, borrowed, self.backend.threads)))

    def _find(self, method: str, seeds: Array | None) -> Steps[None]:
        if seeds is not None:
            yield from self._follow((yield from seeds_near(self.samples, seeds)))
        elif method == "enumerate":
            yield from self._enumerate()
        elif method == "gridhop" and self.field.program.trusted:
            yield from self._hop()
        else:
            yield from self._seed_and_follow(method == "rays")

    def _use_backend_for(self, seconds: float) -> None:
        self.backend = self._choose(seconds)
        self.field.use(self.backend.evaluator, self.backend.threads)

    def _march(self, origins: Array, values: Array) -> Patch:
        patch = self.backend.march(self.grid, self.table, origins, values)
        self._cells += len(patch.cells)
        check_cells(self.grid, self._cells)
        return patch

    def _settle(self) -> Steps[list[Array] | None]:
        return settle_loans(self._patches, self.backend.key_table, self.backend.threads)

    def _keep(self, patches: list[Patch]) -> None:
        self._patches += [patch for patch in patches if len(patch.cells)]

    def _hop(self) -> Steps[None]:
        corners, plan = yield from within(0, 0.1, find_bricks(self.field, self.grid))
        self._use_backend_for(numpy_seconds(self.field, plan))
        steps = sample_bricks(self.field, self.grid, corners, plan, self._march)
        self._keep((yield from within(0.1, 1, steps)))

    def _enumerate(self) -> Steps[None]:
        start = 0.0
        for corners, plan, end in every_brick(self.field, self.grid):
            steps = sample_bricks(self.field, self.grid, corners, plan, self._march)
            self._keep((yield from within(start, end, steps)))
            start = end

    def _seed_and_follow(self, by_rays: bool) -> Steps[None]:
        spare = [_BOX_CORNER]
        if not self.field.program.trusted:
            self.excess, crossings = yield from audit(self.samples)
            self.field.doubt = 1.0 if self.excess <= 1 else _MARGIN * self.excess
            spare.append(crossings)
        search = cast_rays(self.field, self.grid) if by_rays else find_seeds(self.samples)
        found = yield from within(0, 0.5, search)
        yield from within(0.5, 1, self._follow(np.concatenate([found, *spare])))
        yield from self._count_recovered(found, odd=0 if by_rays else int(STRIDES.sum()))

    def _follow(self, seeds: Array) -> Steps[None]:
        self._patches, self._cells = [], 0
        self._keep((yield from crawl(self.samples, seeds, self._march)))

    def _count_recovered(self, expected: Array, odd: int = 0) -> Steps[None]:
        """The search does not judge the caps' cells, nor cells with a bit of `odd` in their key."""
        table = self.backend.key_table(len(expected))
        for span in spans(len(expected), _KEYS):
            table.add(expected[span])
            yield None
        for patch in self._patches:
            cells = patch.cells[patch.cells & odd == 0]
            self.recovered += int((~self.grid.is_cap(cells[table.find(cells) < 0])).sum())
            yield None
