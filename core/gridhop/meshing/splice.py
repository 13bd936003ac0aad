"""A mesh that is kept so that some of its bricks can be replaced.

Every vertex and face has an id that sorts it into the order of a fresh mesh: its cell's rank, then
its place in the cell. The mesh is kept in slabs one brick thick. A face counts its vertices from
the first of its own slab, and reaches no further than the next slab either way, so an edit
renumbers only the slabs around it.
"""

from collections.abc import Callable
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array, gather, ranges
from gridhop.meshing.grid import BITS, bricks_of, keys_of, pack, ranks_of, unpack
from gridhop.meshing.keytable import GOLDEN
from gridhop.meshing.piece import PER_VERTEX, Piece

_PLACES = 6  # bits for a vertex's place in its cell
_BRICK_SHIFT = 9 + _PLACES  # from a brick's key to its first id
_SLAB_SHIFT = _BRICK_SHIFT + 2 * BITS + 3
_AROUND = np.indices((3, 3, 3)).reshape(3, -1) - 1

Slabs = dict[int, Piece]  # with ids in place of cells


def with_ids(piece: Piece, slots: Array | None) -> Piece:
    """`slots` are the vertices' places in their cells; without them, those are counted."""
    ranks = ranks_of(piece.vertex_cells)
    if slots is None:
        rows = np.arange(len(ranks))
        slots = rows - np.maximum.accumulate(rows * (np.diff(ranks, prepend=-1) != 0))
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


def join(slabs: Slabs, ids: bool = False) -> Piece:
    """In new arrays. The ids are left out, unless asked for."""
    pieces = [slabs[number] for number in sorted(slabs)]
    vertex = [0, *accumulate(len(piece.vertices) for piece in pieces)]
    face = [0, *accumulate(len(piece.faces) for piece in pieces)]
    faces = np.empty((face[-1], pieces[0].faces.shape[1]), np.int32)
    for i, piece in enumerate(pieces):
        np.add(piece.faces, np.int32(vertex[i]), out=faces[face[i] : face[i + 1]])
    parts = {
        name: np.concatenate(arrays if ids or "cells" not in name else [arrays[0][:0]])
        for name, *arrays in zip(Piece._fields, *pieces, strict=True)
        if arrays[0] is not None and name != "faces"
    }
    return Piece(faces=faces, **parts)


def splice(slabs: Slabs, fresh: Piece | None, changed: Array, size: int, margin: int) -> Slabs:
    """New slabs, in which the `changed` bricks and `margin` cells around them are those of `fresh`.

    Empty if that does not fit the hole that it is to fill.
    """
    touched = unpack(changed)[:, :, None] + size * (_AROUND if margin else CORNERS[:, :1])[:, None]
    bricks = np.unique(bricks_of(pack(np.maximum(touched, 0))))
    first, last = (bricks[[0, -1]] >> 2 * BITS + 3).tolist()
    near = {n: slab for n, slab in slabs.items() if first - 1 <= n <= last + 1}
    nothing = Piece(*(None if a is None else a[:0] for a in next(iter(slabs.values()))))  # type: ignore[arg-type]
    old, new = join(near, ids=True) if near else nothing, fresh or nothing
    zone = _zone(changed, size, margin)
    vertices = _Replacement(old.vertex_cells, new.vertex_cells, bricks, zone)
    faces = _Replacement(old.face_cells, new.face_cells, bricks, zone)
    if _rim(old, faces.removed) != _rim(new, faces.added):
        return {}

    ids = vertices.apply(old.vertex_cells, new.vertex_cells)
    before, after = (len(slabs[n].vertices) if n in slabs else 0 for n in (first - 2, last + 2))
    numbers = vertices.numbers(len(old.vertices), before, after)
    numbers[vertices.touched] = np.searchsorted(ids, old.vertex_cells[vertices.touched])
    parts = {
        name: (vertices if name in PER_VERTEX else faces).apply(a, b)
        for name, a, b in zip(Piece._fields, old, new, strict=True)
        if a is not None and b is not None and name not in ("faces", "vertex_cells")
    }
    renumbered = np.searchsorted(ids, new.vertex_cells).astype(np.int32)
    corners = faces.apply(gather(numbers, old.faces), gather(renumbered, new.faces))
    far = {n: slab for n, slab in slabs.items() if n not in near}
    return far | cut_into_slabs(Piece(faces=corners, vertex_cells=ids, **parts))


