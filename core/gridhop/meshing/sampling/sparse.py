"""Sample bricks of a costly field: hop on within them, and evaluate only what places a vertex.

Each brick's own 8³ points are split into eighths, down to 2³. A part whose bounds exclude zero gets
only a sign, ±`UNSAMPLED`. Then every point at the end of a crossed edge gets its value too, which
also shows whether a slope that was only claimed has misled the search. No point is evaluated twice,
so all bricks agree on it, even for a network, whose rounding depends on its batch.
"""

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
from gridhop.steps import Steps, quietly

UNSAMPLED = np.float32(4 * HUGE)
_CHUNK = 1024  # bricks whose bookkeeping is one step

_POINTS = np.indices((SIDE,) * 3)[::-1].reshape(3, -1)
_POINT_KEYS = pack(_POINTS)
# For each of a brick's 9³ points: which of the eight bricks from this one on owns it, and its place
# there, eighth within eighth.
_OWNER = np.array([1, 2, 4]) @ (_POINTS // BRICK)
_PLACE = sum(np.array([1, 2, 4]) @ (_POINTS >> bit & 1) << 3 * bit for bit in range(3))


def sample_sparsely(
    field: Field, grid: Grid, bricks: Array, reach: float, safety: float
) -> Steps[tuple[Array, bool]]:
    """(bricks, 9³) values, and whether every sign that was foreseen and then checked was right."""
    memory.check(len(bricks) * 8 * SIDE**3, "the samples", "lower the resolution")
    around = bricks[:, None] + BRICK * pack(CORNERS)
    owners, neighbours = np.unique(around.ravel(), return_inverse=True)
    corners = unpack(owners)
    plan = yield from _plan(field, grid, corners, reach)
    owned = np.empty((len(owners), BRICK**3), np.float32)
    for span in spans(len(owners), _CHUNK):
        regions = np.arange(span.start, span.stop)
        yield from _fill(field, grid, corners[:, span], plan, regions, safety, owned[span])
        yield 0.8 * span.stop / len(owners)

    values, neighbours = np.empty((len(bricks), SIDE**3), np.float32), neighbours.reshape(-1, 8)
    lacking = []
    for span in spans(len(bricks), _CHUNK // 2):
        places = (neighbours[span] * BRICK**3).take(_OWNER, axis=1) + _PLACE
        owned.ravel().take(places, out=values[span], mode="wrap")
        clear_ghosts(grid, unpack(bricks[span])[:, :, None] + np.arange(SIDE), values[span])
        lacking.append(_unsampled_ends(values[span]) + span.start * SIDE**3)
        yield None
    places = np.concatenate(lacking)
    brick, point = np.divmod(places, SIDE**3)
    keys, copies = np.unique(bricks[brick] + _POINT_KEYS[point], return_inverse=True)
    regions = np.searchsorted(owners, bricks_of(keys))
    order, found = np.argsort(regions, kind="stable"), np.empty(len(keys), np.float32)
    found[order] = yield from _sample(field, grid, unpack(keys[order]), plan, regions[order])
    foreseen = values.ravel()[places] < 0
    values.ravel()[places] = found[copies]
    return values, bool((foreseen == (found[copies] < 0)).all())


def _plan(field: Field, grid: Grid, corners: Array, reach: float) -> Steps[Plan]:
    """For these bricks. Paint changes no value, and a wall's is as large as its whole shape."""

    def bare(plan: Plan) -> Plan:
        return plan.without(gather(field.table.op, plan.node) == PAINT)

    whole = bare(field.whole(1))
    if np.count_nonzero(whole.count == 0) == 1:
        return whole.take(np.zeros(corners.shape[1], np.intp))
    low, high = grid.positions(corners), grid.positions(corners + BRICK)
    return bare((yield from field.plan_for(low, high, reach)))


def _fill(
    field: Field, grid: Grid, corners: Array, plan: Plan, regions: Array, safety: float, out: Array
) -> Steps[None]:
    """`out` is (bricks, 8³)."""
    parts, offsets = np.arange(len(regions)), np.zeros((3, 1), np.int64)
    for size in (8, 4, 2):
        corners = corners[:, :, None] + offsets[:, None]
        least, most = yield from _bound(field, grid, corners, size, plan, regions, safety)
        parts = (parts[:, None] * offsets.shape[1] + np.arange(offsets.shape[1])).ravel()
        rows = out.reshape(-1, size**3)
        rows[parts[least >= 0]], rows[parts[most < 0]] = UNSAMPLED, -UNSAMPLED
        near = np.flatnonzero((least < 0) & (most >= 0))
        parts, regions = gather(parts, near), gather(regions, near // offsets.shape[1])
        corners, offsets = gather_columns(corners.reshape(3, -1), near), size // 2 * CORNERS
        if not len(near):
            return
    points = (corners[:, :, None] + CORNERS[:, None]).reshape(3, -1)
    values = yield from _sample(field, grid, points, plan, np.repeat(regions, 8))
    out.reshape(-1, 8)[parts] = values.reshape(-1, 8)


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
