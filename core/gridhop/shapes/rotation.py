"""Rotations: Euler angles in degrees, about x, then y, then z, as in Blender's default mode."""

import math

import numpy as np

from gridhop.arrays import Array, Vector


def _cos_sin(degrees: float) -> tuple[float, float]:
    # Exact at quarter turns, so that a box turned by one stays aligned with the lattice.
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return (round(cosine), round(sine)) if degrees % 90 == 0 else (cosine, sine)


def from_euler(angles: Vector) -> Array:
    (cx, sx), (cy, sy), (cz, sz) = map(_cos_sin, angles)
    return np.array(
        [
            [cy * cz, sx * sy * cz - cx * sz, cx * sy * cz + sx * sz],
            [cy * sz, sx * sy * sz + cx * cz, cx * sy * sz - sx * cz],
            [-sy, sx * cy, cx * cy],
        ],
        float,
    )


def to_euler(turn: Array) -> Vector:
    level = math.hypot(turn[0, 0], turn[1, 0])
    if level > 1e-8:
        x, z = math.atan2(turn[2, 1], turn[2, 2]), math.atan2(turn[1, 0], turn[0, 0])
    else:  # x and z turn about the same line
        x, z = math.atan2(-turn[1, 2], turn[1, 1]), 0.0
    x, y, z = (round(math.degrees(a), 10) + 0.0 for a in (x, math.atan2(-turn[2, 0], level), z))
    return x, y, z


def about(axis: Array, degrees: float) -> Array:
    """The turn about a unit vector."""
    return _about(axis, *_cos_sin(degrees))


def evenly_about(axis: Array, count: int) -> Array:
    """(count, 3, 3) turns about a unit vector, in equal steps of a whole turn."""
    steps = np.arange(count)[:, None, None]
    waves = np.cos(steps * (math.tau / count)), np.sin(steps * (math.tau / count))
    cosine, sine = np.where(4 * steps % count == 0, np.round(waves), waves)
    return _about(axis, cosine, sine)


def _about(axis: Array, cosine: Array | float, sine: Array | float) -> Array:
    return np.asarray(
        cosine * np.eye(3) + sine * np.cross(np.eye(3), axis) + (1 - cosine) * np.outer(axis, axis)
    )


def z_onto(directions: Array) -> Array:
    """(n, 3, 3) turns that take the z axis onto (n, 3) unit vectors."""
    x, y, z = directions.T
    sign = np.copysign(1, z)
    a = -1 / (sign + z)
    rows = [
        [1 + sign * x * x * a, x * y * a, x],
        [sign * x * y * a, sign + y * y * a, y],
        [-sign * x, -y, z],
    ]
    return np.array(rows).transpose(2, 0, 1)
