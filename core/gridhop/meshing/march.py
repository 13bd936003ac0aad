"""Marching Cubes on blocks of samples. A block is a brick of 8³ cells, or a single cell.

A block owns the edges that start at the low corners of its cells, and makes their vertices. The
edges in its three high faces are borrowed from its neighbours, by key, when patches are welded.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array, ranges
from gridhop.meshing.cases import Table
from gridhop.meshing.grid import Grid, pack, unpack


class Patch(NamedTuple):
    """The surface in some blocks. Its vertices are numbered: owned ones, then borrowed ones."""

    vertices: Array  # (owned, 3)
    rows: Array  # the case table's rows for each cell in turn, with vertex numbers for edges
    cells: Array  # keys
    cases: Array
    lent: Array  # the owned vertices that other blocks use
    lent_keys: Array
    loans: int  # how many uses those are due
    borrowed_keys: Array


class Block(NamedTuple):
    """For each sample of a block, in the order z, y, x."""

    keys: Array  # from the block's own
    is_cell: Array
    borrows: Array  # (3, samples): whether the edge along each axis is in the block but not its own
    borrowers: Array  # (3, samples): how many other blocks use that edge
    steps: Array  # (3,): from a sample to the next along each axis


@cache
def block(cells: int) -> Block:
    side = cells + 1
    index = np.indices((side,) * 3)[::-1].reshape(3, -1)
    is_cell = (index < cells).all(axis=0)
    sharers = 1 + (index == 0)
    borrowers = (sharers.prod(axis=0) // sharers - 1).astype(np.uint8)
    return Block(pack(index), is_cell, (index < cells) & ~is_cell, borrowers, side ** np.arange(3))


def march(grid: Grid, table: Table, origins: Array, values: Array) -> Patch:
    """`values` is (blocks, side³), for the blocks whose lowest corners have the keys `origins`."""
    layout = block(round(values.shape[1] ** (1 / 3)) - 1)
    flat, samples = values.ravel(), values.shape[1]
    inside = np.zeros(flat.size + layout.steps.sum(), np.uint8)  # padded, for shifted views
    np.less(flat, 0, out=inside[: flat.size].view(bool))

    cases = inside
    for axis, step in enumerate(layout.steps):
        cases = cases[:-step] + cases[step:] * np.uint8(1 << (1 << axis))
    cells = np.flatnonzero((cases + np.uint8(1) > 1).reshape(values.shape) & layout.is_cell)
    cases = cases.take(cells)
    owner = cells // samples
    local = cells - owner * samples
    keys = origins.take(owner) + layout.keys.take(local)

    numbers = np.empty((3, flat.size), np.int32)  # of the vertex on each crossed edge
    owned = [np.flatnonzero((cases ^ cases >> (1 << axis)) & 1 > 0) for axis in range(3)]
    vertices = np.empty((sum(map(len, owned)), 3), np.float32)
    corners = unpack(keys)
    positions = grid.positions(corners)
    lent, lent_keys, loans, count = [], [], 0, 0
    for axis, (which, step) in enumerate(zip(owned, layout.steps, strict=True)):
        starts, mine = cells.take(which), slice(count, count + len(which))
        numbers[axis, starts] = np.arange(mine.start, mine.stop, dtype=np.int32)
        near, far = flat.take(starts), flat.take(starts + step)
        for other in range(3):
            if other == axis:
                along = _along(grid.edges[:, axis], corners[axis].take(which), near, far)
            vertices[mine, other] = along if other == axis else positions[other].take(which)
        borrowers = layout.borrowers[axis].take(local.take(which))
        shared = np.flatnonzero(borrowers > 0)
        lent.append(shared + count)
        lent_keys.append(edge_keys(keys.take(which[shared]), axis, near[shared] < 0))
        loans, count = loans + int(borrowers.sum()), mine.stop

    borrowed_keys = []
    for axis, step in enumerate(layout.steps):
        crossed = inside[: flat.size] != inside[step : step + flat.size]
        starts = np.flatnonzero(crossed.reshape(values.shape) & layout.borrows[axis])
        numbers[axis, starts] = np.arange(count, count + len(starts), dtype=np.int32)
        owner = starts // samples
        points = origins.take(owner) + layout.keys.take(starts - owner * samples)
        borrowed_keys.append(edge_keys(points, axis, inside.take(starts)))
        count += len(starts)

    counts = table.count.take(cases)
    table_rows, bases = ranges(table.first.take(cases), counts), np.repeat(cells, counts)
    offsets = (table.edges >> 3) * flat.size + (layout.steps @ CORNERS)[table.edges & 7]
    rows = np.empty((len(bases), offsets.shape[1]), np.int32)
    for column, offset in enumerate(offsets.T):
        rows[:, column] = numbers.take(offset.take(table_rows) + bases)
    lent_vertices, borrowed = np.concatenate(lent), np.concatenate(borrowed_keys)
    return Patch(
        vertices, rows, keys, cases, lent_vertices, np.concatenate(lent_keys), loans, borrowed
    )


def edge_keys(points: Array, axis: int, inside: Array) -> Array:
    """With the side that is inside, so that blocks which disagree on it fail to weld."""
    return np.asarray((points << 3) + 2 * axis + inside)


def _along(edges: Array, index: Array, near: Array, far: Array) -> Array:
    """Where the field crosses zero, but never at either end: vertices there would coincide."""
    start, length, low, high = edges.take(index, axis=1)
    return np.asarray(np.fmin(np.fmax(start + length * (near / (near - far)), low), high))
