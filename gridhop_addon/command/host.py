"""What Blender adds to the command: .blend inputs, more formats, and its own decimation."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridhop import GridhopError, Mesh
from gridhop.host import (
    WRITERS,
    Array,
    Host,
    MeshData,
    Scene,
    Selection,
    Source,
    Stage,
    Target,
    Task,
    cause_of,
)

from ..model import meshes, reduction
from . import opening, writing


class BlenderHost(Host):
    def __init__(self, program: str) -> None:
        self.program = program

    def endings(self) -> list[str]:
        return [*WRITERS, *writing.endings()]

    def split(self, source: Source, selection: Selection) -> list[Source]:
        if source.path is None or not opening.is_blend(source.path):
            return [source]
        try:
            return opening.models_in(source, selection)
        except Exception as error:  # noqa: BLE001 - reported as its input's failure
            return [replace(source, error=cause_of(error))]

    def read_mesh(self, path: Path) -> MeshData:
        return opening.imported(path) if opening.can_import(path) else super().read_mesh(path)

    def portable_from(self, task: Task) -> Stage:
        path = task.source.path
        return Stage.LOADED if path and opening.can_import(path) else Stage.PLANNED

    def portable_until(self, task: Task) -> Stage:
        if task.options.target:
            return Stage.MESHED
        plain = task.output and task.output.suffix.lower() in WRITERS and task.source.matrix is None
        return Stage.WRITTEN if plain else Stage.REDUCED

    def check_reduction(self) -> None:
        """Blender's decimation is always there."""

    def reduce(self, mesh: Mesh, target: Target) -> Mesh:
        return reduction.reduce_mesh(mesh, target)

    def write(self, task: Task, scene: Scene, mesh: Mesh, path: Path) -> None:
        ending, matrix = path.suffix.lower(), task.source.matrix
        if ending == ".blend" and not task.options.target:
            writing.save_model(scene, mesh, matrix, path)
            return
        if matrix is not None:
            mesh = meshes.transformed(mesh, matrix)
            if _merges_vertices(mesh, matrix):
                raise GridhopError("so far from the origin, its vertices merge; use --local-space")
        if ending in WRITERS:
            super().write(task, scene, mesh, path)
        else:
            mesh = replace(mesh, vertices=mesh.vertices * task.source.scales.get(ending, 1.0))
            writing.export(mesh, scene.settings.style == "sharp", task.source.looks, path)

    def mesh_to_fit(self, path: Path) -> tuple[Array, Array]:
        mesh = self.read_mesh(path)
        return mesh.vertices, mesh.faces


def _merges_vertices(placed: Mesh, matrix: Array) -> bool:
    """Single precision is coarser far from the origin. The slow test runs only in doubt."""
    cell = placed.stats.cell_size * np.linalg.svd(matrix[:3, :3], compute_uv=False).min()
    if np.spacing(abs(placed.vertices).max(initial=0)) < cell / 1024:
        return False
    return len(np.unique(placed.vertices, axis=0)) < len(placed.vertices)
