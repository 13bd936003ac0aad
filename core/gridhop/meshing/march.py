"""Marching Cubes on blocks of samples. A block is a brick of 8³ cells, or a single cell.

A block owns the edges that start at the low corners of its cells, and makes their vertices. The
edges in its three high faces are *foreign*: their vertices are looked up when patches are welded.
An edge's key is 4 × that of its lower end, plus its axis; axis 3 stands for a cell's centre.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array, divided, gather, starts_of
from gridhop.meshing.cases import AMBIGUOUS, Table, decide
from gridhop.meshing.grid import BITS, MASK, Grid, pack

_CORNER_KEYS = pack(CORNERS)
# A cell's twelve edges, and four repeats; and by its signs, a byte for each that is crossed.
EDGES = np.resize([8 * a + c for a in range(3) for c in range(8) if not c >> a & 1], 16)
_SIGNS = np.arange(256)[:, None] >> (EDGES & 7)
CROSSED = ((_SIGNS ^ _SIGNS >> (1 << (EDGES >> 3))) & 1).astype(np.uint8).view(np.uint64)


class Patch(NamedTuple):
    """The surface in some blocks, cell after cell. Its vertices are its own, then foreign ones."""

    vertices: Array  # (own, 3)
    edges: Array  # (own,) keys
    rows: Array  # (rows, 3 or 1): the case table's rows, with vertex numbers for edges
    cells: Array  # (cells,) keys
    cases: Array  # (cells,)
    shared: Array  # (shared,): the own vertices that other blocks use too
    uses: int  # how many times they do, in all
    # Seam keys: 2 × an edge's, plus 1 if its lower end is inside. Blocks that disagree do not weld.
    shared_keys: Array  # (shared,)
    foreign_keys: Array  # (foreign,)
    foreign_shares: Array  # (foreign,): how far along its edge each lies


class Block(NamedTuple):
    """For each sample of a block, in the order z, y, x."""

    keys: Array  # (samples,), from the block's own
    is_cell: Array  # (samples,)
    high: Array  # (samples,): whether its cell has a foreign edge
    reported: (
        Array  # (samples, 2): a byte for each of those, of `EDGES`, that no other cell reports
    )
    users: Array  # (samples, 4): how many other blocks use each edge that it owns
    steps: Array  # (4,): from a sample to the next along each axis
    corners: Array  # (8,): from a cell to each of its corners

    def offsets(self, table: Table) -> Array:
        """From 4 × a cell's place to each edge of the table, where each sample has 4 edges."""
        return np.asarray((table.edges >> 3) + 4 * self.corners[table.edges & 7])


