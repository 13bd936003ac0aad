"""A mesh that is kept so that some of its bricks can be replaced.

Every vertex and face has an id that sorts it into the order of a fresh mesh: its cell's rank, then
its place in the cell. The mesh is kept in slabs one brick thick. A face counts its vertices from
the first of its own slab, and reaches no further than the next slab either way, so an edit
renumbers only the slabs around it.
"""

from itertools import accumulate

import numpy as np

from gridhop.arrays import Array, gather, ranges, run_starts
from gridhop.meshing.grid import BITS, IN_RANK, ranks_of
from gridhop.meshing.keytable import GOLDEN
from gridhop.meshing.piece import PER_VERTEX, Piece
from gridhop.meshing.zone import Zone

_PLACES = 6  # bits for a vertex's place in its cell
_BRICK_SHIFT = IN_RANK + _PLACES  # from a brick's key to its first id
_SLAB_SHIFT = _BRICK_SHIFT + 2 * BITS + 3

Slabs = dict[int, Piece]  # with ids in place of cells


def with_ids(piece: Piece, slots: Array | None) -> Piece:
    """`slots` are the vertices' places in their cells; without them, those are counted."""
    ranks = ranks_of(piece.vertex_cells)
    if slots is None:
        starts = run_starts(ranks)
        slots = np.arange(len(ranks)) - starts[:-1].repeat(starts[1:] - starts[:-1])
    face_ids = ranks_of(piece.face_cells) << _PLACES
    return piece._replace(vertex_cells=ranks << _PLACES | slots, face_cells=face_ids)


def cut_into_slabs(piece: Piece) -> Slabs:
    """The slabs have copies of the piece's rows."""
    ends = [ids[[0, -1]] >> _SLAB_SHIFT for ids in piece[2:4] if len(ids)]
    numbers = np.arange(np.min(ends), np.max(ends) + 2, dtype=np.int64) if ends else piece[2]
    vertex, face = (np.searchsorted(ids, numbers << _SLAB_SHIFT).tolist() for ids in piece[2:4])
    slabs = {}
    for i, number in enumerate(numbers[:-1].tolist()):
        rows = {True: slice(vertex[i], vertex[i + 1]), False: slice(face[i], face[i + 1])}
        parts = {
            name: array[rows[name in PER_VERTEX]].copy()
            for name, array in piece._asdict().items()
            if array is not None and name != "faces"
        }
        slabs[number] = Piece(faces=piece.faces[rows[False]] - np.int32(vertex[i]), **parts)
    return slabs


def join(slabs: Slabs) -> Piece:
    """In new arrays, and without the ids."""
    pieces = [slabs[number] for number in sorted(slabs)]
    vertex = [0, *accumulate(len(piece.vertices) for piece in pieces)]
    face = [0, *accumulate(len(piece.faces) for piece in pieces)]
    faces = np.empty((face[-1], pieces[0].faces.shape[1]), np.int32)
    for i, piece in enumerate(pieces):
        np.add(piece.faces, np.int32(vertex[i]), out=faces[face[i] : face[i + 1]])
    parts = {
        name: arrays[0][:0] if "cells" in name else np.concatenate(arrays)
        for name, *arrays in zip(Piece._fields, *pieces, strict=True)
        if arrays[0] is not None and name != "faces"
    }
    return Piece(faces=faces, **parts)


def splice(slabs: Slabs, fresh: Piece | None, changed: Array, size: int, margin: int) -> Slabs:
    """New slabs, in which the `changed` bricks and `margin` cells around them are those of `fresh`.

    Empty if that does not fit the hole that it is to fill.
    """
    zone = Zone(changed, size, margin)
    first, last = (zone.bricks[[0, -1]] >> 2 * BITS + 3).tolist()
    nothing = Piece(*(None if a is None else a[:0] for a in next(iter(slabs.values()))))  # type: ignore[arg-type]
    numbers, new = range(first - 1, last + 2), fresh or nothing
    old = [slabs.get(number, nothing) for number in numbers]
    vertices = _Replacement([slab.vertex_cells for slab in old], new.vertex_cells, zone, numbers)
    faces = _Replacement([slab.face_cells for slab in old], new.face_cells, zone, numbers)
    ids = vertices.apply([slab.vertex_cells for slab in old], new.vertex_cells)
    starts, were = (_starts(of) for of in (ids, [slab.vertex_cells for slab in old]))

    before = np.concatenate([slab.vertex_cells for slab in old])
    corners = faces.touched([slab.faces for slab in old]) + faces.each(were)[:, None]
    hole = _rim(before, gather(corners, faces.going.nonzero()[0]))
    if hole != _rim(new.vertex_cells, gather(new.faces, faces.added)):
        return {}
    outer = [len(slabs.get(number, nothing).vertices) for number in (first - 2, last + 2)]
    after = np.concatenate(ids)
    moved = vertices.moved(len(before), *outer)
    moved[vertices.rows] = after.searchsorted(gather(before, vertices.rows))
    renumbered = [
        gather(moved, slab.faces + np.int32(was)) - np.int32(start)
        for slab, was, start in zip(old, were, starts, strict=False)
    ]
    own = gather(after.searchsorted(new.vertex_cells), new.faces)
    own -= gather(np.array(starts), (new.face_cells >> _SLAB_SHIFT) - numbers[0])[:, None]
    parts = {"vertex_cells": ids, "faces": faces.apply(renumbered, own.astype(np.int32))}
    for name, rows, *arrays in zip(Piece._fields, new, *old, strict=True):
        if rows is not None and name not in parts:
            parts[name] = (vertices if name in PER_VERTEX else faces).apply(arrays, rows)
    return slabs | {
        number: Piece(**{name: arrays[i] for name, arrays in parts.items()})
        for i, number in enumerate(numbers)
    }


