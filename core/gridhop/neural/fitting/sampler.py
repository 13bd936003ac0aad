"""Samples of a mesh's signed distance, in unit coordinates: centred, with its longest side ±1."""

import numpy as np

from gridhop.arrays import Array
from gridhop.surfaces.data import MeshData
from gridhop.surfaces.solid import Solid

_MARGIN = 0.1  # between the mesh and the faces of the domain
_SPREADS = (0.004, 0.015, 0.015, 0.05, 0.15)  # of samples around the surface
_SCATTERED = 0.12  # the part of the samples that falls anywhere in the domain


class Sampler:
    """`solid` is what `surfaces.solid.prepare` gives for the mesh."""

    def __init__(self, mesh: MeshData, solid: Solid, seed: int) -> None:
        self.centre, self.radius = mesh.centre, mesh.radius
        self.reach = (mesh.box[1] - self.centre) / self.radius + _MARGIN  # the domain is ±reach
        self.random = np.random.default_rng(seed)
        self._solid = solid
        self._triangles = solid.tree.triangles().transpose(2, 0, 1).astype(float)
        a, b, c = self._triangles.transpose(1, 0, 2)
        self._areas = np.cumsum(np.linalg.norm(np.cross(b - a, c - a), axis=1))

    def samples(self, count: int) -> tuple[Array, Array, Array]:
        """Points, mostly near the surface; their signed distances; their winding numbers."""
        assert self._solid.winding
        spread = self.random.choice(_SPREADS, (count, 1))
        points = self.visible_points(count) + spread * self.random.standard_normal((count, 3))
        scattered = int(count * _SCATTERED)
        points[:scattered] = self.random.uniform(-1, 1, (scattered, 3)) * (self.reach + _MARGIN)
        at = np.ascontiguousarray(points.T, np.float32)
        return points, self._solid.distance(at), self._solid.winding(at)

    def visible_points(self, count: int) -> Array:
        """Points of the mesh. None is on a buried face."""
        faces = np.searchsorted(self._areas, self.random.uniform(0, self._areas[-1], count))
        weights = self.random.dirichlet(np.ones(3), count)
        return np.asarray(np.einsum("nc,ncx->nx", weights, self._triangles[faces]))

    def closest(self, points: Array) -> Array:
        return self._solid.tree.closest(points.T)[0].T
