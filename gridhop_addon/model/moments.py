"""A few weighted sums of a mesh's or a curve's points, kept with it.

They follow the points through any affine map, and change with any other edit. So they tell
whether a command has moved the points as a whole, and how, without a copy of them.
"""

from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from gridhop.host import Array

from . import meshes

_KEY = "_gridhop_moments"
_PERIOD = 1021
_WEIGHTS = np.sin(np.outer(np.sqrt([2, 3, 5, 7, 11]), np.arange(1, _PERIOD + 1) ** 2))
_WEIGHTS -= _WEIGHTS.mean(axis=1, keepdims=True)
_ROUNDING = 2e-6


def of_points(points: Array) -> Array:
    """(6, 4): the mean of (x, y, z, 1), and then the weighted sums."""
    count = len(points)
    whole = count - count % _PERIOD
    folded = np.full((_PERIOD, 4), float(whole // _PERIOD))
    folded[:, :3] = points[:whole].reshape(-1, _PERIOD, 3).sum(axis=0, dtype=float)
    folded[: count - whole, :3] += points[whole:]
    folded[: count - whole, 3] += 1
    return np.vstack([folded.sum(axis=0) / max(count, 1), _WEIGHTS @ folded / max(count, 1) ** 0.5])


def of(data: Any) -> Array:
    return of_points(_points(data))


def keep(data: Any, points: Array | None = None) -> None:
    points = _points(data) if points is None else points
    radii = sum(point.radius for point in knots(data)) if hasattr(data, "splines") else 0.0
    sums = [len(points), radii, _winding(data)]
    data[_KEY] = [*of_points(points).ravel().tolist(), *map(float, sums)]


def kept(data: Any) -> Array | None:
    return np.reshape(data[_KEY][:24], (6, 4)) if _KEY in data else None


def are_kept(data: Any) -> bool:
    """Whether the points are as they were when `keep` saw them."""
    before = kept(data)
    return before is not None and follow(before, of(data))


def kept_count(data: Any) -> int:
    return int(data[_KEY][24])


def kept_radii(data: Any) -> float:
    """Their sum."""
    return float(data[_KEY][25])


def has_kept_faces(mesh: bpy.types.Mesh) -> bool:
    return bool(mesh[_KEY][26] == _winding(mesh))


def _winding(data: Any) -> int:
    """Changes when faces are flipped."""
    if not getattr(data, "polygons", None):
        return 0
    corners = meshes.read(data.attributes[".corner_vert"], "value", 1, np.int32)
    return int(corners[1 :: data.polygons[0].loop_total].sum(dtype=np.int64))


def drop(data: Any) -> None:
    data.pop(_KEY, None)


def follow(before: Array, after: Array, matrix: Matrix | None = None) -> bool:
    """Whether the points are those of before, under this map or else as they were."""
    linear = np.eye(4) if matrix is None else np.array(matrix)
    size = (abs(before) @ abs(linear[:3]).T).max()
    return bool(abs(before @ linear.T - after).max() <= _ROUNDING * size + 1e-12)


def fitted(before: Array, after: Array) -> Matrix | None:
    """The affine map from before to after, if there is one that flattens nothing."""
    shift = Matrix.Translation((after[0, :3] - before[0, :3]).tolist())
    if follow(before, after, shift):
        return shift
    rows, _, rank, _ = np.linalg.lstsq(before, after[:, :3], rcond=1e-7)
    matrix = Matrix([*rows.T.tolist(), (0, 0, 0, 1)])
    solid = rank == 4 and np.linalg.cond(rows[:3]) < 1e5
    return matrix if solid and follow(before, after, matrix) else None


def knots(curve: bpy.types.Curve) -> list[Any]:
    return [p for spline in curve.splines for p in (*spline.bezier_points, *spline.points)]


def _points(data: Any) -> Array:
    if hasattr(data, "body"):  # all that a command changes of a text
        return np.array([[data.offset_x, data.offset_y, data.size]])
    if hasattr(data, "splines"):
        return np.array([point.co[:3] for point in knots(data)]).reshape(-1, 3)
    return meshes.positions(data)
