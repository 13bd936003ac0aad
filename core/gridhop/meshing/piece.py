"""A mesh, or part of one, that knows which cell each of its vertices and faces is from."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather

PER_VERTEX = ("vertices", "vertex_cells", "colors", "normals")


class Piece(NamedTuple):
    """A mesh, or part of one. Vertices and faces are in the order of their cells' ranks."""

    vertices: Array  # (V, 3)
    faces: Array  # (F, 3 or 4)
    vertex_cells: Array  # (V,) keys of the cells that own them
    face_cells: Array  # (F,)
    colors: Array | None = None  # (V, 3)
    normals: Array | None = None  # (V, 3)
    materials: Array | None = None  # (F,)

    def only(self, chosen: Array) -> "Piece":
        """The faces that this (F,) mask chooses, and their vertices."""
        faces, used = np.flatnonzero(chosen), np.zeros(len(self.vertices), bool)
        corners = gather(self.faces, faces)
        used[corners] = True
        rows = {True: np.flatnonzero(used), False: faces}
        parts = {
            name: gather(array, rows[name in PER_VERTEX]) if len(array) else array
            for name, array in self._asdict().items()
            if array is not None and name != "faces"
        }
        return Piece(faces=gather(np.cumsum(used, dtype=np.int32) - np.int32(1), corners), **parts)
