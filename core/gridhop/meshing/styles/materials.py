"""A material for each face, with borders that follow the seams between shapes and not the lattice.

Triangles are split along a seam. Quads stay quads, and their vertices move onto it.
"""

import numpy as np

from gridhop.arrays import Array, gather, spans
from gridhop.meshing.piece import Piece
from gridhop.meshing.probe import Probe
from gridhop.meshing.styles.splitting import crossed_edges, split
from gridhop.steps import Steps

_PIECE = 262_144
_PARTS = 7  # into which each of two rounds cuts the way to a seam
_SNAP = 0.04  # of a cell: a seam that is nearer to a vertex is taken to pass through it
_HEM = 0.15  # of an edge that leaves a seam
_CONTRAST = 0.05  # between the linear colours at its ends, under which it needs no hem
_FARTHEST = 0.85  # of the way to the middle of a quad, that a vertex may move


def assign_materials(probe: Probe, piece: Piece) -> Steps[Piece]:
    """Colours are carried along; normals must come afterwards."""
    own = yield from _strongest(probe, piece.vertices, piece.vertex_cells)
    mixed = yield from _mixed(own, piece.faces)
    materials = gather(own, piece.faces[:, 0])
    if not len(mixed):
        return piece._replace(materials=materials)
    # A vertex on a crease may go either way, so the faces around one are judged at their middles.
    unsure = np.zeros(len(own), bool)
    unsure[piece.faces[mixed]] = True
    near = yield from _mixed(unsure, piece.faces, or_all=True)
    if piece.faces.shape[1] == 4:
        materials[near] = yield from _at_middles(probe, piece, near)
        return (yield from _slide(probe, piece._replace(materials=materials), own, near))
    piece, parents = yield from _split(probe, piece, own, mixed)
    judged = np.zeros(len(materials), bool)
    judged[near] = True
    materials, near = gather(materials, parents), np.flatnonzero(gather(judged, parents))
    materials[near] = yield from _at_middles(probe, piece, near)
    piece = piece._replace(materials=materials)
    return piece if piece.colors is None else (yield from _hem(probe, piece, near))


def nearest_materials(probe: Probe, piece: Piece, colored: bool) -> Steps[Piece]:
    """For a preview, with its colours too: each triangle takes that of most of its corners."""
    if colored:
        colors, own = yield from probe.looks(piece.vertices.T, piece.vertex_cells)
    else:
        colors, own = None, (yield from _strongest(probe, piece.vertices, piece.vertex_cells))
    a, b, c = gather(own, piece.faces.T)
    return piece._replace(colors=colors, materials=np.where(b == c, b, a))


def _strongest(probe: Probe, points: Array, cells: Array) -> Steps[Array]:
    """The material at each of (n, 3) points."""
    found = np.empty(len(points), np.int32)
    for span in spans(len(points), _PIECE):
        found[span] = yield from probe.strongest(points[span].T, cells[span])
    return found


def _mixed(labels: Array, faces: Array, or_all: bool = False) -> Steps[Array]:
    """The faces whose corners' labels differ; or, with `or_all`, that have any label set."""
    found = [np.empty(0, np.intp)]
    for span in spans(len(faces), _PIECE):
        first, *others = gather(labels, faces[span].T)
        differ = np.logical_or.reduce([other != first for other in others])
        found.append(span.start + np.flatnonzero(differ | first if or_all else differ))
        yield None
    return np.concatenate(found)


def _middles(piece: Piece, faces: Array) -> Array:
    first, *others = gather(piece.vertices, gather(piece.faces, faces).T)
    return np.asarray(first + sum(o - first for o in others) / np.float32(len(others) + 1))


def _at_middles(probe: Probe, piece: Piece, faces: Array) -> Steps[Array]:
    return _strongest(probe, _middles(piece, faces), gather(piece.face_cells, faces))


def _seams(probe: Probe, starts: Array, ways: Array, own: Array, cells: Array) -> Steps[Array]:
    """(n,): the share of each (n, 3) way, from its start, at which the material `own` ends."""
    shares, width = np.zeros(len(starts), np.float32), np.float32(1)
    for _ in range(2):
        width /= np.float32(_PARTS)
        tried = shares[:, None] + width * np.arange(1, _PARTS, dtype=np.float32)
        points = (starts[:, None] + tried[:, :, None] * ways[:, None]).reshape(-1, 3)
        found = yield from _strongest(probe, points, np.repeat(cells, _PARTS - 1))
        same = np.logical_and.accumulate(found.reshape(tried.shape) == own[:, None], axis=1)
        shares += width * same.sum(axis=1, dtype=np.float32)
    return shares + width / np.float32(2)


