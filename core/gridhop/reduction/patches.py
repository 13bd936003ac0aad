"""One attempt at a patch: decimate it, and keep the result if it is sound and can be mended."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.reduction.original import Original
from gridhop.reduction.soundness import dot, ends_of, faults, position_keys, twins_of
from gridhop.reduction.trial import Aim, Patch, Trial, compacted
from gridhop.steps import Steps

_PINS = 300  # the most that one failure adds
_LOST = 2.5  # times the limit
_STUBBORN = 20  # places that mending may leave
_MENDINGS = 10  # rounds


class Request(NamedTuple):
    """For a decimator, which heeds `share` or `distance`, as it can."""

    vertices: Array  # (V, 3) float32, of a mesh that is about 256 across
    faces: Array  # (F, 3) int32
    rim: Array  # (R, 2): the open edges
    locked: Array  # (V,): whether each vertex must stay just where it is
    share: float  # of the faces, to keep
    distance: float  # that the surface may move


class Result(NamedTuple):
    faces: Array  # (f, 3): a vertex of the mesh so far, or ~i for row i of `vertices`
    at_fault: Array | None = None  # if it cannot be kept: vertices to pin
    vertices: Array = np.empty(0)  # (n, 3)
    rows: Array = np.empty(0)  # (n, k)
    owners: Array = np.empty(0)  # (s,): a face for each sample
    errors: Array = np.empty(0)  # (f,)
    materials: Array = np.empty(0)  # (f,)


def attempt(
    original: Original, patch: Patch, decimate: Callable[[Request], tuple[Array, Array]], aim: Aim
) -> Steps[Result]:
    numbers, before = compacted(patch.faces, len(patch.vertices))
    old, locked = gather(patch.vertices, numbers), gather(patch.pinned, numbers)
    rim = np.flatnonzero((yield from twins_of(before)) < 0)
    rim_ends = np.column_stack([ends[rim] for ends in ends_of(before)])
    locked[rim_ends] = True
    yield None
    share = min(aim.share + 1.5 * len(rim) / len(before) * (1 - aim.share) * aim.strict, 1)
    new, after = decimate(Request(old, before, rim_ends, locked, share, aim.distance))
    yield None
    if not len(after) or not np.isfinite(new).all():
        return Result(after, numbers[:0])
    if len(after) >= len(before):
        return Result(after)
    used, faces = compacted(gather(_identified(old, new), after), len(old) + len(new))
    sources = np.where(used < len(old), used, -1)
    trial = Trial(original, patch, aim, gather(np.vstack([old, new]), used), faces, sources >= 0)
    trial.rows[trial.kept] = gather(patch.rows, numbers[sources[trial.kept]])

    def unsound() -> Array | None:
        fresh = len(old) + np.arange(len(trial.vertices))
        names = np.where(trial.kept, np.resize(sources, len(fresh)), fresh)
        vertices = np.vstack([old, trial.vertices])
        found = faults(
            before, rim, gather(names, trial.faces), trial.sheet.twins, vertices, not aim.strict
        )
        return None if found is None else vertices[found]

    far = yield from trial.measure(colors=True)
    departed, at_fault, at_first = trial.departed, unsound(), len(far.points)
    lost = trial.samples.points[trial.out.gaps > _LOST * trial.limit]  # as a fin that was eaten
    if (sound := at_fault is None) and len(far.points):
        for turn in range(_MENDINGS):
            if not 0 < len(far.points) < (len(before) - len(trial.faces)) / (10 if turn else 4):
                break
            if turn > 3 and len(far.points) > _STUBBORN:
                break
            trial.mend(far)
            far = yield from trial.measure(colors=not turn)  # a seam of colour is never quite met
        at_fault = far.points if len(far.points) else unsound()
    elif at_fault is not None:
        at_fault = np.vstack([at_fault, trial.overturned()])
    if at_fault is not None:
        if not sound:
            points = np.vstack([at_fault, departed])
        elif min(at_first, len(far.points)) > _STUBBORN:  # too much was asked for pins to cure
            points = lost
        else:
            points = np.vstack([at_fault, lost])
        return Result(after, numbers[_around(old, locked, points, trial.spacing)])
    fresh = ~trial.kept
    names = np.where(fresh, -np.cumsum(fresh), gather(numbers, np.resize(sources, len(fresh))))
    added = trial.vertices[fresh], trial.rows[fresh]
    materials = yield from trial.materials()
    return Result(
        gather(names, trial.faces), None, *added, trial.out.faces, trial.errors(), materials
    )


def _identified(old: Array, new: Array) -> Array:
    """For each new vertex, its row in both tables stacked: the old row, if it has not moved."""
    known, keys = position_keys(old), position_keys(new)
    order = np.argsort(known)
    rows = gather(order, np.searchsorted(known[order], keys))
    same = known[rows] == keys
    return np.where(same, rows, len(old) + np.arange(len(new))).astype(np.int32)


def _around(vertices: Array, locked: Array, points: Array, spacing: float) -> Array:
    """The unlocked vertices that are close to these points, and at least the nearest to each."""
    free = np.flatnonzero(~locked)
    if not len(free) or not len(points):
        return free[:0]
    _, firsts = np.unique(position_keys(np.floor(points / spacing)), return_index=True)
    chosen, places = (
        points[firsts[:: len(firsts) // _PINS + 1]] - vertices[0],
        vertices[free] - vertices[0],
    )
    squares = dot(places, places) - 2 * chosen @ places.T + dot(chosen, chosen)[:, None]
    reach = np.maximum(squares.min(axis=1, keepdims=True), (1.2 * spacing) ** 2)
    return np.asarray(free[(squares <= reach).any(axis=0)])
