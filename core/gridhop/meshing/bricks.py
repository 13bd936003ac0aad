"""Sample bricks of cells and polygonize them, a cache-sized batch at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from gridhop.arrays import Array, gather_columns
from gridhop.field.field import Field
from gridhop.field.plan import Plan
from gridhop.field.schedule import Evaluator
from gridhop.meshing.grid import Grid, pack
from gridhop.meshing.hop import BRICK
from gridhop.steps import Steps, T, with_tools

SIDE = BRICK + 1
_MARCHING = 40  # the cost of polygonizing, for each sample, in the units of `Program.cost`
_SECONDS = 2e-10  # that one such unit takes in NumPy, roughly


def brick_costs(field: Field, plan: Plan) -> Array:
    return np.asarray((field.costs(plan) + _MARCHING) * SIDE**3)


def numpy_seconds(field: Field, plan: Plan) -> float:
    return float(brick_costs(field, plan).sum()) * _SECONDS


def sample_bricks(
    field: Field, grid: Grid, corners: Array, plan: Plan, use: Callable[[Array, Array], T]
) -> Steps[list[T]]:
    """`use` each batch: the bricks' keys, and their values as (bricks, 9³)."""

    def sample(batch: Array, evaluator: Evaluator) -> T:
        lowest = gather_columns(corners, batch)
        indices = lowest[:, :, None] + np.arange(SIDE)  # (3, bricks, 9)
        x, y, z = grid.positions(indices)
        # (bricks, z, xy): terms in x and y alone, or in z alone, cost a ninth or less.
        points = [np.tile(x, SIDE)[:, None], np.repeat(y, SIDE, axis=1)[:, None], z[:, :, None]]
        cubes = field.values(plan.take(batch), points, evaluator).reshape(-1, SIDE, SIDE, SIDE)
        for axis, ghosts in enumerate(grid.ghostly(indices)):
            if ghosts.any():
                np.moveaxis(cubes, 3 - axis, 1)[ghosts] = 0
        return use(pack(lowest), cubes.reshape(len(batch), -1))

    return with_tools(sample, field.batches(brick_costs(field, plan)), field.evaluators)


def every_brick(field: Field, grid: Grid) -> Iterator[tuple[Array, Plan, float]]:
    """The whole lattice with nothing pruned, in parts, each with the share that ends with it."""
    counts = -(-grid.last // BRICK)
    total, size = int(counts.prod()), max(20_000 // len(field.program.steps), 1)
    for start in range(0, total, size):
        numbers = np.arange(start, min(start + size, total))
        corners = np.stack(np.unravel_index(numbers, counts[::-1])[::-1]) * BRICK
        yield corners, field.whole(len(numbers)), (start + len(numbers)) / total
