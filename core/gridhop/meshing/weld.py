"""Join patches into one surface. Only the vertices on the seams between blocks are looked up."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, ranges, starts_of
from gridhop.meshing.backend import Backend
from gridhop.meshing.cases import Table
from gridhop.meshing.grid import Grid, ranks_of
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.march import Patch, place_vertices
from gridhop.steps import Steps, in_steps, quietly


class Surface(NamedTuple):
    """As a patch. Where it is open, it has vertices on its rim that none of its cells own."""

    vertices: Array  # (vertices, 3)
    edges: Array  # (vertices,) keys; see `march`
    rows: Array  # (rows, 3 or 1)
    cells: Array  # (cells,) keys
    cases: Array  # (cells,)


class Seams(NamedTuple):
    numbers: list[Array]  # for each patch, the final numbers of its foreign vertices, or -1
    closed: bool


def _starts(arrays: list[Array]) -> list[int]:
    return list(starts_of(np.array([len(array) for array in arrays], np.intp)).tolist())


def match_seams(patches: list[Patch], backend: Backend) -> Steps[Seams]:
    table = backend.fastest(KeyTable)(sum(len(patch.shared) for patch in patches))
    bases = _starts([patch.vertices for patch in patches])

    def enter(i: int) -> None:
        table.extend(patches[i].shared_keys, patches[i].shared + bases[i])

    yield from quietly(in_steps(enter, range(len(patches)), threads=1))
    found = in_steps(lambda patch: table.find(patch.foreign_keys), patches, backend.threads)
    numbers = yield from quietly(found)
    # Each vertex must be found, and be used by every block around it.
    used = sum(patch.uses for patch in patches) == sum(map(len, numbers))
    return Seams(numbers, used and all((of_patch >= 0).all() for of_patch in numbers))


def weld(grid: Grid, patches: list[Patch], seams: Seams, threads: int) -> Steps[Surface]:
    """Takes the patches out of their list, and lets go of each in turn, to save memory."""
    vertex, edge, row, cell = (
        _starts(list(arrays)) for arrays in zip(*(p[:4] for p in patches), strict=True)
    )
    numbers, rim, rim_edges = seams.numbers, np.empty((0, 3), np.float32), np.empty(0, np.int64)
    if not seams.closed:
        numbers, rim, rim_edges = _add_rim(grid, patches, seams.numbers, vertex[-1])
    surface = Surface(
        np.empty((vertex[-1] + len(rim), 3), np.float32),
        np.empty(edge[-1] + len(rim), np.int64),
        np.empty((row[-1], patches[0].rows.shape[1]), np.int32),
        np.empty(cell[-1], np.int64),
        np.empty(cell[-1], np.uint16),
    )
    surface.vertices[vertex[-1] :], surface.edges[edge[-1] :] = rim, rim_edges
    waiting = dict(enumerate(patches))
    patches.clear()

    def place(i: int) -> None:
        patch, cells = waiting.pop(i), slice(cell[i], cell[i + 1])
        surface.vertices[vertex[i] : vertex[i + 1]] = patch.vertices
        surface.edges[edge[i] : edge[i + 1]] = patch.edges
        surface.cells[cells], surface.cases[cells] = patch.cells, patch.cases
        final = np.concatenate([np.arange(vertex[i], vertex[i + 1], dtype=np.int32), numbers[i]])
        final.take(patch.rows, out=surface.rows[row[i] : row[i + 1]], mode="wrap")

    yield from in_steps(place, range(len(waiting)), threads)
    return surface


def in_order(surface: Surface, table: Table) -> Surface:
    """As whole bricks would have given it, from smaller ones; with the rim's vertices in place."""
    vertices = np.argsort(4 * ranks_of(surface.edges >> 2) + (surface.edges & 3), kind="stable")
    cells, numbers = (
        np.argsort(ranks_of(surface.cells), kind="stable"),
        np.empty(len(vertices), np.int32),
    )
    numbers[vertices] = np.arange(len(vertices), dtype=np.int32)
    counts = gather(table.counts, surface.cases)
    rows = gather(surface.rows, ranges(gather(starts_of(counts), cells), gather(counts, cells)))
    places, edges = gather(surface.vertices, vertices), gather(surface.edges, vertices)
    return Surface(places, edges, gather(numbers, rows), surface.cells[cells], surface.cases[cells])


def _add_rim(
    grid: Grid, patches: list[Patch], numbers: list[Array], count: int
) -> tuple[list[Array], Array, Array]:
    """Make the foreign vertices that were not found: the new numbers, their places and edges."""
    every = np.concatenate(numbers)
    missing = np.flatnonzero(every < 0)
    keys = np.concatenate([patch.foreign_keys for patch in patches])[missing] >> 1
    shares = np.concatenate([patch.foreign_shares for patch in patches])[missing]
    edges, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    every[missing] = count + copies
    vertices = place_vertices(grid, edges >> 2, edges & 3, shares[first])
    return np.split(every, _starts(numbers)[1:-1]), vertices, edges
