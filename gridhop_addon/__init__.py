"""Gridhop in Blender. All geometry comes from the `gridhop` package, which is bundled as a wheel.

model/       a model as Blender data, to and from the core's shapes and meshes
live/        keeps each mesh in step with its shapes
operators/   read Blender data, call the core, write Blender data
ui/          only draws
command/     blender -c gridhop
"""

from typing import Any

from . import operators, ui
from .live import handlers
from .model import properties

_PARTS: tuple[Any, ...] = (properties, operators, ui, handlers)


def register() -> None:
    for part in _PARTS:
        part.register()


def unregister() -> None:
    for part in reversed(_PARTS):
        part.unregister()
