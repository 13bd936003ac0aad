"""Judge a mesh without any of the product's code."""

from collections import namedtuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components


class Report(namedtuple("Report", "faults volume components genus")):
    @property
    def is_solid(self):
        return not self.faults and self.volume > 0


def _pieces(count, a, b):
    links = csr_matrix((np.ones(len(a)), (a, b)), shape=(count, count))
    return connected_components(links, directed=False)[0]


def report(vertices, faces):
    """What is wrong with a mesh of triangles or quads, and its size and topology."""
    vertices, faces = np.asarray(vertices, float), np.asarray(faces, np.int64)
    if not len(faces):
        return Report(["empty"], 0.0, 0, 0)
    count = len(vertices)
    here, ahead, behind = (np.roll(faces, shift, axis=1).ravel() for shift in (0, -1, 1))
    leaving, arriving = here * count + ahead, here * count + behind
    by_leaving, by_arriving = np.argsort(leaving), np.argsort(arriving)
    points = vertices[faces] - vertices[0]
    # Twice the vector area, of a triangle or a quad alike.
    areas = np.cross(points[:, 2] - points[:, 0], points[:, -1] - points[:, 1])
    if faces.shape[1] == 3:
        areas = np.cross(points[:, 1] - points[:, 0], points[:, 2] - points[:, 0])
    checks = {
        "not finite": not np.isfinite(vertices).all(),
        "open": not np.array_equal(leaving[by_leaving], arriving[by_arriving]),
        "edge used twice": (np.diff(leaving[by_leaving]) == 0).any(),
        "unused vertex": len(np.unique(faces)) != count,
        # Two corners at a vertex are neighbours if one leaves by the edge the other arrives by.
        "pinched vertex": _pieces(faces.size, by_leaving, by_arriving) != count,
        "zero area": not areas.any(axis=1).all(),
        "coincident vertices": len(np.unique(vertices, axis=0)) != count,
    }
    components = _pieces(count, here, ahead)
    return Report(
        faults=[name for name, failed in checks.items() if failed],
        volume=float(np.sum(points.mean(axis=1) * areas) / 6),
        components=components,
        genus=components - (count - faces.size // 2 + len(faces)) // 2,
    )


def assert_solid(mesh):
    found = report(mesh.vertices, mesh.faces)
    assert found.is_solid, found
    return found


def canonical(mesh):
    """Each face as its corners' positions, starting from the least, in sorted order."""
    points, rank = np.unique(mesh.vertices, axis=0, return_inverse=True)
    faces = rank.ravel()[mesh.faces]
    turn = (faces.argmin(axis=1)[:, None] + np.arange(faces.shape[1])) % faces.shape[1]
    faces = np.take_along_axis(faces, turn, axis=1)
    return points[faces[np.lexsort(faces.T)]]


def assert_same(a, b):
    np.testing.assert_array_equal(canonical(a), canonical(b))
