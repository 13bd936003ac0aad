"""Measures a field at repeatable points: its gradients, its surface, its steepest slope."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridhop.arrays import spans
from gridhop.neural.graph import Floats
from gridhop.steps import Steps, finish

Corner = tuple[float, float, float]
Domain = tuple[Corner, Corner]
Field = Callable[[Floats], Floats]
Array = NDArray[Any]
Stepwise = Callable[[Floats], Steps[Floats]]

UNIT_DOMAIN: Domain = ((-1.0, -1.0, -1.0), (1.0, 1.0, 1.0))
_STEP = 4e8  # multiplications
_MARGIN = 1.09  # the mesher's work grows with the slope, and it repairs a local underestimate


def extent(domain: Domain) -> float:
    return float(np.subtract(domain[1], domain[0]).max())


def spread(count: int, domain: Domain) -> Floats:
    """Evenly scattered points, the same on every machine: multiples of irrational steps."""
    steps = 1.2207440846057596 ** -np.arange(1, 4)
    unit = (0.5 + np.arange(count)[:, None] * steps) % 1
    points: Floats = (domain[0] + unit * np.subtract(domain[1], domain[0])).astype(np.float32)
    return points


def gradients(field: Field, points: Array, step: float) -> tuple[Array, Array]:
    """Values (n,) and forward-difference gradients (n, 3)."""
    return finish(gradient_steps(stepwise(field), points, step))


def stepwise(field: Field, size: int = 1 << 40) -> Stepwise:
    """The field, taking a step for each `size` points."""

    def sample(points: Floats) -> Steps[Floats]:
        values = [np.zeros(0, np.float32)]
        for span in spans(len(points), size):
            values.append(field(points[span]))
            yield None
        return np.concatenate(values)

    return sample


def gradient_steps(field: Stepwise, points: Array, step: float) -> Steps[tuple[Array, Array]]:
    offsets = np.vstack([np.zeros(3), step * np.eye(3)])
    stencil = (points + offsets[:, None]).reshape(-1, 3).astype(np.float32)
    values = (yield from field(stencil)).reshape(4, -1).astype(np.float64)
    with np.errstate(invalid="ignore"):
        return values[0], ((values[1:] - values[0]) / step).T


def surface_points(
    field: Field, level: float, points: Array, values: Array, count: int, halvings: int = 9
) -> Array:
    """Up to `count` points on the level set, by bisection between samples on its two sides."""
    return finish(surface_steps(stepwise(field), level, points, values, count, halvings))


def surface_steps(
    field: Stepwise, level: float, points: Array, values: Array, count: int, halvings: int = 9
) -> Steps[Array]:
    below, above = points[values < level], points[values >= level]
    if not len(below) or not len(above):
        return points[:0]
    few, many = sorted((below, above), key=len)
    few_below = few is below
    # Short segments find each piece of surface about in proportion to its area.
    starts = few[np.arange(count) % len(few)]
    others = many[np.arange(count * 8).reshape(count, 8) % len(many)]
    nearest = ((others - starts[:, None]) ** 2).sum(-1).argmin(1)
    ends = others[np.arange(count), nearest]
    for _ in range(halvings):
        middle = (starts + ends) / 2
        same = (((yield from field(middle)) < level) == few_below)[:, None]
        starts, ends = np.where(same, middle, starts), np.where(same, ends, middle)
    found: Array = (starts + ends) / 2
    return found


def steepness(
    whole: Field, domain: Domain, level: float, weights: int
) -> Steps[tuple[float, float]]:
    """The steepest slope in the domain, with a small margin, and the usual one at the surface."""
    count = int(np.clip(3e8 / weights, 512, 4096))
    hop = extent(domain) / 64
    field = stepwise(whole, int(np.clip(_STEP / weights, 64, 8192)))

    def climb(points: Array) -> Steps[Array]:
        # Measured over a short hop: a sliver that is steeper cannot make a hop overshoot by much.
        gradient = (yield from gradient_steps(field, points, hop / 4))[1]
        with np.errstate(all="ignore"):
            half = gradient * (hop / 2) / (np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-30)
        ends = yield from field(np.vstack([points + half, points - half]).astype(np.float32))
        with np.errstate(all="ignore"):
            return _finite(np.abs(ends[: len(points)] - ends[len(points) :]) / hop)

    points = spread(count, domain)
    values = yield from field(points)
    surface = yield from surface_steps(field, level, points, values, count // 8)
    gradient = (yield from gradient_steps(field, surface, hop / 16))[1]
    at_surface = _finite(np.linalg.norm(gradient, axis=1))
    points = np.vstack([points, surface])
    slopes = yield from climb(points)
    typical = float(np.median(at_surface if len(surface) else slopes))
    for reach in (16, 48):  # look again around the steepest
        best = points[np.argsort(slopes, kind="stable")[-count // 128 :]]
        jitter = spread(len(best) * 16, UNIT_DOMAIN) * (extent(domain) / reach)
        nearby = np.clip(np.repeat(best, 16, axis=0) + jitter, *np.array(domain))
        slopes = np.concatenate([slopes, (yield from climb(nearby))])
        points = np.vstack([points, nearby])
    # An occupancy does all its climbing within less than a hop of the surface.
    sharp = np.quantile(at_surface, 0.99) if len(surface) else 0.0
    steepest = _MARGIN * float(max(slopes.max(), sharp)) or 1.0
    return float(f"{steepest:.4g}"), float(f"{typical or steepest:.4g}")


def _finite(slopes: Array) -> Array:
    return np.where(slopes < 1e20, slopes, 0.0)
