"""Every `bpy.ops.gridhop` operator, and the two keys that Gridhop binds."""

from typing import Any

import bpy

from ..model import notices
from . import (
    adding,
    appearance,
    arranging,
    exporting,
    fitting,
    importing,
    meshing,
    modifiers,
    picking,
    restoring,
)
from .base import Stepped

_MODULES: tuple[Any, ...] = (
    adding,
    appearance,
    arranging,
    exporting,
    fitting,
    importing,
    meshing,
    modifiers,
    picking,
    restoring,
)
_CLASSES = [cls for module in _MODULES for cls in module.CLASSES]

# Both pass the event on unless there is work to stop, or the active model under the pointer.
_KEYS = [
    ("Screen", "gridhop.stop", "ESC", "PRESS"),
    ("Object Mode", "gridhop.pick_shape", "LEFTMOUSE", "CLICK"),
]
_bound: list[tuple[Any, Any]] = []


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    config: Any = bpy.context.window_manager.keyconfigs.addon
    for name, operator, key, action in _KEYS if config else ():
        keymap = config.keymaps.new(name=name)
        _bound.append((keymap, keymap.keymap_items.new(operator, key, action)))


def unregister() -> None:
    if Stepped.running:
        Stepped.running.cancel(bpy.context)
    notices.clear()
    while _bound:
        keymap, item = _bound.pop()
        keymap.keymap_items.remove(item)
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
