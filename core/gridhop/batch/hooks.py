"""The steps that Blender takes over when the command runs inside it."""

from dataclasses import dataclass
from pathlib import Path

from gridhop.arrays import Array
from gridhop.batch.source import Source
from gridhop.batch.task import Stage, Task
from gridhop.files import Scene
from gridhop.files.surfaces import load_mesh
from gridhop.mesh import Mesh, reduced
from gridhop.neural import read_mesh
from gridhop.reduction import Target, library
from gridhop.surfaces.data import MeshData
from gridhop.writers import WRITERS, Polygons, write_mesh


@dataclass(frozen=True)
class Selection:
    """What to take from a .blend file."""

    models: tuple[str, ...] = ()  # all, if empty
    frames: tuple[range, ...] | None = None  # None for the current one; empty for the scene's own
    render: bool = False
    local_space: bool = False


class Host:
    """Plain Python. The add-on has a subclass."""

    program = "gridhop"

    def endings(self) -> list[str]:
        return list(WRITERS)

    def split(self, source: Source, selection: Selection) -> list[Source]:
        """A source for each model and frame, where a file holds several."""
        return [source]

    def read_mesh(self, path: Path) -> MeshData:
        return load_mesh(path)

    def portable_from(self, task: Task) -> Stage:
        """The stage that a task must reach here, before a plain Python process can go on."""
        return Stage.PLANNED

    def portable_until(self, task: Task) -> Stage:
        """The last stage of a task that a plain Python process can do for this host."""
        return Stage.WRITTEN

    def check_reduction(self) -> None:
        library.decimator()

    def reduce(self, mesh: Mesh, target: Target) -> Mesh:
        return reduced(mesh, target)

    def write(self, task: Task, scene: Scene, mesh: Mesh, path: Path) -> None:
        vertices = mesh.vertices * task.source.scales.get(path.suffix.lower(), 1.0)
        arrays = vertices, mesh.faces, mesh.colors, mesh.normals, mesh.materials
        write_mesh(Polygons(*arrays, mesh.material_names, task.source.looks), path)

    def mesh_to_fit(self, path: Path) -> tuple[Array, Array]:
        return read_mesh(path)
