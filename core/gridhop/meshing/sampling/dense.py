"""Sample bricks of cells, a cache-sized batch at a time. Values are (bricks, 9³), x the fastest."""

from collections.abc import Callable, Iterator

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.field.evaluator import Evaluator
from gridhop.field.field import Field
from gridhop.field.plan import Plan
from gridhop.meshing.backend import Backend
from gridhop.meshing.finding.hop import Bricks
from gridhop.meshing.grid import BRICK, Grid, pack, unpack
from gridhop.meshing.ties import break_ties, find_ties, is_plain
from gridhop.steps import Steps, T

MARCHING = 40  # the cost of polygonizing, for each sample, in the units of `Table.cost`


def sample_bricks(
    field: Field,
    grid: Grid,
    bricks: Bricks,
    use: Callable[[Array, Array], T],
    known: tuple[Array, Array] | None = None,
    backend: Backend | None = None,
) -> Steps[list[T]]:
    """`use` each batch: the bricks' keys and their values.

    `known` says which bricks have their values already, and gives those.
    """
    costs, side = field.costs(bricks.plan), bricks.size + 1
    if known:
        costs[known[0]], rows = 0, np.cumsum(known[0]) - 1

    def plan_of(batch: Array) -> Plan:
        return bricks.plan if len(batch) == len(costs) else bricks.plan.take(batch)

    def sample(batch: Array, evaluator: Evaluator) -> T:
        keys = gather(bricks.keys, batch)
        if not known or not (ready := known[0][batch]).any():
            return use(keys, _sample(field, grid, backend, keys, side, plan_of(batch), evaluator))
        values = gather(known[1], rows[batch])
        if not ready.all():
            plan = bricks.plan.take(batch[~ready])
            values[~ready] = _sample(field, grid, backend, keys[~ready], side, plan, evaluator)
        return use(keys, values)

    return field.each(sample, field.batches((costs + MARCHING) * side**3))


def _sample(
    field: Field,
    grid: Grid,
    backend: Backend | None,
    keys: Array,
    side: int,
    plan: Plan,
    evaluator: Evaluator,
) -> Array:
    indices = unpack(keys)[:, :, None] + np.arange(side)  # (3, bricks, 9)
    x, y, z = grid.positions(indices)
    # (bricks, z, xy): terms in x and y alone, or in z alone, cost a ninth or less.
    points = [
        x.take(np.arange(side**2) % side, 1)[:, None],
        y.repeat(side, 1)[:, None],
        z[:, :, None],
    ]
    values = field.values(plan, points, evaluator).reshape(len(keys), -1)
    if len(ties := find_ties(grid, values, backend)):
        plain = gather(is_plain(field.table, plan), ties // side**3)
        ties = ties[~plain | (gather(values.ravel(), ties) < 0)]
    if len(ties):
        brick, k, j, i = np.unravel_index(ties, (len(keys), side, side, side))
        at, flat = np.stack([x[brick, i], y[brick, j], z[brick, k]]), values.reshape(-1)
        flat[ties] = break_ties(field, grid, at, flat[ties], plan.take(brick), evaluator.spare)
    clear_ghosts(grid, indices, values)
    return values


def clear_ghosts(grid: Grid, indices: Array, values: Array) -> None:
    """`indices` is (3, bricks, 9)."""
    cubes = values.reshape(-1, *[indices.shape[2]] * 3)
    for axis, ghosts in enumerate(grid.ghostly(indices)):
        if ghosts.any():
            np.moveaxis(cubes, 3 - axis, 1)[ghosts] = 0


def every_brick(field: Field, grid: Grid) -> Iterator[tuple[Bricks, float]]:
    """The whole lattice with nothing pruned, in parts, each with the share that ends with it."""
    counts = (-(-grid.last // BRICK)).tolist()
    total, size = counts[0] * counts[1] * counts[2], max(20_000 // len(field.table.steps), 1)
    for start in range(0, total, size):
        rows, x = np.divmod(np.arange(start, min(start + size, total), dtype=np.int64), counts[0])
        z, y = np.divmod(rows, counts[1])
        keys = pack(np.stack([x, y, z]) * BRICK)
        yield Bricks(keys, field.whole(len(keys))), (start + len(keys)) / total
