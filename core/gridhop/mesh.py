"""The result of meshing."""

import os
from dataclasses import dataclass

from gridhop.arrays import Array, Corners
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
        from gridhop.reduction import reduce_mesh  # which imports this module

        return reduce_mesh(self, tolerance, faces)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the name's ending asks for. A failure leaves no partial file."""
        arrays = self.vertices, self.faces, self.colors, self.normals, self.materials
        write_mesh(Polygons(*arrays, self.material_names), path)