def _split(probe: Probe, piece: Piece, own: Array, mixed: Array) -> Steps[tuple[Piece, Array]]:
    """With a vertex on each edge that a seam crosses; and for each face, the one it came from."""
    edges = crossed_edges(piece, mixed, own)
    a, b = edges.a, edges.b
    starts, ways = piece.vertices[a], piece.vertices[b] - piece.vertices[a]
    # In the sharp style most seams pass through vertices, which a look beside each end shows.
    cells, lengths = piece.vertex_cells[a], np.linalg.norm(ways, axis=1)
    snap = np.float32(max(_SNAP * probe.grid.cell, probe.grid.gap))
    margins = np.minimum(snap / lengths, np.float32(0.5))
    ends = starts[:, None] + np.column_stack([margins, 1 - margins])[:, :, None] * ways[:, None]
    first, last = (
        (yield from _strongest(probe, ends.reshape(-1, 3), cells.repeat(2))).reshape(-1, 2).T
    )
    shares, between = np.zeros(len(a), np.float32), np.flatnonzero(first != last)
    shares[between] = yield from _seams(
        probe, starts[between], ways[between], first[between], cells[between]
    )
    points = starts + shares[:, None] * ways
    wanted = lengths * np.minimum(shares, 1 - shares) > snap
    # On the seam itself, the field's colour would be either side's by chance.
    colors = None if piece.colors is None else (piece.colors[a] + piece.colors[b]) / 2
    return (yield from split(piece, edges, points, colors, wanted))


def _hem(probe: Probe, piece: Piece, near: Array) -> Steps[Piece]:
    """Vertices close beside each seam, or a colour would run a cell beyond it, in steps.

    `near` has all the faces that touch a seam.
    """
    assert piece.colors is not None and piece.materials is not None
    corners, materials = gather(piece.faces, near), gather(piece.materials, near)[:, None]
    any_one, on_seam = np.empty(len(piece.colors), np.int32), np.zeros(len(piece.colors), bool)
    any_one[corners] = materials
    on_seam[corners[gather(any_one, corners) != materials]] = True
    edges = crossed_edges(piece, (yield from _mixed(on_seam, piece.faces)), on_seam)
    start, end = np.where(on_seam[edges.a], (edges.a, edges.b), (edges.b, edges.a))
    starts, colors = gather(piece.vertices, start), gather(piece.colors, end)
    ways = gather(piece.vertices, end) - starts
    wanted = abs(colors - gather(piece.colors, start)).max(axis=1) > _CONTRAST
    wanted &= np.linalg.norm(ways, axis=1) * _HEM > max(_SNAP * probe.grid.cell, probe.grid.gap)
    if not wanted.any():
        return piece
    return (yield from split(piece, edges, starts + np.float32(_HEM) * ways, colors, wanted))[0]


def _slide(probe: Probe, piece: Piece, own: Array, near: Array) -> Steps[Piece]:
    """Move each vertex between two materials to the seam, by the shortest of the ways across it.

    Those lead to the middles of its quads whose material is not the vertex's own.
    """
    assert piece.materials is not None
    quads, materials = gather(piece.faces, near), gather(piece.materials, near)
    foreign, at_home = own[quads] != materials[:, None], np.zeros(len(own), bool)
    at_home[quads[~foreign]] = True
    which, corner = np.nonzero(foreign & at_home[quads])
    numbers = quads[which, corner]
    starts = piece.vertices[numbers]
    ways = _middles(piece, near[which]) - starts
    shares = yield from _seams(probe, starts, ways, own[numbers], piece.vertex_cells[numbers])
    moves = np.minimum(shares, np.float32(_FARTHEST))[:, None] * ways
    # A cap's vertex stays in its plane.
    moves[probe.grid.cap_normals(starts.T).T != 0] = 0
    lengths = np.square(shares[:, None] * ways).sum(axis=1)
    order = np.lexsort((piece.face_cells[near[which]], lengths, numbers))
    best = order[np.diff(numbers[order], prepend=-1) != 0]
    vertices, faces, moved = piece.vertices.copy(), piece.faces.copy(), np.zeros(len(own), bool)
    vertices[numbers[best]] += moves[best]
    moved[numbers] = True

    # A quad with three corners along the seam is cut into triangles from the middle one.
    a, b, c, d = moved[quads].T
    turned = near[a & c & (b != d)]
    faces[turned] = np.roll(faces[turned], 1, axis=1)
    colors = piece.colors
    if colors is not None:  # as for triangles, the mean of the two sides
        colors = colors.copy()
        beyond = yield from probe.colors((starts + ways)[best].T, piece.vertex_cells[numbers[best]])
        colors[numbers[best]] = (colors[numbers[best]] + beyond) / 2
    return piece._replace(vertices=vertices, faces=faces, colors=colors)
