"""Bound each leaf over its boxes: by its slope where it has one, and by intervals where not."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, groups, ranges, starts_of
from gridhop.field.evaluator import Evaluator
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.running import run
from gridhop.field.table import DISPLACE, Leaves, Table

ROOM = 1.01  # boxes grow by this, to cover the rounding of the samples within them
ROUNDING = 1e-5  # of a value
_LARGEST = 2 * HUGE
_EVEN = 1.2  # a field that is nowhere steeper has one slope for all its boxes
_ROOMS = 3  # a bound from a centre and a corner has the rounding of both, and of the sample


class Boxes(NamedTuple):
    """The same number in each region of a plan."""

    low: Array  # (3, regions, boxes)
    high: Array
    corners: Array | None = None  # (3, regions, z, y, x), if they are the cells of such a lattice


def leaf_bounds(
    table: Table, plan: Plan, boxes: Boxes, safety: float, evaluator: Evaluator
) -> tuple[Array, Array]:
    """(entries, 2, boxes) with the leaves' rows filled; and (regions, boxes), the steepest slopes.

    Slopes that are only claimed are multiplied by `safety`, and not used if that is infinite.
    """
    low, high, corners = boxes
    centre = (low + high) / 2
    half = (high - low) * (ROOM / 2) + abs(centre) * (2 * np.finfo(low.dtype).eps)
    radius = np.sqrt(np.square(half).sum(axis=0))
    node, region, nudged = plan.node, plan.region, gather(table.earlier, plan.node).nonzero()[0]
    if len(nudged):  # their earlier forms get entries too, for now
        node = np.concatenate([node, gather(table.earlier, gather(node, nudged))])
        region = np.concatenate([region, gather(region, nudged)])
    bounds = np.empty((len(node), 2, low.shape[2]), low.dtype)
    plain = table.trusted and all(k.slopes is not None and not k.kind.warped for k in table.leaves)
    even = plain and table.slope is not None and table.slope <= _EVEN
    slopes = np.zeros((0 if even else len(node), low.shape[2]), low.dtype)
    sloped: dict[bool, list[tuple[Leaves, Array]]] = {}
    with np.errstate(all="ignore"):
        for index, entries in groups(gather(table.kind, node)):
            leaves = table.leaves[index]
            if index < 0:
                continue
            if leaves.slopes is not None and (leaves.kind.trusted or safety < np.inf):
                sloped.setdefault(leaves.convex and corners is not None, []).append(
                    (leaves, entries)
                )
                continue
            slopes[entries], bounds[entries, 0], bounds[entries, 1] = np.inf, -_LARGEST, _LARGEST
            if leaves.kind.trusted:
                at, rows = region[entries], table.row[node[entries]]
                ends = _by_intervals(leaves, rows, centre[:, at], half[:, at], evaluator)
                _store(bounds, entries, *ends)
        for convex, kinds in sloped.items():
            entries = np.concatenate([of_kind for _, of_kind in kinds])
            nodes, at = gather(node, entries), gather(region, entries)
            steepness = gather(table.steepness, nodes).astype(low.dtype)[:, None]
            slack, start = gather(radius, at) * steepness, 0
            if convex and corners is not None:
                value, rise = _rises(table, nodes, at, centre, corners, evaluator)
                room = radius - np.sqrt(np.square(high - low).sum(axis=0)) / 2
                np.minimum(slack, rise + gather(_ROOMS * room, at) * steepness, out=slack)
            else:
                value = evaluator.leaves(table, nodes, at, list(centre[:, :, None]))[:, 0]
            if not even:
                slopes[entries] = steepness
            for leaves, of_kind in () if plain else kinds:
                own, start = slice(start, start + len(of_kind)), start + len(of_kind)
                if leaves.kind.warped:
                    ball = [*centre[:, at[own]], radius[at[own]]]
                    stretch = _stretch(leaves, table.row[nodes[own]], ball)
                    slack[own] *= stretch
                    slopes[of_kind] *= stretch
                if not leaves.kind.trusted:
                    slack[own] *= safety
                    slopes[of_kind] = np.inf
            slack += ROUNDING * abs(value)
            _store(bounds, entries, value - slack, value + slack, plain)
    if len(nudged):
        count = len(plan.node)
        bounds, earlier = bounds[:count], bounds[count:]
        now, skin = gather(bounds, nudged), gather(table.skin, gather(node, nudged))[:, None]
        bounds[nudged, 0] = np.minimum(now[:, 0], earlier[:, 0]) - skin
        bounds[nudged, 1] = np.maximum(now[:, 1], earlier[:, 1]) + skin
        if not even:
            slopes[nudged] = np.maximum(slopes[nudged], slopes[count:])
    return bounds, np.full_like(radius, table.slope) if even else _steepest(table, plan, slopes)


def _rises(
    table: Table, nodes: Array, regions: Array, centre: Array, corners: Array, evaluator: Evaluator
) -> tuple[Array, Array]:
    """(leaves, boxes) twice: the values at the centres, and how much higher the highest corner is.

    A convex field rises no further within the box, and falls no further either. That is a third
    tighter than its slope says, or more for a stretched shape.
    """
    boxes, points = centre.shape[2], corners.reshape(*centre.shape[:2], -1)
    points = np.concatenate([centre, points], axis=2)[:, :, None]
    values = evaluator.leaves(table, nodes, regions, list(points))[:, 0]
    most = values[:, boxes:].T.copy().reshape(*corners.shape[2:], -1)  # for a long last axis
    most = np.maximum(most[1:], most[:-1])
    most = np.maximum(most[:, 1:], most[:, :-1])
    most = np.maximum(most[:, :, 1:], most[:, :, :-1])
    values = values[:, :boxes].copy()
    return values, np.subtract(most.reshape(boxes, -1).T, values, order="C")


def _store(bounds: Array, entries: Array, least: Array, most: Array, finite: bool = False) -> None:
    """A bound that is NaN is unknown."""
    bounds[entries, 0] = least if finite else np.fmax(least, -_LARGEST)
    bounds[entries, 1] = most if finite else np.fmin(most, _LARGEST)


def _stretch(leaves: Leaves, rows: Array, ball: list[Array]) -> Array:
    tape = leaves.kind.stretch
    constants = tape.constants(leaves.numbers).astype(ball[0].dtype)[rows].T
    return np.asarray(run(tape, ball, list(constants[:, :, None])))


def _by_intervals(
    leaves: Leaves, rows: Array, centre: Array, half: Array, evaluator: Evaluator
) -> tuple[Array, Array]:
    """(entries, boxes) twice, for boxes that are (3, entries, boxes)."""
    boxes, constants = centre.shape[2], leaves.constants.T.astype(centre.dtype)
    alone = constants.shape[1] == 1
    constants = constants[:, 0] if alone else np.repeat(constants[:, rows], boxes, axis=1)
    low, high = (centre - half).reshape(3, -1), (centre + half).reshape(3, -1)
    least, most = (
        end.reshape(-1, boxes) for end in evaluator.enclose(leaves.tape, low, high, list(constants))
    )
    return least - ROUNDING * abs(least), most + ROUNDING * abs(most)


def _steepest(table: Table, plan: Plan, slopes: Array) -> Array:
    """No joint is steeper than its steeper side, but for a displacement, which adds."""
    for folds in plan.folds():
        counts, first = plan.count[folds], plan.first[folds]
        children, starts = gather(slopes, ranges(first, counts)), starts_of(counts)[:-1]
        slopes[folds] = np.maximum.reduceat(children, starts)
        adds = table.op[plan.node[first + counts - 1]] == DISPLACE
        if adds.any():
            slopes[folds[adds]] = np.add.reduceat(children, starts)[adds]
    slopes = gather(slopes, plan.roots)
    return np.where(np.isnan(slopes), np.inf, slopes)
