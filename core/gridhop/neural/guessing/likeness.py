"""Scores how much a field looks like a distance to a closed surface."""

import math
from typing import NamedTuple

import numpy as np

from gridhop.neural import probe
from gridhop.neural.probe import Array, Domain, Stepwise
from gridhop.steps import Steps

EVALUATIONS = 18  # for each surface sample, roughly
_NO_SURFACE = 4.0


class Verdict(NamedTuple):
    loss: float  # near 0 for a true distance; an occupancy comes to about 0.8
    level: float
    sign: float
    slope: float = 0.0  # the median, at the surface
    unevenness: float = 1.0  # of the slope over the surface
    roughness: float = 1.0  # how soon the field stops climbing away from the surface
    occupancy: bool = False  # logits or a probability
    openness: float = 1.0  # the part of the domain's boundary that is inside

    @property
    def has_surface(self) -> bool:
        return self.slope > 0

    @property
    def loss_if_closed(self) -> float:
        return self.loss - _cost_of_opening(self.openness)

    @property
    def is_distance(self) -> bool:
        return 0.6 < self.slope < 1.6 and self.unevenness < 0.3 and self.roughness < 0.4

    @property
    def is_convincing(self) -> bool:
        """So like a distance that wrong answers could hardly have made it."""
        return self.is_distance and self.loss_if_closed < 0.4

    @property
    def is_surface(self) -> bool:
        """Smooth enough to have been trained, whatever the field does further out."""
        return self.has_surface and self.unevenness < 0.6 and self.roughness < 0.7

    @property
    def is_shape(self) -> bool:
        """A distance may touch its box. Anything else must be closed, or it may be noise."""
        closed = self.openness < 0.02 and self.unevenness < 0.6 and self.roughness < 0.6
        return self.has_surface and (
            self.is_distance or (closed and (self.occupancy or self.loss < 0.9))
        )


