"""The four methods of finding the cells that hold surface. Each ends in the same closed surface."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, among, gather, ranges, spans
from gridhop.field.field import Field
from gridhop.meshing import sieve, thin
from gridhop.meshing.backend import Backend
from gridhop.meshing.cases import Table
from gridhop.meshing.finding.audit import audit
from gridhop.meshing.finding.continuation import Samples, crawl, seeds_near
from gridhop.meshing.finding.hop import Bricks, hop
from gridhop.meshing.finding.rays import cast_rays
from gridhop.meshing.grid import BRICK, Grid, bricks_of, unpack
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.march import Patch, march
from gridhop.meshing.memory import check_cells, surely_fits, unpooled
from gridhop.meshing.probe import Probe
from gridhop.meshing.sampling.dense import every_brick, sample_bricks
from gridhop.meshing.sampling.sparse import sample_sparsely
from gridhop.meshing.weld import Surface, match_seams, weld
from gridhop.steps import Steps, in_steps, quietly, within

_MARGIN = 1.5  # on a slope that was seen to be wrong: the samples show only part of it
_CELLS = 32_768  # marched or hashed in one step
_LARGE = 2_000_000  # cells: past these, a patch gives its memory back as soon as it is welded
_BOX_CORNER = np.zeros(1, np.int64)  # a seed for a solid that fills the bounds: no ray meets that


class Search(NamedTuple):
    """What every method is given."""

    field: Field
    grid: Grid
    table: Table
    backend: Backend
    reach: float  # from the surface, within which values must be exact
    keyed: bool = True  # whether the surface needs its edges and cells, which take memory
    watchful: bool = False  # whether to look for what is too thin for the lattice
    watched: Array | None = None  # the sorted bricks in which to look, if not all


class Found(NamedTuple):
    surface: Surface | None  # None if there is none
    bricks: Bricks | None  # with exact plans, if the method has those for all its surface
    recovered: int = 0  # cells that the search had ruled out, and the surface was followed into
    excess: float = 0.0  # the steepest slope seen, over the slope claimed
    evidence: Array = thin.NO_EVIDENCE


class Marched(NamedTuple):
    patches: list[Patch]
    bricks: Bricks | None  # with exact plans
    sound: bool  # no claimed slope was seen to mislead the sampling
    evidence: Array


def find_surface(search: Search, method: str, seeds: Array | None = None) -> Steps[Found]:
    field, grid = search.field, search.grid
    samples = Samples(field, grid, search.backend.fastest(KeyTable))
    if seeds is not None:
        return Found(
            (yield from _follow(search, samples, (yield from seeds_near(samples, seeds)))), None
        )
    if method in ("rays", "enumerate") and not surely_fits(grid):  # refuse it now, not in an hour
        yield from hop(field, grid, search.reach, finest=4 * BRICK)
    excess, spare = 0.0, _BOX_CORNER[:0]
    if not field.table.trusted and method != "enumerate":
        excess, spare = yield from audit(samples)
    safety = 1.0 if excess <= 1 else _MARGIN * excess

    if method == "rays":
        expected = yield from within(0, 0.5, cast_rays(field, grid, safety))
        evidence = thin.NO_EVIDENCE
    else:
        # Only a claimed slope is likely to need the cells, to crawl from.
        lean = method == "gridhop" and field.table.trusted and not search.keyed
        first = search._replace(keyed=not lean)
        if method == "enumerate":
            marched = yield from within(0, 0.9, _enumerate(first))
        else:
            near = yield from within(0, 0.1, hop(field, grid, search.reach, safety))
            marched = yield from within(0.1, 0.9, march_bricks(first, near, safety))
        patches, bricks, sound, evidence = marched
        seams = yield from match_seams(patches, search.backend)
        if sound and seams.closed and method != "continuation" and _holds(patches, spare):
            welding = weld(grid, patches, seams, search.backend.threads)
            surface = (yield from within(0.9, 1, welding)) if patches else None
            return Found(surface, bricks, 0, excess, evidence)
        if lean:
            return (yield from find_surface(search._replace(keyed=True), method))
        expected = np.concatenate([spare[:0], *(patch.cells for patch in patches)])
        del patches, marched

    # Here too if bricks disagree by rounding, or surface runs into space that was skipped.
    starts = np.concatenate([expected, spare, _BOX_CORNER])
    surface = yield from within(0.5, 1, _follow(search, samples, starts))
    recovered = 0
    if surface and method != "enumerate":
        recovered = yield from _count_unexpected(search, surface.cells, expected)
    return Found(surface, None, recovered, excess, evidence)


def march_bricks(search: Search, bricks: Bricks, safety: float = 1.0) -> Steps[Marched]:
    """Sample these bricks, densely or sparsely as each one's shapes cost, and polygonize them."""
    field, grid, known, sound, start = search.field, search.grid, None, True, 0.0
    if not field.table.trusted:
        bricks = yield from planned(search, bricks.keys)
    plan, wanted = bricks.plan, bricks
    costly = plan.holds(field.table.costly)
    if costly.any():
        steps = sample_sparsely(field, grid, bricks.keys[costly], search.reach, safety)
        signs, values, sound = yield from within(0, start := 0.8, steps)
        kept = np.delete(np.arange(len(plan)), np.flatnonzero(costly)[signs != 0])
        wanted = bricks._replace(keys=bricks.keys[kept], plan=plan.take(kept))
        known = costly[kept], values
    patches, evidence = yield from within(start, 1, _sample_and_march(search, wanted, known))
    return Marched(patches, bricks, sound, evidence)


