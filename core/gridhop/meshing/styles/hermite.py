"""The surface's tangent plane at each crossed edge."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather_columns, spans
from gridhop.meshing.probe import Probe
from gridhop.meshing.styles.contour import dot
from gridhop.meshing.styles.jumps import across_jumps
from gridhop.meshing.weld import Surface
from gridhop.steps import Steps, in_steps

_CLOSE = 1 / 40  # of a cell: a crossing further from the surface is moved along its edge
_ROUNDS = 3
_PIECE = 65_536


class Planes(NamedTuple):
    points: Array  # (3, n), each on its plane
    normals: Array  # (3, n), of unit length, or zero where the field has no direction
    steepness: Array  # of the field


def tangent_planes(probe: Probe, surface: Surface, at_jumps: Array) -> Steps[Planes]:
    """The crossings `at_jumps` may be where the field jumps, and so has no tangent plane."""
    grid, owners = probe.grid, surface.edges >> 2
    pieces = spans(len(owners), _PIECE)
    points, threads = np.ascontiguousarray(surface.vertices.T), probe.backend.threads
    found = yield from probe.gradients(points, owners)
    if len(at_jumps):
        false = across_jumps(probe, points[:, at_jumps], owners[at_jumps], found[1:, at_jumps])
        found[:, at_jumps[(yield from false)]] = 0
    off = yield from in_steps(lambda s: _is_off(found[:, s], grid.cell), pieces, threads)
    yield from _refine(probe, points, owners, found, np.flatnonzero(np.concatenate(off)))

    def settle(span: slice) -> None:
        value, gradient = found[0, span], found[1:, span]
        steepness = np.sqrt(dot(gradient, gradient)) + np.float32(1e-15)
        gradient /= steepness
        outward = grid.cap_normals(points[:, span])
        capped = np.flatnonzero(outward.any(axis=0))
        gradient[:, capped], value[capped] = outward[:, capped], 0
        limit = grid.cell * steepness
        # Newton's last step comes free.
        points[:, span] -= gradient * (np.minimum(np.maximum(value, -limit), limit) / steepness)
        value[:] = steepness

    yield from in_steps(settle, pieces, threads)
    return Planes(points, found[1:], found[0])


def _is_off(found: Array, cell: float) -> Array:
    with np.errstate(over="ignore"):
        rise = found[1:] * (_CLOSE * cell)
        return np.asarray(np.square(found[0]) > dot(rise, rise))


def _refine(probe: Probe, points: Array, owners: Array, found: Array, off: Array) -> Steps[None]:
    """Near a crease, interpolation can land by the wrong face: Newton's method, in a bracket."""
    grid = probe.grid
    off = off[~grid.cap_normals(gather_columns(points, off)).any(axis=0)]
    if not len(off):
        return
    here, fresh = gather_columns(points, off), gather_columns(found, off)
    cells = grid.cells_at(here)
    start = grid.positions(cells)
    axis = (start[1] != here[1]) + 2 * (start[2] != here[2])  # two lie on lattice planes
    _, _, low, high = grid.edges[axis, _pick(cells, axis)].T
    starts_inside = (yield from probe.values(start, owners[off])) < 0
    for _ in range(_ROUNDS):
        at, value, slope = _pick(here, axis), fresh[0], _pick(fresh[1:], axis)
        before = (value < 0) == starts_inside
        low, high = np.where(before, at, low), np.where(before, high, at)
        with np.errstate(all="ignore"):
            guess = at - value / slope
        points[axis, off] = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
        here = gather_columns(points, off)
        fresh = yield from probe.gradients(here, owners[off])
        for row, values in zip(found, fresh, strict=True):
            row[off] = values
        still = np.flatnonzero(_is_off(fresh, grid.cell))
        if not len(still):
            break
        off, axis, starts_inside = off[still], axis[still], starts_inside[still]
        low, high = low[still], high[still]
        here, fresh = gather_columns(here, still), gather_columns(fresh, still)


def _pick(rows: Array, axis: Array) -> Array:
    """From each column, the entry for its own axis."""
    picked: Array = np.where(axis == 0, rows[0], np.where(axis == 1, rows[1], rows[2]))
    return picked
