"""A mesh as it was given: checked, hashed and stored."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.packing import pack_arrays

MAX_FACES = 20_000_000
_LARGEST = 1e12


class MeshData:
    """Immutable. Two are equal if they hold the same numbers.

    `faces` is (F, 3), (F, 4), or lists of corners of any lengths. `colors` are linear, from 0 to 1:
    (V, 3) for the vertices, or (F, corners, 3) for each corner of each face.
    """

    def __init__(self, vertices: Any, faces: Any, colors: Any = None) -> None:
        self.vertices = _checked_vertices(vertices)
        self.faces, corners = _checked_faces(faces, len(self.vertices))
        self.colors = None if colors is None else _checked_colors(colors, self, corners)
        used = np.zeros(len(self.vertices), bool)
        used[self.faces.ravel()] = True
        self.vertices[~used] = self.vertices[self.faces[0, 0]]  # a stray one is no part of the box
        axes = np.ascontiguousarray(self.vertices.T)
        self.box = np.array([axes.min(axis=1), axes.max(axis=1)], float)
        if not np.isfinite(self.box).all():
            raise GridhopError("the mesh has NaN or infinite vertices")
        if abs(self.box).max() > _LARGEST:
            raise GridhopError(f"the mesh has vertices over {_LARGEST:g} from the origin")
        if (self.box[0] == self.box[1]).sum() > 1:
            raise GridhopError("the mesh's faces have no area")
        self.digest = self._hash()
        self.prepared: dict[bool, Any] = {}  # for `solid.prepare` to keep its results in
        for array in self._arrays.values():
            array.flags.writeable = False

    def _hash(self) -> str:
        digest = hashlib.sha256()
        for array in self._arrays.values():
            digest.update(f"{array.dtype.str}{array.shape}".encode())
            digest.update(array.data)
        return digest.hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"prepared": {}}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeshData) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<mesh of {len(self.faces):,} triangles, {self.digest[:16]}>"

    @property
    def _arrays(self) -> dict[str, Array]:
        colors = {} if self.colors is None else {"colors": self.colors}
        return {"vertices": self.vertices, "faces": self.faces, **colors}

    @cached_property
    def centre(self) -> Array:
        return np.asarray(self.box.mean(axis=0))

    @cached_property
    def radius(self) -> float:
        """Half of the longest side."""
        return float((self.box[1] - self.box[0]).max() / 2)

    def describe(self) -> list[str]:
        size = " × ".join(f"{side:.4g}" for side in self.box[1] - self.box[0])
        colored = "" if self.colors is None else ", with colours"
        return [f"mesh of {len(self.faces):,} triangles{colored}", f"size: {size}"]

    def to_bytes(self) -> bytes:
        """An .npz file."""
        return pack_arrays("mesh", self._arrays)


def _numbers(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise GridhopError(f"{name} must be an array of numbers: {error}") from error
    if array.dtype.kind not in "iuf":
        raise GridhopError(f"{name} must be an array of numbers, not {value!r:.60}")
    return array


def _checked_vertices(vertices: Any) -> Array:
    points = _numbers(vertices, "vertices")
    if not points.size:
        raise GridhopError("the mesh has no faces, and no vertices")
    if points.ndim != 2 or points.shape[1] != 3:
        raise GridhopError(f"vertices must have shape (V, 3), not {points.shape}")
    return np.array(points, np.float32 if points.dtype == np.float32 else float, order="C")


def _checked_faces(faces: Any, vertices: int) -> tuple[Array, Array | None]:
    """Triangles; and if they were cut from larger faces, which given corner each corner is."""
    if isinstance(faces, list | tuple) and all(hasattr(face, "__len__") for face in faces):
        sides = np.array([len(face) for face in faces], np.intp)
        flat = _numbers([corner for face in faces for corner in face], "faces")
    else:
        table = _numbers(faces, "faces")
        if table.size and table.ndim != 2:
            raise GridhopError(
                f"faces must be integers of shape (F, 3) or (F, 4), not {table.shape}"
            )
        sides, flat = np.full(len(table), table.shape[-1], np.intp), table.ravel()
    if not flat.size:
        raise GridhopError("the mesh has no faces")
    if flat.dtype.kind == "f" or sides.min() < 3:
        raise GridhopError(
            "faces must be integers of shape (F, 3) or (F, 4), not "
            f"{flat.dtype} ({len(sides)}, {sides.min()})"
        )
    if flat.min() < 0 or flat.max() >= vertices:
        raise GridhopError(f"a face names a vertex outside 0 to {vertices - 1}")
    if (count := len(flat) - 2 * len(sides)) > MAX_FACES:
        raise GridhopError(
            f"the mesh has {count:,} triangles, and the limit is {MAX_FACES:,}; decimate it"
        )
    if sides.max() == 3:
        return flat.astype(np.int32).reshape(-1, 3), None
    # Fans. Where one folds over a concave face, the overlap winds both ways and cancels.
    face = np.repeat(np.arange(len(sides)), sides - 2)
    second = np.arange(count) + 2 * face + 1
    corners = np.stack([(np.cumsum(sides) - sides)[face], second, second + 1], axis=1)
    return flat.astype(np.int32)[corners], corners


def _checked_colors(colors: Any, mesh: MeshData, corners: Array | None) -> Array:
    given = _numbers(colors, "colors")
    count = mesh.faces.size if corners is None else int(corners.max()) + 1
    by_corner = given.ndim == 3 and given.shape[0] * given.shape[1] == count
    if not (by_corner or given.shape[:-1] == (len(mesh.vertices),)) or given.shape[-1] not in (
        3,
        4,
    ):
        raise GridhopError(f"colors must have shape (V, 3) or (F, corners, 3), not {given.shape}")
    if not np.isfinite(given).all() or (given.dtype.kind != "f" and given.max() > 1):
        raise GridhopError("colors must be numbers from 0 to 1")
    given = given[..., :3].clip(0, 1)
    if by_corner and corners is not None:
        given = given.reshape(-1, 3)[corners]
    return np.ascontiguousarray(given, np.float32)
