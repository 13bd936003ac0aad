"""Between the pointer's pixels and the world, and the steps that a dragged number snaps to."""

import math
from typing import Any, NamedTuple

import bpy
from bpy.types import Context, Event
from bpy_extras import view3d_utils
from mathutils import Vector
from mathutils.geometry import intersect_line_plane

Pixel = tuple[float, float]

_SNAP_PIXELS = 5  # the least that one step of snapping takes on the screen
_INCH = 0.0254
_UNITS = {
    "KILOMETERS": (1e3, "km"), "METERS": (1.0, "m"), "CENTIMETERS": (1e-2, "cm"),
    "MILLIMETERS": (1e-3, "mm"), "MICROMETERS": (1e-6, "µm"), "MILES": (63360 * _INCH, "mi"),
    "FEET": (12 * _INCH, "ft"), "INCHES": (_INCH, "in"), "THOU": (_INCH / 1000, "thou"),
}  # fmt: skip


class View(NamedTuple):
    region: Any
    data: Any

    @classmethod
    def of(cls, context: Context) -> "View":
        return cls(context.region, context.region_data)

    def pixel(self, point: Vector) -> Any:
        """A 2D vector, or None behind the viewer."""
        return view3d_utils.location_3d_to_region_2d(*self, point)

    def ray(self, pixel: Pixel) -> tuple[Vector, Vector]:
        origin = view3d_utils.region_2d_to_origin_3d(*self, pixel)
        return origin, view3d_utils.region_2d_to_vector_3d(*self, pixel)

    def beside(self, point: Vector, pixel: Pixel) -> Vector:
        """Where the pixel is, at the depth of that point."""
        return view3d_utils.region_2d_to_location_3d(*self, pixel, point)

    def on_plane(self, point: Vector, normal: Vector, pixel: Pixel) -> Vector | None:
        origin, direction = self.ray(pixel)
        return intersect_line_plane(origin, origin + direction, point, normal)

    def pixel_size(self, point: Vector) -> float:
        return (self.beside(point, (100, 0)) - self.beside(point, (0, 0))).length / 100

    def facing(self, point: Vector, direction: Vector) -> float:
        """1 where a direction points along the line of sight, and 0 where it lies across it."""
        _, sight = self.ray(self.pixel(point) or (0, 0))
        return float(abs(sight.dot(direction.normalized())))


def now(event: Event) -> Pixel:
    return event.mouse_region_x, event.mouse_region_y


def pressed(context: Context, event: Event) -> Pixel:
    """A drag is known to be one only some pixels after the press that began it."""
    if event.value != "CLICK_DRAG":
        return now(event)
    return event.mouse_prev_press_x - context.region.x, event.mouse_prev_press_y - context.region.y


def length_step(context: Context, per_pixel: float) -> float:
    """A power of ten of the scene's unit that suits the zoom, as the grid's lines do."""
    units = context.scene.unit_settings
    worth = {"METRIC": 1.0, "IMPERIAL": 1 / _INCH}.get(units.system)
    scale = units.scale_length * worth if worth else 1.0
    return number_step(per_pixel * scale) / scale


def number_step(per_pixel: float) -> float:
    return float(10.0 ** math.ceil(math.log10(per_pixel * _SNAP_PIXELS)))


def tidy(value: float, per_pixel: float) -> float:
    """Without the digits that no pointer could have meant."""
    return round(value, -math.floor(math.log10(per_pixel)))


def length_text(context: Context, length: float) -> str:
    """In the unit that the panel has. Blender's `to_string` always picks one of its own."""
    units = context.scene.unit_settings
    if units.system == "NONE":
        return f"{length:.4g}"
    if units.length_unit in _UNITS:
        metres, symbol = _UNITS[units.length_unit]
        return f"{length * units.scale_length / metres:.5g} {symbol}"
    to_string = bpy.utils.units.to_string
    return str(to_string(units.system, "LENGTH", length * units.scale_length, precision=4))


def is_cancel(event: Event) -> bool:
    return event.type in ("ESC", "RIGHTMOUSE") and event.value == "PRESS"


def is_confirm(event: Event) -> bool:
    return (event.type, event.value) in (("LEFTMOUSE", "RELEASE"), ("RET", "PRESS"))
