"""Gridhop in Blender. All geometry comes from the `gridhop` package, which is bundled as a wheel.

model/       a model as Blender data, to and from the core's shapes and meshes
live/        keeps each mesh in step with its shapes
operators/   read Blender data, call the core, write Blender data
ui/          only draws
command/     blender -c gridhop
"""

import atexit
from typing import Any

import bpy

from . import command, operators, ui
from .live import handlers
from .model import properties

_PARTS: tuple[Any, ...] = (properties, operators, ui, handlers, command)
_registered: list[Any] = []


def register() -> None:
    for part in _PARTS[len(_registered) :]:
        part.register()
        _registered.append(part)
    if bpy.app.version < (4, 3) and not bpy.app.binary_path:
        atexit.register(unregister)  # as a Python module, it crashes at exit with handlers in place


def unregister() -> None:
    atexit.unregister(unregister)
    while _registered:
        _registered.pop().unregister()
