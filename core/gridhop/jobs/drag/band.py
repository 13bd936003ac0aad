"""Closes the gap between a coarse piece and the fine surface around it."""

from dataclasses import replace

import numpy as np

from gridhop.arrays import CORNERS, Array, distinct, gather, ranges
from gridhop.jobs.drag.pieces import Piece
from gridhop.jobs.drag.shading import facing_of, normal_sums, unit
from gridhop.jobs.drag.surgery import (
    centroids,
    components,
    joined,
    selected,
    totals,
    with_faces,
    with_vertices,
)
from gridhop.mesh import Mesh
from gridhop.meshing.edges import following

_REACH = 1.5  # coarse cells, within which the two rims are taken for the same line
_PACK = np.array([1, 1 << 20, 1 << 40], np.int64)


def banded(coarse: Piece, hole: Mesh, cell: float) -> Mesh:
    """The coarse triangles, whose cells have this size, and more that join them to the hole's rim.

    What has no counterpart, such as a part too thin for the coarse cells, gets a lid.
    """
    mesh, rim, corners = coarse.mesh, coarse.rim_vertices(), coarse.open_corners
    # Until the end, flat triangles stand for the hole's edges.
    whole = joined([_drawn_back(mesh, rim), replace(hole, faces=hole.faces[:, [0, 1, 1]])])
    near = np.full(len(whole.vertices), -1)
    found = _nearest(hole.vertices, mesh.vertices[rim], _REACH * cell)
    near[len(mesh.vertices) :] = np.append(rim, -1)[found]
    sides = whole.faces[len(mesh.faces) :, :2]
    a, b = sides[(near[sides] >= 0).all(axis=1)].T
    turns = np.column_stack([b, near[a], near[b]])[near[a] != near[b]]
    band = np.concatenate([np.column_stack([b, a, near[a]]), turns])

    starts = np.concatenate([mesh.faces.ravel()[corners], sides[:, 0], band.ravel()])
    ends = np.concatenate([following(mesh.faces)[corners], sides[:, 1], following(band)])
    whole = _with_lids(with_faces(whole, band), *_unpaired(starts, ends))
    _face_outward(whole)
    stand_ins = np.arange(len(sides)) + len(mesh.faces)
    return selected(whole, np.delete(np.arange(len(whole.faces)), stand_ins))[0]


def _drawn_back(mesh: Mesh, rim: Array) -> Mesh:
    """Or the band would stand across the surface like a step, and not lie along it."""
    moved = np.zeros(count := len(mesh.vertices), bool)
    moved[rim] = True
    a, b, c = gather(moved, mesh.faces.T)
    corners = (faces := mesh.faces.compress(a | b | c, 0)).ravel()
    middles = totals(corners, centroids(mesh.vertices, faces).repeat(3, axis=0), count)
    vertices = mesh.vertices.copy()
    vertices[rim] = middles[rim] / np.bincount(corners, minlength=count)[rim, None]
    normals, near = np.zeros_like(vertices), distinct(corners)
    normals[near] = normal_sums(mesh, near)  # before any face around them folds over
    return replace(mesh, vertices=vertices, normals=normals)


def _nearest(points: Array, targets: Array, reach: float) -> Array:
    """For each point, the number of the nearest target within reach, or -1."""
    # Each target is listed in the eight boxes that its reach can touch.
    lowest = np.floor(targets / (2 * reach) - 0.5).astype(np.int64) @ _PACK
    boxes = (lowest[:, None] + _PACK @ CORNERS).ravel()
    order = np.argsort(boxes)
    wanted = np.floor(points / (2 * reach)).astype(np.int64) @ _PACK
    first, last = (np.searchsorted(boxes[order], wanted, side) for side in ("left", "right"))
    point = np.repeat(np.arange(len(points)), last - first)
    target = order[ranges(first, last - first)] // 8
    x, y, z = np.square(gather(points, point) - gather(targets, target)).T
    gaps = x + y + z
    least, some = np.zeros(len(points)), last > first
    if some.any():
        least[some] = np.minimum.reduceat(
            gaps, np.cumsum(last - first)[some] - (last - first)[some]
        )
    best = (gaps == least[point]) & (gaps <= reach**2)
    found = np.full(len(points), -1)
    found[point[best]] = target[best]
    return found


def _unpaired(starts: Array, ends: Array) -> tuple[Array, Array]:
    """The directed edges that are left when opposite ones cancel."""
    low, high = np.minimum(starts, ends).astype(np.int64), np.maximum(starts, ends)
    pairs, which = np.unique(low << 32 | high, return_inverse=True)
    net = np.bincount(which, np.sign(ends - starts), len(pairs)).astype(np.intp)
    pairs, rising = np.repeat(pairs, abs(net)), np.repeat(net > 0, abs(net))
    low, high = pairs >> 32, pairs & 0xFFFFFFFF
    return np.where(rising, low, high), np.where(rising, high, low)


def _with_lids(mesh: Mesh, starts: Array, ends: Array) -> Mesh:
    """A fan on each loop of open edges."""
    labels = components(starts, ends, len(mesh.vertices))[starts]
    sources, loops, counts = np.unique(labels, return_inverse=True, return_counts=True)
    middles = totals(loops, mesh.vertices[starts], len(sources)) / counts[:, None]
    fans = np.column_stack([ends, starts, len(mesh.vertices) + loops])
    lidded = with_faces(with_vertices(mesh, sources, middles), fans)
    assert mesh.normals is not None and lidded.normals is not None
    lidded.normals[len(mesh.vertices) :] = totals(loops, unit(mesh.normals[starts]), len(sources))
    return lidded


def _face_outward(mesh: Mesh) -> None:
    """Turn the faces that oppose the normals given at their corners. They would be drawn black."""
    assert mesh.normals is not None
    x, y, z = (mesh.normals != 0).T
    a, b, c = gather(x | y | z, mesh.faces.T)
    rows = np.flatnonzero(a & b & c)
    faces = gather(mesh.faces, rows)
    outward = gather(unit(mesh.normals), faces.T).sum(axis=0)
    x, y, z = (facing_of(list(gather(mesh.vertices, faces.T))) * outward).T
    folded = x + y + z < 0
    mesh.faces[rows[folded]] = faces[folded, ::-1]
