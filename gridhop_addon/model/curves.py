"""Blender's curves and text as the lines of tubes, extrusions and revolutions, and back."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy
import numpy as np
from bpy.types import Depsgraph, Object
from mathutils import Matrix

from gridhop import GridhopError, Shape
from gridhop.host import Array, Modifier

from . import wires
from .declared import decimal

LINES = ("paths", "outlines")  # the parameters that a curve holds
TYPES = ("CURVE", "FONT")


def line_param(kind: type[Shape] | type[Modifier]) -> str | None:
    return next((p.name for p in kind.own_params() if p.name in LINES), None)


def is_deformed(obj: Object) -> bool:
    """Whether a curve's lines are more than its own points."""
    return bool(wires.foreign_modifiers(obj) or getattr(obj.original.data, "shape_keys", None))


def read(
    obj: Object, depsgraph: Depsgraph, param: str, matrix: Matrix | None = None
) -> list[list[list[float]]]:
    """Points (x, y, z, radius) for paths, or (x, y) for outlines, which always count as closed."""
    if obj.type not in TYPES:
        raise GridhopError("it must be a curve or a text; if it was converted, undo that")
    lines = []
    with _splines(obj, depsgraph) as splines:
        for spline in splines:
            points = _sample(spline)
            if matrix:
                points[:, :3] = points[:, :3] @ np.array(matrix.to_3x3()).T + matrix.translation[:]
            if param == "outlines":
                points = points[:, :2]
            elif spline.use_cyclic_u:
                points = np.concatenate([points, points[:1]])
            if len(points) >= (3 if param == "outlines" else 1):
                lines.append([[decimal(v) for v in point] for point in points.tolist()])
    if not lines:
        raise GridhopError("the curve is empty; draw it in Edit mode")
    return lines


@contextmanager
def _splines(obj: Object, depsgraph: Depsgraph) -> Iterator[Any]:
    if obj.type == "CURVE" and obj.original.mode == "EDIT":
        yield obj.original.data.splines
    elif obj.type == "CURVE" and not is_deformed(obj):
        yield obj.original.data.splines if depsgraph is None else _animated(obj, depsgraph)
    else:
        try:
            yield obj.to_curve(depsgraph, apply_modifiers=True).splines
        finally:
            obj.to_curve_clear()


def _animated(obj: Object, depsgraph: Depsgraph) -> Any:
    return obj.original.data.evaluated_get(depsgraph).splines


def _sample(spline: bpy.types.Spline) -> Array:
    """(n, 4), at the spline's own resolution."""
    if spline.type == "BEZIER":
        return _bezier(spline)
    points = np.array([(*p.co[:3], p.radius) for p in spline.points]).reshape(-1, 4)
    return _nurbs(spline, points) if spline.type == "NURBS" and len(points) > 2 else points


def _bezier(spline: Any) -> Array:
    knots = list(spline.bezier_points)
    ends = knots[1:] + (knots[:1] if spline.use_cyclic_u else [])
    pieces = []
    for a, b in zip(knots, ends, strict=False):
        straight = a.handle_right_type == b.handle_left_type == "VECTOR"
        t = np.linspace(0, 1, 1 if straight else spline.resolution_u, endpoint=False)[:, None]
        weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t**3])
        places = weights @ np.array([a.co, a.handle_right, b.handle_left, b.co])
        pieces.append(np.hstack([places, a.radius + t * (b.radius - a.radius)]))
    if not spline.use_cyclic_u:
        pieces.append(np.array([(*knot.co, knot.radius) for knot in knots[-1:]]).reshape(-1, 4))
    return np.concatenate(pieces)


