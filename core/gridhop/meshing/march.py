"""Marching Cubes on blocks of samples. A block is a brick of 8³ cells, or a single cell.

A block owns the edges that start at the low corners of its cells, and makes their vertices. The
edges in its three high faces are borrowed from its neighbours, by key, when patches are welded.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array, gather, starts_of
from gridhop.meshing.cases import Table
from gridhop.meshing.grid import BITS, MASK, Grid, pack


class Patch(NamedTuple):
    """The surface in some blocks. Its vertices are numbered: owned ones, then borrowed ones."""

    vertices: Array  # (owned, 3)
    rows: Array  # the case table's rows for each cell in turn, with vertex numbers for edges
    cells: Array  # keys
    cases: Array
    loans: int  # how many uses of its vertices are due from other blocks
    lent: Array  # which vertices those are
    lent_keys: Array
    borrowed_keys: Array


class Block(NamedTuple):
    """For each sample of a block, in the order z, y, x."""

    keys: Array  # from the block's own
    is_cell: Array
    borrows: Array  # (3, samples): whether the edge along each axis is in the block but not its own
    borrowers: Array  # (3, samples): how many other blocks use that edge
    steps: Array  # (3,): from a sample to the next along each axis

    def offsets(self, table: Table, stride: int) -> Array:
        """From a cell to each edge of the table, where each axis's edges take `stride` places."""
        return np.asarray((table.edges >> 3) * stride + (self.steps @ CORNERS)[table.edges & 7])


# (3, 256): whether the edge from a cell's lowest corner along each axis is crossed.
_OWNS = (np.arange(256) ^ np.arange(256) >> np.array([[1], [2], [4]])) & 1 > 0


@cache
def block(samples: int) -> Block:
    side = round(samples ** (1 / 3))
    cells = side - 1
    index = np.indices((side,) * 3)[::-1].reshape(3, -1)
    is_cell = (index < cells).all(axis=0)
    sharers = 1 + (index == 0)
    borrowers = (sharers.prod(axis=0) // sharers - 1).astype(np.uint8)
    return Block(pack(index), is_cell, (index < cells) & ~is_cell, borrowers, side ** np.arange(3))


def march(grid: Grid, table: Table, origins: Array, values: Array) -> Patch:
    """`values` is (blocks, side³), for the blocks whose lowest corners have the keys `origins`.

    A "place" is an index into the flattened values. It names a sample, or the cell or an edge that
    starts there.
    """
    layout, flat = block(values.shape[1]), values.ravel()
    inside = np.zeros(flat.size + layout.steps.sum(), np.uint8)  # padded, for shifted views
    np.less(flat, 0, out=inside[: flat.size].view(bool))
    cells, cases = _crossed_cells(layout, inside)
    keys, local = _locate(layout, origins, cells)

    owned = [np.flatnonzero(gather(_OWNS[axis], cases)) for axis in range(3)]
    vertices = np.empty((sum(map(len, owned)), 3), np.float32)
    numbers = np.empty((3, flat.size), np.int32)  # of the vertex on each crossed edge
    lent, lent_keys, loans, count = [], [], 0, 0
    for axis, (which, step) in enumerate(zip(owned, layout.steps, strict=True)):
        places, points = gather(cells, which), gather(keys, which)
        near, far = gather(flat, places), gather(flat[step:], places)
        _place_vertices(
            grid, points, axis, near / (near - far), vertices[count : count + len(which)]
        )
        numbers[axis][places] = np.arange(count, count + len(which), dtype=np.int32)
        borrowers = gather(layout.borrowers[axis], gather(local, which))
        shared = np.flatnonzero(borrowers > 0)
        lent.append(shared + count)
        lent_keys.append(_edge_keys(gather(points, shared), axis, gather(near, shared) < 0))
        loans, count = loans + int(borrowers.sum()), count + len(which)

    borrowed = []
    for axis, step in enumerate(layout.steps):
        crossed = inside[: flat.size] != inside[step : step + flat.size]
        places = np.flatnonzero(crossed.reshape(values.shape) & layout.borrows[axis])
        numbers[axis][places] = np.arange(count, count + len(places), dtype=np.int32)
        points, _ = _locate(layout, origins, places)
        borrowed.append(_edge_keys(points, axis, gather(inside, places)))
        count += len(places)

    rows = _rows(table, layout, cells, cases, numbers)
    joined = map(np.concatenate, (lent, lent_keys, borrowed))
    return Patch(vertices, rows, keys, cases, loans, *joined)


def _crossed_cells(layout: Block, inside: Array) -> tuple[Array, Array]:
    """The places and cases of the cells whose corners differ in sign."""
    cases = inside
    for axis, step in enumerate(layout.steps):
        cases = cases[:-step] + cases[step:] * np.uint8(1 << (1 << axis))
    mixed = cases + np.uint8(1) > 1  # 255 wraps around to 0
    cells = np.flatnonzero(mixed.reshape(-1, len(layout.keys)) & layout.is_cell)
    return cells, gather(cases, cells)


def _locate(layout: Block, origins: Array, places: Array) -> tuple[Array, Array]:
    """Each place's key, and its index within its block."""
    blocks = places // len(layout.keys)
    local = places - blocks * len(layout.keys)
    return gather(origins, blocks) + gather(layout.keys, local), local


def _place_vertices(grid: Grid, points: Array, axis: int, share: Array, out: Array) -> None:
    """So far along the edges from these points, but never at an end, where others could meet it."""
    for column in range(3):
        index = points >> BITS * column & MASK
        if column == axis:
            start, length, low, high = gather(grid.edges[axis], index).T
            out[:, column] = np.fmin(np.fmax(start + length * share, low), high)
        else:
            out[:, column] = gather(grid.axes[column], index)


def _edge_keys(points: Array, axis: int, inside: Array) -> Array:
    """With the side that is inside, so that blocks which disagree on it fail to weld."""
    return np.asarray(points * 8 + 2 * axis + inside)


def _rows(table: Table, layout: Block, cells: Array, cases: Array, numbers: Array) -> Array:
    """The table's rows for each cell, with vertex numbers in place of edges."""
    counts = gather(table.counts, cases)
    starts = starts_of(counts)
    # One repeat carries both the cell's place and, in the low bits, its row of the table.
    packed = np.repeat(cells * 4096 + gather(table.first, cases) - starts[:-1], counts)
    packed += np.arange(len(packed))
    places, table_rows = packed >> 12, packed & 4095
    rows = np.empty((len(packed), table.edges.shape[1]), np.int32)
    for column, offsets in enumerate(layout.offsets(table, numbers.shape[1]).T):
        rows[:, column] = gather(numbers.ravel(), gather(offsets, table_rows) + places)
    return rows
