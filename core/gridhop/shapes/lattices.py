"""Patterns that repeat without end, and a modifier that fills a shape with one."""

import math
from typing import Any, ClassVar

from gridhop.arrays import Array
from gridhop.field.frame import EVERYWHERE, Frame
from gridhop.field.joints import Joint
from gridhop.field.nodes import Fold, Leaf, Node, Step
from gridhop.field.ops import Value, cos, floor, minimum, sin, sqrt, squared
from gridhop.shapes.declare import param, span
from gridhop.shapes.drags import along, on_box
from gridhop.shapes.shape import Lowering, Modifier, Primitive
from gridhop.shapes.walls import Shell

_STRUTS = ("cubic", "diagonal", "octet")


def _period(default: float) -> Any:
    return span("Distance after which the pattern repeats", default=default, drag=along("x"))


class _Lattice(Primitive, abstract=True):
    period: float = _period(0.4)

    def extent(self, level: float) -> tuple[Array, float]:
        return EVERYWHERE, 0


class _Sheet(_Lattice, abstract=True):
    """A wall around the zeros of a wave."""

    usual_slope: ClassVar[float]  # of the wave, where it is zero
    steepest: ClassVar[float] = math.sqrt(3)

    thickness: float = span("Thickness of the wall, roughly", default=0.05, drag=along("z"))

    def wave(self, x: Value, y: Value, z: Value) -> Value:
        raise NotImplementedError

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        k = 2 * math.pi / self.period
        wave = self.wave(k * x, k * y, k * z)
        return abs(wave) * (1 / (self.usual_slope * k)) - self.thickness / 2

    def slope(self) -> float:
        return self.steepest / self.usual_slope


class Gyroid(_Sheet):
    """A lattice of one winding wall. It has no end: intersect a shape with it."""

    usual_slope: ClassVar[float] = 1.5

    def wave(self, x: Value, y: Value, z: Value) -> Value:
        return sin(x) * cos(y) + sin(y) * cos(z) + sin(z) * cos(x)


class SchwarzP(_Sheet):
    """A lattice of one wall, with round tunnels along the axes. It has no end."""

    usual_slope: ClassVar[float] = 1.56

    def wave(self, x: Value, y: Value, z: Value) -> Value:
        # Without the product, the wall would be 1.7 times as thick at the necks as between them.
        return cos(x) + cos(y) + cos(z) * (1 - 0.46 * cos(x) * cos(y))


class Diamond(_Sheet):
    """A lattice of one wall, with tunnels that branch like a diamond's bonds. It has no end."""

    usual_slope: ClassVar[float] = 1.49

    def wave(self, x: Value, y: Value, z: Value) -> Value:
        return sin(x) * cos(y - z) + cos(x) * sin(y + z)


class Struts(_Lattice):
    """A lattice of round rods, with a joint at the origin. It has no end."""

    thickness: float = span("Diameter of the rods", default=0.06, drag=along("z"))
    pattern: str = param(
        "choice",
        "Rods on the edges of each cube, through its middle, or as a truss of triangles",
        default="cubic",
        choices=_STRUTS,
    )

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        # Every pattern is its own mirror image, so an eighth of one cube holds all of it.
        x, y, z = (abs(p - self.period * floor(p * (1 / self.period) + 0.5)) for p in (x, y, z))
        turns, half = ((x, y, z), (y, z, x), (z, x, y)), self.period / 2
        if self.pattern == "cubic":
            gaps = [squared(a, b) for a, b, _ in turns]
        elif self.pattern == "diagonal":
            gaps = [squared(x - y, y - z, z - x) * (1 / 3)]
        else:
            gaps = [squared(a - b) * 0.5 + c * c for a, b, c in turns]
            gaps += [squared(a + b - half) * 0.5 + squared(c - half) for a, b, c in turns]
        return sqrt(minimum(*gaps)) - self.thickness / 2


_SHEETS = {kind.kind: kind for kind in (Gyroid, SchwarzP, Diamond)}


class Infill(Modifier):
    """Hollow the shape, and fill it with a lattice under its skin."""

    skin: float = span(
        "Thickness of the outer wall", default=0.04, drag=along("-y", start=on_box(0, 1, 0.5))
    )
    pattern: str = param(
        "choice", "A lattice of walls or of struts", default="gyroid", choices=(*_SHEETS, *_STRUTS)
    )
    period: float = _period(0.3)
    thickness: float = span("Thickness of the lattice's walls or rods", default=0.04)

    def copies(self) -> int:
        return 2

    def lower(self, inner: Lowering, frame: Frame) -> Node | None:
        solid, skin = inner(frame), Shell(self.skin).lower(inner, frame)
        if solid is None or skin is None:
            return None
        sizes = self.period, self.thickness
        sheet = _SHEETS.get(self.pattern)
        lattice = Leaf(sheet(*sizes) if sheet else Struts(*sizes, self.pattern), frame)
        filling = Fold((Step(solid), Step(lattice, Joint("intersect"))))
        return Fold((Step(skin), Step(filling)))
