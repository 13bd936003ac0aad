"""The paper's four scenes for the peers, without any of Gridhop's code.

`m` is NumPy, or anything with its `sqrt`, `minimum`, `maximum`, `sin`, `cos` and `arctan2`.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

Scene = Callable[[Any, Any, Any, Any], Any]

BOUNDS = ((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5))


def primitives(m: Any, x: Any, y: Any, z: Any) -> Any:
    """With the cheap bounds, not exact distances, for the cone, cylinder and octahedron."""
    turns = [math.radians(60 * i) for i in range(6)]
    u, v = [x - 0.3 * math.sin(a) for a in turns], [y - 0.3 * math.cos(a) for a in turns]
    flat = [p * p + q * q for p, q in zip(u[1:], v[1:], strict=True)]
    sides = [abs(p) - 0.075 for p in (u[0], v[0], z)]
    a, b, c = (m.maximum(side, 0.0) for side in sides)
    ring, past_end = m.sqrt(flat[2]) - 0.08, m.maximum(abs(z) - 0.075, 0.0)
    parts = [
        m.sqrt(x * x + y * y + z * z) - 0.1,
        m.sqrt(a * a + b * b + c * c) + m.minimum(reduce(m.maximum, sides), 0.0),
        m.maximum(m.sqrt(flat[0]) * math.sqrt(0.8) + (z - 0.2) * math.sqrt(0.2), -z),
        m.maximum(m.sqrt(flat[1]) - 0.1, abs(z) - 0.1),
        m.sqrt(ring * ring + z * z) - 0.04,
        (abs(u[4]) + abs(v[4]) - 0.15 + abs(z)) * math.sqrt(1 / 3),
        m.sqrt(flat[4] + past_end * past_end) - 0.075,
    ]
    return reduce(m.minimum, parts)


def genus2(m: Any, x: Any, y: Any, z: Any) -> Any:
    xx, yy, zz = x * x * 16, y * y * 16, z * z * 16
    return y * 8 * (yy - xx * 3) * (1 - zz) + (xx + yy) * (xx + yy) - (zz * 9 - 1) * (1 - zz)


def knot(m: Any, x: Any, y: Any, z: Any) -> Any:
    phi, gaps = m.arctan2(y, x), []
    for start in (0.0, math.pi):
        t = phi * 1.5 + start
        rho = m.sin(t) + 1.5
        a, b, c = x * 6 - rho * m.cos(phi), y * 6 - rho * m.sin(phi), z * 6 - m.cos(t)
        gaps.append(a * a + b * b + c * c)
    return m.sqrt(m.minimum(*gaps)) - 0.3


def sierpinski(m: Any, x: Any, y: Any, z: Any) -> Any:
    p = [x, y, z]
    for _ in range(9):
        for i, j in ((0, 1), (0, 2), (1, 2)):
            p[i], p[j] = m.maximum(p[i], -p[j]), m.maximum(p[j], -p[i])
        p = [value * 2 - 0.4 for value in p]
    return m.sqrt(p[0] * p[0] + p[1] * p[1] + p[2] * p[2]) * (1 / 512) - 0.0075


def _genus2_bound(m: Any, x: Any, y: Any, z: Any) -> Any:
    return genus2(m, x, y, z) / (40 + 800 * m.maximum(m.maximum(abs(x), abs(y)), abs(z)))


def _knot_bound(m: Any, x: Any, y: Any, z: Any) -> Any:
    return knot(m, x, y, z) * (1 + 6 * m.sqrt(x * x + y * y + z * z)) / 30


SCENES: dict[str, Scene] = {f.__name__: f for f in (primitives, genus2, knot, sierpinski)}
# As distance bounds, with the paper's authors' factors, for methods that cannot use intervals.
AS_BOUNDS: dict[str, Scene] = {**SCENES, "genus2": _genus2_bound, "knot": _knot_bound}
