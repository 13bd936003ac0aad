"""Put the quads' vertices on the surface. The mean of a loop lies within whatever is convex."""

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, spans
from gridhop.meshing.probe import Probe
from gridhop.meshing.styles.contour import dot
from gridhop.steps import Steps

_ROUNDS = 3
_SETTLED = 0.03  # of a cell: after a step this short, there is no need to look again
_NEAR = 0.15  # of a cell: a place that seems no nearer than this is not worth moving to
_PIECE = 131_072


def onto_surface(probe: Probe, centres: Array, cells: Array) -> Steps[Array]:
    """The (n, 3) centres, moved by Newton's method. Each stays in its cell, so no two can meet."""
    moved = np.empty_like(centres)
    for span in spans(len(cells), _PIECE):
        points = yield from _project(probe, centres[span].T.copy(), cells[span])
        for column, row in zip(moved[span].T, points, strict=True):
            column[:] = row
        yield span.stop / len(cells)
    for apart in (1, 2, 3):  # but a cell may have up to four
        shared = np.flatnonzero(cells[apart:] == cells[:-apart])
        met = shared[(moved[shared] == moved[shared + apart]).all(axis=1)]
        moved[met], moved[met + apart] = centres[met], centres[met + apart]
    return moved


def _project(probe: Probe, points: Array, cells: Array) -> Steps[Array]:
    """Of (3, n) points. A long step is kept only if it is then seen to have helped."""
    grid = probe.grid
    waiting = np.flatnonzero(~grid.is_cap(cells))
    here, cells = gather_columns(points, waiting), gather(cells, waiting)
    before = np.full(len(waiting), np.inf, np.float32)
    for turn in range(_ROUNDS + 1):
        found = yield from probe.gradients(here, cells)
        value, gradient = found[0], found[1:]
        with np.errstate(all="ignore"):  # where the field has no direction, nothing is kept
            squared = dot(gradient, gradient)
            distance = abs(value) / np.sqrt(squared) / grid.cell
            low, high = grid.interiors(cells)
            onward = np.fmin(np.fmax(here - gradient * (value / squared), low), high)
        better, short = distance < before, distance < _SETTLED
        kept = np.flatnonzero(better & (distance < _NEAR))
        for row, old, new in zip(points, here, onward, strict=True):
            row[gather(waiting, kept)] = gather(np.where(short, new, old), kept)
        going = np.flatnonzero(better & ~short)
        if turn == _ROUNDS or not len(going):
            break
        waiting, cells, here = waiting[going], cells[going], gather_columns(onward, going)
        before = 0.9 * distance[going]
    return points
