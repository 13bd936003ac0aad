"""The source mesh: reading it, checking it, and finding closest points on it."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gridhop.errors import GridhopError
from gridhop.neural.probe import Array


class Surface(Protocol):
    """Closest-point queries on the mesh that is being fitted."""

    def __call__(self, points: Array, /) -> ArrayLike:
        """For (n, 3) points, the (n, 3) closest points on the mesh, in the mesh's coordinates."""


def libigl_surface(vertices: Array, faces: Array) -> Surface:
    tree = _extra("igl", "libigl").AABB()
    tree.init(vertices, faces)
    return lambda points: np.asarray(tree.squared_distance(vertices, faces, points)[2])


def read_mesh(path: str | os.PathLike[str]) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3) of a mesh file in any format that trimesh reads."""
    if not Path(path).is_file():
        raise GridhopError(f"{path}: there is no such file")
    trimesh = _extra("trimesh", "trimesh")
    try:
        mesh = trimesh.load(os.fspath(path), force="mesh", process=False)
        vertices, faces = np.array(mesh.vertices), np.array(mesh.faces)
    except Exception as error:  # each of its readers fails in its own way
        raise GridhopError(f"{path}: this cannot be read as a mesh: {error}") from error
    if not len(faces):
        raise GridhopError(f"{path}: the file holds no faces")
    return vertices, faces


def checked_mesh(vertices: ArrayLike, faces: ArrayLike) -> tuple[Array, Array]:
    """Float64 vertices, and int64 triangles that all have some area."""
    try:
        points, corners = np.array(vertices, np.float64, order="C"), np.asarray(faces)
    except (TypeError, ValueError) as error:
        raise GridhopError(f"vertices and faces must be arrays of numbers: {error}") from error
    if not corners.size:
        raise GridhopError("the mesh has no faces to fit")
    if points.ndim != 2 or points.shape[1] != 3:
        raise GridhopError(f"vertices must have shape (V, 3), not {points.shape}")
    if corners.ndim != 2 or corners.shape[1] not in (3, 4) or corners.dtype.kind not in "iu":
        raise GridhopError(
            f"faces must be integers of shape (F, 3) or (F, 4), not {corners.dtype} {corners.shape}"
        )
    if corners.min() < 0 or corners.max() >= len(points):
        raise GridhopError(f"a face names a vertex outside 0 to {len(points) - 1}")
    if not np.isfinite(points[corners]).all():
        raise GridhopError("the mesh has NaN or infinite vertices")
    if corners.shape[1] == 4:
        corners = np.vstack([corners[:, :3], corners[:, [0, 2, 3]]])
    corners = corners[area_vectors(points[corners]).any(axis=1)]
    if not len(corners):
        raise GridhopError("the mesh's faces have no area")
    return points, np.ascontiguousarray(corners, np.int64)


def area_vectors(triangles: Array) -> Array:
    """For (F, 3, 3) corners, (F, 3) normals as long as the triangles are large."""
    a, b, c = triangles.transpose(1, 0, 2)
    return np.asarray(np.cross(b - a, c - a) / 2)


def _extra(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise GridhopError(
            f"fitting outside Blender needs {package}: pip install 'gridhop[fit]'"
        ) from error
