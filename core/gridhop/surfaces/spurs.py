"""The edges and corners that a field's mesh falls short of: knife edges, spikes and crevices.

A mesh stops where a wedge gets thinner than a cell, which at 20° is nearly three cells early, and a
wall would be measured from there. A spur is a segment from there to the true crease. Its end is
found by cutting planes: a point beyond the crease is projected onto the field's tangent planes, and
the field there gives the next plane, until the point lies just within the wedge. A slender
wedge may end many cells further on, and is followed there in strides.
"""

import numpy as np

from gridhop.arrays import Array, gather_columns, spans
from gridhop.field.field import Field
from gridhop.field.ops import HUGE
from gridhop.steps import Steps, quietly
from gridhop.surfaces.triangles import area_vectors, corners_of, length, unit

_CREASED = 0.97  # the length of the mean of the normals around a vertex
_ALIKE = 0.9  # the cosine between two tangent planes of one face
_ROUNDS, _STRIDES = 8, 16
_ONWARD = 0.4  # of a stride: after a greater gain, the next is longer
_CHECKED = np.array([0.2, 0.4, 0.6, 0.8])  # shares of a spur's length
_FACES = 32_768  # in one step
# In cells:
_AIMS = np.array([1.5, 5.0])  # from a vertex along its normal, to the points projected
_THIN = 2.0  # through a wedge at its mesh's end: if that leads well out of it, it is slender
_SHORTEST = 0.1  # of a stride
_DEPTH = 0.008  # within the wedge, of a spur's end
_SAG, _BULGE = 0.3, 0.05  # the furthest that it may be within the wedge, and out of it
LONGEST = 24  # of a spur; nor is the field looked at further from its start


def spurs(field: Field, vertices: Array, faces: Array, cell: float, side: int) -> Steps[Array]:
    """(2, 3, n): each one's vertex of the field's mesh, and its end.

    They are for distances on one side: in wedges of solid for the outside (1), else in crevices.
    """
    starts, normals = yield from _creased(vertices, faces)
    ways = side * normals
    aimed = yield from _aimed(field, starts, ways, cell, side)
    _, facing = yield from _tangents(field, starts, cell)
    beyond, _ = yield from _tangents(field, starts - facing * (side * _THIN * cell), cell)
    slender = beyond * side > _SAG * cell
    walked = yield from _walked(field, starts[:, slender], ways[:, slender], cell, side)
    return np.concatenate([aimed, walked], axis=2).astype(np.float32)


def _creased(vertices: Array, faces: Array) -> Steps[Array]:
    """(2, 3, n): the vertices at which a mesh turns sharply, and their normals."""
    points = np.ascontiguousarray(vertices.T)
    normals = np.ones((4, len(faces)), np.float32)
    for span in spans(len(faces), _FACES):
        normals[:3, span] = unit(area_vectors(corners_of(points, faces[span].T)))
        yield None
    sums = np.zeros((4, len(vertices)))
    for corners in faces.T.astype(np.intp, order="C"):
        sums += [np.bincount(corners, row, len(vertices)) for row in normals]
        yield None
    found = np.flatnonzero(length(sums) < _CREASED * sums[3])
    return np.stack([gather_columns(points, found), unit(sums[:3, found])])


def _aimed(field: Field, starts: Array, ways: Array, cell: float, side: int) -> Steps[Array]:
    """Spurs to the creases that are within an aim of these vertices."""
    aims = np.tile(_AIMS, starts.shape[1])
    starts, ways = np.repeat([starts, ways * cell], len(_AIMS), axis=2)
    found = np.stack([starts, starts + ways / 4])
    faces = yield from _project(field, found, starts + ways * aims, cell, side)
    found = found[:, :, faces > 1]
    return found[:, :, (yield from _fit(field, found, cell, side))]


