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
from gridhop.jobs.drag.surgery import components, selected, with_faces, with_vertices
from gridhop.mesh import Mesh
from gridhop.meshing.edges import CREASE, Edges

_SPECK = 1 / 32  # of a cell, across
_WEIGHT = math.pi / 2  # a speck's angle at its vertex
_MOST_TILT, _LEAST_PUSH = 1.4, 0.7  # how much of that can go sideways, and what is then left
_UNSEEN = 0.002  # radians
# By a face's sides: from each of its corners, the steps to all of them in turn.
_TURNS = {n: np.indices((n, n)).sum(axis=0) % n - np.arange(n) for n in (3, 4)}


def normal_sums(mesh: Mesh, wanted: Array, marked: Array | None = None) -> Array:
    """(n, 3): the host's sum, at these distinct vertices.

    Given a mask of the faces, (2, n, 3): of those that it does not mark, and of the others.
    """
    places = np.full(len(mesh.vertices), -1, np.int32)
    places[wanted] = np.arange(len(wanted), dtype=np.int32)
    labels = gather(places, mesh.faces.ravel())
    corners = (labels >= 0).nonzero()[0]
    labels = gather(labels, corners).astype(np.intp)
    if marked is None:
        return _sums(mesh, corners, labels, len(wanted))
    labels += len(wanted) * gather(marked, corners // mesh.faces.shape[1])
    return _sums(mesh, corners, labels, 2 * len(wanted)).reshape(2, -1, 3)


def _sums(mesh: Mesh, corners: Array, labels: Array, count: int) -> Array:
    """(count, 3). Vectors within are columns: NumPy is slow along an axis of three."""
    sides = mesh.faces.shape[1]
    turns = _TURNS[sides].take(divided(corners, sides)[1], 1)
    ring = gather(mesh.vertices, gather(mesh.faces.ravel(), turns + corners))
    arms = (ring[1:] - ring[:1]).transpose(2, 0, 1).copy()
    directions = _units(arms)
    ahead, behind = directions[:, 0], directions[:, -1]
    u, v = (ahead, behind) if sides == 3 else (directions[:, 1], _units(arms[:, 2] - arms[:, 0]))
    cosines = np.minimum(np.maximum(_dot(ahead, behind), -1), 1)
    facing = _units(_cross(u, v)) * np.arccos(cosines)
    return np.array([np.bincount(labels, row, count) for row in facing], np.float32).T


def pinned(normals: Array) -> Array:
    """Whether each of (n, 3) is given. Zero stands for none."""
    given = normals != 0
    return np.asarray(given[:, 0] | given[:, 1] | given[:, 2])


def shaded(mesh: Mesh, edges: Edges, sums: Array, sharp: bool, cell: float) -> tuple[Mesh, Edges]:
    """Ready to be shaded smooth. Where the mesh's normals are not zero, it will get those.

    `sums` are its `normal_sums` there, and are filled in where they are zero.
    """
    assert mesh.normals is not None
    at = pinned(mesh.normals).nonzero()[0]
    if len(unknown := at[~pinned(gather(sums, at))]):
        sums[unknown] = normal_sums(mesh, unknown)
    sums, normals = gather(sums, at).T.copy(), _units(gather(mesh.normals, at).T.copy())
    along = _dot(sums, normals)
    astray = sums - along * normals
    sizes = np.sqrt(_dot(astray, astray))
    needed = np.maximum(sizes / _MOST_TILT, (_LEAST_PUSH - along) / _LEAST_PUSH)
    counts = np.ceil(needed).astype(np.intp) * (sizes > _UNSEEN * along)
    if sharp:  # so far astray, there is a crease just beyond the cut
        counts *= sizes < math.tan(0.4 * CREASE) * along
    each = np.arange(len(at)).repeat(counts)
    tilt = astray.take(each, 1) / (-_WEIGHT * gather(counts, each)).astype(np.float32)
    facing = tilt + normals.take(each, 1) * np.sqrt(1 - _dot(tilt, tilt))
    return _with_specks(replace(mesh, normals=None), edges, gather(at, each), facing, _SPECK * cell)


def _with_specks(
    mesh: Mesh, edges: Edges, at: Array, facing: Array, size: float
) -> tuple[Mesh, Edges]:
    """At these vertices, with these (3, n) normals."""
    x, y, z = facing
    steep, sides = abs(z) > 0.7, mesh.faces.shape[1]
    u = size * _units(np.array([y * ~steep, np.where(steep, z, -x), -y * steep]))
    v = _cross(facing, u)
    arms = np.array([u, v] if sides == 3 else [u, u + v, v])
    points = arms + gather(mesh.vertices, at).T
    corners = np.empty((sides + 1, len(at)), np.int32)
    corners[0] = corners[-1] = at
    corners[1:-1].ravel()[:] = len(mesh.vertices) + np.arange((sides - 1) * len(at))
    ends = np.column_stack([corners[:-1].ravel(), corners[1:].ravel()])
    numbers = len(edges.ends) + np.arange(len(ends), dtype=np.int32).reshape(sides, -1).T
    mesh = with_vertices(mesh, np.tile(at, sides - 1), points.transpose(0, 2, 1).reshape(-1, 3))
    edges = Edges(np.concatenate([edges.ends, ends]), np.concatenate([edges.of_corners, numbers]))
    return with_faces(mesh, corners[:-1].T), edges


def split_creases(mesh: Mesh, edges: Edges) -> Mesh:
    """A vertex on a crease becomes one for each side, with a normal of zero."""
    sides, flat = mesh.faces.shape[1], mesh.faces.ravel()
    corners, of_corners = np.arange(len(flat)), edges.of_corners.ravel()
    one, other = np.empty((2, len(edges.ends)), np.intp)
    one[of_corners], other[of_corners[::-1]] = corners, corners[::-1]
    facing = facing_of([gather(mesh.vertices, corner) for corner in mesh.faces.T])
    cosines = _dot(gather(facing, one // sides).T, gather(facing, other // sides).T)
    smooth = cosines >= math.cos(CREASE)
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
    """Of (n, 3). Zero stays zero."""
    return _units(vectors.T.copy()).T.copy()


def facing_of(ring: list[Array]) -> Array:
    """Unit normals of triangles or quads, from each of their corners' positions in turn."""
    u, v = (ring[2] - ring[0]).T.copy(), (ring[-1] - ring[1]).T.copy()
    return _units(_cross(_units(u), v)).T.copy()


def _units(vectors: Array) -> Array:
    lengths = np.sqrt(_dot(vectors, vectors))
    return np.asarray(vectors / (lengths + (lengths == 0)))


def _dot(a: Array, b: Array) -> Array:
    x, y, z = a * b
    return np.asarray(x + y + z)


def _cross(a: Array, b: Array) -> Array:
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
