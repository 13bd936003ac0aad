"""Find a box around a solid that does not state one."""

from collections.abc import Callable

import numpy as np

from gridhop.arrays import CORNERS, Array
from gridhop.field.frame import NOWHERE

FAR = 2.0**20  # a solid that gets half this far from the origin is taken to have no end
_BUDGET = 1 << 15  # undecided boxes; past it, their hull is the answer
_WORK = 1 << 21  # boxes times operations: a long formula gets a lower budget, and looser bounds
_SLACK = 0.01  # of the solid's size: how loose the box may be

Enclosure = Callable[[Array, Array], tuple[Array, Array]]
Sampler = Callable[[Array], Array]  # of (3, n) points


def search_extent(enclose: Enclosure, sample: Sampler, level: float, cost: int = 1) -> Array:
    """A box that holds every value up to `level`, for a function of so many operations."""
    most = min(max(_WORK // max(cost, 1), 256), _BUDGET)
    with np.errstate(all="ignore"):
        box = _among_shells(enclose, level)
        while True:  # starting over in a smaller box gives pieces of a form that suits the solid
            before, box = box[1] - box[0], _narrow(enclose, sample, level, box, min(most, 2048))
            if not (box[1] - box[0] > 1e-9).all():
                return box
            if (box[1] - box[0] > before / 2).all():
                break
        if (abs(box) < FAR / 2).all() and most > 2048:
            box = _narrow(enclose, sample, level, box, most)
    return _with_open_sides(box)


def _among_shells(enclose: Enclosure, level: float) -> Array:
    """A first box, in one pass over cubes around the origin that are the larger the further out."""
    cubes = np.mgrid[-2:2, -2:2, -2:2].reshape(3, -1)
    shell = cubes[:, (abs(cubes + 0.5) > 1).any(axis=0)]
    sizes = FAR / 2.0 ** np.arange(1, 22)[:, None]
    low, high = ((corner[:, None] * sizes).reshape(3, -1) for corner in (shell, shell + 1))
    kept = ~(enclose(low, high)[0] > level)
    return hull_of(hull_of(np.outer([-1, 1], [sizes[-1, 0]] * 3), low[:, kept]), high[:, kept])


def _narrow(enclose: Enclosure, sample: Sampler, level: float, outer: Array, budget: int) -> Array:
    """Split the pieces that may hold such a value, until they hug the points that do."""
    low, size = outer[0][:, None], (outer[1] - outer[0])[:, None]
    known = box = NOWHERE
    while 0 < low.shape[1] <= budget and size.max() > 1e-9:
        while True:  # a pass over a few pieces takes as long as one over hundreds
            size = size / 2
            low = (low[:, :, None] + (size * CORNERS)[:, None]).reshape(3, -1)
            if low.shape[1] > 128:
                break
        low = low[:, ~(enclose(low, low + size)[0] > level)]
        centres = low + size / 2
        known = hull_of(known, centres[:, sample(centres) <= level])
        box = known + np.outer([-_SLACK, _SLACK], np.maximum(known[1] - known[0], 0))
        low = low[:, ((low.T < box[0]) | ((low + size).T > box[1])).any(axis=1)]
        box = hull_of(hull_of(box, low), low + size)
    return box


def _with_open_sides(box: Array) -> Array:
    return np.where(abs(box) >= FAR / 2, np.copysign(np.inf, box), box)


def sample_extent(function: Callable[[Array], Array], slope: float, level: float) -> Array:
    """The same for a function that can only be sampled, and whose slope may be understated."""

    def enclose(low: Array, high: Array) -> tuple[Array, Array]:
        values = function(((low + high) / 2).T) if low.size else np.empty(0)
        slack = slope * np.linalg.norm(high - low, axis=0) / 2
        return values - slack, values + slack

    cube = np.mgrid[-1:1:17j, -1:1:17j, -1:1:17j].reshape(3, -1)
    sheet = np.mgrid[0:1:2j, 0:1:33j, 0:1:33j].reshape(3, -1)
    faces = np.concatenate([np.roll(sheet, axis, axis=0) for axis in range(3)], axis=1)
    with np.errstate(all="ignore"):  # the probes go far beyond where anyone meant it to be used
        box = search_extent(enclose, lambda points: enclose(points, points)[1], level)
        for scale in 2.0 ** np.arange(-8, 11):
            inside = scale * cube[:, function(scale * cube.T) <= level]
            if ((inside.T < box[0]) | (inside.T > box[1])).any():  # the slope was understated
                box = hull_of(hull_of(box, inside - scale / 8), inside + scale / 8)
        while (abs(box) < FAR).all():
            if not (function(box[0] + faces.T * (box[1] - box[0])) <= level).any():
                return box
            box = box + np.outer([-0.1, 0.1], box[1] - box[0])
    return _with_open_sides(box)


def hull_of(box: Array, points: Array) -> Array:
    """A box around a box and (3, n) points."""
    low, high = points.min(axis=1, initial=np.inf), points.max(axis=1, initial=-np.inf)
    return np.array([np.minimum(box[0], low), np.maximum(box[1], high)])
