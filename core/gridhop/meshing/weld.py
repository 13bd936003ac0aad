"""Join patches into one surface. Only the vertices on the seams between blocks are looked up."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, starts_of
from gridhop.field.field import Steps
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.march import Patch


class Surface(NamedTuple):
    """As a patch, with nothing borrowed."""

    vertices: Array
    rows: Array
    cells: Array
    cases: Array


def settle_loans(patches: list[Patch]) -> Steps[list[Array] | None]:
    """For each patch, the final numbers of the vertices it borrows. None if a seam is open."""
    if sum(p.loans for p in patches) != sum(len(p.borrowed_keys) for p in patches):
        return None
    seams = KeyTable(sum(len(patch.lent) for patch in patches))
    bases = starts_of(np.array([len(patch.vertices) for patch in patches]))
    lent = np.concatenate([p.lent + base for p, base in zip(patches, bases, strict=False)])
    for patch in patches:
        seams.extend(patch.lent_keys)
        yield
    borrowed = []
    for patch in patches:
        found = seams.find(patch.borrowed_keys)
        if (found < 0).any():
            return None
        borrowed.append(lent.take(found).astype(np.int32))
        yield
    return borrowed


def weld(patches: list[Patch], borrowed: list[Array]) -> Steps[Surface]:
    """Empties the list of patches as it goes, to keep the peak of memory low."""
    vertices = np.empty((sum(len(patch.vertices) for patch in patches), 3), np.float32)
    rows = np.empty((sum(len(patch.rows) for patch in patches), patches[0].rows.shape[1]), np.int32)
    cells = np.concatenate([patch.cells for patch in patches])
    cases = np.concatenate([patch.cases for patch in patches])
    vertex_end, row_end = len(vertices), len(rows)
    while patches:
        patch = patches.pop()
        vertex_start, row_start = vertex_end - len(patch.vertices), row_end - len(patch.rows)
        vertices[vertex_start:vertex_end] = patch.vertices
        final = np.concatenate(
            [np.arange(vertex_start, vertex_end, dtype=np.int32), borrowed.pop()]
        )
        final.take(patch.rows, out=rows[row_start:row_end], mode="clip")
        vertex_end, row_end = vertex_start, row_start
        yield
    return Surface(vertices, rows, cells, cases)
