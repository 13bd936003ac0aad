"""Sample bricks of cells and polygonize them, a cache-sized batch at a time, on several cores."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gridhop.arrays import Array
from gridhop.backends import Backend
from gridhop.field.field import STEP_WORK, Field, split
from gridhop.field.plan import Plan
from gridhop.field.schedule import Evaluator, schedule
from gridhop.meshing.cases import Table
from gridhop.meshing.grid import Grid, pack
from gridhop.meshing.hop import BRICK
from gridhop.meshing.march import Patch
from gridhop.meshing.threads import in_parallel

SIDE = BRICK + 1
_MARCHING = 40  # the cost of polygonizing, for each sample, in the units of `Program.cost`


class BrickMesher:
    def __init__(self, field: Field, grid: Grid, backend: Backend, table: Table) -> None:
        self.field, self.grid, self.backend, self.table = field, grid, backend, table
        # Code that is not ours may not be safe in threads, and a network has threads of its own.
        threads = backend.threads if field.program.trusted else 1
        self.evaluators = [field.evaluator, *(field.new_evaluator() for _ in range(threads - 1))]

    def patches(self, corners: Array, plan: Plan) -> Iterator[tuple[list[Patch], int]]:
        """For each step, its patches and how many bricks it took."""
        costs = (self.field.costs(plan) + _MARCHING) * SIDE**3
        batches = split(costs, int(STEP_WORK * self.backend.batch))
        size = len(self.evaluators) * self.backend.batches_per_step
        for step in (batches[i : i + size] for i in range(0, len(batches), size)):
            patches = in_parallel(partial(self._patch, corners, plan), step, self.evaluators)
            bricks = sum(map(len, step))
            self.field.evaluations += bricks * SIDE**3
            yield patches, bricks

    def every_brick(self) -> Iterator[tuple[Array, Plan]]:
        """The whole lattice, a few thousand bricks at a time, with nothing pruned."""
        counts = -(-self.grid.last // BRICK)
        total, size = counts.prod(), max(20_000 // len(self.field.program.steps), 1)
        for start in range(0, total, size):
            numbers = np.arange(start, min(start + size, total))
            corners = np.stack(np.unravel_index(numbers, counts[::-1])[::-1]) * BRICK
            yield corners, self.field.whole(len(numbers))

    def _patch(self, corners: Array, plan: Plan, batch: Array, evaluator: Evaluator) -> Patch:
        corners = corners[:, batch]
        indices = corners[:, :, None] + np.arange(SIDE)  # (3, bricks, 9)
        x, y, z = self.grid.positions(indices)
        # (bricks, z, xy): terms in x and y alone, or in z alone, cost a ninth or less.
        points = [np.tile(x, SIDE)[:, None], np.repeat(y, SIDE, axis=1)[:, None], z[:, :, None]]
        values = evaluator(schedule(self.field.program, plan.take(batch)), points)
        cubes = values.reshape(-1, SIDE, SIDE, SIDE)
        for axis, ghosts in enumerate(self.grid.ghostly(indices)):
            if ghosts.any():
                np.moveaxis(cubes, 3 - axis, 1)[ghosts] = 0
        return self.backend.march(
            self.grid, self.table, pack(corners), values.reshape(len(batch), -1)
        )
