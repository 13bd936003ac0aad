"""Sample bricks of a costly field: hop on within them, and evaluate only what places a vertex.

Each brick's own 8³ points are split into eighths, down to *blocks* of 2³. A part whose bounds
exclude zero gets only a sign, ±`UNSAMPLED`. Then every point at the end of a crossed edge gets its
value too, which also shows whether a slope that was only claimed has misled the search. No point is
evaluated twice, so all bricks agree on it, even for a network, whose rounding depends on its batch.
"""

from typing import NamedTuple

import numpy as np

from gridhop import memory
from gridhop.arrays import CORNERS, Array, gather, gather_columns, spans
from gridhop.field.evaluator import Evaluator
from gridhop.field.field import Field
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.table import PAINT
from gridhop.meshing.grid import BRICK, SIDE, Grid, bricks_of, pack, unpack
from gridhop.meshing.sampling.dense import clear_ghosts
from gridhop.meshing.ties import break_ties, find_ties
from gridhop.steps import Steps, quietly, within

UNSAMPLED = np.float32(4 * HUGE)
_CHUNK = 262_144  # boxes or points whose bookkeeping is one step
_CACHED = 256  # bricks whose values are put in order at once
_OUTSIDE, _INSIDE, _SAMPLED = 0, 1, 2  # rows of the table of blocks

