"""Dual contouring: move each dual vertex to where its crossings' tangent planes meet."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, gather_columns
from gridhop.field.field import Field
from gridhop.meshing.dual import Dual, Loops, by_size
from gridhop.meshing.grid import Grid
from gridhop.meshing.hermite import Planes, tangent_planes
from gridhop.meshing.keytable import GOLDEN, KeyTable
from gridhop.steps import Steps, in_steps

_STIFFNESS = 0.04  # holds a vertex at its loop's centre along directions that no plane fixes
_PASSES = 3  # each frees it further along the directions that one does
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
    field: Field, grid: Grid, crossings: Array, dual: Dual, threads: int
) -> Steps[tuple[Array, Array]]:
    """Vertices and triangles."""
    planes = yield from tangent_planes(field, grid, crossings)
    points = np.ascontiguousarray(dual.centres.T)
    found = yield from in_steps(lambda p: _place(grid, planes, *p, points), dual.pieces, threads)
    strays = _Strays(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))
    yield from _blunt_spikes(field, grid, strays, dual.centres, points)

    faces = np.empty((len(dual.quads), 6), np.int32)

    def cut(quads: Array | slice) -> Array:
        faces[quads], slivers = _triangulate(
            points, dual.quads[quads], planes.normals[:, quads], grid
        )
        return slivers

    spans = [slice(start, start + _QUADS) for start in range(0, len(faces), _QUADS)]
    slivers = np.concatenate((yield from in_steps(cut, spans, threads)))
    suspects = strays.numbers
    # Centres make a sound mesh, so move whatever is at fault back toward them until none is.
    for attempt in range(1, 1000):
        faulty = np.union1d(slivers, (yield from _coincident(points, suspects)))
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


def _place(grid: Grid, planes: Planes, loops: Loops, keys: Array, points: Array) -> _Strays:
    centres = points[:, loops.number : loops.number + len(keys)]
    sums = np.empty((9, len(keys)), np.float32)  # of the normal equations, about the centres
    for which, members in by_size(loops):
        x, y, z = normals = gather_columns(planes.normals, members)
        offsets = gather_columns(planes.points, members) - gather_columns(centres, which)[:, None]
        gaps = (normals * offsets).sum(axis=0)
        pairs = ((x, x), (y, y), (z, z), (y, z), (x, z), (x, y), (x, gaps), (y, gaps), (z, gaps))
        for row, (a, b) in zip(sums, pairs, strict=True):
            row[which] = (a * b).sum(axis=0)
    move = _solve(sums)
    moved = centres + _TRUST * move

    low, high = grid.interiors(keys)
    homes = np.minimum(np.maximum(moved, low), high)
    moved = np.where(low == high, homes, moved)  # a cap's vertex stays in its plane
    away = abs(moved - homes).max(axis=0)
    shared = np.flatnonzero(keys[1:] == keys[:-1])
    stray = (away > 0) | (abs(move).max(axis=0) > _FAR * grid.cell)
    stray[shared] = stray[shared + 1] = True
    which = np.flatnonzero(stray)
    within = np.clip(moved[:, which].T, *grid.box.astype(np.float32)).T
    moved[:, which] = np.where(away[which] <= _REACH * grid.cell, within, homes[:, which])
    centres[:] = moved
    first_members = loops.members[(np.cumsum(loops.sizes) - loops.sizes)[which]]
    return _Strays(which + loops.number, homes[:, which], planes.steepness[first_members])


def _blunt_spikes(
    field: Field, grid: Grid, strays: _Strays, centres: Array, points: Array
) -> Steps[None]:
    """Planes can meet where there is no surface, around a feature that is thinner than a cell."""
    values = yield from field.sample(points[:, strays.numbers], coherent=True)
    spikes = np.flatnonzero(~(abs(values) <= _ON_SURFACE * grid.cell * strays.steepness))
    numbers = strays.numbers[spikes]
    start = centres[numbers].T[:, :, None]
    choices = start + (strays.homes[:, spikes, None] - start) * np.float32([0, 0.33, 0.66, 0.99])
    values = yield from field.sample(choices.reshape(3, -1), coherent=True)
    points[:, numbers] = choices[
        :, np.arange(len(spikes)), abs(values).reshape(-1, 4).argmin(axis=1)
    ]


def _solve(sums: Array) -> Array:
    """Least squares, damped and repeated: like a pseudo-inverse, in a few whole-array steps."""
    a, b, c = sums[:3] + np.float32(_STIFFNESS)
    d, e, f = sums[3:6]
    xx, yy, zz, yz, xz, xy = (
        b * c - d * d,
        a * c - e * e,
        a * b - f * f,
        e * f - a * d,
        d * f - b * e,
        d * e - c * f,
    )
    scale = 1 / (a * xx + f * xy + e * xz)
    move = np.zeros_like(sums[6:])
    for _ in range(_PASSES):
        x, y, z = (sums[6:] + _STIFFNESS * move) * scale
        move[0], move[1], move[2] = (
            xx * x + xy * y + xz * z,
            xy * x + yy * y + yz * z,
            xz * x + yz * y + zz * z,
        )
    return move


def _triangulate(points: Array, quads: Array, normals: Array, grid: Grid) -> tuple[Array, Array]:
    """Cut each quad so that both halves face its plane's way. Also, the corners of any slivers."""
    corners = np.ascontiguousarray(quads.T)
    a, *others = gather_columns(points, corners).transpose(1, 0, 2)
    b, c, d = ((other - a) * np.float32(1 / grid.cell) for other in others)
    abc, acd, abd = _cross(b, c), _cross(c, d), _cross(b, d)
    bcd = abc + acd - abd
    facing = [(area * normals).sum(axis=0) for area in (abc, acd, abd, bcd)]
    sizes = [abs(area).max(axis=0) for area in (abc, acd, abd, bcd)]
    # Size settles it where the field has no direction.
    merit = [along + 1e-3 * size for along, size in zip(facing, sizes, strict=True)]
    other_way = np.minimum(merit[2], merit[3]) > np.minimum(merit[0], merit[1])
    smallest = np.where(other_way, np.minimum(sizes[2], sizes[3]), np.minimum(sizes[0], sizes[1]))
    turned = corners + other_way * (np.roll(corners, -1, axis=0) - corners)
    return turned[[0, 1, 2, 0, 2, 3]].T, quads[smallest < 1e-6].ravel()


def _cross(u: Array, v: Array) -> Array:
    return np.stack([u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)])


def _coincident(points: Array, suspects: Array) -> Steps[Array]:
    """The vertices that are where a suspect is too. A clash of hashes only moves one needlessly."""
    if not len(suspects):
        return suspects
    table = KeyTable(2 * len(suspects))
    table.add(_hashes(points[:, suspects]))
    numbers = []
    for start in range(0, points.shape[1], 4 * _QUADS):
        numbers.append(table.find(_hashes(points[:, start : start + 4 * _QUADS])))
        yield None
    found = np.concatenate(numbers)
    met = np.flatnonzero(found >= 0)
    return np.asarray(met[np.bincount(found[met])[found[met]] > 1])


def _hashes(points: Array) -> Array:
    x, y, z = (points + np.float32(0)).view(np.uint32).astype(np.uint64)  # -0 becomes 0
    return np.asarray(((x * GOLDEN + y) * GOLDEN + z) * GOLDEN >> np.uint64(1)).view(np.int64)
