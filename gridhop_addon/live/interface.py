"""What the artist is in the middle of."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import bpy
from bpy.types import Object, Operator, Window

_DRAGS = ("TRANSFORM_OT_", "GIZMOGROUP_OT_gizmo_tweak")


def _windows() -> list[Window]:
    manager = bpy.context.window_manager
    return list(manager.windows) if manager else []


def _running() -> list[Operator]:
    return [operator for window in _windows() for operator in window.modal_operators if operator]


def is_dragging() -> bool:
    """A slider in a panel is no operator, and so goes unseen."""
    return any(
        op.bl_idname.startswith(_DRAGS) or getattr(op, "is_drag", False) for op in _running()
    )


def is_playing() -> bool:
    return any(window.screen.is_animation_playing for window in _windows())


def is_locked() -> bool:
    manager = bpy.context.window_manager
    return bpy.app.is_job_running("RENDER") or bool(manager and manager.is_interface_locked)


def is_making_output() -> bool:
    """Whether frames are being set for a file, and not for a person to watch."""
    if bpy.app.background or threading.current_thread() is not threading.main_thread():
        return True
    manager = bpy.context.window_manager
    locked = bool(manager and manager.is_interface_locked)
    return locked or any(operator.bl_idname == "RENDER_OT_opengl" for operator in _running())


def is_about_to_export() -> bool:
    areas = (area for window in _windows() for area in window.screen.areas)
    browsers: list[Any] = [area.spaces.active for area in areas if area.type == "FILE_BROWSER"]
    asking = (browser.active_operator for browser in browsers)
    return any(operator and "export" in operator.bl_idname.lower() for operator in asking)


@contextmanager
def in_object_mode(model: Object) -> Iterator[None]:
    """Out of Edit, Sculpt or a paint mode, and back. Each of those keeps undo steps of its own."""
    mode: Any = model.mode
    windows = [w for w in _windows() if w.view_layer.objects.active == model]
    with bpy.context.temp_override(window=windows[0]) if windows else nullcontext():
        bpy.ops.object.mode_set(mode="OBJECT")
        try:
            yield
        finally:
            _push_undo("Remesh")
            bpy.ops.object.mode_set(mode=mode)
            _push_undo("Set Object Mode")


def _push_undo(message: str) -> None:
    if not bpy.app.background:
        bpy.ops.ed.undo_push(message=message)
