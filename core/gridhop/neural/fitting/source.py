"""The mesh as a signed distance, in unit coordinates: centred, with its longest side ±1."""

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.fitting.surface import Surface, area_vectors
from gridhop.neural.fitting.winding import Winding
from gridhop.neural.probe import Array

_MARGIN = 0.1  # between the mesh and the faces of the domain
_SPREADS = (0.004, 0.015, 0.015, 0.05, 0.15)  # of samples around the surface
_SCATTERED = 0.12  # the part of the samples that falls anywhere in the domain
_GRADUAL = 0.35  # how far from ½ a winding number is sure of its side
_SKIN = 0.003
_BURIED_DEPTH = 0.03


class Source:
    def __init__(self, vertices: Array, faces: Array, surface: Surface, seed: int) -> None:
        triangles = vertices[faces]
        low, high = triangles.min((0, 1)), triangles.max((0, 1))
        self.centre, self.radius = (low + high) / 2, float((high - low).max() / 2)
        self.reach = (high - low) / 2 / self.radius + _MARGIN  # the domain is ±reach
        self.random = np.random.default_rng(seed)
        self._triangles = (triangles - self.centre) / self.radius
        self._patches = area_vectors(self._triangles)
        self._areas = np.cumsum(np.linalg.norm(self._patches, axis=1))
        self._surface = surface
        self._winding = Winding(self._triangles)

    def samples(self, count: int) -> tuple[Array, Array, Array]:
        """Points, mostly near the surface; their signed distances; their winding numbers."""
        spread = self.random.choice(_SPREADS, (count, 1))
        points = self._on_faces(count)[0] + spread * self.random.standard_normal((count, 3))
        scattered = int(count * _SCATTERED)
        points[:scattered] = self.random.uniform(-1, 1, (scattered, 3)) * (self.reach + _MARGIN)
        toward = self.closest(points) - points
        distances = np.linalg.norm(toward, axis=1)
        winding = self._winding(points)
        inside = np.flatnonzero(np.abs(winding) > 0.5)
        # Where parts overlap, the nearest face may be buried in the solid, and is then no surface.
        nearest, onward = points[inside] + toward[inside], _SKIN * _unit(toward[inside])
        buried = self._inside(nearest + onward)
        buried[buried] = self._inside(nearest[buried] + onward[buried] / 20)  # not a narrow gap
        distances[inside] = -np.maximum(distances[inside], _BURIED_DEPTH * buried)
        # Across a hole the sign flips far from any face; a network can only learn a gradual flip.
        distances *= np.minimum(np.abs(np.abs(winding) - 0.5) / _GRADUAL, 1.0)
        return points, distances, winding

    def visible_points(self, count: int) -> Array:
        """Up to `count` points of the mesh, leaving out those on buried faces."""
        points, normals = self._on_faces(count)
        buried = self._inside(points + _SKIN * normals) & self._inside(points - _SKIN * normals)
        return np.asarray(points[~buried])

    def closest(self, points: Array) -> Array:
        found = np.asarray(self._surface(points * self.radius + self.centre), np.float64)
        if found.shape != points.shape or not np.isfinite(found).all():
            raise GridhopError(
                "`surface` must return one finite 3D point for each that it is given"
            )
        return np.asarray((found - self.centre) / self.radius)

    def _inside(self, points: Array) -> Array:
        return np.abs(self._winding(points)) > 0.5  # a mesh turned inside out still has an inside

    def _on_faces(self, count: int) -> tuple[Array, Array]:
        faces = np.searchsorted(self._areas, self.random.uniform(0, self._areas[-1], count))
        weights = self.random.dirichlet(np.ones(3), count)
        return np.einsum("nc,ncx->nx", weights, self._triangles[faces]), _unit(self._patches[faces])


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30))
