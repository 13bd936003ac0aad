"""Runs inside Blender's window: Alt+D, Shift+D and Paste of a group that holds a group."""

import sys
from pathlib import Path

import bpy

sys.path.insert(0, str(Path(__file__).parent))

from window import idle, in_view, move, on_screen, press, run, view


def duplicate(**keys):
    yield from move(*on_screen((0, 0, 0)))
    yield from press("D", **keys)
    yield from move(*on_screen((0, 0, 2)))
    yield from press("RET")
    yield from idle()


def radii_after(radius):
    """Of every ball, once the first has this radius."""
    balls = [obj.gridhop.sphere for obj in bpy.data.objects if obj.name.startswith("Sphere")]
    balls[0].radius = radius
    return [ball.radius for ball in balls]


def session():
    yield from press("ESC")  # the splash screen
    bpy.data.batch_remove(list(bpy.data.objects))
    bpy.context.preferences.system.viewport_aa = "OFF"
    view().spaces.active.overlay.show_overlays = False  # a software display is slow
    with in_view():
        bpy.ops.gridhop.add_shape(kind="SPHERE")
        bpy.data.objects["Model"].gridhop.settings.resolution = 16
        bpy.ops.gridhop.group_shapes()
        bpy.ops.gridhop.group_shapes()
        bpy.ops.ed.undo_push()
    yield from duplicate(alt=True)
    assert radii_after(0.25) == [0.25, 0.25]
    yield from press("Z", ctrl=True)
    assert radii_after(0.5) == [0.5]
    yield from press("Z", ctrl=True, shift=True)
    assert radii_after(0.75) == [0.75, 0.75]

    yield from duplicate(shift=True)
    assert radii_after(1) == [1, 1, 0.75]

    # A script's copy is not taken for the work of the Alt+D before it.
    yield from duplicate(alt=True)
    with in_view():
        bpy.ops.object.duplicate()
        bpy.ops.ed.undo_push()
    yield from idle()
    bpy.data.objects["Sphere.002"].gridhop.sphere.radius = 0.25
    assert radii_after(1) == [1, 1, 0.25, 0.25, 0.75]

    bpy.context.preferences.filepaths.temporary_directory = sys.argv[-1]
    count = len(bpy.data.objects)
    yield from press("C", ctrl=True)
    for key, shift, added in (("V", False, 3), ("Z", False, 0), ("Z", True, 3)):
        yield from press(key, ctrl=True, shift=shift)
        yield from idle()
        assert len(bpy.data.objects["Model"].gridhop.members) == count - 1 + added
        assert len(bpy.data.objects) == count + added


run(session())
