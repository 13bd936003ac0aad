"""Mesh files, written with NumPy alone."""

from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from gridhop.errors import GridhopError
from gridhop.files import PathLike, as_path
from gridhop.files.atomic import atomic_file
from gridhop.files.glb import write_glb
from gridhop.files.plain_meshes import write_obj, write_ply, write_stl
from gridhop.files.threemf import write_3mf
from gridhop.mesh import Mesh

WRITERS: dict[str, Callable[[Mesh, str, BinaryIO], None]] = {
    ".stl": write_stl,
    ".obj": write_obj,
    ".ply": write_ply,
    ".glb": write_glb,
    ".3mf": write_3mf,
}


def save_mesh(mesh: Mesh, path: PathLike, name: str = "") -> None:
    """Write the format that the path's ending asks for. `name` is the object's, within the file."""
    file = as_path(path)
    writer = WRITERS.get(file.suffix.lower())
    if writer is None:
        raise GridhopError(f"cannot write {file}: end the name in one of {', '.join(WRITERS)}")
    if fault := _fault(mesh):
        raise GridhopError(f"cannot write {file}: {fault}")
    with atomic_file(file) as stream:
        writer(mesh, plain_name(name or file.stem), stream)


def plain_name(name: str) -> str:
    """One short line of printable text, which cannot pass for a part of a file's structure."""
    printable = "".join(c if c.isprintable() else " " for c in name[:200])
    return " ".join(printable.split()) or "mesh"


def _fault(mesh: Mesh) -> str | None:
    """Anyone may build a Mesh, and a writer must not turn a wrong one into a wrong file."""
    vertices, faces = mesh.vertices, mesh.faces
    for what in ("vertices", "colors", "normals"):
        rows = getattr(mesh, what)
        if rows is not None and (rows.shape != (len(vertices), 3) or not np.isfinite(rows).all()):
            return f"its {what} must be three finite numbers for each vertex"
    if faces.shape[1:] not in ((3,), (4,)) or faces.dtype.kind not in "iu":
        return "its faces must be rows of three or four vertex numbers"
    if faces.size and not 0 <= faces.min() <= faces.max() < len(vertices):
        return "its faces name vertices that it does not have"
    return None
