"""Short ways to build a model and to look at its mesh. Importing this skips without bpy."""

import time

import numpy as np
import pytest

from solid import report

bpy = pytest.importorskip("bpy")
ops = bpy.ops.gridhop

RESOLUTION = 32
BALL = 4 / 3 * np.pi * 0.5**3  # the volume of a new sphere


def add(kind="SPHERE", at=(0, 0, 0), blend=0.0, **options):
    """A shape in the active model, or in a new and coarse one."""
    before = set(bpy.data.objects)
    ops.add_shape(kind=kind, blend=blend, **options)
    shape = bpy.context.object
    shape.location = at
    if shape.parent not in before:
        shape.parent.gridhop.settings.resolution = RESOLUTION
    return shape


def select(*objects):
    """The last is made active."""
    bpy.context.view_layer.update()
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj in objects)
    bpy.context.view_layer.objects.active = objects[-1]


def vertices(obj):
    found = np.empty((len(obj.data.vertices), 3), np.float32)
    obj.data.vertices.foreach_get("co", found.ravel())
    return found


def solid(obj):
    """The report on an object's mesh, which must be a solid."""
    faces = np.empty(len(obj.data.loops), np.int32)
    obj.data.loops.foreach_get("vertex_index", faces)
    found = report(vertices(obj), faces.reshape(len(obj.data.polygons), -1))
    assert found.is_solid, found
    return found


def box_of(obj):
    return np.array([vertices(obj).min(axis=0), vertices(obj).max(axis=0)])


def colors(obj):
    found = np.empty((len(obj.data.vertices), 4), np.float32)
    obj.data.color_attributes.active_color.data.foreach_get("color", found.ravel())
    return found[:, :3]


def listed(model):
    bpy.context.view_layer.update()
    return ["  " * row.depth + row.object.name for row in model.gridhop.members]


def tick():
    """What the window's main loop does once. Headless, timers never fire by themselves."""
    from gridhop_addon.live import scheduler

    bpy.context.view_layer.update()
    return scheduler.tick()


def tick_until(condition):
    for _ in range(5_000):
        if condition():
            return
        tick()
    raise AssertionError("it never happened")


def settle():
    """Run the live updates until they rest."""
    for _ in range(20_000):
        wait = tick()
        if wait is None and tick() is None:
            return
        time.sleep(wait or 0)
    raise AssertionError("the live updates never rest")


def status(model):
    from gridhop_addon.live.remeshing import statuses

    return statuses[model.session_uid]


def scene_of(model):
    from gridhop_addon.model.reading import read_scene

    return read_scene(model)


def reopen(path):
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.wm.open_mainfile(filepath=str(path))


def seen(obj):
    """Its vertices in the world."""
    bpy.context.view_layer.update()
    matrix = np.array(obj.matrix_world)
    return vertices(obj) @ matrix[:3, :3].T + matrix[:3, 3]


def notice(model):
    from gridhop_addon.model.notices import latest

    return latest.get(model.session_uid, "")
