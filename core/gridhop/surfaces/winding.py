"""Inside or outside, for meshes with holes, loose triangles and overlapping parts.

The winding number is the solid angle that the mesh fills around a point, over 4π: 1 inside, 0
outside, and a smooth step across a hole (Jacobson et al., 2013). That of the mesh with its holes
capped is a count of crossings. Only the caps' angles are then left to be summed, and taken away.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.steps import Steps
from gridhop.surfaces.angles import SolidAngles
from gridhop.surfaces.crossings import Columns, columns
from gridhop.surfaces.mending import Mended, caps
from gridhop.surfaces.triangles import corners_of

_CELLS = 24  # along each side of the map of where holes matter
_REACH = 1.25  # of that map
_CALM = 0.08  # the caps' share of the winding number, below which it decides nothing

Counter = Callable[[Columns, Array], Array]


class Winding(NamedTuple):
    crossings: Columns
    caps: SolidAngles | None = None
    stirred: Array = np.zeros(0, bool)  # for each cell of the map: whether the caps matter there

    def __call__(self, points: Array, count: Counter = Columns.__call__) -> Array:
        """At (3, n) float32 points. Away from any hole it is rounded to a whole number."""
        winding = count(self.crossings, points)
        if self.caps:
            near = np.flatnonzero(self.stirred[_cells(points)])
            winding[near] -= self.caps(points[:, near])
        return winding

    def inside(self, points: Array) -> Array:
        return np.asarray(abs(self(points)) > 0.5)  # a mesh turned inside out still has an inside


def _cells(points: Array) -> tuple[Array, ...]:
    cells = (points + _REACH) * (_CELLS / (2 * _REACH))
    return tuple(cells.clip(0, _CELLS - 1).astype(np.intp))


def winding_of(points: Array, mesh: Mended) -> Steps[Winding]:
    lids = caps(points, mesh.rim)
    yield None
    crossings = yield from columns(corners_of(points, np.concatenate([mesh.faces, lids], axis=1)))
    if not lids.size:
        return Winding(crossings)
    angles, axis = SolidAngles(corners_of(points, lids)), np.linspace(-_REACH, _REACH, _CELLS + 1)
    lattice = np.array(np.meshgrid(axis, axis, axis, indexing="ij"), np.float32).reshape(3, -1)
    felt = np.empty(lattice.shape[1], bool)
    for span in spans(len(felt), 2048):
        felt[span] = abs(angles(lattice[:, span])) > _CALM
        yield None
    felt = felt.reshape((_CELLS + 1,) * 3)
    # A cap that is smaller than a cell, or narrow, may be felt at none of the lattice's points.
    tails, heads = points[:, mesh.rim[0]], points[:, mesh.rim[1]]
    for share in np.linspace(0, 1, 2 + int(abs(heads - tails).max() * _CELLS)):
        felt[_cells(tails + share * (heads - tails) + _REACH / _CELLS)] = True
    for _ in range(3):
        felt = np.moveaxis(felt[1:] | felt[:-1], 0, 2)
    return Winding(crossings, angles, felt)
