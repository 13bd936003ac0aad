"""Rounded and chamfered edges, and sectors: parameters and mathematics that solids share."""

import math
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.field.joints import PROFILES
from gridhop.field.ops import Value, cos, hypot, less, maximum, minimum, sin, sqrt
from gridhop.shapes.declare import margin, param
from gridhop.shapes.drags import Drag, along, on_box

_FILLET = 1 - math.sqrt(0.5)  # the blend that a radius of 1 spans, on an edge that turns by 45°


def edge_rounding(level: float) -> Any:
    """Its handle is on the front edge at the top (a `level` of 1), the middle or the bottom."""
    drag = along("y", start=on_box(0, -1, level))
    return margin("Radius of the edges; the shape keeps its size", default=0.0, drag=drag)


def edge_chamfer(level: float) -> Any:
    return param(
        "length",
        "How far back each face is cut, to make its edges flat; rounding then softens the cut",
        default=0.0,
        minimum=0,
        rare=True,
        drag=along("x", start=on_box(-1, 0, level)),
    )


def bevel(a: Value, b: Value, setback: Value, cosine: Value = 0.0) -> Value:
    """How far a point is beyond the chamfer of two faces, from how far it is beyond each.

    `cosine` is that of the angle between their normals.
    """
    return (a + b) * sqrt(0.5 / (1 + cosine)) + setback * sqrt(0.5 * (1 - cosine))


def chamfered(solid: Value, rounding: Value, *bevels: Value) -> Value:
    size = maximum(rounding * _FILLET, 1e-20)
    for cut in bevels:
        solid = maximum(solid, cut) + PROFILES["round"](maximum(size - abs(solid - cut), 0), size)
    return solid


def sweep_angle(drag: Drag) -> Any:
    return param(
        "angle",
        "How far around it goes, from the x axis; less than a whole turn has flat ends",
        default=360.0,
        minimum=0,
        maximum=360,
        nonzero=True,
        rare=True,
        drag=drag,
    )


def sector(u: Value, v: Value, degrees: Value) -> Value:
    """The distance to the part of the plane that lies within this angle of +u, toward +v."""
    c, s = cos(degrees * (math.pi / 360)), sin(degrees * (math.pi / 360))
    forward, aside = u * c + v * s, abs(v * c - u * s)  # from the sector's middle line
    beyond, ahead = aside * c - forward * s, forward * c + aside * s
    return hypot(beyond, minimum(ahead, 0)) * (1 - 2 * less(beyond, 0))


def sector_box(inner: float, outer: float, degrees: float, level: float) -> Array:
    """(2, 2): a box in (u, v) that holds all within `level` of both a ring and a sector."""
    angles = np.radians(np.minimum([0, 90, 180, 270, 360], degrees))
    radii = np.array([[max(inner - 2 * level, 0)], [outer + level]])
    points = np.array([radii * np.cos(angles), radii * np.sin(angles)]).reshape(2, -1)
    return np.array([points.min(axis=1) - level, points.max(axis=1) + level])
