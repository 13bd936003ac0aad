"""The all-quad mesh: a vertex for each loop of Marching Cubes, and a quad for each crossed edge.

A cell that holds two sheets has two loops, and so two vertices.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, groups, ranges, spans, starts_of
from gridhop.meshing import cases
from gridhop.meshing.grid import BITS, FACE_KEYS, Grid
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.weld import Surface
from gridhop.steps import Steps, in_steps

_CELLS = 65_536  # in one piece of work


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
    twice: Array  # a bit for each face that one loop passes through twice
    size: Array
    turns: Array


def _turn(case: int, edge: int) -> int:
    """The cell's place among the four around this edge, counterclockwise as seen from outside."""
    axis, corner = divmod(edge, 8)
    place = [(1, 1), (0, 1), (0, 0), (1, 0)].index(
        (corner >> (axis + 1) % 3 & 1, corner >> (axis + 2) % 3 & 1)
    )
    return place if cases.signs[case] >> corner & 1 else 3 - place


@cache
def _tables() -> _Tables:
    every = [(case, loop) for case in range(cases.COUNT) for loop in cases.loops(case)]
    count = np.bincount([case for case, _ in every], minlength=cases.COUNT)
    twice = np.zeros(cases.COUNT, np.uint8)
    for case, loop in (pair for pair in every if len(pair[1]) > 5):
        twice[case] |= sum(1 << f for f, edges in enumerate(cases.FACE_EDGES) if edges <= set(loop))
    turns = [sum(_turn(case, e) << 2 * i for i, e in enumerate(loop)) for case, loop in every]
    sizes = [len(loop) for _, loop in every]
    return _Tables(
        count,
        starts_of(count)[:-1],
        twice,
        np.array(sizes, np.uint8),
        np.array(turns, np.int64),
    )


def _without_doubled_edges(surface: Surface) -> Array:
    """The cells' cases, with each face read the other way that the loops on both sides of it pass
    through twice: four quads would share the edge between them. That parts each loop in two.
    """
    twice, kinds = _tables().twice, surface.cases.copy()
    suspects = np.flatnonzero(twice.take(kinds))
    if len(suspects):
        keys = surface.cells[suspects]
        table = KeyTable(len(keys))
        table.extend(keys)
        for face in (1, 3, 5):
            beyond = table.find(keys + FACE_KEYS[face])
            near, far = suspects[beyond >= 0], suspects[beyond[beyond >= 0]]
            for odd in (0, 1):  # so that no cell has two of its faces turned at once
                layer = surface.cells[near] >> BITS * (face // 2) & 1 == odd
                both = layer & (twice[kinds[near]] >> face & twice[kinds[far]] >> face - 1 & 1 > 0)
                kinds[near[both]] = cases.flipped(kinds[near[both]], face)
                kinds[far[both]] = cases.flipped(kinds[far[both]], face - 1)
    return kinds


def dualize(
    surface: Surface, grid: Grid, link: Callable[[Loops, Array, Array, Array], None], threads: int
) -> Steps[Dual]:
    """`surface` has the rows of `cases.crossings`."""
    tables, crossed = _tables(), cases.crossings().counts
    kinds = _without_doubled_edges(surface)
    parts = spans(len(kinds), _CELLS)
    tallies = np.array([np.bincount(kinds[span], minlength=cases.COUNT) for span in parts])
    first_loop, first_row = (
        starts_of(tallies @ tables.counts),
        starts_of(tallies @ crossed),
    )
    centres = np.empty((first_loop[-1], 3), np.float32)
    quads = np.full((len(surface.vertices), 4), -1, np.int32)

    def piece(i: int) -> tuple[Loops, Array]:
        kind, members = kinds[parts[i]], surface.rows[first_row[i] : first_row[i + 1], 0]
        _regroup(surface.cases[parts[i]], kind, members)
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
    coarse = grid.gap < 8 * np.spacing(np.float32(grid.farthest))
    which = np.flatnonzero(grid.is_cap(keys) | coarse)
    centres[which] = np.clip(centres[which].T, *grid.interiors(keys[which])).T


def _regroup(before: Array, kinds: Array, members: Array) -> None:
    """Put the crossings of the split cells in the order of their new loops."""
    split = np.flatnonzero(kinds != before)
    if not len(split):
        return
    starts = starts_of(cases.crossings().counts.take(kinds))
    for pair, which in groups(before[split].astype(np.intp) * cases.COUNT + kinds[split]):
        old, new = (sum(cases.loops(k), []) for k in divmod(pair, cases.COUNT))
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