def judge(field: Stepwise, domain: Domain, level: float | None, count: int) -> Steps[Verdict]:
    """From `count` surface samples. A `level` of None is guessed."""
    size = probe.extent(domain)
    points = probe.spread(5 * count, domain)
    rim = on_boundary(points[:count], domain)
    values, rim_values = np.split((yield from field(np.vstack([points, rim]))), [len(points)])
    if not (np.isfinite(values).all() and np.isfinite(rim_values).all()):
        return Verdict(2 * _NO_SURFACE, level or 0.0, 1.0)
    if level is None:
        level = 0.5 if _is_probability(values) else 0.0
    sign = 1.0 if (rim_values < level).mean() <= 0.5 else -1.0
    openness = float((sign * (rim_values - level) < 0).mean())

    signed = signed_field(field, level, sign)

    far = points[: count // 2] * 0.9 + 0.1 * np.mean(domain, axis=0)
    points, depths = yield from find_inside(signed, points, sign * (values - level), domain)
    near = yield from _near_surface(signed, points, depths, 0.0, size, count // 2, level == 0.5)
    far_slope, far_loss = yield from _far_from_surface(signed, far, size, near[0])
    # A network that saw no inside, or an unsigned one, lies flat along its level: look just above.
    above = far_slope * size / 128
    flat = float((np.abs(values - level) < above / 8).mean()) > 0.02
    if (flat or near[0] < far_slope / 2) and level != 0.5:
        near = yield from _near_surface(signed, points, depths, above, size, count // 2, False)
    slope, unevenness, roughness = near
    if not slope:
        nearness = np.abs(depths).min() / (np.abs(depths).max() + 1e-30)
        return Verdict(_NO_SURFACE + float(nearness), level, sign)
    # A blurred thin shape is flat at its surface, and a clamped distance is flat far from it.
    misscale = min(_misscale(slope), _misscale(far_slope) + 0.1 + 0.1 * (slope > 2))
    loss = 0.6 * unevenness + 0.3 * roughness + 0.7 * misscale + far_loss
    logits = min(slope, 2 * far_slope) > 2.5 or level == 0.5
    if logits:  # nothing trained them to be even, so a smoother one is hardly a likelier one
        loss = 0.6 + 0.25 * loss
    loss *= 0.6 if flat else 1  # wrong answers would have shifted it off the level
    loss += _cost_of_opening(openness) + 0.1 * (logits == (sign > 0))
    if not math.isfinite(loss):
        return Verdict(2 * _NO_SURFACE, level, sign)
    verdict = Verdict(loss, level, sign, slope, unevenness, roughness, logits, openness)
    if sign < 0 and openness > 0.15 and verdict.is_distance:  # a solid that fills most of its box
        return verdict._replace(sign=1.0)
    return verdict


def signed_field(field: Stepwise, level: float, sign: float) -> Stepwise:
    """The field that is negative inside."""

    def signed(at: Array) -> Steps[Array]:
        return np.asarray(sign * ((yield from field(at.astype(np.float32, copy=False))) - level))

    return signed


def _cost_of_opening(openness: float) -> float:
    return min(4 * openness, 0.2) + openness


def _near_surface(
    signed: Stepwise,
    points: Array,
    depths: Array,
    level: float,
    size: float,
    count: int,
    saturates: bool,
) -> Steps[tuple[float, float, float]]:
    """The slope there, its unevenness, and the roughness. The slope is 0 if there is no surface."""
    surface = yield from probe.surface_steps(signed, level, points, depths, count)
    if not len(surface):
        return 0.0, 1.0, 1.0
    heights, gradient = yield from probe.gradient_steps(signed, surface, size / 1024)
    slopes = np.linalg.norm(gradient, axis=1) + 1e-12
    slope, reach = float(np.median(slopes)), size / 64
    higher = yield from signed(surface + gradient / slopes[:, None] * reach)
    climbed = (higher - heights) / (reach * slopes)
    if saturates:  # a probability levels off at once; it need only stay outside
        climbed = np.where(climbed > 0, np.maximum(climbed, 0.7), 0.0)
    return slope, _scatter(slopes, slope), float(np.minimum(np.abs(climbed - 1), 1.0).mean())


def _far_from_surface(
    signed: Stepwise, far: Array, size: float, slope: float
) -> Steps[tuple[float, float]]:
    """The usual slope there, and a loss.

    Differences are taken over long steps, or else any activation that rounds off a ReLU network's
    creases would beat ReLU itself.
    """
    step = size / 20
    offsets = np.vstack([np.zeros(3), step * np.eye(3), -step * np.eye(3)])
    values = yield from signed((far + offsets[:, None]).reshape(-1, 3))
    values = values.reshape(7, -1).astype(np.float64)
    gradient = (values[1:4] - values[4:]).T / (2 * step)
    slopes = np.linalg.norm(gradient, axis=1) + 1e-12
    usual = float(np.median(slopes))
    # From any point, a distance leads straight to the surface.
    travel = np.clip(values[0] / max(usual, slope / 4), -size, size)
    landed = yield from signed(far - gradient / slopes[:, None] * travel[:, None])
    missed = np.minimum(np.abs(landed) / (np.abs(values[0]) + usual * step + 1e-30), 1.0).mean()
    too_steep = np.log(np.maximum(slopes / max(slope, 1.0), 1.0)).mean()
    # Clamped distances and logits mean little out here, so beyond a point nothing counts.
    unlike = _scatter(slopes, usual) + 2 * float(missed)
    return usual, 0.4 * math.tanh(unlike / 0.4) + 0.5 * float(too_steep)


def _scatter(slopes: Array, usual: float) -> float:
    return float(np.minimum(np.abs(np.log(slopes / usual)), 1.0).mean())


def _misscale(slope: float) -> float:
    """Logits are steeper than a distance by any amount, but nothing trained is much flatter."""
    return min(abs(math.log(slope)), 0.5 if slope > 1 else 1.5)


def on_boundary(points: Array, domain: Domain) -> Array:
    rim, rows = points.copy(), np.arange(len(points))
    rim[rows, rows % 3] = np.array(domain)[rows // 3 % 2, rows % 3]
    return rim


def _is_probability(values: Array) -> bool:
    settled = np.minimum(np.abs(values), np.abs(values - 1)) < 0.1
    return bool(values.min() > -0.3 and values.max() < 1.4 and settled.mean() > 0.75) and bool(
        values.max() > 0.7 or (values.min() >= 0 and np.median(values) < 0.01)
    )


def find_inside(
    signed: Stepwise, points: Array, depths: Array, domain: Domain
) -> Steps[tuple[Array, Array]]:
    """More samples around the deepest ones, for a thin shape that the first few have missed."""
    count = len(points) // 5
    for reach in (8, 16, 32):
        if (depths < 0).sum() >= count // 6:
            break
        deepest = points[np.argsort(depths, kind="stable")[: count // 4]]
        jitter = probe.spread(len(deepest) * 6, probe.UNIT_DOMAIN) * (probe.extent(domain) / reach)
        nearby = np.clip(np.repeat(deepest, 6, axis=0) + jitter, *np.array(domain))
        depths = np.concatenate([depths, (yield from signed(nearby))])
        points = np.vstack([points, nearby])
    return points, depths
