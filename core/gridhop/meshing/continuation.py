"""Crawl along the surface from seed cells.

The surface that leaves a cell through a face enters its neighbour, so whatever this finds is
closed, however wrong the search that gave the seeds. Each point is evaluated once and remembered:
all cells agree on it, even for a network, whose rounding depends on its batch.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from gridhop.arrays import CORNERS, Array
from gridhop.field.field import Field, Steps
from gridhop.meshing.cases import crossed_faces
from gridhop.meshing.grid import STRIDES, Grid, pack, unpack
from gridhop.meshing.keytable import KeyTable

_BATCH = 8192  # cells
_CORNER_KEYS = pack(CORNERS)
_FACE_KEYS = np.outer(STRIDES, [-1, 1]).ravel()


class Samples:
    """The field at lattice points."""

    def __init__(self, field: Field, grid: Grid) -> None:
        self.field, self.grid = field, grid
        self._table = KeyTable()
        self._values = np.empty(0, np.float32)

    def at(self, keys: Array) -> Steps[Array]:
        numbers, new = self._table.add(keys.ravel())
        if self._table.size > len(self._values):
            self._values = np.resize(self._values, 2 * self._table.size)
        indices = unpack(new)
        real = np.flatnonzero(~self.grid.ghostly(indices).any(axis=0))
        values = self._values[self._table.size - len(new) : self._table.size]
        values[:] = 0
        values[real] = yield from self.field.sample(self.grid.positions(indices[:, real]))
        return self._values.take(numbers).reshape(keys.shape)


def crawl(samples: Samples, seeds: Array) -> Iterator[tuple[Array, Array] | None]:
    """Batches of the cells that hold surface, as keys and (n, 8) values. None is just a pause."""
    visited = KeyTable(len(seeds))
    waiting = deque([visited.add(seeds)[1]])
    while waiting:
        cells = waiting.popleft()
        while waiting and len(cells) < _BATCH:
            cells = np.concatenate([cells, waiting.popleft()])
        if len(cells) > _BATCH:
            waiting.appendleft(cells[_BATCH:])
            cells = cells[:_BATCH]
        values = yield from samples.at(cells[:, None] + _CORNER_KEYS)
        cases = np.packbits(values.ravel() < 0, bitorder="little")
        face, cell = np.nonzero(crossed_faces().take(cases, axis=1))
        if len(neighbours := visited.add(cells[cell] + _FACE_KEYS[face])[1]):
            waiting.append(neighbours)
        crossed = (cases > 0) & (cases < 255)
        yield cells[crossed], values[crossed]


def seeds_near(samples: Samples, points: Array) -> Steps[Array]:
    """For each of (n, 3) points, the nearest cell along a lattice line that holds surface."""
    grid, seeds = samples.grid, []
    for index in grid.cells_at(points.T).T:
        found = []
        for axis, stride in enumerate(STRIDES):
            steps = np.arange(grid.last[axis] + 1) - index[axis]
            line = pack(index) + stride * steps
            crossed = np.flatnonzero(np.diff((yield from samples.at(line)) < 0))
            found += zip(abs(steps[crossed]).tolist(), line[crossed].tolist(), strict=True)
        seeds += [min(found)[1]] if found else []
    return np.array(seeds, np.int64)
