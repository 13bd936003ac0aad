"""From the welded crossings to the mesh of a style, with its colours, normals and materials.

A result depends only on what lies within a few cells of it, so the surface may be open.
"""

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.meshing import cases
from gridhop.meshing.piece import Piece
from gridhop.meshing.probe import Probe
from gridhop.meshing.styles.dual import dualize, link
from gridhop.meshing.styles.hermite import tangent_planes
from gridhop.meshing.styles.jumps import bisect
from gridhop.meshing.styles.materials import assign_materials, nearest_materials
from gridhop.meshing.styles.normals import field_normals
from gridhop.meshing.styles.projection import onto_surface
from gridhop.meshing.styles.sharp import sharpen
from gridhop.meshing.weld import Surface
from gridhop.steps import Steps, within


def needs_neighbours(style: str, normals: bool, materials: tuple[str, ...]) -> bool:
    """If not, a brick's result is its own cells' alone, and its vertices are their crossings."""
    return style != "triangles" or normals or bool(materials)


def finish(
    surface: Surface, probe: Probe, style: str, colored: bool, normals: bool, seams: bool
) -> Steps[Piece]:
    surface, at_jumps = yield from bisect(probe, surface)
    if style == "triangles":
        face_cells = np.repeat(surface.cells, gather(cases.triangles().counts, surface.cases))
        piece = Piece(surface.vertices, surface.rows, surface.edges >> 2, face_cells)
    else:
        piece = yield from within(0, 0.8, _dual(surface, probe, style == "sharp", at_jumps))
    if probe.materials and not seams:
        return (yield from nearest_materials(probe, piece, colored))
    if colored:
        colors = yield from probe.colors(piece.vertices.T, piece.vertex_cells, style == "sharp")
        piece = piece._replace(colors=colors)
    if probe.materials:
        piece = yield from assign_materials(probe, piece)
    if normals:
        found = yield from field_normals(probe, piece.vertices, piece.faces, piece.vertex_cells)
        piece = piece._replace(normals=found)
    return piece


def _dual(surface: Surface, probe: Probe, sharp: bool, at_jumps: Array) -> Steps[Piece]:
    backend = probe.backend
    dualizing = dualize(surface, probe.grid, backend.fastest(link), backend.threads)
    dual = yield from within(0, 0.2, dualizing)
    a, b, c, d = dual.quads.T
    whole = np.flatnonzero((a | b | c | d) >= 0)  # on an open rim, some lack a cell
    cells = np.concatenate([keys for _, keys in dual.pieces])
    owners = gather(surface.edges, whole) >> 2
    if not sharp:
        vertices = yield from within(0.2, 1, onto_surface(probe, dual.centres, cells))
        return Piece(vertices, gather(dual.quads, whole), cells, owners)
    planes = yield from within(0.2, 0.6, tangent_planes(probe, surface, at_jumps))
    vertices, faces = yield from within(0.6, 1, sharpen(probe, planes, dual, cells, whole, owners))
    return Piece(vertices, faces, cells, np.repeat(owners, 2))
