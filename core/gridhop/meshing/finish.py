"""From the welded crossings to the mesh of a style, with its colours, normals and materials.

A result depends only on what lies within a few cells of it, so the surface may be open.
"""

import numpy as np

from gridhop.arrays import gather
from gridhop.meshing import cases
from gridhop.meshing.dual import dualize, link
from gridhop.meshing.normals import field_normals
from gridhop.meshing.piece import Piece
from gridhop.meshing.probe import Probe
from gridhop.meshing.sharp import sharpen
from gridhop.meshing.weld import Surface
from gridhop.steps import Steps, within


def needs_neighbours(style: str, normals: bool, materials: tuple[str, ...]) -> bool:
    """If not, a brick's result is its own cells' alone, and its vertices are their crossings."""
    return style != "triangles" or normals or bool(materials)


def finish(
    surface: Surface, probe: Probe, style: str, colored: bool, normals: bool
) -> Steps[Piece]:
    grid, backend, owners = probe.grid, probe.backend, surface.edges >> 2
    if style == "triangles":
        face_cells = np.repeat(surface.cells, gather(cases.triangles().counts, surface.cases))
        piece = Piece(surface.vertices, surface.rows, owners, face_cells)
    else:
        dual = yield from within(
            0, 0.2, dualize(surface, grid, backend.fastest(link), backend.threads)
        )
        whole = np.flatnonzero((dual.quads >= 0).all(axis=1))  # on an open rim, some lack a cell
        cells = np.concatenate([keys for _, keys in dual.pieces])
        piece = Piece(dual.centres, gather(dual.quads, whole), cells, gather(owners, whole))
        if style == "sharp":
            vertices, faces = yield from within(
                0.2, 0.8, sharpen(probe, surface, dual, whole, cells)
            )
            piece = Piece(vertices, faces, cells, np.repeat(piece.face_cells, 2))
    if colored:
        colors = yield from probe.colors(piece.vertices.T, piece.vertex_cells)
        piece = piece._replace(colors=colors)
    if normals:
        found = yield from field_normals(probe, piece.vertices, piece.faces, piece.vertex_cells)
        piece = piece._replace(normals=found)
    return piece
