"""Draws the handles, flat on the screen, and finds the one under the pointer."""

import math
from typing import Any, cast

import blf
import bpy
import gpu
from bpy.types import Context
from gpu_extras.batch import batch_for_shader
from mathutils import Vector

from . import handles
from .handles import Handle
from .pointer import View

# Each role has a form of its own as well as a colour: the colour, the corners, and their turn.
_MARKS = {
    "size": ((1.0, 0.85, 0.25), 4, 0.5),
    "edge": ((0.45, 0.95, 0.5), 20, 0.0),
    "joint": ((0.35, 0.8, 1.0), 4, 0.0),
    "modifier": ((0.9, 0.55, 1.0), 3, 0.75),
}
_OUTLINE = (0.05, 0.05, 0.05, 0.9)
_RADIUS, _REACH = 6.0, 11.0  # pixels, as drawn and as grabbed
_END_ON = 0.985  # a track that points at the viewer more nearly than this cannot be dragged
_MOST = 64  # handles of one shape; the panel has the rest
_APART = 14.0  # pixels between handles that would otherwise cover each other


class GRIDHOP_GT_handles(bpy.types.Gizmo):
    """One gizmo, with a part for each handle."""

    __slots__ = ("nearest", "shown")
    shown: dict[int, tuple[Handle, Vector]]  # by part: the handle, and its pixel
    nearest: int

    def setup(self) -> None:
        self.shown, self.nearest = {}, -1

    def test_select(self, context: Context, location: Any) -> int:
        gaps = [((at - Vector(location)).length, part) for part, (_, at) in self.shown.items()]
        _, self.nearest = min([(_REACH * _scale(context), -1), *gaps])
        return self.nearest

    def draw(self, context: Context) -> None:
        gpu.state.blend_set("ALPHA")
        if not handles.held:
            lit = self.nearest if self.is_highlight else -1
            for part in sorted(self.shown, key=lambda part: part == lit):
                _draw(context, *self.shown[part], lit=part == lit)
        elif pixel := View.of(context).pixel(handles.held[0].position()):
            _draw(context, handles.held[0], pixel, lit=True)
        gpu.state.blend_set("NONE")


class GRIDHOP_GGT_handles(bpy.types.GizmoGroup):
    bl_label = "Gridhop Handles"
    bl_space_type, bl_region_type = "VIEW_3D", "WINDOW"
    bl_options = {"PERSISTENT", "SCALE"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        """Not while the shape moves: finding them again would slow each step."""
        running = (op.bl_idname for op in context.window.modal_operators if op)
        moving = any(name.startswith(("TRANSFORM_OT", "GRIDHOP_OT_place")) for name in running)
        wanted = context.space_data.show_gizmo_context and not context.screen.is_animation_playing
        return bool(wanted and not moving and handles.owner(context))

    def setup(self, context: Context) -> None:
        gizmo = self.gizmos.new(GRIDHOP_GT_handles.__name__)
        gizmo.use_draw_modal, gizmo.use_tooltip = True, False
        for part in range(_MOST):
            properties = gizmo.target_set_operator("gridhop.drag_handle", index=part)
            properties.index = part

    def draw_prepare(self, context: Context) -> None:
        if handles.held:
            return
        view, gizmo = View.of(context), cast(GRIDHOP_GT_handles, self.gizmos[0])
        gizmo.shown = {}
        for part, handle in enumerate(handles.current(context)[:_MOST]):
            taken = [pixel for _, pixel in gizmo.shown.values()]
            if (pixel := _spot(view, handle, taken, context)) is not None:
                gizmo.shown[part] = handle, pixel


def _draw(context: Context, handle: Handle, pixel: Vector, lit: bool) -> None:
    view, scale = View.of(context), _scale(context)
    color, corners, turn = _MARKS[handle.role]
    if lit or handle.role != "size":
        shares = [step / 32 for step in range(33)] if handle.is_dial else [0, 1]
        path = [view.pixel(handle.position(share * handle.core.value)) for share in shares]
        path = [view.pixel(handle.origin), *path] if handle.is_dial else path
        _stroke([*filter(None, path), pixel], (*color, 0.9 if lit else 0.5), 1.5 * scale)
    angles = [math.tau * (corner + turn) / corners for corner in range(corners + 1)]
    radius = _RADIUS * scale * (1.3 if lit else 1) * (1.2 if corners < 5 else 0.9)
    ring = [pixel + radius * Vector((math.cos(a), math.sin(a))) for a in angles]
    _fill(pixel, ring, (1, 1, 1, 1) if lit else (*color, 1))
    _stroke(ring, _OUTLINE, 1.3 * scale)
    if lit:
        _write(handle.text(context), pixel + Vector((14, 8)) * scale, scale)


def _spot(view: View, handle: Handle, taken: list[Vector], context: Context) -> Vector | None:
    """Where to draw it: moved along its track if another is there, and nowhere if it is end on."""
    point = handle.position()
    pixel = view.pixel(point)
    way = handle.axis.cross(point - handle.origin) if handle.is_dial else handle.axis
    ahead = view.pixel(point + way.normalized() * 10 * view.pixel_size(point))
    if pixel is None or ahead is None or view.facing(point, way) > _END_ON:
        return None
    gap = _APART * _scale(context)
    for _ in taken:
        if any((pixel - other).length < 0.9 * gap for other in taken):
            pixel, ahead = (p + (ahead - pixel).normalized() * gap for p in (pixel, ahead))
    return Vector(pixel)


def _scale(context: Context) -> float:
    return float(context.preferences.system.ui_scale)


def _stroke(points: list[Vector], color: tuple[float, ...], width: float) -> None:
    shader: Any = gpu.shader.from_builtin("POLYLINE_UNIFORM_COLOR")
    viewport: Any = gpu.state.viewport_get()
    shader.uniform_float("viewportSize", viewport[2:])
    shader.uniform_float("lineWidth", width)
    shader.uniform_float("color", color)
    batch_for_shader(shader, "LINE_STRIP", {"pos": [(p.x, p.y, 0) for p in points]}).draw(shader)


def _fill(centre: Vector, ring: list[Vector], color: tuple[float, ...]) -> None:
    shader: Any = gpu.shader.from_builtin("UNIFORM_COLOR")
    shader.uniform_float("color", color)
    fan = [(p.x, p.y, 0) for a, b in zip(ring, ring[1:], strict=False) for p in (centre, a, b)]
    batch_for_shader(shader, "TRIS", {"pos": fan}).draw(shader)


def _write(text: str, pixel: Vector, scale: float) -> None:
    blf.size(0, 12 * scale)
    blf.color(0, 1, 1, 1, 1)
    blf.enable(0, blf.SHADOW)
    blf.shadow(0, 6, 0, 0, 0, 1)  # 6 is an outline
    blf.position(0, pixel.x, pixel.y, 0)
    blf.draw(0, text)
    blf.disable(0, blf.SHADOW)
