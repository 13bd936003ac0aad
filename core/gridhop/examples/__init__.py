"""Ready-made shapes: the four scenes of the paper, and the files in this folder."""

import math
from collections.abc import Callable
from pathlib import Path

from gridhop.errors import GridhopError, suggest
from gridhop.shapes import Group, Shape
from gridhop.shapes.formula import Formula
from gridhop.shapes.primitives import Box, Capsule, Cone, Cylinder, Octahedron, Sphere, Torus

_CUBE = ((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5))

_GENUS2 = "x = 4x; y = 4y; z = 4z; 2y(y^2 - 3x^2)(1 - z^2) + (x^2 + y^2)^2 = (9z^2 - 1)(1 - z^2)"

_KNOT = """x = 6x; y = 6y; z = 6z; phi = atan2(y, x)
t = 1.5phi; rho = 1.5 + sin(t)
first = (x - rho cos(phi))^2 + (y - rho sin(phi))^2 + (z - cos(t))^2
t = t + pi; rho = 1.5 + sin(t)
second = (x - rho cos(phi))^2 + (y - rho sin(phi))^2 + (z - cos(t))^2
sqrt(min(first, second)) - 0.3"""

_FOLD = """a = max(x, -y); y = max(y, -x); x = a
a = max(x, -z); z = max(z, -x); x = a
a = max(y, -z); z = max(z, -y); y = a
x = 2x - 0.4; y = 2y - 0.4; z = 2z - 0.4
"""


def _primitives() -> Shape:
    ring = [
        Box((0.15, 0.15, 0.15)),
        Cone(0.1, 0.2, location=(0, 0, 0.1)),
        Cylinder(0.1, 0.2),
        Torus(0.08, 0.04),
        Octahedron(0.15),
        Capsule(0.075, 0.15),
    ]
    angles = [math.radians(60 * i) for i in range(len(ring))]
    offsets = [(0.3 * math.sin(angle), 0.3 * math.cos(angle), 0) for angle in angles]
    return Group((Sphere(0.1), *map(Shape.translate, ring, offsets)), bounds=_CUBE)


PAPER: dict[str, Callable[[], Shape]] = {
    "primitives": _primitives,
    "genus2": lambda: Formula(_GENUS2, bounds=_CUBE),
    "knot": lambda: Formula(_KNOT, bounds=_CUBE),
    "sierpinski": lambda: Formula(9 * _FOLD + "length(x, y, z) / 512 - 0.0075", bounds=_CUBE),
}


def files() -> dict[str, Path]:
    paths = sorted(Path(__file__).parent.iterdir())
    return {path.stem: path for path in paths if path.suffix in (".json", ".safetensors")}


def names() -> list[str]:
    return [*files(), *PAPER]


def example(name: str) -> Shape:
    """A ready-made shape, such as "knot"."""
    key = str(name).lower()
    if key in PAPER:
        return PAPER[key]()
    if key not in files():
        raise GridhopError(f"there is no example {name!r}; {suggest(name, names())}")
    from gridhop.files import load

    return load(files()[key])
