"""The all-quad mesh: a vertex for each loop of Marching Cubes, and a quad for each crossed edge.

A cell that holds two sheets has two loops, and so two vertices.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, groups, ranges, spans, starts_of
from gridhop.meshing import cases
from gridhop.meshing.grid import FACE_KEYS, Grid
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.weld import Surface
from gridhop.steps import Steps, in_steps

_CELLS = 65_536  # in one piece of work
_SPLIT = 256  # added to a case whose one ambiguous face is cut the other way


class Loops(NamedTuple):
    """Some consecutive loops."""

    number: int  # of the first
    sizes: Array
    turns: Array  # two bits for each member: which corner of that member's quad the loop is
    members: Array  # the crossings of one loop after another


class Dual(NamedTuple):
    centres: Array  # (loops, 3)
    quads: Array  # (crossings, 4)
    pieces: list[tuple[Loops, Array]]  # each with the keys of its loops' cells


class _Tables(NamedTuple):
    """By case, and then by loop."""

    counts: Array
    first: Array
    twice: Array  # the face that a loop passes through twice, or -1
    size: Array
    turns: Array


def _cycles(case: int) -> list[list[int]]:
    return cases.loops(case) if case < _SPLIT else cases.loops(255 - (case - _SPLIT))


def _turn(case: int, edge: int) -> int:
    """The cell's place among the four around this edge, counterclockwise as seen from outside."""
    axis, corner = divmod(edge, 8)
    place = [(1, 1), (0, 1), (0, 0), (1, 0)].index(
        (corner >> (axis + 1) % 3 & 1, corner >> (axis + 2) % 3 & 1)
    )
    return place if case >> corner & 1 else 3 - place


@cache
def _tables() -> _Tables:
    every = [(case, loop) for case in range(2 * _SPLIT) for loop in _cycles(case)]
    count, twice = np.bincount([case for case, _ in every], minlength=2 * _SPLIT), np.full(256, -1)
    for case, loop in every[: count[:_SPLIT].sum()]:
        for face, edges in enumerate(cases.FACE_EDGES):
            twice[case] = face if edges <= set(loop) else twice[case]
    turns = [sum(_turn(case, e) << 2 * i for i, e in enumerate(loop)) for case, loop in every]
    sizes = [len(loop) for _, loop in every]
    return _Tables(
        count,
        starts_of(count)[:-1],
        twice.astype(np.int8),
        np.array(sizes, np.uint8),
        np.array(turns),
    )


def _doubled(surface: Surface) -> Array:
    """Cells whose loop meets a neighbour's twice. Four quads would share the edge between them."""
    faces = _tables().twice.take(surface.cases)
    suspects = np.flatnonzero(faces >= 0)
    keys, faces = surface.cells[suspects], faces[suspects]
    table = KeyTable(len(keys))
    table.extend(keys)
    beyond = table.find(keys + FACE_KEYS[faces])
    return np.asarray(suspects[(beyond >= 0) & (faces[beyond] == faces ^ 1)])


def dualize(
    surface: Surface, grid: Grid, link: Callable[[Loops, Array, Array, Array], None], threads: int
) -> Steps[Dual]:
    """`surface` has the rows of `cases.crossings`."""
    tables, crossed = _tables(), cases.crossings().counts[:_SPLIT]
    kinds = surface.cases.astype(np.uint16)
    kinds[_doubled(surface)] += _SPLIT
    parts = spans(len(kinds), _CELLS)
    tallies = np.array([np.bincount(kinds[span], minlength=2 * _SPLIT) for span in parts])
    first_loop, first_row = (
        starts_of(tallies @ tables.counts),
        starts_of(tallies @ np.tile(crossed, 2)),
    )
    centres = np.empty((first_loop[-1], 3), np.float32)
    quads = np.empty((len(surface.vertices), 4), np.int32)

    def piece(i: int) -> tuple[Loops, Array]:
        kind, members = kinds[parts[i]], surface.rows[first_row[i] : first_row[i + 1], 0]
        _regroup(kind, members)
        counts = gather(tables.counts, kind)
        cell = np.repeat(np.arange(len(kind)), counts)
        rows = gather(gather(tables.first, kind) - starts_of(counts)[:-1], cell)
        rows += np.arange(len(cell))
        loops = Loops(
            int(first_loop[i]), gather(tables.size, rows), gather(tables.turns, rows), members
        )
        link(loops, surface.vertices, quads, centres)
        keys = gather(surface.cells[parts[i]], cell)
        _keep_within(grid, keys, centres[first_loop[i] : first_loop[i + 1]])
        return loops, keys

    yield None
    return Dual(centres, quads, (yield from in_steps(piece, range(len(parts)), threads)))


def _keep_within(grid: Grid, keys: Array, centres: Array) -> None:
    """A cap's vertex must lie in its plane, and rounding must not put any on its cell's wall."""
    coarse = grid.hair < 8 * np.spacing(np.float32(grid.farthest))
    which = np.flatnonzero(grid.is_cap(keys) | coarse)
    centres[which] = np.clip(centres[which].T, *grid.interiors(keys[which])).T


def _regroup(kinds: Array, members: Array) -> None:
    """Put the crossings of the split cells in the order of their new loops."""
    split = np.flatnonzero(kinds >= _SPLIT)
    if not len(split):
        return
    starts = starts_of(cases.crossings().counts.take(kinds & 255))
    for kind, which in groups(kinds[split]):
        old, new = (sum(_cycles(k), []) for k in (kind - _SPLIT, kind))
        rows = ranges(starts[split[which]], np.full(len(which), len(old))).reshape(-1, len(old))
        members[rows] = members[rows[:, [old.index(edge) for edge in new]]]


def by_size(loops: Loops) -> Iterator[tuple[Array, Array]]:
    """For each size of loop: which loops have it, and their members as (size, loops)."""
    starts = starts_of(loops.sizes)
    for size in range(3, loops.sizes.max() + 1):
        if len(which := np.flatnonzero(loops.sizes == size)):
            rows = gather(starts, which) + np.arange(size)[:, None]
            yield which, gather(loops.members, rows).astype(np.intp)


def link(loops: Loops, crossings: Array, quads: Array, centres: Array) -> None:
    """Enter each loop in its members' quads, and put it at their mean."""
    for which, members in by_size(loops):
        turns = gather(loops.turns, which) >> 2 * np.arange(len(members))[:, None] & 3
        quads.ravel()[4 * members + turns] = (which + loops.number).astype(np.int32)
        first, *others = gather(crossings, members)
        mean = first + sum(other - first for other in others) * np.float32(1 / len(members))
        centres.view("V12")[which + loops.number, 0] = mean.view("V12")[:, 0]  # whole rows: faster
