"""`gridhop.field.pruning`, one fold after another. The inner loops are over a region's boxes."""

from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import f32, u64
from gridhop.backends.compiled.jit import inline, kernel
from gridhop.field.plan import Plan
from gridhop.field.table import CURVED, DISPLACE, EMBOSS, EXPOSES, HOLLOW, INTERSECT, PAINT, Table

_INF = f32(np.inf)


def prune(table: Table, plan: Plan, bounds: Array, bands: Array) -> Array:
    smooth, exposes = table.traits & CURVED == 0, table.traits & EXPOSES > 0
    marks = table.op, table.cuts, table.negates, smooth, exposes
    sizes = np.stack([table.size, table.depth, table.dip, table.horizon]).astype(np.float32)
    tree, running = (plan.node, plan.count, plan.first, plan.roots), np.empty_like(bounds)
    _bound(tree, marks, sizes, bounds, running)
    return _prune(tree, marks, sizes, bounds, running, bands.astype(np.float32))


@inline
def _operand(bounds: Array, child: Any, negated: bool, end: Any, i: Any) -> Any:
    return -bounds[child, u64(1) - end, i] if negated else bounds[child, end, i]


@kernel
def _bound(
    tree: tuple[Array, ...], marks: tuple[Array, ...], sizes: Array, bounds: Array, running: Array
) -> None:
    node, count, first, _ = tree
    ops, cuts, negates, smooth, _ = marks
    boxes = u64(bounds.shape[2])
    for fold in range(len(node) - 1, -1, -1):  # children come after their fold
        for rank in range(count[fold]):
            child, before = u64(first[fold] + rank), u64(first[fold] + rank - 1)
            own = node[child]
            op, negated, k, dip = ops[own], negates[own], sizes[0, own], sizes[2, own]
            sign = f32(-1) if cuts[own] else f32(1)
            depth = sizes[1, own] if op >= EMBOSS else _INF
            parabola = dip / k if dip > 0 else f32(0)
            for end in range(u64(2)):
                straight = not smooth[own] and end == cuts[own]
                if rank == 0:
                    for i in range(boxes):
                        running[child, end, i] = _operand(bounds, child, negated, end, i)
                elif PAINT <= op <= HOLLOW:
                    for i in range(boxes):
                        a, b = running[before, end, i], bounds[child, end, i]
                        hollow = max(a, b - running[before, u64(1) - end, i])
                        running[child, end, i] = (
                            a if op == PAINT else a + b if op == DISPLACE else hollow
                        )
                else:
                    for i in range(boxes):
                        a = sign * running[before, end, i]
                        b = max(sign * _operand(bounds, child, negated, end, i), a - depth)
                        short = max(k - abs(a - b), f32(0))
                        lowered = min(a, b) - short * (k if straight else short) * parabola
                        running[child, end, i] = sign * lowered
        for end in range(u64(2 if count[fold] else 0)):
            for i in range(boxes):
                bounds[fold, end, i] = running[u64(first[fold] + count[fold] - 1), end, i]


@kernel
def _prune(
    tree: tuple[Array, ...],
    marks: tuple[Array, ...],
    sizes: Array,
    bounds: Array,
    running: Array,
    bands: Array,
) -> Array:
    node, count, first, roots = tree
    ops, cuts, negates, smooth, exposes = marks
    boxes = u64(bounds.shape[2])
    kept, ceilings = np.ones((len(node), bounds.shape[2]), np.bool_), np.empty_like(bounds)
    now, buried = np.empty((2, bounds.shape[2]), np.float32), np.empty(bounds.shape[2], np.bool_)
    for region in range(len(roots)):
        for side in range(u64(2)):
            for i in range(boxes):
                ceilings[roots[region], side, i] = bands[side, region, i]
    for fold in range(len(node)):
        if not count[fold]:
            continue
        for side in range(u64(2)):
            for i in range(boxes):
                now[side, i], buried[i] = ceilings[fold, side, i], not kept[fold, i]
        for rank in range(count[fold] - 1, -1, -1):
            child, before = u64(first[fold] + rank), u64(first[fold] + rank - 1)
            own = node[child]
            op, negated, k, depth = ops[own], negates[own], sizes[0, own], sizes[1, own]
            side, sign = (u64(1), f32(-1)) if cuts[own] else (u64(0), f32(1))
            other, flip = u64(1) - side, u64(op == INTERSECT)
            if rank == 0:
                for i in range(boxes):
                    kept[child, i] = not buried[i]
                    ceilings[child, flip, i] = now[side, i]
                    ceilings[child, u64(1) - flip, i] = now[other, i]
            elif PAINT <= op <= HOLLOW:
                for i in range(boxes):
                    low, high = bounds[child, 0, i], bounds[child, 1, i]
                    kept[child, i] = not (buried[i] or (op == PAINT and low > k))
                    ceilings[child, 0, i] = ceilings[child, 1, i] = _INF
                    if op == DISPLACE:
                        now[0, i], now[1, i] = now[0, i] - low, now[1, i] + high
                    elif op == HOLLOW:
                        now[1, i] = now[0, i] - low
            else:
                root, horizon, curved, opens = np.sqrt(k), sizes[3, own], smooth[own], exposes[own]
                for i in range(u64(boxes if count[child] else 0)):
                    ceiling = min(now[side, i], sign * running[child, other, i])
                    ceilings[child, flip, i] = ceiling + k
                    ceilings[child, u64(1) - flip, i] = now[other, i] if op < PAINT else _INF
                for i in range(boxes):
                    ceiling = min(now[side, i], sign * running[child, other, i])
                    ceiling = min(ceiling, ceilings[fold, side, i] + horizon)
                    gap = sign * _operand(bounds, child, negated, side, i) - ceiling
                    acts, above = not gap > k, min(max(gap, f32(0)), k)
                    pull = (
                        (root - np.sqrt(above)) * (root - np.sqrt(above)) if curved else k - above
                    )
                    raised = ceiling + pull
                    raised = (_INF if opens else raised + depth) if acts else raised
                    now[side, i], kept[child, i] = raised, acts & ~buried[i]
                    buried[i] |= acts & (op < PAINT) & (sign * running[before, side, i] > raised)
    return kept


def take(plan: Plan, regions: Array, kept: Array, boxes: Array) -> Plan:
    """See `Plan.take`."""
    tree, most = (plan.node, plan.count, plan.first, plan.starts), int(np.count_nonzero(kept))
    return Plan(*_take(tree, regions, kept, boxes, most), plan.depths)


@kernel
def _take(
    tree: tuple[Array, ...], regions: Array, kept: Array, boxes: Array, most: int
) -> tuple[Array, Array, Array]:
    node, count, first, starts = tree
    entry, counts = np.empty(most + 1, np.intp), np.empty(most, np.intp)
    firsts, done, size = np.zeros(len(regions) + 1, np.intp), 0, 0
    for i in range(len(regions)):
        entry[size] = starts[regions[i]]
        size += 1
        while done < size:
            start = size
            for child in range(first[entry[done]], first[entry[done]] + count[entry[done]]):
                entry[size] = child  # written always, and kept sometimes
                size += kept[child, boxes[i]]
            counts[done] = size - start
            done += 1
        firsts[i + 1] = size
    nodes = np.empty(size, np.intp)
    for i in range(size):
        nodes[i] = node[entry[i]]
    return nodes, counts[:size].copy(), firsts
