"""Dragging a handle sets its property, live, as one step of undo."""

import math
from typing import Any

from bpy.props import IntProperty
from bpy.types import Context, Event
from mathutils import Vector

from ..operators.base import Operator
from . import handles, pointer
from .handles import Handle
from .pointer import Pixel, View

_PRECISE = 0.1  # with Shift: the share of the pointer's motion, and of a step of snapping
_EDGE_ON = 0.2  # a dial that faces the viewer less than this is dragged along its tangent


def travel(handle: Handle, view: View, start: Pixel, end: Pixel) -> float:
    """How much the value changes as the pointer goes from one pixel to another."""
    ratio, point = handle.core.track.ratio, handle.position()
    if handle.is_dial and view.facing(handle.origin, handle.axis) > _EDGE_ON:
        inverse, track = handle.frame.inverted(), handle.core.track
        normal = inverse.to_3x3().transposed() @ Vector(track.direction.tolist())
        hits = [view.on_plane(handle.origin, normal, pixel) for pixel in (start, end)]
        a, b = (inverse @ (hit or point) - Vector(track.origin.tolist()) for hit in hits)
        return (
            math.degrees(math.atan2(a.cross(b).dot(Vector(track.direction.tolist())), a.dot(b)))
            / ratio
        )
    # On the plane that holds the track and faces the viewer most.
    way, sight = _per_unit(handle), view.ray(start)[1]
    normal = way.normalized().cross(sight).cross(way.normalized())
    before, after = (view.on_plane(point, normal, pixel) for pixel in (start, end))
    return 0.0 if before is None or after is None else (after - before).dot(way) / way.dot(way)


def _per_unit(handle: Handle) -> Vector:
    """How the handle moves in the world as its value grows by 1."""
    if not handle.is_dial:
        return handle.axis * handle.core.track.ratio
    degree = 1 / handle.core.track.ratio
    return (handle.position(handle.core.value + degree) - handle.position()) / degree


class GRIDHOP_OT_drag_handle(Operator):
    """Change one of the active shape's numbers. Ctrl snaps, and Shift is precise"""

    bl_idname = "gridhop.drag_handle"
    bl_label = "Drag Handle"
    bl_options = {"UNDO", "BLOCKING", "INTERNAL"}
    is_drag = True

    index: IntProperty(min=0)

    def invoke(self, context: Context, event: Event) -> set[Any]:
        found = handles.current(context)
        if self.index >= len(found) or context.region_data is None:
            return {"CANCELLED"}
        # Its track is kept as it is now: some ride on the shape's box, which the drag changes.
        self._start, self._view = found[self.index], View.of(context)
        self._free, self._pixel = self._start.core.value, pointer.pressed(context, event)
        self._owner: Any = context.object
        handles.held[:] = [self._start]
        context.window_manager.modal_handler_add(self)
        context.workspace.status_text_set("Ctrl: snap     Shift: precise     Esc: cancel")
        self._follow(context, event)
        return {"RUNNING_MODAL"}

    def execute(self, context: Context) -> set[Any]:
        return {"CANCELLED"}  # there is nothing to repeat without the pointer

    def modal(self, context: Context, event: Event) -> set[Any]:
        unchanged = handles.held[0].core.value == self._start.core.value
        if pointer.is_cancel(event) or (pointer.is_confirm(event) and unchanged):
            self.cancel(context)
            return {"CANCELLED"}
        if pointer.is_confirm(event):
            if context.scene.tool_settings.use_keyframe_insert_auto:
                self._start.add_keyframe(self._owner)
            self._let_go(context)
            return {"FINISHED"}
        if event.type == "MOUSEMOVE" or event.type.endswith(("CTRL", "SHIFT")):
            self._follow(context, event)
        return {"RUNNING_MODAL"}

    def cancel(self, context: Context) -> None:
        self._start.write(self._owner)
        self._let_go(context)

    def _let_go(self, context: Context) -> None:
        handles.held.clear()
        handles.forget()
        context.workspace.status_text_set(None)
        self._view.region.tag_redraw()

    def _follow(self, context: Context, event: Event) -> None:
        start, param, pixel = self._start, self._start.core.param, pointer.now(event)
        share = _PRECISE if event.shift else 1.0
        self._free += share * travel(start.with_value(self._free), self._view, self._pixel, pixel)
        self._pixel, value = pixel, self._free
        least = self._view.pixel_size(start.position()) / _per_unit(start).length
        if param.unit == "count":
            value = round(value)
        elif event.ctrl != context.scene.tool_settings.use_snap:
            least = self._step(context, least, event.shift)
            value = round(value / least) * least
        else:
            value = pointer.tidy(value, share * least)
        value = min(max(value, param.minimum), param.maximum)
        if param.nonzero and not value:
            value = min(least, abs(start.core.value))
        if value != handles.held[0].core.value:
            handles.held[0] = start.with_value(value)
            handles.held[0].write(self._owner)
            self._view.region.tag_redraw()

    def _step(self, context: Context, per_pixel: float, precise: bool) -> float:
        unit, tools = self._start.core.param.unit, context.scene.tool_settings
        if unit == "angle":
            step = (
                tools.snap_angle_increment_3d_precision
                if precise
                else tools.snap_angle_increment_3d
            )
            return round(math.degrees(step), 4) or 1.0
        per_pixel *= _PRECISE if precise else 1.0
        is_length = unit == "length"
        return (
            pointer.length_step(context, per_pixel) if is_length else pointer.number_step(per_pixel)
        )
