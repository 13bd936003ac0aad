"""What a writer is given: plain arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from gridhop.arrays import Array


@dataclass(frozen=True)
class Look:
    """A material in glTF's terms. Colours are linear."""

    color: tuple[float, ...] | None = None  # None shows the vertices' colours
    metallic: float = 0.0
    roughness: float = 0.5
    transmission: float = 0.0
    ior: float = 1.5
    alpha: float = 1.0
    emission: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Polygons:
    vertices: Array  # (V, 3)
    faces: Array  # (F, 3) or (F, 4)
    colors: Array | None = None  # (V, 3), linear
    normals: Array | None = None  # (V, 3)
    materials: Array | None = None  # (F,), into `material_names`
    material_names: tuple[str, ...] = ()
    looks: Mapping[str, Look] = field(default_factory=dict)  # by name; any other is plain

    def by_material(self) -> Iterator[tuple[str, Array]]:
        """Each material that is in use, and its faces."""
        if self.materials is None:
            yield "", self.faces
            return
        for number in np.unique(self.materials):
            yield self.material_names[number], self.faces[self.materials == number]

    def fault(self) -> str | None:
        """Anyone may build a mesh, and a writer must not turn a wrong one into a wrong file."""
        count, faces, materials = len(self.vertices), self.faces, self.materials
        for what in ("vertices", "colors", "normals"):
            rows = getattr(self, what)
            if rows is not None and (rows.shape != (count, 3) or not np.isfinite(rows).all()):
                return f"its {what} must be three finite numbers for each vertex"
        if faces.shape[1:] not in ((3,), (4,)) or faces.dtype.kind not in "iu":
            return "its faces must be rows of three or four vertex numbers"
        if not _all_below(faces, count):
            return "its faces name vertices that it does not have"
        if materials is not None and not (
            materials.shape == faces.shape[:1]
            and materials.dtype.kind in "iu"
            and _all_below(materials, len(self.material_names))
        ):
            return "its materials must be the number of one of its material_names for each face"
        return None


def _all_below(numbers: Array, count: int) -> bool:
    return not numbers.size or bool(0 <= numbers.min() <= numbers.max() < count)


def triangles_of(faces: Array) -> Array:
    """(T, 3); a quad gives two consecutive rows."""
    return faces if faces.shape[1] == 3 else np.asarray(faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def plain_name(name: str) -> str:
    """One short line of printable text, which cannot pass for a part of a file's structure."""
    printable = "".join(c if c.isprintable() else " " for c in name[:200])
    return " ".join(printable.split()) or "mesh"
