"""Dual contouring: move each dual vertex to where its crossings' tangent planes meet.

A corner may lie in a cell that no edge of the surface crosses, so a vertex may leave its own. Where
faces then cross or have no area, their vertices retreat: into their cells, and then by stages to
the centres of their loops, which make a sound mesh.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, among, gather, gather_columns, ranges, spans, starts_of
from gridhop.meshing.grid import Grid, pack
from gridhop.meshing.keytable import GOLDEN
from gridhop.meshing.probe import Probe
from gridhop.meshing.styles.contour import ASKEW, FOLDED, SLIVER, moves, triangulate
from gridhop.meshing.styles.dual import Dual, Loops
from gridhop.meshing.styles.hermite import Planes
from gridhop.meshing.styles.intersections import Quads, intersections
from gridhop.steps import Steps, in_steps, within

_TRUST = 0.99  # of the move: cells that find one corner then still get different vertices
_REACH = 1.0  # cells that a vertex may go beyond its own
_ON_SURFACE = 0.05  # in cells: how near the surface a bold vertex must be
_FAR = 0.15  # in cells: a vertex that moves further is bold
_ACUTE = -0.1  # the cosine between two normals
_NUDGE = 0.97  # of its move, that a vertex keeps when it parts from another or widens a sliver
_NUDGES = 8  # after which it goes to its centre
# By stage of retreat: the share that a vertex keeps of its move within its cell.
_RETREATS = np.array([1, 0.97, 0.6, 0], np.float32)
_ROUNDS = 8  # of looking for faces that cross
_PIECE = 65_536


class _Bold(NamedTuple):
    """Vertices that moved far, left their cells, or share one."""

    numbers: Array  # (n,)
    clamped: Array  # (3, n): the nearest point of each one's cell
    steepness: Array  # (n,): of the field
    acute: Array  # (n,): whether its planes meet at less than a right angle


def sharpen(
    probe: Probe, planes: Planes, dual: Dual, cells: Array, whole: Array, owners: Array
) -> Steps[tuple[Array, Array]]:
    """Vertices, in their `cells`; and two triangles for each of the quads `whole`, in `owners`."""
    grid, backend = probe.grid, probe.backend
    points = np.empty((3, len(dual.centres)), np.float32)

    def place(piece: tuple[Loops, Array]) -> _Bold:
        loops, keys = piece
        span = slice(loops.number, loops.number + len(keys))
        centres = np.ascontiguousarray(dual.centres[span].T)
        move = backend.fastest(moves)(loops, centres, planes.points, planes.normals)
        points[:, span], which, clamped = _confine(grid, keys, centres, move)
        firsts, sizes = starts_of(loops.sizes)[which], loops.sizes[which].astype(np.intp)
        members = loops.members[firsts]
        others = gather_columns(planes.normals, loops.members[ranges(firsts, sizes)])
        x, y, z = others * gather_columns(planes.normals, members).repeat(sizes, axis=1)
        acute = np.bincount(np.arange(len(which)).repeat(sizes), x + y + z < _ACUTE, len(which))
        return _Bold(which + loops.number, clamped, planes.steepness[members], acute > 0)

    found = yield from within(0, 0.5, in_steps(place, dual.pieces, backend.threads))
    bold = _Bold(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))
    yield from _blunt_spikes(probe, cells, bold, dual.centres, points)
    quads, normals = dual.quads, planes.normals
    if len(whole) < len(quads):
        quads, normals = gather(quads, whole), gather_columns(normals, whole)
    mesh = _Triangulation(probe, points, dual.centres, cells, quads, normals, owners)
    yield from within(0.5, 1, mesh.make_sound(bold))
    return np.stack(list(points), axis=1), mesh.faces.reshape(-1, 3)


class _Triangulation:
    """Moves the (3, V) `points` in place. What befalls a vertex depends only on those near it."""

    def __init__(
        self,
        probe: Probe,
        points: Array,
        centres: Array,
        cells: Array,
        quads: Array,
        normals: Array,
        owners: Array,
    ) -> None:
        self.grid, self.backend = probe.grid, probe.backend
        self.points, self.centres, self.cells = points, centres, cells  # by vertex
        self.quads, self.normals, self.owners = quads, normals, owners  # by quad
        self.faces = np.empty((len(quads), 6), np.int32)
        self.faults = np.empty(len(quads), np.uint8)
        self.stages, self.nudges = np.zeros((2, len(cells)), np.uint8)

    def make_sound(self, bold: _Bold) -> Steps[None]:
        threads, hashes = self.backend.threads, np.empty(len(self.cells), np.int64)

        def note(span: slice) -> None:
            hashes[span] = _hashes(self.points[:, span])

        yield from in_steps(self._cut, spans(len(self.quads), _PIECE), threads)
        yield from in_steps(note, spans(len(hashes), _PIECE), threads)
        # Faces cross only where one is askew, at an acute edge, or where two bold vertices are in
        # one cell. Only those are tested, and then what has moved.
        homes, hosts = (
            self.cells[bold.numbers],
            pack(self.grid.cells_at(gather_columns(self.points, bold.numbers))),
        )
        shared = np.flatnonzero(homes[1:] == homes[:-1])
        visiting = np.flatnonzero(hosts != homes)
        risky = [
            shared,
            shared + 1,
            np.flatnonzero(bold.acute),
            visiting[among(hosts[visiting], np.sort(homes))],
        ]
        suspects = yield from self._quads_at(bold.numbers[np.concatenate(risky)])
        faulty = np.flatnonzero(self.faults > 0)
        aimless = (self.faults[faulty] == ASKEW) & ~self.normals[:, faulty].any(axis=0)
        suspects = np.union1d(suspects, faulty[~aimless])
        moved = bold.numbers
        for turn in itertools.count():
            faults, crossing = gather(self.faults, suspects), np.empty((0, 6), np.int32)
            if turn < _ROUNDS:
                quads = Quads(self.points, self.faces, self.owners, self.normals, self.faults)
                crossing = yield from intersections(quads, suspects, self.backend)
                # One that is turned right over lies on its neighbours, without cutting them.
                crossing = np.vstack([crossing, self.faces[suspects[faults == FOLDED]]])
            doubled = yield from _coincident(hashes, moved, threads)
            slivers = self.quads[suspects[faults == SLIVER]].ravel()
            moved = np.union1d(self._retreat(crossing), self._nudge(np.union1d(doubled, slivers)))
            if not len(moved):
                break
            hashes[moved] = _hashes(self.points[:, moved])
            suspects = yield from self._quads_at(moved)
            yield from in_steps(self._cut, [suspects[s] for s in spans(len(suspects), _PIECE)], 1)

    def _cut(self, which: Array | slice) -> None:
        self.faces[which], self.faults[which] = self.backend.fastest(triangulate)(
            self.points, self.quads[which], self.normals[:, which], self.grid.cell
        )

    def _quads_at(self, vertices: Array) -> Steps[Array]:
        marked = np.zeros(len(self.cells), bool)
        marked[vertices] = True

        def find(span: slice) -> Array:
            return np.flatnonzero(gather(marked, self.quads[span]).view(np.uint32) > 0) + int(
                span.start
            )

        pieces = spans(len(self.quads) * bool(len(vertices)), _PIECE)
        found = yield from in_steps(find, pieces, self.backend.threads)
        return np.concatenate([np.empty(0, np.intp), *found])

    def _retreat(self, groups: Array) -> Array:
        """In each row of vertices, those that have retreated least go a stage further: which."""
        if not len(groups):
            return np.empty(0, np.intp)
        numbers, rows = np.unique(groups, return_inverse=True)
        here, centres = self.points[:, numbers], self.centres[numbers].T
        clamped = np.clip(here, *self.grid.interiors(self.cells[numbers]))
        stages = np.maximum(self.stages[numbers], (clamped == here).all(axis=0))
        stages[(here == centres).all(axis=0)] = last = len(_RETREATS) - 1
        rows = rows.reshape(groups.shape)
        least = stages[rows] == stages[rows].min(axis=1, keepdims=True)
        going = np.unique(rows[least & (stages[rows] < last)])
        shares = _RETREATS[stages[going] + 1] / _RETREATS[stages[going]]
        self.points[:, numbers[going]] = centres[:, going] + (clamped - centres)[:, going] * shares
        self.stages[numbers[going]] = stages[going] + 1
        return np.asarray(numbers[going])

    def _nudge(self, numbers: Array) -> Array:
        """Move these a little toward their centres, unless they are there: which."""
        numbers = numbers[(self.points[:, numbers] != self.centres[numbers].T).any(axis=0)]
        centres = self.centres[numbers].T
        self.nudges[numbers] += 1
        turns = self.nudges[numbers]
        shares = np.where(turns < _NUDGES, _NUDGE ** turns.astype(float), 0).astype(np.float32)
        self.points[:, numbers] = centres + (self.points[:, numbers] - centres) * shares
        return np.asarray(numbers)


def _confine(grid: Grid, keys: Array, centres: Array, move: Array) -> tuple[Array, Array, Array]:
    """(3, n) vertices near their cells; which of them are bold; and those, clamped."""
    moved, (low, high) = centres + _TRUST * move, grid.interiors(keys)
    clamped = np.minimum(np.maximum(moved, low), high)
    bold = ((moved != clamped) | (abs(move) > _FAR * grid.cell)).any(axis=0)
    shared = np.flatnonzero(keys[1:] == keys[:-1])
    bold[shared] = bold[shared + 1] = True
    which = np.flatnonzero(bold)
    wanted, clamped, low, high = (gather_columns(a, which) for a in (moved, clamped, low, high))
    wanted = np.where(low == high, clamped, wanted)  # a cap's vertex stays in its plane
    wanted = np.clip(wanted, *grid.box.astype(np.float32)[:, :, None])
    near = abs(wanted - clamped).max(axis=0) <= _REACH * grid.cell
    for row, values in zip(moved, np.where(near, wanted, clamped), strict=True):
        row[which] = values
    return moved, which, clamped


def _blunt_spikes(
    probe: Probe, cells: Array, bold: _Bold, centres: Array, points: Array
) -> Steps[None]:
    """Planes can meet where there is no surface, around a feature that is thinner than a cell."""
    values = yield from probe.values(gather_columns(points, bold.numbers), cells[bold.numbers])
    spikes = np.flatnonzero(~(abs(values) <= _ON_SURFACE * probe.grid.cell * bold.steepness))
    if not len(spikes):
        return
    numbers = bold.numbers[spikes]
    start, shares = centres[numbers].T[:, :, None], np.linspace(0, 0.99, 4, dtype=np.float32)
    choices = start + (bold.clamped[:, spikes, None] - start) * shares
    values = yield from probe.values(choices.reshape(3, -1), np.repeat(cells[numbers], 4))
    best = abs(values).reshape(-1, 4).argmin(axis=1)
    points[:, numbers] = choices[:, np.arange(len(spikes)), best]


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
