"""The edges and corners that a field's mesh falls short of: knife edges, spikes and crevices.

A mesh stops where a wedge gets thinner than a cell, which at 20° is nearly three cells early, and a
wall would be measured from there. A spur is a segment from there to the true crease. Its end is
found by cutting planes: a point beyond the crease is projected onto the field's tangent planes, and
the field there gives the next plane, until the point lies just within the wedge.
"""

import numpy as np

from gridhop.arrays import Array, gather_columns, spans
from gridhop.field.field import Field
from gridhop.field.ops import HUGE
from gridhop.steps import Steps, quietly
from gridhop.surfaces.triangles import area_vectors, corners_of, length, unit

_CREASED = 0.97  # the length of the mean of the normals around a vertex
_ALIKE = 0.9  # the cosine between two tangent planes of one face
_ROUNDS = 5
_CHECKED = np.array([0.2, 0.4, 0.6, 0.8])  # shares of a spur's length
_FACES = 32_768  # in one step
# In cells:
_AIMS = np.array([1.5, 5.0])  # from a vertex along its normal, to the points projected
_DEPTH = 0.008  # within the wedge, of a spur's end
_SAG, _BULGE = 0.3, 0.05  # the furthest that it may be within the wedge, and out of it
LONGEST = 24  # of a spur; nor is the field looked at further from its start


def spurs(field: Field, vertices: Array, faces: Array, cell: float, side: int) -> Steps[Array]:
    """(2, 3, n): each one's vertex of the field's mesh, and its end.

    They are for distances on one side: in wedges of solid for the outside (1), else in crevices.
    """
    return (yield from _from_creases(field, (yield from _creased(vertices, faces)), cell, side))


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


def _from_creases(field: Field, creases: Array, cell: float, side: int) -> Steps[Array]:
    starts, ways = np.repeat(creases, len(_AIMS), axis=2)
    aims = np.tile(_AIMS, creases.shape[2])
    ways *= side * cell
    targets, ends, waiting = starts + ways * aims, starts + ways / 4, np.arange(len(aims))
    # For each, up to three planes: their normals, and the target's heights over them.
    planes, rises = np.zeros((len(aims), 3, 3)), np.zeros((len(aims), 3))
    arrived = np.zeros(len(aims), bool)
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
    found = np.flatnonzero(arrived & planes[:, 1].any(axis=1))
    found = np.stack([starts[:, found], ends[:, found]])
    between = found[0, :, :, None] + (found[1] - found[0])[:, :, None] * _CHECKED
    heights, _ = yield from _tangents(field, between.reshape(3, -1), cell)
    depths = heights.reshape(-1, len(_CHECKED)) * (-side / cell)
    return found[:, :, ((depths > -_BULGE) & (depths < _SAG)).all(axis=1)].astype(np.float32)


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
