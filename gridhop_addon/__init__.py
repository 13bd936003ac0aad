"""Gridhop in Blender. All geometry comes from the `gridhop` package, which is bundled as a wheel.

model/       a model as Blender data, to and from the core's shapes and meshes
live/        keeps each mesh in step with its shapes
operators/   read Blender data, call the core, write Blender data
ui/          only draws
viewport/    handles, and the tool that places shapes
command/     blender -c gridhop
restart      all that is shown while the core is of another version
"""

import atexit
import sys
from importlib import import_module, invalidate_caches
from types import ModuleType

import bpy

VERSION = "0.2.0"
_PARTS = (
    ".model.properties",
    ".model.undo",
    ".operators",
    ".ui",
    ".viewport",
    ".live.handlers",
    ".command",
)
_registered: list[ModuleType] = []


def _forget_other_version() -> None:
    """An update in a running Blender replaces the files, but leaves their modules loaded."""
    if getattr(sys.modules.get("gridhop"), "__version__", VERSION) == VERSION:
        return
    for name in list(sys.modules):
        if name.startswith(f"{__name__}."):
            globals().pop(name.removeprefix(f"{__name__}."), None)
        if name == "gridhop" or name.startswith(("gridhop.", f"{__name__}.")):
            del sys.modules[name]
    invalidate_caches()


def register() -> None:
    _forget_other_version()
    parts = _PARTS if import_module("gridhop").__version__ == VERSION else (".restart",)
    for name in parts[len(_registered) :]:
        part = import_module(name, __name__)
        part.register()
        _registered.append(part)
    if bpy.app.version < (4, 3) and not bpy.app.binary_path:
        atexit.register(unregister)  # as a Python module, it crashes at exit with handlers in place


def unregister() -> None:
    atexit.unregister(unregister)
    while _registered:
        _registered.pop().unregister()
