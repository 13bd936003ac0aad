"""The searches of `gridhop.surfaces`, a point at a time, over the same tables."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.jit import inline, kernel, twin_of
from gridhop.shapes.measuring import Measure
from gridhop.shapes.meshed import MeshDistance
from gridhop.surfaces.crossings import LEAN, Columns
from gridhop.surfaces.nearest import FAN, SLACK, Tree
from gridhop.surfaces.solid import Searches

f32 = np.float32
_LEAN_X, _LEAN_Y = LEAN
_STACK = 128

_tables: WeakKeyDictionary[Tree, tuple[Array, Array, Array]] = WeakKeyDictionary()


def _by_group(tree: Tree) -> tuple[Array, Array, Array]:
    """Each group's numbers side by side. The children of group g are at `first + FAN * g` on."""
    if (found := _tables.get(tree)) is None:
        roots, *levels = tree.boxes
        boxes = np.concatenate([np.empty((6, 0, FAN), f32), *levels], axis=1)
        by_group = (
            np.ascontiguousarray(table.transpose(1, 0, 2)) for table in (boxes, tree.frames)
        )
        found = _tables[tree] = np.ascontiguousarray(roots[:, 0]), next(by_group), next(by_group)
    return found


def _squared(tree: Tree, points: Array, reach: float) -> Array:
    found = np.full(points.shape[1], min(reach * reach, 1e37), f32)
    _search(*_by_group(tree), np.ascontiguousarray(points.clip(-1e17, 1e17), f32), found)
    return found


@inline
def _to_box(boxes: Array, i: int, x: Any, y: Any, z: Any) -> Any:
    x = max(abs(x - boxes[0, i]) - boxes[3, i], f32(0))
    y = max(abs(y - boxes[1, i]) - boxes[4, i], f32(0))
    z = max(abs(z - boxes[2, i]) - boxes[5, i], f32(0))
    return x * x + y * y + z * z


@inline
def _to_leaf(frames: Array, leaf: int, px: Any, py: Any, pz: Any) -> Any:
    least = f32(np.inf)
    for i in range(FAN):
        a, b, c = px - frames[leaf, 0, i], py - frames[leaf, 1, i], pz - frames[leaf, 2, i]
        x = a * frames[leaf, 3, i] + b * frames[leaf, 4, i] + c * frames[leaf, 5, i]
        y = a * frames[leaf, 6, i] + b * frames[leaf, 7, i] + c * frames[leaf, 8, i]
        z = a * frames[leaf, 9, i] + b * frames[leaf, 10, i] + c * frames[leaf, 11, i]
        width, height = frames[leaf, 12 + (x >= 0), i], frames[leaf, 14, i]
        above, y, x = max(y, f32(0)), min(y, f32(0)), abs(x) - width
        slant, along = width * width + height * height, above * height - x * width
        root = f32(1) / math.sqrt(slant)
        out = max(x * height + above * width, f32(0)) * root
        past = max(max(-along, along - slant), f32(0)) * root
        least = min(least, z * z + y * y + out * out + past * past)
    return least


@kernel
def _search(roots: Array, boxes: Array, frames: Array, points: Array, found: Array) -> None:
    groups, gaps = np.empty(_STACK, np.int64), np.empty(_STACK, f32)
    first, last = roots.shape[1], 0
    for p in range(len(found)):
        x, y, z = points[0, p], points[1, p], points[2, p]
        # The last point's leaf is often a near one, and a good start prunes nearly all.
        best, tried, top = min(found[p], _to_leaf(frames, last, x, y, z)), last, 0
        for i in range(first):
            groups[top], gaps[top] = i, _to_box(roots, i, x, y, z)
            top += gaps[top] <= best * f32(SLACK)
        start = 0
        while top:
            for i in range(start, top - 1):  # of those just added, the nearest goes first
                if gaps[i] < gaps[top - 1]:
                    gaps[i], gaps[top - 1] = gaps[top - 1], gaps[i]
                    groups[i], groups[top - 1] = groups[top - 1], groups[i]
            start = top = top - 1
            group, limit = groups[top], best * f32(SLACK)
            if gaps[top] > limit:
                continue
            if group < len(boxes):
                children = boxes[group]
                for i in range(FAN):
                    groups[top], gaps[top] = first + FAN * group + i, _to_box(children, i, x, y, z)
                    top += gaps[top] <= limit
            elif group - len(boxes) != tried:
                squared = _to_leaf(frames, group - len(boxes), x, y, z)
                if squared < best:
                    best, last = squared, group - len(boxes)
        found[p] = best


def _count(columns: Columns, points: Array) -> Array:
    winding = np.zeros(points.shape[1])
    _cross(*columns, np.ascontiguousarray(points, f32), winding)
    return winding


@inline
def _turn(ay: Any, by: Any, side: Any) -> Any:
    return np.int64((by > 0) & (ay <= 0) & (side > 0)) - np.int64((ay > 0) & (by <= 0) & (side < 0))


@kernel
def _cross(
    corners: Array, low: Array, density: Any, side: int, starts: Array, members: Array,
    points: Array, winding: Array,
) -> None:  # fmt: skip
    for p in range(len(winding)):
        z = points[2, p]
        x, y = points[0, p] + _LEAN_X * z, points[1, p] + _LEAN_Y * z
        i = int(min(max((x - low[0]) * density, f32(0)), f32(side - 1)))
        column = i * side + int(min(max((y - low[1]) * density, f32(0)), f32(side - 1)))
        for entry in range(starts[column], starts[column + 1]):
            m = members[entry]
            ax, bx, cx = corners[0, 0, m] - x, corners[1, 0, m] - x, corners[2, 0, m] - x
            ay, by, cy = corners[0, 1, m] - y, corners[1, 1, m] - y, corners[2, 1, m] - y
            a, b, c = bx * cy - cx * by, cx * ay - ax * cy, ax * by - bx * ay
            turns = _turn(by, cy, a) + _turn(cy, ay, b) + _turn(ay, by, c)
            if turns:
                height = abs(a) * (corners[0, 2, m] - z) + abs(b) * (corners[1, 2, m] - z)
                if height + abs(c) * (corners[2, 2, m] - z) > 0:
                    winding[p] += turns


SEARCHES = Searches(_squared, _count)


@twin_of(Measure)
@twin_of(MeshDistance)
def _compiled(function: Measure | MeshDistance) -> Callable[[Array, Array, Array], Array]:
    return partial(function, searches=SEARCHES)
