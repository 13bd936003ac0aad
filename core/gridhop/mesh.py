"""The result of meshing."""

import os
import warnings
from dataclasses import dataclass, replace

from gridhop import reduction
from gridhop.arrays import Array, Corners
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.reduction import Decimator, Target, library
from gridhop.steps import Steps, finish
from gridhop.writers import write_mesh
from gridhop.writers.polygons import Polygons, triangles_of


@dataclass(frozen=True)
class Stats:
    """How a mesh was made."""

    evaluations: int = 0  # points at which the field was evaluated, and boxes it was bounded over
    too_steep: bool = False  # a slope bound was seen to be wrong: a separate part may be missing
    recovered: int = 0  # cells that the search had ruled out, and the surface was followed into
    seconds: float = 0.0  # of work, without the pauses between steps
    method: str = ""
    backend: str = ""
    cells: tuple[int, int, int] = (0, 0, 0)
    cell_size: float = 0.0
    bounds: Corners | None = None


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: Array  # (V, 3) float32
    faces: Array  # (F, 3) or (F, 4) int32, counterclockwise as seen from outside
    colors: Array | None = None  # (V, 3) float32, linear, where any shape has a colour
    normals: Array | None = None  # (V, 3) float32, unit length, if asked for
    stats: Stats = Stats()
    materials: Array | None = None  # (F,) int32, into `material_names`, where any shape has one
    material_names: tuple[str, ...] = ()  # "" stands for the model's own

    def __repr__(self) -> str:
        return f"<Mesh: {len(self.vertices):,} vertices, {len(self.faces):,} faces>"

    def triangles(self) -> Array:
        """The faces as (T, 3); a quad gives two consecutive rows."""
        return triangles_of(self.faces)

    def reduce(self, tolerance: float | None = None, faces: int | None = None) -> "Mesh":
        """The solid in fewer triangles: within a distance of this one, or at most so many."""
        result = reduced(self, Target(tolerance, faces))
        for text in reduction_warnings(self, result):
            warnings.warn(text, GridhopWarning, stacklevel=2)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the name's ending asks for. A failure leaves no partial file."""
        arrays = self.vertices, self.faces, self.colors, self.normals, self.materials
        write_mesh(Polygons(*arrays, self.material_names), path)


def reducing(mesh: Mesh, target: Target, decimator: Decimator) -> Steps[Mesh]:
    """The result exceeds the budget if no solid within it was found."""
    if not len(mesh.faces) or (not target.tolerance and len(mesh.faces) <= (target.faces or 0)):
        return mesh
    whole = _solid(mesh)
    found = yield from reduction.reducing(whole, target, decimator)
    return replace(mesh, **found._asdict()) if len(found.faces) < len(whole.faces) else mesh


def reduced(mesh: Mesh, target: Target, decimator: Decimator | None = None) -> Mesh:
    """For a pipeline, which relies on the budget: to miss it is an error."""
    result = finish(reducing(mesh, target, decimator or library.decimator()))
    if target.faces and len(result.faces) > target.faces:
        raise GridhopError(
            f"reduce: no solid with {target.faces:,} faces or fewer was found; "
            f"allow {len(result.faces):,}"
        )
    return result


def reduction_warnings(mesh: Mesh, result: Mesh) -> list[str]:
    return [] if result is mesh else reduction.volume_warnings(_solid(mesh), _solid(result))


def _solid(mesh: Mesh) -> reduction.Solid:
    halves = mesh.faces.shape[1] - 2
    materials = None if mesh.materials is None else mesh.materials.repeat(halves)
    return reduction.Solid(mesh.vertices, mesh.triangles(), mesh.colors, mesh.normals, materials)
