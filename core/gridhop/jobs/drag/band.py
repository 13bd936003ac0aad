"""Closes the gap between a coarse piece and the fine surface around it."""

from dataclasses import replace

import numpy as np

from gridhop.arrays import CORNERS, Array, gather, ranges
from gridhop.jobs.drag.shading import facing_of, unit
from gridhop.jobs.drag.surgery import (
    centroids,
    components,
    joined,
    totals,
    with_faces,
    with_vertices,
)
from gridhop.mesh import Mesh
from gridhop.meshing.edges import following, on_rim

_REACH = 1.5  # coarse cells, within which the two rims are taken for the same line
_PACK = np.array([1, 1 << 20, 1 << 40], np.int64)


def banded(coarse: Mesh, hole: Mesh, cell: float) -> Mesh:
    """The coarse triangles, whose cells have this size, and more that join them to the hole's rim.

    What has no counterpart, such as a part too thin for the coarse cells, gets a lid.
    """
    is_rim, count = on_rim(coarse.faces, len(coarse.vertices)), len(coarse.faces)
    a, b, c = gather(is_rim, coarse.faces.T)
    rim, rows = is_rim.nonzero()[0], (a | b | c).nonzero()[0]
    collar = gather(coarse.faces, rows)
    # The work is on the collar of faces around the rim, and on flat ones for the hole's edges.
    whole = joined(
        [_drawn_back(coarse, collar, rim), replace(hole, faces=hole.faces[:, [0, 1, 1]])]
    )
    chosen = np.concatenate([rows, np.arange(count, len(whole.faces))])
    materials = None if whole.materials is None else gather(whole.materials, chosen)
    edge = replace(whole, faces=gather(whole.faces, chosen), materials=materials)

    near = np.full(len(whole.vertices), -1)
    found = _nearest(hole.vertices, gather(coarse.vertices, rim), _REACH * cell)
    near[len(coarse.vertices) :] = np.append(rim, -1)[found]
    a, b = whole.faces[count:, :2].T
    ends = np.array([b, a, gather(near, a), gather(near, b)])
    ends = ends.compress(met := (ends[2] | ends[3]) >= 0, 1)
    band = np.concatenate([ends[:3].T, ends[[0, 2, 3]].compress(ends[2] != ends[3], 1).T])

    along = (gather(is_rim, collar.ravel()) & gather(is_rim, following(collar))).nonzero()[0]
    # The band covers the hole's edges, and its rungs cancel but for those where it ends.
    net = np.bincount(ends[1], minlength=len(near)) - np.bincount(ends[0], minlength=len(near))
    last = (net != 0).nonzero()[0]
    last = last.repeat(abs(net[last]))
    rungs = np.where(net[last] > 0, (last, near[last]), (near[last], last))
    sides = gather(collar.ravel(), along), gather(following(collar), along)
    left = np.hstack([sides, (a[~met], b[~met]), ends[2:], rungs])
    edge = _with_lids(with_faces(edge, band), *_unpaired(*left))
    _face_outward(edge)
    faces = np.concatenate([coarse.faces, edge.faces[len(chosen) :]])
    faces[rows] = edge.faces[: len(rows)]
    if whole.materials is not None and edge.materials is not None:
        materials = np.concatenate([whole.materials[:count], edge.materials[len(chosen) :]])
    return replace(edge, faces=faces, materials=materials)


def _drawn_back(mesh: Mesh, collar: Array, rim: Array) -> Mesh:
    """Or the band would stand across the surface like a step, and not lie along it.

    The rim keeps the normals that it had before any face around it folded over.
    """
    corners, count = collar.ravel(), len(mesh.vertices)
    ring = list(gather(mesh.vertices, collar.T))
    both = np.hstack([centroids(mesh.vertices, collar), facing_of(ring)])
    sums = gather(totals(corners, both.repeat(3, axis=0), count), rim)
    vertices, normals = mesh.vertices.copy(), np.zeros_like(mesh.vertices)
    middles = sums[:, :3] / gather(np.bincount(corners, minlength=count), rim)[:, None]
    vertices[rim], normals[rim] = (gather(vertices, rim) + middles) / 2, sums[:, 3:]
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
    outward = gather(unit(mesh.normals), mesh.faces.T).sum(axis=0)
    x, y, z = (facing_of(list(gather(mesh.vertices, mesh.faces.T))) * outward).T
    folded = (x + y + z < 0).nonzero()[0]
    mesh.faces[folded] = mesh.faces[folded, ::-1]
