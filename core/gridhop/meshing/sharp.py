"""Dual contouring: move each dual vertex to where its crossings' tangent planes meet."""

import itertools
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, spans, starts_of
from gridhop.meshing.backend import Backend
from gridhop.meshing.contour import moves, triangulate
from gridhop.meshing.dual import Dual, Loops
from gridhop.meshing.grid import Grid
from gridhop.meshing.hermite import Planes
from gridhop.meshing.keytable import GOLDEN
from gridhop.meshing.probe import Probe
from gridhop.steps import Steps, in_steps, within

_TRUST = 0.99  # of the move: cells that find one corner then still get different vertices
_REACH = 1.0  # in cells: a corner may lie in a cell that no edge of the surface crosses
_ON_SURFACE = 0.05  # in cells: how near the surface a stray must be
_FAR = 0.25  # in cells: a vertex that moves further is a stray
_PIECE = 65_536


class _Strays(NamedTuple):
    """Vertices that moved far, left their cells, or share one."""

    numbers: Array
    homes: Array  # (3, n): the nearest point of each one's cell
    steepness: Array


def sharpen(
    probe: Probe, planes: Planes, dual: Dual, whole: Array, cells: Array
) -> Steps[tuple[Array, Array]]:
    """Vertices and triangles."""
    grid, backend = probe.grid, probe.backend
    points = np.empty((3, len(dual.centres)), np.float32)

    def place(piece: tuple[Loops, Array]) -> _Strays:
        loops, keys = piece
        span = slice(loops.number, loops.number + len(keys))
        centres = np.ascontiguousarray(dual.centres[span].T)
        move = backend.fastest(moves)(loops, centres, planes.points, planes.normals)
        points[:, span], which, homes = _confine(grid, keys, centres, move)
        members = loops.members[starts_of(loops.sizes)[which]]
        return _Strays(which + loops.number, homes, planes.steepness[members])

    found = yield from within(0.5, 0.8, in_steps(place, dual.pieces, backend.threads))
    strays = _Strays(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))
    yield from _blunt_spikes(probe, cells, strays, dual.centres, points)
    if len(whole) < len(dual.quads):
        dual, planes = (
            dual._replace(quads=dual.quads[whole]),
            planes._replace(normals=planes.normals[:, whole]),
        )

    faces = yield from within(0.8, 1, _sound_faces(grid, points, planes, dual, strays, backend))
    return np.stack(list(points), axis=1), faces.reshape(-1, 3)


def _sound_faces(
    grid: Grid, points: Array, planes: Planes, dual: Dual, strays: _Strays, backend: Backend
) -> Steps[Array]:
    """Triangulate. The centres make a sound mesh, so a vertex at fault moves toward its own."""
    faces = np.empty((len(dual.quads), 6), np.int32)
    hashes, moved = np.empty(points.shape[1], np.int64), np.zeros(points.shape[1], bool)

    def cut(which: Array | slice) -> Array:
        quads = dual.quads[which]
        faces[which], thin = backend.fastest(triangulate)(
            points, quads, planes.normals[:, which], grid.cell
        )
        return quads[np.flatnonzero(thin)].ravel()

    def cut_again(span: slice) -> Array:
        touched = np.flatnonzero(gather(moved, dual.quads[span]).view(np.uint32))
        return cut(span.start + touched) if len(touched) else touched

    def note(span: slice) -> None:
        hashes[span] = _hashes(points[:, span])

    quads, vertices = spans(len(faces), _PIECE), spans(len(hashes), _PIECE)
    slivers = yield from in_steps(cut, quads, backend.threads)
    yield from in_steps(note, vertices, backend.threads)
    suspects = strays.numbers
    for attempt in itertools.count(1):
        doubled = yield from _coincident(hashes, suspects, backend.threads)
        faulty = np.union1d(np.concatenate([doubled, *slivers]), doubled)
        centres = dual.centres[faulty].T
        if (points[:, faulty] == centres).all():
            break
        share = 0.97**attempt if attempt < 8 else 0
        points[:, faulty] = centres + (points[:, faulty] - centres) * share
        hashes[faulty], moved[faulty], suspects = _hashes(points[:, faulty]), True, faulty
        slivers = yield from in_steps(cut_again, quads, backend.threads)
        moved[faulty] = False
    return faces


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
    probe: Probe, cells: Array, strays: _Strays, centres: Array, points: Array
) -> Steps[None]:
    """Planes can meet where there is no surface, around a feature that is thinner than a cell."""
    values = yield from probe.values(gather_columns(points, strays.numbers), cells[strays.numbers])
    spikes = np.flatnonzero(~(abs(values) <= _ON_SURFACE * probe.grid.cell * strays.steepness))
    numbers = strays.numbers[spikes]
    start = centres[numbers].T[:, :, None]
    choices = start + (strays.homes[:, spikes, None] - start) * np.linspace(
        0, 0.99, 4, dtype=np.float32
    )
    values = yield from probe.values(choices.reshape(3, -1), np.repeat(cells[numbers], 4))
    points[:, numbers] = choices[
        :, np.arange(len(spikes)), abs(values).reshape(-1, 4).argmin(axis=1)
    ]


def _coincident(hashes: Array, suspects: Array, threads: int) -> Steps[Array]:
    """The vertices that are where a suspect is too. A clash of hashes only moves one needlessly."""
    if not len(suspects):
        return suspects
    marks = np.zeros(max(1 << (8 * len(suspects)).bit_length(), 1 << 16), bool)
    marks[gather(hashes, suspects) & len(marks) - 1] = True

    def sift(span: slice) -> Array:  # keeps a few others too
        return np.flatnonzero(gather(marks, hashes[span] & len(marks) - 1)) + int(span.start)

    waiting = np.concatenate((yield from in_steps(sift, spans(len(hashes), _PIECE), threads)))
    found = []
    while len(waiting):  # no sort: one vertex takes each slot, and the others are compared with it
        own = gather(hashes, waiting)
        holders = np.empty(1 << (2 * len(own)).bit_length(), np.int32)
        slots = own >> 24 & len(holders) - 1  # other bits than those sifted
        holders[slots] = waiting
        rivals = gather(holders, slots)
        lost = np.flatnonzero(rivals != waiting)
        same = gather(hashes, rivals[lost]) == own[lost]
        found += [waiting[lost[same]], rivals[lost[same]]]
        waiting = waiting[lost[~same]]
        yield None
    return np.concatenate(found)


def _hashes(points: Array) -> Array:
    x, y, z = (points + np.float32(0)).view(np.uint32).astype(np.uint64)  # -0 becomes 0
    return np.asarray(((x * GOLDEN + y) * GOLDEN + z) * GOLDEN >> np.uint64(16)).view(np.int64)
