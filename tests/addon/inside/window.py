"""Runs inside Blender: drives its window with simulated events, from a generator."""

import os
import sys
import time
import traceback

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d

PATIENCE = 90  # seconds, for a loaded machine


def window():
    return bpy.context.window_manager.windows[0]


def view():
    return next(area for area in window().screen.areas if area.type == "VIEW_3D")


def region(kind="WINDOW"):
    return next(found for found in view().regions if found.type == kind)


def in_view():
    return bpy.context.temp_override(window=window(), area=view(), region=region())


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        yield


def turns(count=3):
    """Let Blender's main loop go round: it takes events, and then draws."""
    for _ in range(count):
        yield


_pointer = [0, 0]


def event(kind, value, **more):
    window().event_simulate(type=kind, value=value, x=_pointer[0], y=_pointer[1], **more)


def move(x, y, **modifiers):
    _pointer[:] = round(x), round(y)
    event("MOUSEMOVE", "NOTHING", **modifiers)
    yield from turns(2)


def on_screen(point):
    x, y = location_3d_to_region_2d(region(), view().spaces.active.region_3d, point)
    return region().x + x, region().y + y


def press(key, **modifiers):
    event(key, "PRESS", **modifiers)
    event(key, "RELEASE", **modifiers)
    yield from turns()


def click(x, y):
    yield from move(x, y)
    yield from press("LEFTMOUSE")


def write(text):
    names = {" ": "SPACE", ".": "PERIOD", "-": "MINUS"}
    names |= {str(digit): f"NUMPAD_{digit}" for digit in range(10)}
    for letter in text:
        key = names.get(letter, letter.upper())
        event(key, "PRESS", unicode=letter)
        event(key, "RELEASE")
    yield from turns()


def open_sidebar():
    view().spaces.active.show_region_ui = True
    yield from turns(5)
    region("UI").active_panel_category = "Gridhop"
    view().tag_redraw()
    yield from turns()


def idle():
    """Wait until every model has its finished mesh."""
    scheduler = sys.modules["bl_ext.user_default.gridhop.live.scheduler"]
    yield from turns()
    yield from until(lambda: not bpy.app.timers.is_registered(scheduler.tick), "it is idle")


def shown(model):
    """The vertices that are drawn for a model, in its own space. Mid-drag, not its mesh's."""
    found = [np.empty((0, 3), np.float32)]
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        owner = instance.parent if instance.is_instance else instance.object
        if owner.original == model and instance.object.type == "MESH":
            vertices = instance.object.data.vertices
            found.append(np.empty((len(vertices), 3), np.float32))
            vertices.foreach_get("co", found[-1].ravel())
    return np.concatenate(found)


def run(steps):
    """An exception in a timer would leave Blender open, and its exit code 0."""

    def step():
        try:
            next(steps)
        except StopIteration:
            return _leave(0)
        except Exception:  # noqa: BLE001
            traceback.print_exc()
            return _leave(1)
        return 0.01

    bpy.app.timers.register(step, first_interval=0.5, persistent=True)


def _leave(code):
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)
