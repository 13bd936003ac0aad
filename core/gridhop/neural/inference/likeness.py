"""Scores how much a field looks like a distance to a closed surface."""

import math
from typing import NamedTuple

import numpy as np

from gridhop.neural import probe
from gridhop.neural.probe import Array, Domain, Field

EVALUATIONS = 16  # for each surface sample, roughly
_NO_SURFACE = 4.0


class Verdict(NamedTuple):
    loss: float  # near 0 for a true distance; an occupancy comes to about 1
    level: float
    sign: float
    slope: float = 0.0  # the median, at the surface
    unevenness: float = 1.0  # of the slope over the surface
    roughness: float = 1.0  # how soon the field stops climbing away from the surface
    openness: float = 1.0  # the part of the domain's boundary that is inside

    @property
    def has_surface(self) -> bool:
        return self.slope > 0

    @property
    def is_distance(self) -> bool:
        return 0.6 < self.slope < 1.6 and self.unevenness < 0.25 and self.roughness < 0.4

    @property
    def is_shape(self) -> bool:
        """A distance may touch its box. Anything else must be closed, or it may be noise."""
        closed = self.openness < 0.02 and self.unevenness < 0.6 and self.roughness < 0.6
        return self.has_surface and (self.is_distance or closed)


def judge(field: Field, domain: Domain, level: float | None, count: int) -> Verdict:
    """From `count` surface samples. A `level` of None is guessed."""
    size = probe.extent(domain)
    points = probe.spread(5 * count, domain)
    rim = _on_boundary(points[:count], domain)
    values, rim_values = np.split(field(np.vstack([points, rim])), [len(points)])
    if not (np.isfinite(values).all() and np.isfinite(rim_values).all()):
        return Verdict(2 * _NO_SURFACE, level or 0.0, 1.0)
    if level is None:
        level = 0.5 if _is_probability(values) else 0.0
    sign = 1.0 if (rim_values < level).mean() <= 0.5 else -1.0
    openness = float((sign * (rim_values - level) < 0).mean())

    def signed(at: Array) -> Array:
        return np.asarray(sign * (field(at.astype(np.float32, copy=False)) - level))

    far = points[: count // 2]
    points, depths = _find_inside(signed, points, sign * (values - level), domain)
    surface = probe.surface_points(signed, 0.0, points, depths, count // 2)
    if not len(surface):
        nearness = np.abs(depths).min() / (np.abs(depths).max() + 1e-30)
        return Verdict(_NO_SURFACE + float(nearness), level, sign)
    heights, gradient = probe.gradients(signed, np.vstack([surface, far]), size / 1024)
    slopes = np.linalg.norm(gradient, axis=1) + 1e-12
    near = slice(len(surface))
    slope = float(np.median(slopes[near]))
    deviation = np.minimum(np.abs(np.log(slopes / slope)), 1.0)
    reach = size / 64
    outside = surface + gradient[near] / slopes[near, None] * reach
    climbed = (signed(outside) - heights[near]) / (reach * slopes[near])
    if level == 0.5:  # a probability levels off at once; it need only stay outside
        climbed = np.where(climbed > 0, np.maximum(climbed, 0.7), 0.0)
    roughness = float(np.minimum(np.abs(climbed - 1), 1.0).mean())
    unevenness = float(deviation[near].mean())
    # Logits are steeper than a distance by any amount, but nothing trained is much flatter.
    misscale = min(abs(math.log(slope)), 0.5 if slope > 1 else 1.5)
    loss = unevenness + roughness + misscale + 0.3 * float(deviation[near.stop :].mean())
    loss += min(4 * openness, 0.3) + openness + 0.1 * (sign < 0 and slope < 2)
    if not math.isfinite(loss):
        return Verdict(2 * _NO_SURFACE, level, sign)
    verdict = Verdict(loss, level, sign, slope, unevenness, roughness, openness)
    if sign < 0 and openness > 0.15 and verdict.is_distance:  # a solid that fills most of its box
        return verdict._replace(sign=1.0)
    return verdict


def _on_boundary(points: Array, domain: Domain) -> Array:
    rim, rows = points.copy(), np.arange(len(points))
    rim[rows, rows % 3] = np.array(domain)[rows // 3 % 2, rows % 3]
    return rim


def _is_probability(values: Array) -> bool:
    settled = np.minimum(np.abs(values), np.abs(values - 1)) < 0.1
    return bool(values.min() > -0.3 and values.max() < 1.4 and settled.mean() > 0.75) and bool(
        values.max() > 0.7 or (values.min() >= 0 and np.median(values) < 0.01)
    )


def _find_inside(
    signed: Field, points: Array, depths: Array, domain: Domain
) -> tuple[Array, Array]:
    """More samples around the deepest ones, for a thin shape that the first few have missed."""
    count = len(points) // 5
    for reach in (8, 16, 32):
        if (depths < 0).sum() >= count // 6:
            break
        deepest = points[np.argsort(depths, kind="stable")[: count // 4]]
        jitter = probe.spread(len(deepest) * 6, probe.UNIT_DOMAIN) * (probe.extent(domain) / reach)
        nearby = np.clip(np.repeat(deepest, 6, axis=0) + jitter, *np.array(domain))
        points, depths = np.vstack([points, nearby]), np.concatenate([depths, signed(nearby)])
    return points, depths