def _starts(arrays: list[Array]) -> list[int]:
    return [0, *accumulate(map(len, arrays))]


def _rim(ids: Array, faces: Array) -> int:
    """A hash of the edges that only one of these faces has: the others cancel in pairs."""
    mixed = gather(ids, faces.T).view(np.uint64) * GOLDEN
    mixed ^= mixed >> np.uint64(31)
    a, b, c = mixed[:1], mixed[1:-1], mixed[2:]
    return int(((a - b) * (b - c) * (c - a)).sum())


class _Replacement:
    """Of rows that are sorted by ids, slab by slab: those in a zone give way to new ones."""

    def __init__(self, old: list[Array], new: Array, zone: Zone, numbers: range) -> None:
        limits = zone.bricks + np.array([[0], [1]]) << _BRICK_SHIFT
        slabs = (zone.bricks >> 2 * BITS + 3) - numbers[0]
        cuts = slabs.searchsorted(np.arange(len(old) + 1)).tolist()
        spans = zip(old, cuts, cuts[1:], strict=False)
        low, high = np.concatenate([ids.searchsorted(limits[:, i:j]) for ids, i, j in spans], 1)
        offsets = gather(np.array(_starts(old)), slabs)
        self.rows = ranges(low + offsets, high - low)  # in the zone's bricks, counted through all
        firsts = np.append(0, ((low[1:] != high[:-1]) | (slabs[1:] != slabs[:-1])).nonzero()[0] + 1)
        lasts = np.append(firsts[1:], len(slabs)) - 1
        self._slabs, self._offsets = slabs[firsts], offsets[firsts]
        self._spans = list(
            zip(*(a.tolist() for a in (self._slabs, low[firsts], high[lasts])), strict=True)
        )

        ids = self.touched(old)
        self.going, self.added = zone.holds(ids >> _PLACES), zone.holds(new >> _PLACES).nonzero()[0]
        chosen = np.concatenate([(~self.going).nonzero()[0], self.added + len(ids)])
        ids = gather(np.concatenate([ids, new]), chosen)
        order = ids.argsort(kind="stable")
        self._chosen = gather(chosen, order)
        self._cuts = [*gather(ids, order).searchsorted(limits[0, firsts]).tolist(), len(ids)]

    def touched(self, old: list[Array]) -> Array:
        """The rows in the zone's bricks."""
        return np.concatenate([old[slab][start:stop] for slab, start, stop in self._spans])

    def each(self, by_slab: list[int]) -> Array:
        """For each of those, its slab's value."""
        counts = [stop - start for _, start, stop in self._spans]
        return gather(np.array(by_slab), self._slabs).repeat(counts)

    def apply(self, old: list[Array], new: Array) -> list[Array]:
        rows = gather(np.concatenate([self.touched(old), new]), self._chosen)
        parts, done = [list[Array]() for _ in old], [0] * len(old)
        for (slab, start, stop), i, j in zip(self._spans, self._cuts, self._cuts[1:], strict=False):
            parts[slab] += old[slab][done[slab] : start], rows[i:j]
            done[slab] = stop
        return [
            np.concatenate([*own, whole[end:]]) if own else whole
            for own, whole, end in zip(parts, old, done, strict=True)
        ]

    def moved(self, count: int, before: int, after: int) -> Array:
        """Where each old row outside the zone's bricks goes; then so many after and before all."""
        _, starts, stops = np.array(self._spans).T
        shifts = np.append(0, np.diff(self._cuts) - (stops - starts)).cumsum()
        counts = np.diff(stops + self._offsets, prepend=0, append=count + after)
        moved = np.arange(count + after) + shifts.repeat(counts)
        return np.concatenate([moved, np.arange(-before, 0)]).astype(np.int32)