def _nurbs(spline: bpy.types.Spline, points: Array) -> Array:
    cyclic, order = spline.use_cyclic_u, min(spline.order_u, len(points))
    samples = spline.resolution_u * (len(points) - (not cyclic))
    control = np.column_stack([points, np.ones(len(points))])
    control *= np.array([[p.co[3]] for p in spline.points])
    if cyclic:
        control = np.concatenate([control, control[: order - 1]])
    knots = _knots(spline, len(control), order)
    first, last = knots[order - 1], knots[len(control)]
    t = np.linspace(first, last - 1e-9, samples, endpoint=not cyclic)[:, None]
    basis = ((knots[:-1] <= t) & (t < knots[1:])).astype(float)
    for degree in range(1, order):  # Cox and de Boor
        rise = (t - knots[:-degree]) / np.maximum(knots[degree:] - knots[:-degree], 1e-12)
        basis = rise[:, :-1] * basis[:, :-1] + (1 - rise[:, 1:]) * basis[:, 1:]
    weighted = basis @ control
    return np.asarray(weighted[:, :4] / np.maximum(weighted[:, 4:], 1e-12))


def _knots(spline: bpy.types.Spline, count: int, order: int) -> Array:
    index, repeat = np.arange(count + order), order - 1 if spline.use_bezier_u else 1
    if not spline.use_endpoint_u:
        return np.asarray((index + max(repeat - 2, 0)) // repeat, float)
    if spline.use_cyclic_u:
        period = count - (order - 1)
        turns, within = np.divmod(index - 1, period)
        rising = np.maximum((np.arange(period) - (order - 1)) // repeat + 1, 0)
        return np.asarray(turns * (rising[-1] + 1) + rising[within], float)
    knots = np.maximum((index - order) // repeat + 1, 0).astype(float)
    knots[count:] = knots[count]
    return knots


def from_lines(name: str, lines: Any, param: str) -> Any:
    curve = _new_curve(name, param)
    for line in lines:
        spline = curve.splines.new("POLY")
        spline.use_cyclic_u = param == "outlines"
        spline.points.add(len(line) - 1)
        for point, values in zip(spline.points, line, strict=True):
            x, y, z, point.radius = (*values, 0, 1)[:4]
            point.co = x, y, z, 1
    return curve


# Something to start from: (x, y, z, radius, is a corner).
_STARTERS: dict[str, list[tuple[float, ...]]] = {
    "tube": [(-0.7, 0, -0.2, 1.5, 0), (-0.2, 0, 0.2, 1.2, 0), (0.3, 0, -0.1, 0.9, 0),
             (0.7, 0, 0.3, 0.5, 0)],
    "extrude": [(0, -0.5, 0, 1, 1), (0.5, 0.15, 0, 1, 0), (0.27, 0.45, 0, 1, 0), (0, 0.22, 0, 1, 1),
                (-0.27, 0.45, 0, 1, 0), (-0.5, 0.15, 0, 1, 0)],
    "revolve": [(0, -0.5, 0, 1, 1), (0.2, -0.5, 0, 1, 1), (0.38, -0.15, 0, 1, 0),
                (0.14, 0.3, 0, 1, 0), (0.22, 0.5, 0, 1, 1), (0, 0.5, 0, 1, 1)],
}  # fmt: skip


def flatten(curve: Any) -> None:
    """Leave it only its lines: some exporters would write the faces of a fill or a bevel."""
    curve.bevel_depth = curve.extrude = 0
    if curve.dimensions == "2D":
        curve.fill_mode = "NONE"


def starter(kind: str, param: str, size: float) -> Any:
    """A Bézier curve for a new shape."""
    rows = _STARTERS.get(kind) or _STARTERS["tube" if param == "paths" else "extrude"]
    curve = _new_curve(kind.title(), param)
    spline = curve.splines.new("BEZIER")
    spline.use_cyclic_u = param == "outlines"
    spline.resolution_u = 8
    spline.bezier_points.add(len(rows) - 1)
    for point, (*place, radius, _) in zip(spline.bezier_points, rows, strict=True):
        point.co, point.radius = [size * value for value in place], radius
    for point, (*_, corner) in zip(spline.bezier_points, rows, strict=True):
        point.handle_left_type = point.handle_right_type = "VECTOR" if corner else "AUTO"
    return curve


def _new_curve(name: str, param: str) -> Any:
    curve: Any = bpy.data.curves.new(name, "CURVE")
    curve.dimensions = "2D" if param == "outlines" else "3D"
    if param == "outlines":
        curve.fill_mode = "NONE"
    return curve
