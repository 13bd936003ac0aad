"""A volume's values as about a distance: trilinear, negative inside, and in units of length.

Occupancy and narrow bands stop rising a voxel or two from the surface, which would stall hopping
and spoil blends. There a coarse table of distances takes over. It is 0 in every block that holds
surface, so the surface is always that of the values themselves.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.steps import Steps
from gridhop.volumes.data import VolumeData

_BLOCKS = 64  # of the coarse table, along its longest side
_VOXELS = 1 << 20  # in one step
_POINTS = 16_384


class Lattice(NamedTuple):
    values: Array
    density: Array  # (3, 1): samples for each unit of length

    def __call__(self, points: Array) -> Array:
        """At (3, n) points, measured from the first sample. None lies beyond the lattice."""
        shape, flat = self.values.shape, self.values.ravel()
        places = points * self.density
        cells = np.minimum(np.floor(places), np.array(shape, np.float32)[:, None] - 2)
        (x, y, z), (i, j, k) = places - cells, cells.astype(np.intp)
        first = (i * shape[1] + j) * shape[2] + k

        def row(offset: int) -> Array:
            return _mix(flat[offset:].take(first), flat[offset + 1 :].take(first), z)

        sheet = shape[1] * shape[2]
        near, far = (_mix(row(start), row(start + shape[2]), y) for start in (0, sheet))
        return _mix(near, far, x)


def _mix(a: Array, b: Array, share: Array) -> Array:
    return np.asarray(a + (b - a) * share)


class VolumeField(NamedTuple):
    near: Lattice
    far: Lattice | None
    half: Array  # (3, 1): of the box's sides
    slope: float
    scale: float  # the rise of the given values for each unit of length

    def __call__(self, points: Array) -> Array:
        """At (3, n) points, measured from the centre. Beyond the box, it is as on its faces."""
        found = np.empty(points.shape[1], np.result_type(points, np.float32))
        for span in spans(len(found), _POINTS):
            at = np.clip(points[:, span], -self.half, self.half) + self.half
            values = self.near(at)
            if self.far:
                values = np.copysign(np.maximum(abs(values), self.far(at)), values)
            found[span] = values
        return found


def prepare(volume: VolumeData) -> Steps[VolumeField]:
    sides = np.diff(volume.bounds, axis=0)[0]
    spacing = sides / (np.array(volume.values.shape) - 1)
    values = (volume.values - np.float32(volume.level)) * np.float32(volume.sign)
    yield None
    scale = yield from _scale(values, spacing)
    steps = np.maximum(np.round(sides.max() / _BLOCKS / spacing), 1).astype(int)
    gaps = yield from _gaps(values < 0, steps, spacing)
    with np.errstate(over="ignore"):
        values /= np.float32(scale)
    x, y, z = (
        np.minimum(np.arange(n) * step, side - 1)
        for n, step, side in zip(gaps.shape, steps, values.shape, strict=True)
    )
    coarse, block = abs(values[np.ix_(x, y, z)]), float(np.linalg.norm(steps * spacing))
    like_distance = ((coarse >= 0.6 * gaps) & (coarse <= 2 * gaps + 4 * block)).all()
    far = None
    if not like_distance:
        np.clip(values, -2 * block, 2 * block, out=values)
        far = Lattice(gaps, (1 / (steps * spacing)).astype(np.float32)[:, None])
    slope = max((yield from _steepest(values, spacing)), 3**0.5 if far else 1e-6)
    near = Lattice(values, (1 / spacing).astype(np.float32)[:, None])
    return VolumeField(near, far, (sides / 2).astype(np.float32)[:, None], slope, scale)


def _slabs(values: Array) -> list[Array]:
    """Pieces along x, each sharing a sheet with the next."""
    sheets = max(_VOXELS // values[0].size, 1)
    return [values[span.start : span.stop + 1] for span in spans(len(values) - 1, sheets)]


def _scale(values: Array, spacing: Array) -> Steps[float]:
    """The usual slope in the cells that hold surface."""
    found = []
    for slab in _slabs(values):
        inside = slab < 0
        first = inside[:-1, :-1, :-1]
        crossed = (first != inside[1:, :-1, :-1]) | (first != inside[:-1, 1:, :-1])
        i, j, k = np.nonzero(crossed | (first != inside[:-1, :-1, 1:]))
        rises = np.array([slab[i + 1, j, k], slab[i, j + 1, k], slab[i, j, k + 1]], float)
        found.append(np.linalg.norm((rises - slab[i, j, k]) / spacing[:, None], axis=0))
        yield None
    slopes = np.concatenate(found)
    return float(np.median(slopes)) if len(slopes) else 1.0


def _steepest(values: Array, spacing: Array) -> Steps[float]:
    rises = np.zeros(3)
    for slab in _slabs(values):
        rises = np.maximum(rises, [abs(np.diff(slab, axis=axis)).max() for axis in range(3)])
        yield None
    return float(np.linalg.norm(rises / spacing))


def _gaps(inside: Array, steps: Array, spacing: Array) -> Steps[Array]:
    """At the corners of blocks of so many cells, the distance to a block that holds surface."""
    some = every = inside
    for step in steps:
        starts = np.arange(0, len(some) - 1, step)
        ends = np.minimum(starts + step, len(some) - 1)
        some = np.moveaxis(
            np.array([some[a : b + 1].any(0) for a, b in zip(starts, ends, strict=True)]), 0, 2
        )
        every = np.moveaxis(
            np.array([every[a : b + 1].all(0) for a, b in zip(starts, ends, strict=True)]), 0, 2
        )
        yield None
    touched = np.pad(some & ~every, 1)
    for _ in range(3):
        touched = np.moveaxis(touched[1:] | touched[:-1], 0, 2)
    sizes = steps * spacing
    diagonal = float(np.linalg.norm(sizes * touched.shape))
    squares = np.where(touched, np.float32(0), np.float32(1))
    for size in sizes / diagonal:
        places = np.arange(len(squares), dtype=np.float32)[:, None, None] * np.float32(size)
        squares = np.moveaxis(
            np.array([(squares + (places - p) ** 2).min(0) for p in places]), 0, 2
        )
        squares = np.ascontiguousarray(squares)
        yield None
    return np.asarray(np.sqrt(squares) * np.float32(diagonal))
