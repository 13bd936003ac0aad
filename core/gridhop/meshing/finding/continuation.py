"""Crawl along the surface from seed cells.

The surface that leaves a cell through a face enters its neighbour, so whatever this finds is
closed, however wrong the search that gave the seeds. Each point is evaluated once and remembered:
all cells agree on it, even for a network, whose rounding depends on its batch.
"""

from collections import deque

import numpy as np

from gridhop.arrays import CORNERS, Array, gather, spans
from gridhop.field.field import Field
from gridhop.meshing.cases import CROSSED_FACES
from gridhop.meshing.finding.pages import Pages
from gridhop.meshing.grid import FACE_KEYS, Grid, pack, ranks_of, unpack
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.memory import check_cells
from gridhop.meshing.ties import break_ties, find_ties
from gridhop.steps import Steps

_BATCH = 8192  # cells
_CORNER_KEYS = pack(CORNERS)


class Samples:
    """The field at lattice points."""

    def __init__(self, field: Field, grid: Grid, key_table: type[KeyTable]) -> None:
        self.field, self.grid, self.key_table = field, grid, key_table
        self._pages = Pages(key_table)

    def at(self, keys: Array) -> Steps[Array]:
        places, new = self._pages.claim(keys.ravel())
        indices, fresh = unpack(gather(keys.ravel(), new)), gather(places, new)
        values = self._pages.data.view(np.float32)
        if (ghosts := self.grid.ghostly(indices).any(axis=0)).any():
            values[fresh[ghosts]] = 0
            indices, fresh = indices[:, ~ghosts], fresh[~ghosts]
        points = self.grid.positions(indices)
        found = yield from self.field.sample(points)
        if len(ties := find_ties(self.grid, found)):
            found[ties] = break_ties(self.field, self.grid, points[:, ties], found[ties])
        values[fresh] = found
        return gather(values, places).reshape(keys.shape)


def crawl(samples: Samples, seeds: Array) -> Steps[tuple[Array, Array]]:
    """The keys of the cells that hold surface, in the order of bricks, and their (n, 8) values."""
    size = int(_BATCH * max(samples.field.evaluators[0].batch, 1))
    visited = Pages(samples.key_table)
    waiting: deque[Array] = deque()

    def visit(keys: Array) -> None:
        new = gather(keys, visited.claim(keys)[1])
        waiting.extend(new[span] for span in spans(len(new), size))

    for span in spans(len(seeds), size):
        visit(seeds[span])
        yield 0.0
    found, done = [(seeds[:0], np.empty((0, 8), np.float32))], 0
    while waiting:
        cells = waiting.popleft()
        while waiting and len(cells) + len(waiting[0]) <= size:
            cells = np.concatenate([cells, waiting.popleft()])
        values = yield from samples.at(cells[:, None] + _CORNER_KEYS)
        cases = np.packbits(values.ravel() < 0, bitorder="little")
        exits = gather(CROSSED_FACES, cases).T
        visit(
            np.concatenate(
                [cells.compress(out) + step for out, step in zip(exits, FACE_KEYS, strict=True)]
            )
        )
        crossed = np.flatnonzero((cases > 0) & (cases < 255))
        found.append((gather(cells, crossed), gather(values, crossed)))
        done += len(cells)
        check_cells(samples.grid, done // 2)
        yield done / max(visited.size, 1)
    cells, values = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(ranks_of(cells))
    return gather(cells, order), gather(values, order)


def seeds_near(samples: Samples, points: Array) -> Steps[Array]:
    """For each of (n, 3) points, the nearest cell along a lattice line that holds surface."""
    grid, seeds = samples.grid, []
    cells = grid.cells_at(points.T)
    for reach in (2, 16, int(grid.last.max())):
        steps = np.arange(-reach, reach + 2)
        lines = cells[:, :, None, None] + np.eye(3, dtype=np.int64)[:, None, :, None] * steps
        keys = pack(np.clip(lines.T, 0, grid.last).T)  # (points, axes, steps)
        crossed = np.diff((yield from samples.at(keys)) < 0)
        gaps = np.where(crossed, abs(steps[:-1]), np.inf).reshape(len(keys), 3 * len(steps) - 3)
        axis, step = np.divmod(gaps.argmin(axis=1), len(steps) - 1)
        found = crossed.any(axis=(1, 2))
        seeds.append(keys[np.arange(len(keys)), axis, step][found])
        cells = cells[:, ~found]
    return np.concatenate(seeds)
