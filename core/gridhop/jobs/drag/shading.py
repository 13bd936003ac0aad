"""Makes a piece of a mesh shade as it did in the whole, with no custom normals.

A host finds a vertex's normal as the sum of its faces' normals, weighted by their angles there. At
a cut, some of those faces are missing, and a seam would show. So each such vertex gets a *speck*:
a face too small to see, tilted so that the sum points the right way again. Before version 4.5,
Blender takes thirty times as long to set custom normals as this does.
"""

import math
from dataclasses import replace

import numpy as np

from gridhop.arrays import Array, divided, gather
from gridhop.jobs.drag.surgery import components, selected, totals, with_faces, with_vertices
from gridhop.mesh import Mesh
from gridhop.meshing.edges import CREASE, Edges, following

_SPECK = 1 / 32  # of a cell, across
_WEIGHT = math.pi / 2  # a speck's angle at its vertex
_MOST_TILT, _LEAST_PUSH = 1.4, 0.7  # how much of that can go sideways, and what is then left
_UNSEEN = 0.002  # radians
# By a face's sides: from each of its corners, the steps to all of them in turn.
_TURNS = {n: np.indices((n, n)).sum(axis=0) % n - np.arange(n) for n in (3, 4)}


def normal_sums(mesh: Mesh, wanted: Array) -> Array:
    """(n, 3): the host's sum, at these distinct vertices."""
    sides, places = mesh.faces.shape[1], np.full(len(mesh.vertices), -1, np.int32)
    places[wanted] = np.arange(len(wanted), dtype=np.int32)
    labels = gather(places, mesh.faces.ravel())
    corners = (labels >= 0).nonzero()[0]
    turns = _TURNS[sides].take(divided(corners, sides)[1], 1)
    ring = gather(mesh.faces.ravel(), turns + corners)
    # (xyz, sides, corners): NumPy is slow along an axis of three.
    ring = gather(mesh.vertices, ring).transpose(2, 0, 1).copy()
    ahead, behind = ring[:, 1] - ring[:, 0], ring[:, -1] - ring[:, 0]
    u, v = (ahead, behind) if sides == 3 else (ring[:, 2] - ring[:, 0], behind - ahead)
    facing = np.array([u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)], float)
    lengths = [
        np.sqrt(np.square(w, dtype=float).sum(axis=0)) + 1e-100 for w in (ahead, behind, facing)
    ]
    cosines = (ahead * behind.astype(float)).sum(axis=0) / (lengths[0] * lengths[1])
    facing *= np.arccos(np.minimum(np.maximum(cosines, -1), 1)) / lengths[2]
    return totals(gather(labels, corners), facing.T, len(wanted))


def shaded(mesh: Mesh, edges: Edges, sharp: bool, cell: float) -> tuple[Mesh, Edges]:
    """Ready to be shaded smooth. Where the mesh's normals are not zero, it will get those."""
    if mesh.normals is None:
        return mesh, edges
    pinned = np.flatnonzero(_dot(mesh.normals, mesh.normals) > 0)
    sums, normals = normal_sums(mesh, pinned), unit(gather(mesh.normals, pinned))
    along = _dot(sums, normals)
    astray = sums - along[:, None] * normals
    sizes = np.sqrt(_dot(astray, astray))
    needed = np.maximum(sizes / _MOST_TILT, (_LEAST_PUSH - along) / _LEAST_PUSH)
    counts = np.ceil(needed).astype(np.intp) * (sizes > _UNSEEN * along)
    if sharp:  # so far astray, there is a crease just beyond the cut
        counts *= sizes < math.tan(0.4 * CREASE) * along
    each = np.repeat(np.arange(len(pinned)), counts)
    tilt = gather(astray, each) / (-_WEIGHT * counts[each, None])
    facing = tilt + gather(normals, each) * np.sqrt(1 - _dot(tilt, tilt))[:, None]
    return _with_specks(replace(mesh, normals=None), edges, pinned[each], facing, _SPECK * cell)


def _with_specks(
    mesh: Mesh, edges: Edges, at: Array, facing: Array, size: float
) -> tuple[Mesh, Edges]:
    u = size * unit(_cross(facing, gather(np.eye(3), abs(facing).argmin(axis=1))))
    v = _cross(facing, u)
    arms = np.stack([u, v] if mesh.faces.shape[1] == 3 else [u, u + v, v], axis=1)
    points = (gather(mesh.vertices, at)[:, None] + arms).reshape(-1, 3)
    tips = len(mesh.vertices) + np.arange(len(points)).reshape(arms.shape[:2])
    faces = np.column_stack([at, tips]).astype(np.int32)
    ends = np.column_stack([faces.ravel(), following(faces)])
    numbers = len(edges.ends) + np.arange(faces.size, dtype=np.int32).reshape(faces.shape)
    mesh = with_faces(with_vertices(mesh, np.repeat(at, arms.shape[1]), points), faces)
    return mesh, Edges(np.concatenate([edges.ends, ends]), np.vstack([edges.of_corners, numbers]))


def split_creases(mesh: Mesh, edges: Edges) -> Mesh:
    """A vertex on a crease becomes one for each side, with a normal of zero."""
    sides, flat = mesh.faces.shape[1], mesh.faces.ravel()
    corners, of_corners = np.arange(len(flat)), edges.of_corners.ravel()
    one, other = np.empty((2, len(edges.ends)), np.intp)
    one[of_corners], other[of_corners[::-1]] = corners, corners[::-1]
    facing = facing_of([gather(mesh.vertices, corner) for corner in mesh.faces.T])
    smooth = _dot(gather(facing, one // sides), gather(facing, other // sides)) >= math.cos(CREASE)
    if smooth.all():
        return mesh
    creased = np.zeros(len(mesh.vertices), bool)
    creased[edges.ends[~smooth]] = True
    moving = np.flatnonzero(gather(creased, flat))
    # A corner stays with the one across the edge that leaves it, if that edge is smooth.
    edge = of_corners[moving]
    twin = one[edge] + other[edge] - moving
    linked = np.flatnonzero(smooth[edge] & (twin != moving))
    across = twin[linked] - twin[linked] % sides + (twin[linked] + 1) % sides
    places = np.searchsorted(moving, across).clip(0, len(moving) - 1)
    faces, sources = flat.copy(), flat[moving]
    faces[moving] = len(mesh.vertices) + components(linked, places, len(moving))
    mesh = with_vertices(mesh, sources, mesh.vertices[sources])
    return selected(replace(mesh, faces=faces.reshape(-1, sides)), np.arange(len(mesh.faces)))[0]


def unit(vectors: Array) -> Array:
    """Zero stays zero."""
    lengths = np.sqrt(_dot(vectors, vectors))
    lengths[lengths == 0] = 1
    return np.asarray(vectors / lengths[:, None])


def facing_of(ring: list[Array]) -> Array:
    """Unit normals of triangles or quads, from each of their corners' positions in turn."""
    return unit(_cross(ring[2] - ring[0], ring[-1] - ring[1]))


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2])


def _cross(a: Array, b: Array) -> Array:
    found = np.empty_like(a)
    for axis, (i, j) in enumerate(((1, 2), (2, 0), (0, 1))):
        found[:, axis] = a[:, i] * b[:, j] - a[:, j] * b[:, i]
    return found
