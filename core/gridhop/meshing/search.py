"""Run one of the four methods, and weld what it finds into a closed surface."""

from collections.abc import Generator, Iterator
from typing import Any, TypeVar

import numpy as np

from gridhop.arrays import Array
from gridhop.backends import Backend
from gridhop.field.field import Field
from gridhop.meshing.audit import audit
from gridhop.meshing.bricks import BrickMesher
from gridhop.meshing.cases import Table
from gridhop.meshing.continuation import Samples, crawl, seeds_near
from gridhop.meshing.grid import STRIDES, Grid, unpack
from gridhop.meshing.hop import BRICK, find_bricks, find_seeds
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.march import Patch
from gridhop.meshing.memory import check_cells
from gridhop.meshing.rays import cast_rays
from gridhop.meshing.weld import Surface, settle_loans, weld

T = TypeVar("T")
Progress = Generator[float | None, None, T]  # pauses, some with the share that is done

_MARGIN = 1.5  # on a slope that was seen to be wrong: the samples show only part of it
_CELLS = 16_384  # in a patch of single cells
_BOX_CORNER = np.zeros(1, np.int64)  # a seed for a solid that fills the bounds: no ray meets that


class Search:
    def __init__(self, field: Field, grid: Grid, backend: Backend, table: Table) -> None:
        self.field, self.grid, self.backend, self.table = field, grid, backend, table
        self.samples = Samples(field, grid)
        self.patches: list[Patch] = []
        self.recovered = 0
        self.excess = 0.0  # the steepest slope seen, over the slope claimed
        self._cells = 0

    def surface(self, method: str, seeds: Array | None) -> Progress[Surface | None]:
        """None if there is none."""
        if seeds is not None:
            yield from self._follow((yield from seeds_near(self.samples, seeds)))
        elif method == "enumerate":
            yield from self._enumerate()
        elif method == "gridhop" and self.field.program.trusted:
            yield from self._hop()
        else:
            yield from self._seed_and_follow(method == "rays")
        if not self.patches:
            return None
        borrowed = yield from settle_loans(self.patches)
        if borrowed is None:  # bricks disagree by rounding, or surface runs into a skipped one
            seen = np.concatenate([patch.cells for patch in self.patches])
            self.patches, self._cells = [], 0
            yield from self._follow(seen)
            if method != "enumerate":
                yield from self._count_recovered(seen)
            if not self.patches:
                return None
            borrowed = yield from settle_loans(self.patches)
            assert borrowed is not None, "a crawl ends only when the surface is closed"
        return (yield from weld(self.patches, borrowed))

    def _keep(self, patches: list[Patch]) -> None:
        self.patches += [patch for patch in patches if len(patch.cells)]
        self._cells += sum(len(patch.cells) for patch in patches)
        check_cells(self.grid, self._cells)

    def _hop(self) -> Progress[None]:
        corners, plan = yield from find_bricks(self.field, self.grid)
        mesher, done = BrickMesher(self.field, self.grid, self.backend, self.table), 0
        for patches, bricks in mesher.patches(corners, plan):
            self._keep(patches)
            done += bricks
            yield done / len(plan)

    def _enumerate(self) -> Progress[None]:
        mesher, done = BrickMesher(self.field, self.grid, self.backend, self.table), 0
        for corners, plan in mesher.every_brick():
            for patches, bricks in mesher.patches(corners, plan):
                self._keep(patches)
                done += bricks
                yield done / float(np.prod(-(-self.grid.last // BRICK)))

    def _seed_and_follow(self, by_rays: bool) -> Progress[None]:
        spare = [_BOX_CORNER]
        if not self.field.program.trusted:
            self.excess, crossings = yield from audit(self.samples)
            self.field.doubt = 1.0 if self.excess <= 1 else _MARGIN * self.excess
            spare.append(crossings)
        found = yield from (
            cast_rays(self.field, self.grid) if by_rays else find_seeds(self.samples)
        )
        yield from self._follow(np.concatenate([found, *spare]))
        yield from self._count_recovered(found, odd=0 if by_rays else int(STRIDES.sum()))

    def _follow(self, seeds: Array) -> Progress[None]:
        for cells, values, visited in _batched(crawl(self.samples, seeds)):
            if len(cells):
                self._keep([self.backend.march(self.grid, self.table, cells, values)])
            yield visited / (visited + len(seeds) + 1)  # the crawl's length is not known ahead

    def _count_recovered(self, expected: Array, odd: int = 0) -> Progress[None]:
        """The search does not judge the caps' cells, nor cells with a bit of `odd` in their key."""
        table = KeyTable(len(expected))
        for start in range(0, len(expected), 4 * _CELLS):
            table.add(expected[start : start + 4 * _CELLS])
            yield None
        for patch in self.patches:
            cells = patch.cells[patch.cells & odd == 0]
            surprises = unpack(cells[table.find(cells) < 0])
            caps = self.grid.ghostly(surprises) | self.grid.ghostly(surprises + 1)
            self.recovered += int((~caps.any(axis=0)).sum())
            yield None


def _batched(found: Iterator[tuple[Array, Array] | None]) -> Iterator[tuple[Any, Any, int]]:
    """Gather a crawl's small batches into patches' worth. Between those, batches are empty."""
    held: list[tuple[Array, Array]] = []
    count = total = 0
    for batch in found:
        if batch:
            held.append(batch)
            count, total = count + len(batch[0]), total + len(batch[0])
        if count >= _CELLS:
            yield *map(np.concatenate, zip(*held, strict=True)), total  # type: ignore[misc]
            held, count = [], 0
        else:
            yield (), (), total
    if count:
        yield *map(np.concatenate, zip(*held, strict=True)), total  # type: ignore[misc]
