"""Join patches into one surface. Only the vertices on the seams between blocks are looked up."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, starts_of
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.march import Patch
from gridhop.steps import Steps, in_steps, quietly


class Surface(NamedTuple):
    """As a patch, with nothing borrowed. Only the dual styles need, and get, the cells."""

    vertices: Array
    rows: Array
    cells: Array
    cases: Array


def _starts(lengths: list[int]) -> list[int]:
    return list(starts_of(np.array(lengths, np.intp)).tolist())


def settle_loans(
    patches: list[Patch], key_table: type[KeyTable], threads: int
) -> Steps[list[Array] | None]:
    """For each patch, the final numbers of the vertices it borrows. None if a seam is open."""
    if sum(p.loans for p in patches) != sum(len(p.borrowed_keys) for p in patches):
        return None
    seams = key_table(sum(len(patch.lent) for patch in patches))
    bases = _starts([len(patch.vertices) for patch in patches])

    def lend(i: int) -> None:
        seams.extend(patches[i].lent_keys, patches[i].lent + bases[i])

    yield from quietly(in_steps(lend, range(len(patches)), threads=1))
    borrowed = yield from quietly(in_steps(lambda p: seams.find(p.borrowed_keys), patches, threads))
    return None if any((numbers < 0).any() for numbers in borrowed) else borrowed


def weld(patches: list[Patch], borrowed: list[Array], threads: int) -> Steps[Surface]:
    """Takes the patches out of their list, and lets go of each in turn, to save memory."""
    waiting = dict(enumerate(patches))
    vertex = _starts([len(patch.vertices) for patch in patches])
    row = _starts([len(patch.rows) for patch in patches])
    dual = patches[0].rows.shape[1] == 1
    cell = _starts([len(patch.cells) * dual for patch in patches])
    surface = Surface(
        np.empty((vertex[-1], 3), np.float32),
        np.empty((row[-1], patches[0].rows.shape[1]), np.int32),
        np.empty(cell[-1], np.int64),
        np.empty(cell[-1], np.uint8),
    )
    patches.clear()

    def place(i: int) -> None:
        patch, cells = waiting.pop(i), slice(cell[i], cell[i + 1])
        surface.vertices[vertex[i] : vertex[i + 1]] = patch.vertices
        if dual:
            surface.cells[cells], surface.cases[cells] = patch.cells, patch.cases
        final = np.concatenate([np.arange(vertex[i], vertex[i + 1], dtype=np.int32), borrowed[i]])
        final.take(patch.rows, out=surface.rows[row[i] : row[i + 1]], mode="wrap")

    yield from in_steps(place, range(len(waiting)), threads)
    return surface
