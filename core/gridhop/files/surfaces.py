"""Mesh files as input: our own .npz on NumPy alone, and the usual formats through trimesh."""

from pathlib import Path

from gridhop.errors import GridhopError
from gridhop.files.arrays import Entry, container_of, head_of, is_ours, opened
from gridhop.paths import PathLike, as_path
from gridhop.surfaces.data import MeshData
from gridhop.surfaces.importing import import_mesh

MESH_ENDINGS = (".stl", ".obj", ".ply", ".glb", ".gltf", ".3mf", ".fbx", ".off")


def is_mesh(path: PathLike) -> bool:
    file = Path(path)
    if file.suffix.lower() in MESH_ENDINGS:
        return True
    try:
        if container_of(head_of(file)) != ".npz":
            return False
        with opened(file, ".npz") as entries:
            return _holds_mesh(entries)
    except GridhopError:  # whichever reader is tried will name the fault
        return False


def load_mesh(path: PathLike) -> MeshData:
    file = as_path(path)
    try:
        if container_of(head_of(file)) != ".npz" or file.suffix.lower() in MESH_ENDINGS:
            return import_mesh(file)
        with opened(file, ".npz") as entries:
            is_ours(entries, "mesh")
            if not _holds_mesh(entries):
                raise GridhopError("the file holds no arrays named vertices and faces")
            names = ["vertices", "faces", "colors"]
            return MeshData(*(entries[name].read() for name in names if name in entries))
    except GridhopError as error:
        raise GridhopError(f"{file}: {error}") from error


def _holds_mesh(entries: dict[str, Entry]) -> bool:
    return entries.keys() >= {"vertices", "faces"}
