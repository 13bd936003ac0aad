"""Tells the artist what Gridhop did about one of Blender's commands. A handler cannot report."""

import textwrap
from typing import Any

import bpy

# By the model's session_uid, for the panel, until it is dismissed.
latest: dict[int, str] = {}
_waiting: list[str] = []


def tell(model: bpy.types.Object | None, text: str) -> None:
    print(f"Gridhop: {text}")
    if model:
        latest[model.session_uid] = text
    if not bpy.app.background:
        _waiting.append(text)
        if not bpy.app.timers.is_registered(_pop_up):
            bpy.app.timers.register(_pop_up)


def clear() -> None:
    latest.clear()
    _waiting.clear()
    if bpy.app.timers.is_registered(_pop_up):
        bpy.app.timers.unregister(_pop_up)


def _pop_up() -> None:
    lines = [line for text in _waiting[:3] for line in textwrap.wrap(text, 70)]
    _waiting.clear()

    def draw(menu: Any, _: Any) -> None:
        for line in lines:
            menu.layout.label(text=line)

    manager = bpy.context.window_manager
    if manager.windows:
        with bpy.context.temp_override(window=bpy.context.window or manager.windows[0]):
            manager.popup_menu(draw, title="Gridhop", icon="INFO")