def _sample_and_march(
    search: Search, bricks: Bricks, known: tuple[Array, Array] | None = None
) -> Steps[tuple[list[Patch], Array]]:
    field, grid, backend, polygonize = search.field, search.grid, search.backend, _marcher(search)
    watched = bricks.keys[:0]
    if search.watchful:
        watched = bricks.keys[sieve.may_hide(field.table, bricks.plan, grid.cell)]
        watched = watched if search.watched is None else watched[among(watched, search.watched)]

    def use(keys: Array, values: Array) -> tuple[Patch, Array]:
        patch, suspects = polygonize(keys, values), sieve.NO_SUSPECTS
        first, last = watched.searchsorted((keys[0], keys[-1] + 1))
        if first < last:
            if last - first < len(keys):
                keys, values = watched[first:last], values[keys.searchsorted(watched[first:last])]
            suspects = sieve.suspects(keys, values, *backend.fastest(sieve.kinks)(values), patch)
        return patch if search.keyed else _without_keys(patch), suspects

    found = yield from sample_bricks(field, grid, bricks, use, known, backend)
    suspects = np.concatenate([sieve.NO_SUSPECTS, *(suspects for _, suspects in found)], axis=1)
    evidence = thin.NO_EVIDENCE
    if suspects.size:
        probe = Probe(field, grid, bricks, backend, exact=False)
        evidence = yield from quietly(thin.examine(probe, suspects))
    return [patch for patch, _ in found if len(patch.rows)], evidence


def _without_keys(patch: Patch) -> Patch:
    nothing = np.empty(0, np.int64)
    return patch._replace(edges=nothing, cells=nothing, cases=nothing, foreign_shares=nothing)


def planned(search: Search, keys: Array) -> Steps[Bricks]:
    """These bricks, with plans that rest on no claimed slope."""
    low, high = (search.grid.positions(unpack(keys) + offset) for offset in (0, BRICK))
    return Bricks(keys, (yield from search.field.plan_for(low, high, search.reach)))


def bricks_with(search: Search, surface: Surface) -> Steps[Bricks]:
    return planned(search, np.unique(bricks_of(surface.cells)))


def _marcher(search: Search) -> Callable[[Array, Array], Patch]:
    counts: list[int] = []

    def use(origins: Array, values: Array) -> Patch:
        patch = search.backend.fastest(march)(search.grid, search.table, origins, values)
        counts.append(len(patch.cells))
        check_cells(search.grid, sum(counts))
        if sum(counts) > _LARGE:
            patch = patch._replace(vertices=unpooled(patch.vertices), rows=unpooled(patch.rows))
        return patch

    return use


def _enumerate(search: Search) -> Steps[Marched]:
    patches, evidence, start, cells = [], [thin.NO_EVIDENCE], 0.0, 0
    for bricks, end in every_brick(search.field, search.grid):
        found, thinness = yield from within(start, end, _sample_and_march(search, bricks))
        patches += found
        evidence.append(thinness)
        start, cells = end, cells + sum(len(patch.vertices) for patch in found)
        check_cells(search.grid, cells)
    return Marched(patches, None, True, np.concatenate(evidence))


def _follow(search: Search, samples: Samples, seeds: Array) -> Steps[Surface | None]:
    cells, values = yield from within(0, 0.8, crawl(samples, seeds))
    if not len(cells):
        return None
    use, threads = _marcher(search), search.backend.threads
    marching = in_steps(lambda s: use(cells[s], values[s]), spans(len(cells), _CELLS), threads)
    patches = yield from within(0.8, 0.9, marching)
    seams = yield from match_seams(patches, search.backend)
    assert seams.closed, "a crawl ends only when the surface is closed"
    return (yield from within(0.9, 1, weld(search.grid, patches, seams, threads)))


def _holds(patches: list[Patch], cells: Array) -> bool:
    """Whether these few cells are among those with surface."""
    if len(cells):
        bricks = np.unique(bricks_of(cells))
        for patch in patches:
            own = bricks_of(patch.cells)
            low, high = np.searchsorted(own, bricks), np.searchsorted(own, bricks, "right")
            cells = cells[~np.isin(cells, gather(patch.cells, ranges(low, high - low)))]
    return not len(cells)


def _count_unexpected(search: Search, cells: Array, expected: Array) -> Steps[int]:
    """No search judges the caps' cells."""
    table = search.backend.fastest(KeyTable)(len(expected))

    def count(span: slice) -> int:
        return int((~search.grid.is_cap(cells[span][table.find(cells[span]) < 0])).sum())

    yield from quietly(in_steps(lambda s: table.add(expected[s]), spans(len(expected), _CELLS), 1))
    return sum((yield from quietly(in_steps(count, spans(len(cells), _CELLS), 1))))
