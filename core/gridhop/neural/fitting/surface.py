"""The mesh that is to be fitted."""

import os
from pathlib import Path

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.surfaces.importing import import_mesh


def read_mesh(path: str | os.PathLike[str]) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3) of a mesh file in any format that trimesh reads."""
    try:
        mesh = import_mesh(Path(path), upright=False)  # a fit is in its file's own coordinates
    except GridhopError as error:
        raise GridhopError(f"{path}: {error}") from error
    return mesh.vertices, mesh.faces
