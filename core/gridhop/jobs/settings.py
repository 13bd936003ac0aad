"""The choices that shape a mesh, declared once for Python, scene files, flags and the panel."""

from gridhop.arrays import Corners
from gridhop.meshing.grid import MAX_RESOLUTION
from gridhop.shapes.declare import Declared, margin, param, span
from gridhop.shapes.values import corners


class Settings(Declared):
    resolution: int = param(
        "count", "Cells along the longest side", default=128, minimum=1, maximum=MAX_RESOLUTION
    )
    bounds: Corners | None = param(
        "box", "Mesh only this box; automatic if left out", default=None, convert=corners
    )
    cell_size: float | None = span("Size of a cell, in place of a resolution", default=None)
    style: str = param(
        "choice",
        "Triangles are fastest; quads suit subdivision and sculpting; sharp keeps hard edges",
        default="triangles",
        choices=("triangles", "quads", "sharp"),
    )
    normals: bool = param("flag", "Take normals from the field, not the faces", default=False)
    min_part: float = margin(
        "Remove separate parts and cavities smaller than this across", default=0.0
    )
    method: str = param(
        "choice",
        "How the surface is found; all give the same mesh",
        default="gridhop",
        choices=("gridhop", "rays", "continuation", "enumerate"),
    )
    backend: str = param(
        "choice", "What computes", default="auto", choices=("auto", "numpy", "numba", "torch")
    )
    device: str = param("text", "For torch: cuda, mps or cpu; the best one if empty", default="")
    interpolate: bool = param(
        "flag",
        "Sample networks coarsely, and interpolate where that is within a twentieth of a cell",
        default=False,
    )

    @property
    def label(self) -> str:
        return "mesh"
