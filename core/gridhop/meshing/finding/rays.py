"""Gridhopping as published by Markuš and Sužnjević, with many rays in step.

One ray runs up each column of cells, from its lowest cell's centre. It hops by the distance bound
until that is at most √6/2 cells. There it takes the cell whose centre is at or just below it, and
goes on from the next cell's centre. A ray never moves backward.
"""

import math

import numpy as np

from gridhop.arrays import Array
from gridhop.field.field import Field
from gridhop.meshing.grid import Grid, pack
from gridhop.meshing.memory import check_cells
from gridhop.steps import Steps

NEAR = math.sqrt(6) / 2  # in cells
_RAYS = 1 << 15  # in flight at once


def cast_rays(field: Field, grid: Grid, safety: float) -> Steps[Array]:
    """Keys of the cells that the rays take. The field's slope is multiplied by `safety`."""
    nx, ny, nz = grid.cells
    taken, count = [], 0
    for first in range(0, nx * ny, _RAYS):
        j, i = np.divmod(np.arange(first, min(first + _RAYS, nx * ny)), nx)
        k = np.zeros(len(i))  # each ray's height in cells, above the lowest centre
        while len(k):
            points = grid.box[0][:, None] + (np.stack([i, j, k]) + 0.5) * grid.cell
            hop = yield from _distance_bound(field, points.astype(np.float32), grid.cell, safety)
            near = hop <= NEAR
            cell = k.astype(np.int64)
            taken.append(pack(np.stack([i[near], j[near], cell[near]]) + 1))  # after the ghosts
            count += len(taken[-1])
            k = np.where(near, cell + 1, k + hop)
            flying = k < nz
            i, j, k = i[flying], j[flying], k[flying]
        check_cells(grid, count // 8)  # of which few hold surface, but all take room
        yield first / (nx * ny)
    return np.concatenate(taken)


def _distance_bound(field: Field, points: Array, cell: float, safety: float) -> Steps[Array]:
    """In cells: |f| / λ, as in the paper, or else the widest cube that is proved empty."""
    if slope := field.table.slope:
        return np.asarray(abs((yield from field.sample(points))) / (slope * safety * cell))
    bound, open_, reach = np.zeros(points.shape[1]), np.arange(points.shape[1]), 1.25
    while len(open_) and reach < 1e5:
        centres, half = points[:, open_], np.float32(reach * cell)
        low, high, _ = yield from field.enclose(
            field.whole(1), np.zeros_like(open_), centres - half, centres + half, safety=safety
        )
        open_ = open_[(low > 0) | (high < 0)]
        bound[open_], reach = reach, 2 * reach
    return bound