def _walked(field: Field, starts: Array, ways: Array, cell: float, side: int) -> Steps[Array]:
    """Spurs made in strides, which double while the wedge goes on and shrink where it ends."""
    found, strides = np.stack([starts, starts]), np.full(starts.shape[1], _AIMS[0] * cell)
    for _ in range(_STRIDES):
        if not len(going := np.flatnonzero(strides > _SHORTEST * cell)):
            break
        tried, tips, stride = found[:, :, going], found[1][:, going], strides[going]
        way = unit(ways[:, going] * cell + tips - tried[0])
        faces = yield from _project(field, tried, tips + way * stride, cell, side)
        gains = ((tried[1] - tips) * way).sum(axis=0)
        good = (faces > 0) & (gains > 0)
        good[good] = yield from _fit(field, tried[:, :, good], cell, side)
        found[:, :, going[good]] = tried[:, :, good]
        strides[going] *= np.where(good & (gains > _ONWARD * stride), 2, 1 / 3)
        strides[going[(faces > 1) & (abs(gains) < _DEPTH * cell)]] = 0  # that is the crease
    return found[:, :, (found[0] != found[1]).any(axis=0)]


def _project(field: Field, found: Array, targets: Array, cell: float, side: int) -> Steps[Array]:
    """Move the spurs' ends to where their targets are brought just within the wedge.

    Gives how many of its faces each was brought onto, or 0 if it never arrived.
    """
    (starts, ends), count = found, found.shape[2]
    # For each, up to three planes: their normals, and the target's heights over them.
    planes, rises = np.zeros((count, 3, 3)), np.zeros((count, 3))
    arrived, waiting = np.zeros(count, bool), np.arange(count)
    for turn in range(_ROUNDS):
        heights, normals = yield from _tangents(field, ends[:, waiting], cell)
        misses = heights + side * _DEPTH * cell
        done = (abs(misses) < 0.8 * _DEPTH * cell) & (turn > 0)
        arrived[waiting[done]] = True
        going = ~done & normals.any(axis=0)
        waiting, misses, normals = waiting[going], misses[going], normals[:, going].T
        own = planes[waiting]
        likeness = np.where(own.any(axis=2), (own * normals[:, None]).sum(axis=2), _ALIKE)
        places = waiting, likeness.argmax(axis=1)
        planes[places] = normals
        rises[places] = misses + ((targets - ends).T[waiting] * normals).sum(axis=1)
        ends[:, waiting] = targets[:, waiting] - _shortest(planes[waiting], rises[waiting])
        waiting = waiting[length(ends - starts)[waiting] < LONGEST * cell]
    return np.asarray(planes.any(axis=2).sum(axis=1) * arrived)


def _fit(field: Field, found: Array, cell: float, side: int) -> Steps[Array]:
    """Whether each of these spurs keeps just within its wedge."""
    between = found[0, :, :, None] + (found[1] - found[0])[:, :, None] * _CHECKED
    heights, _ = yield from _tangents(field, between.reshape(3, -1), cell)
    depths = heights.reshape(-1, len(_CHECKED)) * (-side / cell)
    return np.asarray(((depths > -_BULGE) & (depths < _SAG)).all(axis=1))


def _shortest(normals: Array, rises: Array) -> Array:
    """(3, n): the shortest vectors that rise so much along each of (n, 3, 3) normals."""
    products = (normals[:, :, None] * normals[:, None]).sum(axis=3) + 1e-7 * np.eye(3)
    return np.asarray((np.linalg.solve(products, rises[:, :, None]) * normals).sum(axis=1).T)


def _tangents(field: Field, points: Array, cell: float) -> Steps[tuple[Array, Array]]:
    """Heights over the surface, and unit normals. Both are zero where the field has no slope."""
    if not points.size:
        return points[0], points
    points = points.astype(np.float32)
    step = np.maximum(np.float32(cell / 256), 64 * np.spacing(abs(points).max(axis=0)))
    stencil = points[:, :, None] + step[:, None] * np.eye(3, 4, 1, np.float32)[:, None]
    values = yield from quietly(field.sample(stencil.reshape(3, -1)))
    values = values.reshape(-1, 4).T.astype(float)
    gradients = (values[1:] - values[0]) / (stencil[:, :, 1:] - stencil[:, :, :1]).sum(axis=0).T
    slopes = length(gradients)
    slopes[~((slopes > 0) & (abs(values).max(axis=0) < HUGE / 2))] = np.inf
    return values[0] / slopes, gradients / slopes
