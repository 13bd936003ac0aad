"""Find the surface among the faces: where one side is inside, and the other is not."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.steps import Steps
from gridhop.surfaces.triangles import (
    area_vectors,
    centroids,
    halved,
    length,
    squared_edges,
    turned,
    unit,
)
from gridhop.surfaces.winding import Winding

SKIN = 2e-5  # how far off a face its sides are tested. A narrower gap is no gap.
_SAMPLES = 12_000  # faces tested to find where any are hidden
_CELLS = 48  # along each side of the map of those places
_SPLITS, _BISECTIONS = 4, 10  # of a face that is partly hidden
_MOST_SPLIT = 30_000
_BATCH = 2048


class Exposed(NamedTuple):
    triangles: Array
    sources: Array  # the triangle that each is, or is a piece of
    buried: bool  # whether anything was left out
    bare: float  # the share of the area that has nothing inside on either side
    firm: float  # the share that has a clear inside
    # If some faces wind one way and some the other: those tested, and which have a negative side.
    clash: tuple[Array, Array] | None = None


def exposed(triangles: Array, winding: Winding) -> Steps[Exposed]:
    count, patches = triangles.shape[2], area_vectors(triangles)
    areas, normals, middles = length(patches).astype(float), unit(patches), centroids(triangles)
    # Half by area and half by number, so that neither a coarse part nor a small one is missed.
    weights = np.cumsum(areas / areas.sum() + 1 / count)
    picks = np.searchsorted(weights, (np.arange(_SAMPLES) + 0.5) * (weights[-1] / _SAMPLES))
    picks, times = np.unique(picks if count > _SAMPLES else np.arange(count), return_counts=True)
    shares = areas[picks] * (times / np.diff(weights, prepend=0)[picks] if count > _SAMPLES else 1)
    signed = yield from _sides(winding, middles[:, picks], normals[:, picks])
    sides, negative = abs(signed), signed.min(axis=0) < -0.75
    clash = (picks, negative) if negative.any() and signed.max() > 0.75 else None
    bare = float(np.average(sides.max(axis=0) <= 0.55, weights=shares))
    firm = float(np.average(sides.max(axis=0) > 0.62, weights=shares))
    # Beside a bare sheet with a rim the field falls to 0 anyway, and the sheet keeps that gentle.
    is_surface = np.not_equal if winding.caps is None else lambda a, b: ~(a & b)
    hidden = picks[~is_surface(*(sides > 0.5))]
    sources = np.arange(count, dtype=np.intp)
    if not len(hidden) or firm < 0.05:
        return Exposed(triangles, sources, False, bare, firm, clash)

    def shows(points: Array, faces: Array) -> Steps[Array]:
        inside = abs((yield from _sides(winding, points, normals[:, faces]))) > 0.5
        return np.asarray(is_surface(*inside))

    suspect = _around(middles[:, hidden], middles)
    suspect |= squared_edges(triangles).max(axis=0) > (2 / _CELLS) ** 2
    kept = [(triangles.compress(~suspect, axis=2), sources[~suspect])]
    pieces, sources = triangles.compress(suspect, axis=2), sources[suspect]
    for split in range(_SPLITS + 1):
        probes = np.concatenate(list(_inset(pieces)), axis=1)
        seen = (yield from shows(probes, np.tile(sources, 3))).reshape(3, -1)
        whole, mixed = seen.all(axis=0), seen.any(axis=0) & ~seen.all(axis=0)
        if not split:  # another part may pass through a face's middle alone
            mixed |= (yield from shows(centroids(pieces), sources)) != seen[0]
            whole &= ~mixed
        kept.append((pieces[:, :, whole & ~mixed], sources[whole & ~mixed]))
        pieces, sources, seen = pieces[:, :, mixed], sources[mixed], seen[:, mixed]
        if not len(sources) or (split and (split == _SPLITS or len(sources) > _MOST_SPLIT)):
            break
        pieces, sources = halved(pieces), np.tile(sources, 2)
    if len(sources):
        kept += yield from _clipped(pieces, sources, seen, shows)
    pieces, sources = (np.concatenate(parts, axis=-1) for parts in zip(*kept, strict=True))
    return Exposed(pieces, sources, True, bare, firm, clash)


def _sides(winding: Winding, points: Array, normals: Array) -> Steps[Array]:
    """(2, n): the winding number just before the faces, and just behind."""
    found = np.empty((2, points.shape[1]))
    for span in spans(points.shape[1], _BATCH):
        for row, step in zip(found, (SKIN, -SKIN), strict=True):
            row[span] = winding(points[:, span] + np.float32(step) * normals[:, span])
        yield None
    return found


def _inset(triangles: Array) -> Array:
    """On a corner itself, the sides of one face say nothing."""
    return np.asarray(triangles + 0.02 * (centroids(triangles) - triangles))


def _around(marks: Array, points: Array) -> Array:
    """Whether each point is within a cell or two of a mark."""

    def cells(of: Array) -> tuple[Array, ...]:
        return tuple(((of + 1) * (_CELLS / 2)).clip(0, _CELLS - 1).astype(np.intp))

    near = np.zeros((_CELLS,) * 3, bool)
    near[cells(marks)] = True
    for _ in range(6):
        grown = near.copy()
        grown[1:] |= near[:-1]
        grown[:-1] |= near[1:]
        near = np.moveaxis(grown, 0, 2)
    return np.asarray(near[cells(points)])


def _clipped(
    pieces: Array, sources: Array, seen: Array, shows: Callable[[Array, Array], Steps[Array]]
) -> Steps[list[tuple[Array, Array]]]:
    """What shows of pieces that have one corner unlike the other two."""
    alone = seen.sum(axis=0) == 1
    pieces = turned(pieces, (seen == alone).argmax(axis=0))
    tip, *others = _inset(pieces)
    start, way = np.tile(tip, 2), np.concatenate(others, axis=1) - np.tile(tip, 2)
    share = np.full(2 * len(sources), 0.5, np.float32)
    for halving in range(2, _BISECTIONS + 2):
        like_tip = (yield from shows(start + share * way, np.tile(sources, 2))) == np.tile(alone, 2)
        share += np.where(like_tip, 0.5**halving, -(0.5**halving)).astype(np.float32)
    # The border passes through those two points. Carry it on to the edges of the piece itself.
    a, b, c = pieces
    inset, (s, t) = 0.02 / 3, 0.98 * share.reshape(2, -1)
    p = a + (s + inset * (1 + s / t)).clip(0, 1) * (b - a)
    q = a + (t + inset * (1 + t / s)).clip(0, 1) * (c - a)
    parts = [((a, p, q), alone), ((p, b, c), ~alone), ((p, c, q), ~alone)]
    return [(np.stack(corners)[:, :, which], sources[which]) for corners, which in parts]
