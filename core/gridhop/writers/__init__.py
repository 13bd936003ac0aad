"""Mesh files, written from arrays with NumPy alone. A new format is a function in `WRITERS`."""

from collections.abc import Callable
from typing import BinaryIO

from gridhop.errors import GridhopError
from gridhop.paths import PathLike, as_path, atomic_file
from gridhop.writers.glb import write_glb
from gridhop.writers.plain import write_obj, write_ply, write_stl
from gridhop.writers.polygons import Look, Polygons, plain_name
from gridhop.writers.threemf import write_3mf

__all__ = ["WRITERS", "Look", "Polygons", "plain_name", "write_mesh"]

WRITERS: dict[str, Callable[[Polygons, str, BinaryIO], None]] = {
    ".stl": write_stl,
    ".obj": write_obj,
    ".ply": write_ply,
    ".glb": write_glb,
    ".3mf": write_3mf,
}


def write_mesh(mesh: Polygons, path: PathLike, name: str = "") -> None:
    """Write the format that the path's ending asks for. `name` is the object's, within the file."""
    file = as_path(path)
    writer = WRITERS.get(file.suffix.lower())
    if writer is None:
        raise GridhopError(f"cannot write {file}: end the name in one of {', '.join(WRITERS)}")
    if fault := mesh.fault():
        raise GridhopError(f"cannot write {file}: {fault}")
    with atomic_file(file) as stream:
        writer(mesh, plain_name(name or file.stem), stream)