def _zone(changed: Array, size: int, margin: int) -> Callable[[Array], Array]:
    """Tells by their ids the rows that are in these bricks, or within so many cells of them."""
    corners = unpack(changed)
    low = corners.min(axis=1)[:, None] - size  # of a grid of bricks, with an empty one all around
    x, y, z = (corners - low) // size
    marks = np.zeros((z.max() + 2, y.max() + 2, x.max() + 2), bool)
    marks[z, y, x] = True
    last = np.array(marks.shape[::-1])[:, None] - 1

    def within(ids: Array) -> Array:
        cells, found = unpack(keys_of(ids >> _PLACES)) - low, np.zeros(len(ids), bool)
        strides = np.array([[1], [marks.shape[2]], [marks.shape[2] * marks.shape[1]]], np.int64)
        ends = [np.clip((cells + end) // size, 0, last) * strides for end in {-margin, margin}]
        for x, y, z in product(*zip(*ends, strict=True)):
            found |= gather(marks.ravel(), x + y + z)
        return found

    return within


def _rim(piece: Piece, faces: Array) -> int:
    """A hash of the edges that only one of these faces has: the others cancel in pairs."""
    ids = gather(piece.vertex_cells, gather(piece.faces, faces)).view(np.uint64)
    tail = (ids ^ ids >> np.uint64(27)) * GOLDEN
    head = (tail ^ tail >> np.uint64(31)) * GOLDEN
    return int((tail * (np.roll(head, -1, axis=1) - np.roll(head, 1, axis=1))).sum())


class _Run(NamedTuple):
    start: int  # of the old rows that it replaces
    stop: int
    rows: slice  # of those that replace them


class _Replacement:
    """Of sorted rows: within some bricks, those in a zone give way to new ones."""

    def __init__(
        self, old: Array, new: Array, bricks: Array, zone: Callable[[Array], Array]
    ) -> None:
        low, high = (np.searchsorted(old, bricks + end << _BRICK_SHIFT) for end in (0, 1))
        self.touched = ranges(low, high - low)
        going = zone(gather(old, self.touched))
        self.removed, self._kept = self.touched[going], self.touched[~going]
        self.added = np.flatnonzero(zone(new))
        ids = np.concatenate([gather(old, self._kept), gather(new, self.added)])
        self._order = np.argsort(ids, kind="stable")
        firsts = np.flatnonzero(np.append(True, low[1:] != high[:-1]))
        cuts = np.searchsorted(gather(ids, self._order), bricks[firsts] << _BRICK_SHIFT).tolist()
        stops = high[np.append(firsts[1:], len(bricks)) - 1].tolist()
        rows = map(slice, cuts, [*cuts[1:], len(ids)])
        self._runs = list(map(_Run, low[firsts].tolist(), stops, rows))

    def apply(self, old: Array, new: Array) -> Array:
        rows = np.concatenate([gather(old, self._kept), gather(new, self.added)])
        rows, parts, done = gather(rows, self._order), [], 0
        for run in self._runs:
            parts += [old[done : run.start], rows[run.rows]]
            done = run.stop
        return np.concatenate([*parts, old[done:]])

    def numbers(self, count: int, before: int, after: int) -> Array:
        """Where each old row that is not `touched` goes; then so many after and before all."""
        ends = [0, *(run.stop for run in self._runs), count + after]
        shifts = [0, *(run.rows.stop - run.rows.start - run.stop + run.start for run in self._runs)]
        moved = np.arange(count + after) + np.repeat(np.cumsum(shifts), np.diff(ends))
        return np.concatenate([moved, np.arange(-before, 0)]).astype(np.int32)