_POINTS = np.indices((SIDE,) * 3)[::-1].reshape(3, -1)
_POINT_KEYS = pack(_POINTS)
# For each of the 5³ blocks that a brick's 9³ points lie in: which of the eight bricks from this one
# on owns it, and its place there, eighth within eighth. For each point: its place among theirs.
_BLOCKS = np.indices((5, 5, 5))[::-1].reshape(3, -1)
_OWNER = np.array([1, 2, 4]) @ (_BLOCKS // 4)
_BLOCK = sum(np.array([1, 2, 4]) @ (_BLOCKS >> bit & 1) << 3 * bit for bit in range(2))
_PLACE = np.array([8, 40, 200]) @ (_POINTS // 2) + np.array([1, 2, 4]) @ (_POINTS % 2)


class Sparse(NamedTuple):
    signs: Array  # (bricks,): ±`UNSAMPLED` for one that lies wholly on one side; else 0
    values: Array  # (n, 9³), of those with a 0
    sound: bool  # every sign that was foreseen and then checked was right


def sample_sparsely(
    field: Field, grid: Grid, bricks: Array, reach: float, safety: float
) -> Steps[Sparse]:
    memory.check(len(bricks) * 8 * SIDE**3, "the samples", "lower the resolution")
    around = bricks[:, None] + BRICK * pack(CORNERS)
    owners, neighbours = np.unique(around.ravel(), return_inverse=True)
    corners = unpack(owners)
    plan = yield from _plan(field, grid, corners, reach)
    owned, blocks = yield from within(0, 0.8, _blocks(field, grid, corners, plan, safety))
    signs, rows = yield from _sift(grid, bricks, owned, neighbours.reshape(-1, 8))
    bricks, values = bricks[signs == 0], np.empty((len(rows), SIDE**3), np.float32)

    def arrange(span: slice, _: Evaluator) -> Array:
        found = gather(blocks, rows[span]).reshape(-1, 8 * 5**3)
        found.take(_PLACE, 1, values[span], "wrap")
        clear_ghosts(grid, unpack(bricks[span])[:, :, None] + np.arange(SIDE), values[span])
        return _unsampled_ends(values[span]) + int(span.start) * SIDE**3

    lacking = yield from quietly(field.each(arrange, spans(len(bricks), _CACHED)))
    places = np.concatenate([np.empty(0, np.intp), *lacking])
    brick, point = np.divmod(places, SIDE**3)
    keys, copies = np.unique(bricks[brick] + _POINT_KEYS[point], return_inverse=True)
    regions = np.searchsorted(owners, bricks_of(keys))
    order, found = np.argsort(regions, kind="stable"), np.empty(len(keys), np.float32)
    found[order] = yield from _sample(field, grid, unpack(keys[order]), plan, regions[order])
    foreseen = values.ravel()[places] < 0
    values.ravel()[places] = found[copies]
    return Sparse(signs, values, bool((foreseen == (found[copies] < 0)).all()))


def _plan(field: Field, grid: Grid, corners: Array, reach: float) -> Steps[Plan]:
    """For these bricks. Paint changes no value, and a wall's is as large as its whole shape."""

    def bare(plan: Plan) -> Plan:
        return plan.without(gather(field.table.op, plan.node) == PAINT)

    whole = bare(field.whole(1))
    if np.count_nonzero(whole.count == 0) == 1:
        return whole.take(np.zeros(corners.shape[1], np.intp))
    low, high = grid.positions(corners), grid.positions(corners + BRICK)
    return bare((yield from field.plan_for(low, high, reach)))


def _blocks(
    field: Field, grid: Grid, corners: Array, plan: Plan, safety: float
) -> Steps[tuple[Array, Array]]:
    """(bricks, 4³) rows, of a (n, 8) table of values."""
    owned = np.empty((len(plan), 64), np.int32)
    parts, offsets = np.arange(len(plan)), np.zeros((3, 1), np.int64)
    for size in (8, 4, 2):
        rows, fan = owned.reshape(-1, (size // 2) ** 3), offsets.shape[1]
        found = [(parts[:0], corners[:, :0])]
        for span in spans(len(parts), _CHUNK // 16):
            children = (parts[span, None] * fan + np.arange(fan)).ravel()
            firsts = corners[:, span, None] + offsets[:, None]
            regions = children[::fan] // (BRICK // size) ** 3
            least, most = yield from _bound(field, grid, firsts, size, plan, regions, safety)
            rows[children] = np.where(most < 0, np.int32(_INSIDE), np.int32(_OUTSIDE))[:, None]
            near = np.flatnonzero((least < 0) & (most >= 0))
            found.append((gather(children, near), gather_columns(firsts.reshape(3, -1), near)))
            yield 0.6 / size * (1 + span.stop / len(parts)) / 2
        parts, corners = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
        offsets = size // 2 * CORNERS
    owned.ravel()[parts] = _SAMPLED + np.arange(len(parts))
    table = np.empty((_SAMPLED + len(parts), 8), np.float32)
    table[_OUTSIDE], table[_INSIDE] = UNSAMPLED, -UNSAMPLED
    for span in spans(len(parts), _CHUNK // 8):
        points = (corners[:, span, None] + CORNERS[:, None]).reshape(3, -1)
        values = yield from _sample(field, grid, points, plan, np.repeat(parts[span] // 64, 8))
        table[_SAMPLED:][span] = values.reshape(-1, 8)
        yield 0.3 + 0.7 * span.stop / len(parts)
    return owned, table


def _sift(grid: Grid, bricks: Array, owned: Array, neighbours: Array) -> Steps[tuple[Array, Array]]:
    """`Sparse.signs`; and (n, 5³) rows of the table, for the bricks that have none."""
    signs, chosen = np.zeros(len(bricks), np.float32), [np.empty((0, 5**3), np.int32)]
    for span in spans(len(bricks), _CHUNK // 5**3):
        rows = gather(owned.ravel(), (neighbours[span] * 64).take(_OWNER, axis=1) + _BLOCK)
        first = unpack(bricks[span])
        capped = (grid.ghostly(first) | grid.ghostly(first + BRICK)).any(axis=0)
        signs[span][(rows == _OUTSIDE).all(axis=1)] = UNSAMPLED
        signs[span][(rows == _INSIDE).all(axis=1) & ~capped] = -UNSAMPLED
        chosen.append(rows[signs[span] == 0])
        yield None
    return signs, np.concatenate(chosen)


def _bound(
    field: Field, grid: Grid, corners: Array, size: int, plan: Plan, regions: Array, safety: float
) -> Steps[Array]:
    """(2, boxes): bounds over the `size`³ points from (3, regions, children) corners."""

    def bound(part: Array, evaluator: Evaluator) -> Array:
        first = corners[:, part[0] : part[-1] + 1]
        low, high = grid.positions(first), grid.positions(first + (size - 1))
        if len(field.table.steps) == 1:  # one long row is the quickest
            low, high, part = low.reshape(3, 1, -1), high.reshape(3, 1, -1), part[:1]
        bounds, _ = field.prune(plan.take(regions[part]), low, high, np.inf, safety, evaluator)
        return bounds.transpose(1, 0, 2).reshape(2, -1)

    parts = field.batches(gather(field.costs(plan), regions) * corners.shape[2])
    return np.concatenate((yield from quietly(field.each(bound, parts))), axis=1)


def _sample(field: Field, grid: Grid, indices: Array, plan: Plan, regions: Array) -> Steps[Array]:
    points = grid.positions(indices)
    if field.is_small(len(regions)):
        values = yield from field.sample_within(points, field.whole(1), None)
    else:
        values = yield from field.sample_within(points, plan, regions)
    if len(ties := find_ties(grid, values)):
        plans = plan.take(regions[ties])
        values[ties] = break_ties(field, grid, points[:, ties], values[ties], plans)
    return values


def _unsampled_ends(values: Array) -> Array:
    """Places in (bricks, 9³) values that end a crossed edge, and have only a sign."""
    inside, ends = values.ravel() < 0, np.zeros(values.size, bool)
    for axis in range(3):
        step, crossed = SIDE**axis, np.zeros(values.shape, bool)
        np.not_equal(inside[:-step], inside[step:], out=crossed.ravel()[:-step])
        crossed &= _POINTS[axis] < BRICK
        ends |= crossed.ravel()
        ends[step:] |= crossed.ravel()[:-step]
    return np.flatnonzero(ends & (abs(values.ravel()) == UNSAMPLED))
