"""Runs inside Blender's window: an artist's first minute, through keys and the mouse."""

import sys
from pathlib import Path

import bpy
import numpy as np

sys.path.insert(0, str(Path(__file__).parent))

from window import (
    click,
    idle,
    in_view,
    move,
    on_screen,
    open_sidebar,
    press,
    region,
    run,
    shown,
    until,
    view,
    window,
    write,
)

OUT = Path(sys.argv[sys.argv.index("--") + 1])
scheduler = sys.modules["bl_ext.user_default.gridhop.live.scheduler"]


def points():
    found = np.empty((len(bpy.data.objects["Model"].data.vertices), 3), np.float32)
    bpy.data.objects["Model"].data.vertices.foreach_get("co", found.ravel())
    return found


def record(name):
    """Wait for the add-on to fall idle, and keep the mesh for the test to judge."""
    yield from idle()
    faces = [face.vertices[:] for face in bpy.data.objects["Model"].data.polygons]
    np.savez(OUT / name, vertices=points(), faces=faces)


def add_from_the_menu(count):
    yield from move(*on_screen((-1, 0, 1)))
    yield from press("A", shift=True)
    yield from write("gridhop sphere")
    yield from press("RET")
    yield from until(lambda: len(bpy.context.scene.objects) == count, "the sphere is added")


def type_into_the_panel(label, text):
    """Blender cannot say where a field is, so go down the sidebar until the pointer is over it."""
    sidebar = region("UI")
    for y in range(sidebar.y + sidebar.height - 280, sidebar.y, -14):
        yield from move(sidebar.x + 0.6 * sidebar.width, y)
        with bpy.context.temp_override(window=window(), area=view(), region=sidebar):
            over = bpy.context.property
        if over and over[1].endswith(label):
            yield from press("LEFTMOUSE", ctrl=True)
            yield from write(text)
            yield from press("RET")
            return
    raise AssertionError(f"the panel has no field for {label}")


def session():
    yield from press("ESC")  # the splash screen
    bpy.data.batch_remove(list(bpy.data.objects))
    bpy.context.preferences.view.smooth_view = 0
    with in_view():
        bpy.ops.view3d.view_axis(type="FRONT")
    view().spaces.active.region_3d.view_distance = 6
    yield from open_sidebar()

    yield from add_from_the_menu(2)
    yield from record("added")
    bpy.data.objects["Model"].gridhop.settings.resolution = 64  # a software display is slow

    yield from add_from_the_menu(3)
    second = bpy.context.view_layer.objects.active.gridhop
    assert second.sphere.radius == 0.25  # sized to the model
    second.sphere.radius, second.blend = 0.5, 0.1
    yield from move(*on_screen((0, 0, 0.3)))
    yield from press("G")
    for x in (0.3, 0.6, 0.9):
        yield from move(*on_screen((x, 0, 0.3)))
    model = bpy.data.objects["Model"]
    yield from until(lambda: shown(model)[:, 0].max() > 1.3, "the mesh follows the drag")
    yield from press("LEFTMOUSE")
    yield from record("dragged")

    yield from type_into_the_panel("blend", "0.6")
    yield from record("blended")

    yield from move(*on_screen((-1, 0, 1)))
    yield from press("Z", ctrl=True)
    yield from record("undone")

    yield from click(*on_screen((-0.2, 0, -0.2)))
    yield from until(lambda: bpy.context.view_layer.objects.active.name == "Sphere", "it is picked")

    bpy.data.objects["Model"].gridhop.settings.resolution = 1500
    yield from until(scheduler.busy, "long work starts")
    yield from press("ESC")
    yield from record("stopped")


run(session())
