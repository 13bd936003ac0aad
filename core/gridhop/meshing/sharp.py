"""Dual contouring: move each dual vertex to where its crossings' tangent planes meet."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, starts_of
from gridhop.backends import Backend
from gridhop.field.field import Field
from gridhop.meshing.dual import Dual, Loops
from gridhop.meshing.grid import Grid
from gridhop.meshing.hermite import tangent_planes
from gridhop.meshing.keytable import GOLDEN
from gridhop.steps import Steps, in_steps, quietly, within

_TRUST = 0.99  # of the move: cells that find one corner then still get different vertices
_REACH = 1.0  # in cells: a corner may lie in a cell that no edge of the surface crosses
_ON_SURFACE = 0.05  # in cells: how near the surface a stray must be
_FAR = 0.25  # in cells: a vertex that moves further is a stray
_QUADS = 32_768  # in one piece of work


class _Strays(NamedTuple):
    """Vertices that moved far, left their cells, or share one."""

    numbers: Array
    homes: Array  # (3, n): the nearest point of each one's cell
    steepness: Array


def sharpen(
    field: Field, grid: Grid, crossings: Array, dual: Dual, backend: Backend
) -> Steps[tuple[Array, Array]]:
    """Vertices and triangles."""
    planes = yield from within(0, 0.5, tangent_planes(field, grid, crossings))
    points = np.empty((3, len(dual.centres)), np.float32)

    def place(piece: tuple[Loops, Array]) -> _Strays:
        loops, keys = piece
        span = slice(loops.number, loops.number + len(keys))
        centres = np.ascontiguousarray(dual.centres[span].T)
        move = backend.moves(loops, centres, planes.points, planes.normals)
        points[:, span], which, homes = _confine(grid, keys, centres, move)
        members = loops.members[starts_of(loops.sizes)[which]]
        return _Strays(which + loops.number, homes, planes.steepness[members])

    found = yield from within(0.5, 0.8, in_steps(place, dual.pieces, backend.threads))
    strays = _Strays(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))
    yield from _blunt_spikes(field, grid, strays, dual.centres, points)

    faces = np.empty((len(dual.quads), 6), np.int32)

    def cut(which: Array | slice) -> Array:
        quads = dual.quads[which]
        faces[which], thin = backend.triangulate(points, quads, planes.normals[:, which], grid.cell)
        return quads[np.flatnonzero(thin)].ravel()

    spans = [slice(start, start + _QUADS) for start in range(0, len(faces), _QUADS)]
    slivers = np.concatenate((yield from within(0.8, 1, in_steps(cut, spans, backend.threads))))
    suspects = strays.numbers
    # Centres make a sound mesh, so move whatever is at fault back toward them until none is.
    for attempt in range(1, 1000):
        faulty = np.union1d(slivers, (yield from _coincident(points, suspects, backend)))
        centres = dual.centres[faulty].T
        if (points[:, faulty] == centres).all():
            break
        points[:, faulty] = centres + (points[:, faulty] - centres) * (
            0.97**attempt if attempt < 8 else 0
        )
        moved = np.zeros(points.shape[1], bool)
        moved[faulty] = True
        slivers = cut(np.unique(np.flatnonzero(gather(moved, dual.quads)) >> 2))
        suspects = faulty
        yield None
    return np.stack(list(points), axis=1), faces.reshape(-1, 3)


def _confine(grid: Grid, keys: Array, centres: Array, move: Array) -> tuple[Array, Array, Array]:
    """Vertices near their cells; which of them are strays; and those strays' homes."""
    moved, (low, high) = centres + _TRUST * move, grid.interiors(keys)
    homes = np.minimum(np.maximum(moved, low), high)
    stray = ((moved != homes) | (abs(move) > _FAR * grid.cell)).any(axis=0)
    shared = np.flatnonzero(keys[1:] == keys[:-1])
    stray[shared] = stray[shared + 1] = True
    which = np.flatnonzero(stray)
    wanted, homes, low, high = (gather_columns(rows, which) for rows in (moved, homes, low, high))
    wanted = np.where(low == high, homes, wanted)  # a cap's vertex stays in its plane
    wanted = np.clip(wanted, *grid.box.astype(np.float32)[:, :, None])
    near = abs(wanted - homes).max(axis=0) <= _REACH * grid.cell
    for row, values in zip(moved, np.where(near, wanted, homes), strict=True):
        row[which] = values
    return moved, which, homes


def _blunt_spikes(
    field: Field, grid: Grid, strays: _Strays, centres: Array, points: Array
) -> Steps[None]:
    """Planes can meet where there is no surface, around a feature that is thinner than a cell."""
    values = yield from field.sample(gather_columns(points, strays.numbers), coherent=True)
    spikes = np.flatnonzero(~(abs(values) <= _ON_SURFACE * grid.cell * strays.steepness))
    numbers = strays.numbers[spikes]
    start = centres[numbers].T[:, :, None]
    choices = start + (strays.homes[:, spikes, None] - start) * np.float32([0, 0.33, 0.66, 0.99])
    values = yield from field.sample(choices.reshape(3, -1), coherent=True)
    points[:, numbers] = choices[
        :, np.arange(len(spikes)), abs(values).reshape(-1, 4).argmin(axis=1)
    ]


def _coincident(points: Array, suspects: Array, backend: Backend) -> Steps[Array]:
    """The vertices that are where a suspect is too. A clash of hashes only moves one needlessly."""
    if not len(suspects):
        return suspects
    table = backend.key_table(4 * len(suspects))
    for start in range(0, len(suspects), _QUADS):
        table.add(_hashes(gather_columns(points, suspects[start : start + _QUADS])))
        yield None
    parts = [points[:, start : start + _QUADS] for start in range(0, points.shape[1], _QUADS)]
    found = np.concatenate(
        (yield from quietly(in_steps(lambda p: table.find(_hashes(p)), parts, backend.threads)))
    )
    met = np.flatnonzero(found >= 0)
    return np.asarray(met[np.bincount(found[met])[found[met]] > 1])


def _hashes(points: Array) -> Array:
    x, y, z = (points + np.float32(0)).view(np.uint32).astype(np.uint64)  # -0 becomes 0
    return np.asarray(((x * GOLDEN + y) * GOLDEN + z) * GOLDEN >> np.uint64(1)).view(np.int64)
