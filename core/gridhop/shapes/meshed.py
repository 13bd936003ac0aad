"""Any triangle mesh as a solid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gridhop.arrays import Array, Vector
from gridhop.errors import GridhopError
from gridhop.field.frame import Frame
from gridhop.field.nodes import Leaf, Node
from gridhop.field.ops import Value, call
from gridhop.shapes.declare import margin, param
from gridhop.shapes.shape import Appearance, Primitive, Shape
from gridhop.steps import Steps, finish
from gridhop.surfaces.data import MeshData
from gridhop.surfaces.solid import HOLE_SLOPE, NUMPY, Searches, Solid, prepare


def _mesh(value: Any) -> MeshData:
    if not isinstance(value, MeshData):
        raise GridhopError(f"must be a loaded mesh, not {value!r:.60}")
    return value


class FromMesh(Shape):
    """The solid that a mesh encloses. It may have holes, overlaps and flipped faces."""

    mesh: MeshData = param("data", "The mesh", convert=_mesh)
    thickness: float = margin(
        "Above 0, the faces become a wall this thick, as a sheet needs", default=0.0
    )

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        # The centre goes into the frame, where a move back to the origin cancels it exactly.
        body = MeshBody(MeshDistance(self.mesh, self.thickness > 0), self.thickness / 2)
        return Leaf(body, frame.placed(self.mesh.centre), *look)


def from_mesh(
    vertices: Any, faces: Any, *, colors: Any = None, thickness: float = 0.0, **common: Any
) -> FromMesh:
    """A mesh of triangles or quads as a shape. `colors` are linear, one for each vertex.

    With a `thickness`, the faces themselves become a wall, half of it to each side.
    """
    try:
        mesh = MeshData(vertices, faces, colors)
    except GridhopError as error:
        raise GridhopError(f"from_mesh: {error}") from None
    return FromMesh(mesh, thickness, **common)


@dataclass(frozen=True)
class MeshDistance:
    """A function of x, y and z arrays, measured from the mesh's centre."""

    mesh: MeshData
    sheet: bool
    cost: ClassVar[int] = 6000  # in array operations, roughly
    thread_safe: ClassVar[bool] = True

    def prepare(self) -> Steps[Solid]:
        return prepare(self.mesh, self.sheet)

    @property
    def solid(self) -> Solid:
        return finish(self.prepare())

    def unit(self, x: Array, y: Array, z: Array) -> Array:
        """(3, ...): the points as the solid takes them."""
        return np.asarray(np.stack(np.broadcast_arrays(x, y, z)) / self.mesh.radius, np.float32)

    def __call__(self, x: Array, y: Array, z: Array, searches: Searches = NUMPY) -> Array:
        points = self.unit(x, y, z)
        values = self.solid.distance(points.reshape(3, -1), searches) * np.float32(self.mesh.radius)
        return np.asarray(values.reshape(points.shape[1:]))


class MeshBody(Primitive, abstract=True):
    costly: ClassVar[bool] = True

    function: MeshDistance = param("data", "The distance to the mesh", convert=lambda given: given)
    swell: float = margin("How far the surface lies from the faces", default=0.0)

    @cached_property
    def _is_closed(self) -> bool:
        return self.function.solid.rim is None

    @property
    def trusted(self) -> bool:  # type: ignore[override]
        return self._is_closed

    @property
    def has_colors(self) -> bool:
        return self.function.mesh.colors is not None

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return call(self.function, x, y, z) - self.swell

    def slope(self) -> float:
        return 1.0 if self._is_closed else HOLE_SLOPE

    def hull(self) -> tuple[Vector, float]:
        x, y, z = (np.diff(self.function.mesh.box, axis=0)[0] / 2).tolist()
        return (x, y, z), self.swell

    def colors_at(self, x: Array, y: Array, z: Array) -> Array:
        points = self.function.unit(x, y, z)
        colors = self.function.solid.colors(self.function.mesh, points.reshape(3, -1))
        return colors.astype(np.float32).reshape(*points.shape[1:], 3)
