"""Runs inside Blender's window: drags a ball away from a ring, and looks before letting go."""

import sys
from pathlib import Path

import bpy
import numpy as np

sys.path.insert(0, str(Path(__file__).parent))

from window import idle, in_view, move, on_screen, press, run, shown, turns, until, view

OUT = Path(sys.argv[sys.argv.index("--") + 1])


def listed():
    return sorted(obj.name for obj in bpy.context.view_layer.objects)


def session():
    yield from press("ESC")  # the splash screen
    bpy.data.batch_remove(list(bpy.data.objects))
    bpy.context.preferences.view.smooth_view = 0
    with in_view():
        bpy.ops.view3d.view_axis(type="FRONT")
        bpy.ops.gridhop.add_shape(kind="TORUS")
        bpy.context.object.location.x = -1
        bpy.ops.gridhop.add_shape(kind="SPHERE")
        bpy.context.object.location.x = 1
        bpy.ops.ed.undo_push()
    view().spaces.active.region_3d.view_distance = 8
    model = bpy.data.objects["Model"]
    yield from idle()
    rest, names, blocks = shown(model), listed(), len(bpy.data.objects)

    yield from move(*on_screen((1, 0, 0.3)))
    yield from press("G")
    yield from until(lambda: model.modifiers, "the pieces are up, before the hand moves")
    yield from press("ESC")
    yield from idle()
    assert len(bpy.data.objects) == blocks and not model.modifiers

    yield from press("G")
    for x in (1.2, 1.4, 1.6, 1.8):
        yield from move(*on_screen((x, 0, 0.3)))
    yield from until(lambda: shown(model)[:, 0].max() > 2.25, "the surface follows the drag")
    yield from turns(40)  # longer than a rest: the lattice must be held all the same
    held = shown(model)
    assert listed() == names and len(bpy.context.selected_objects) == 1

    yield from press("LEFTMOUSE")
    yield from idle()
    released = shown(model)
    assert len(bpy.data.objects) == blocks and not model.modifiers

    # Each of these undo steps was pushed while the pieces were up.
    for key, more in (("Z", {}), ("Z", {"shift": True})):
        yield from press(key, ctrl=True, **more)
        yield from idle()
        assert len(bpy.data.objects) == blocks and not bpy.data.objects["Model"].modifiers
    redone = shown(bpy.data.objects["Model"])
    np.savez(OUT / "drag", rest=rest, held=held, released=released, redone=redone)


run(session())
