"""A sampled volume as a solid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from gridhop.arrays import Array, Corners
from gridhop.errors import GridhopError
from gridhop.field.frame import EVERYWHERE, Frame
from gridhop.field.nodes import Leaf, Node
from gridhop.field.ops import Value, call
from gridhop.shapes.declare import Param, param
from gridhop.shapes.shape import Appearance, Primitive, Shape, as_points
from gridhop.shapes.values import corners
from gridhop.steps import Steps, finish
from gridhop.volumes.data import VolumeData
from gridhop.volumes.field import Lattice, VolumeField, prepare

_prepared: WeakKeyDictionary[VolumeData, VolumeField] = WeakKeyDictionary()


def _volume(value: Any) -> VolumeData:
    if not isinstance(value, VolumeData):
        raise GridhopError(f"must be a loaded volume, not {value!r:.60}")
    return value


class FromVolume(Shape):
    """Values on a lattice: a distance, a narrow band of one, an occupancy or a density."""

    volume: VolumeData = param("data", "The volume", convert=_volume)

    def __call__(self, points: Any) -> Array:
        """As it was loaded, and within its box, it gives its values in their own units."""
        values = super().__call__(points)
        if self.changed().keys() <= {"volume", "name", "color", "material"}:
            volume, (low, high) = self.volume, np.array(self.volume.bounds)
            at = as_points(points)
            within = ((at >= low) & (at <= high)).all(axis=1)
            density = (np.array(volume.values.shape) - 1) / (high - low)
            given = Lattice(volume.values, density[:, None])((at[within] - low).T)
            values[within] = (given - volume.level) * volume.sign
        return values

    def own_bounds(self) -> Corners:
        if self.bounds is None:
            return self.volume.bounds
        lows, highs = zip(self.bounds, self.volume.bounds, strict=True)
        try:
            return corners([np.max(lows, axis=0), np.min(highs, axis=0)])
        except GridhopError:
            raise GridhopError(f"{self.label}: its bounds lie outside the volume's box") from None

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        centre = np.mean(self.volume.bounds, axis=0)
        return Leaf(VolumeBody(VolumeDistance(self.volume)), frame.placed(centre), *look)


def from_volume(
    values: Any,
    bounds: Any = None,
    *,
    level: float | None = None,
    sign: float | None = None,
    **common: Any,
) -> FromVolume:
    """`values[i, j, k]` runs along x, y and z; the first and last lie on the `bounds`.

    The inside is below the `level`, or above it if `sign` is -1. What is left out is guessed.
    """
    checks = {
        "bounds": (bounds, Param("box", "", None, convert=corners)),
        "level": (level, Param("number", "", None, minimum=-1e30, maximum=1e30)),
        "sign": (sign, Param("number", "", None, convert=_sign)),
    }
    settings = {}
    for name, (value, declared) in checks.items():
        try:
            settings[name] = declared.clean(value)
        except GridhopError as error:
            raise GridhopError(f"from_volume: {name} {error}") from None
    try:
        volume = VolumeData(values, **settings)
    except GridhopError as error:
        raise GridhopError(f"from_volume: {error}") from None
    return FromVolume(volume, **common)


def _sign(value: Any) -> float:
    if not np.isscalar(value) or value not in (1, -1):
        raise GridhopError(f"must be 1 or -1, not {value!r:.60}")
    return 1.0 if value == 1 else -1.0


@dataclass(frozen=True)
class VolumeDistance:
    """A function of x, y and z arrays, measured from the volume's centre."""

    volume: VolumeData
    cost: ClassVar[int] = 250  # in array operations, roughly

    def prepare(self) -> Steps[VolumeField]:
        if (found := _prepared.get(self.volume)) is None:
            found = _prepared[self.volume] = yield from prepare(self.volume)
        return found

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        points = np.stack(np.broadcast_arrays(x, y, z))
        return finish(self.prepare())(points.reshape(3, -1)).reshape(points.shape[1:])


class VolumeBody(Primitive, abstract=True):
    heavy: ClassVar[bool] = True  # cheap to evaluate, but too large to be kept for its tape's sake

    function: VolumeDistance = param("data", "The field", convert=lambda given: given)

    @cached_property
    def _slope(self) -> float:
        return finish(self.function.prepare()).slope

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return call(self.function, x, y, z)

    def slope(self) -> float:
        return self._slope

    def extent(self, level: float) -> tuple[Array, float]:
        return EVERYWHERE, 0