@cache
def block(samples: int) -> Block:
    side = round(samples ** (1 / 3))
    cells = side - 1
    index = np.indices((side,) * 3)[::-1].reshape(3, -1)
    is_cell = (index < cells).all(axis=0)
    sharers, users = 1 + (index == 0), np.zeros((samples, 4), np.uint8)
    users[:, :3] = (sharers.prod(axis=0) // sharers - 1).T
    steps = np.array([1, side, side * side, 0], np.intp)
    high = index == cells - 1
    reported = (CORNERS[:, None, EDGES & 7] <= high[:, :, None]).all(axis=0)
    reported = np.ascontiguousarray(reported & (EDGES & 7 > 0) & (np.arange(16) < 12))
    rims = high.any(axis=0), reported.view(np.uint64)
    return Block(pack(index), is_cell, *rims, users, steps, steps[:3] @ CORNERS)


def march(grid: Grid, table: Table, origins: Array, values: Array) -> Patch:
    """`values` is (blocks, side³), for the blocks whose lowest corners have the keys `origins`.

    A "place" is an index into the flattened values. It names a sample, or the cell or an edge that
    starts there.
    """
    layout, flat = block(values.shape[1]), values.ravel()
    inside = np.zeros(flat.size + layout.steps.sum(), np.uint8)  # padded, for shifted views
    np.less(flat, 0, out=inside[: flat.size].view(bool))
    cells, signs = _crossed_cells(layout, inside)
    cases = cases_of(layout, flat, cells, signs)
    keys, local = _locate(layout, origins, cells)

    owned = np.flatnonzero(gather(table.owns.view(np.uint32), cases).view(bool))
    which, axes = owned >> 2, owned & 3
    places, points = gather(cells, which), gather(keys, which)
    near, far = gather(flat, places), gather(flat, places + gather(layout.steps, axes))
    with np.errstate(all="ignore"):  # a centre has no far end
        vertices = place_vertices(grid, points, axes, near / (near - far))
    edges = 4 * points + axes
    if len(centres := (axes == 3).nonzero()[0]):
        at = which[centres]
        vertices[centres] = place_centres(grid, table, layout, flat, cells[at], keys[at], cases[at])
    users = gather(layout.users.ravel(), 4 * gather(local, which) + axes)
    shared = (users > 0).nonzero()[0]
    shared_keys = 2 * gather(edges, shared) + (gather(near, shared) < 0)

    rim = gather(layout.high, local).nonzero()[0]
    wanted = gather(CROSSED, gather(signs, rim)) & gather(layout.reported, gather(local, rim))
    found = wanted.view(bool).ravel().nonzero()[0]
    rim, edge = gather(rim, found >> 4), gather(EDGES, found & 15)
    along, corner = edge >> 3, edge & 7
    foreign = gather(cells, rim) + gather(layout.corners, corner)
    near, far = gather(flat, foreign), gather(flat, foreign + gather(layout.steps, along))
    foreign_keys = 8 * (gather(keys, rim) + gather(_CORNER_KEYS, corner)) + 2 * along + (near < 0)

    numbers = np.empty(4 * flat.size, np.int32)  # of the vertex on each crossed edge
    count = len(places) + len(foreign)
    numbers[4 * places + axes] = np.arange(len(places), dtype=np.int32)
    numbers[4 * foreign + along] = np.arange(len(places), count, dtype=np.int32)
    rows = _rows(table, layout, cells, cases, numbers)
    seams = shared.astype(np.int32), int(users.sum()), shared_keys, foreign_keys
    return Patch(vertices, edges, rows, keys, cases, *seams, near / (near - far))


def _crossed_cells(layout: Block, inside: Array) -> tuple[Array, Array]:
    """The places and the signs of the cells whose corners differ in sign."""
    signs = inside
    for axis, step in enumerate(layout.steps[:3]):
        signs = signs[:-step] + signs[step:] * np.uint8(1 << (1 << axis))
    mixed = signs + np.uint8(1) > 1  # 255 wraps around to 0
    cells = np.flatnonzero(mixed.reshape(-1, len(layout.keys)) & layout.is_cell)
    return cells, gather(signs, cells)


def cases_of(layout: Block, values: Array, cells: Array, signs: Array) -> Array:
    """Of the cells at these places in the flattened values."""
    cases = signs.astype(np.uint16)
    if len(unsure := (gather(AMBIGUOUS, signs) > 0).nonzero()[0]):
        cases[unsure] = decide(signs[unsure], gather(values, cells[unsure, None] + layout.corners))
    return cases


def _locate(layout: Block, origins: Array, places: Array) -> tuple[Array, Array]:
    """Each place's key, and its index within its block."""
    blocks, local = divided(places, len(layout.keys))
    return gather(origins, blocks) + gather(layout.keys, local), local


def place_vertices(grid: Grid, points: Array, axes: Array, shares: Array) -> Array:
    """(n, 3): so far along the edges from these points, but never at an end, where others meet."""
    vertices = np.empty((len(points), 3), np.float32)
    indices = np.ascontiguousarray(points, "<i8").view("<u2").reshape(-1, 4)
    for axis in range(3):
        vertices[:, axis] = gather(grid.axes[axis], points >> BITS * axis & MASK)
    own = np.minimum(axes, 2)
    rows = np.arange(0, 4 * len(points), 4) + own
    edges = gather(grid.edges.reshape(-1, 4), gather(indices.ravel(), rows) + own * grid.last.max())
    start, length, low, high = edges.T
    vertices.ravel()[rows - (rows >> 2)] = np.fmin(np.fmax(start + length * shares, low), high)
    return vertices


def place_centres(
    grid: Grid, table: Table, layout: Block, values: Array, cells: Array, keys: Array, cases: Array
) -> Array:
    """(n, 3): the mean of the crossings around each centre, for the cells at these places."""
    cell, edge = np.nonzero(table.rims[cases])
    axes, start = edge >> 3, cells[cell] + layout.corners[edge & 7]
    near, far = values[start], values[start + layout.steps[axes]]
    crossings = place_vertices(grid, keys[cell] + _CORNER_KEYS[edge & 7], axes, near / (near - far))
    counts = np.bincount(cell)
    means = np.add.reduceat(crossings.astype(float), starts_of(counts)[:-1]) / counts[:, None]
    return np.clip(means.T, *grid.interiors(keys)).T.astype(np.float32)


def _rows(table: Table, layout: Block, cells: Array, cases: Array, numbers: Array) -> Array:
    """The table's rows for each cell, with vertex numbers in place of edges."""
    counts = gather(table.counts, cases)
    starts = starts_of(counts)
    # One running sum, which is quicker than a repeat, carries both the cell's place and, in the low
    # bits, its row of the table.
    packed, firsts = np.ones(starts[-1], np.int64), (cells << 15) + gather(table.first, cases)
    firsts[1:] -= firsts[:-1] + (counts[:-1] - 1)
    packed[starts[:-1]] = firsts
    packed.cumsum(out=packed)
    places, table_rows = packed >> 13, packed & 8191
    rows = np.empty((len(packed), table.edges.shape[1]), np.int32)
    for column, offsets in enumerate(layout.offsets(table).T):
        rows[:, column] = gather(numbers, gather(offsets, table_rows) + places)
    return rows
