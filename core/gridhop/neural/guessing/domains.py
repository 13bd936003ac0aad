"""The box to mesh, which few files state."""

import numpy as np

from gridhop.neural import overrides, probe
from gridhop.neural.body import Question
from gridhop.neural.guessing.likeness import on_boundary
from gridhop.neural.probe import Domain, Stepwise
from gridhop.steps import Steps

_USUAL = {"-1,1": 0.0, "-1.5,1.5": 0.02, "-0.55,0.55": 0.025, "0,1": 0.025}
_USUAL |= {f"-{side},{side}": 0.03 + 0.035 * n for n, side in enumerate((2, 3, 5, 10, 25, 100))}
_GROWTHS = (1.25, 1.5, 2, 3)


def question(expected: str | None, sampled: Domain | None) -> Question:
    """`expected` is a family's box, and `sampled` where the training points are known to lie."""
    if sampled and not expected:
        # Points crowd at the surface, so they show the box only roughly; trust ±1 where it may be.
        middle, side = np.mean(sampled, axis=0), probe.extent(sampled)
        if not (0.6 < side < 2.4 and np.abs(middle).max() < 0.3):
            expected = _shown(middle - 0.8 * side, middle + 0.8 * side)
    if not expected:
        return Question(dict(_USUAL))
    return Question({text: cost + 0.02 for text, cost in _USUAL.items()} | {expected: 0.0})


def larger(text: str) -> list[str]:
    low, high = np.array(overrides.parse_domain(text))
    return [
        _shown(low - (high - low) * (g - 1) / 2, high + (high - low) * (g - 1) / 2)
        for g in _GROWTHS
    ]


def cuts(signed: Stepwise, domain: Domain) -> Steps[bool]:
    """Whether the solid reaches the sides of the box, if only with a fingertip."""
    points = on_boundary(probe.spread(768, domain), domain)
    depths = yield from signed(points)
    low, high = np.array(domain, np.float32)
    for reach in (16, 48):
        if depths.min() < 0:
            break
        nearest = np.repeat(points[np.argsort(depths, kind="stable")[:12]], 12, axis=0)
        jitter = probe.spread(len(nearest), probe.UNIT_DOMAIN) * (probe.extent(domain) / reach)
        points = np.clip(nearest + jitter * ((nearest > low) & (nearest < high)), low, high)
        depths = yield from signed(points)
    return bool(depths.min() < 0)


def _shown(low: probe.Array, high: probe.Array) -> str:
    digits = 3 - int(np.floor(np.log10((high - low).max())))
    corners = np.round([*low, *high], digits)
    return overrides.show_domain(overrides.parse_domain(overrides.show(*corners)))
