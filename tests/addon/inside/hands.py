"""Runs inside Blender's window: an artist drags handles, and places and cuts with the tool."""

import sys
from pathlib import Path

import bpy
import numpy as np

sys.path.insert(0, str(Path(__file__).parent))

from window import click, event, idle, in_view, move, on_screen, press, run, turns, until, view

OUT = Path(sys.argv[sys.argv.index("--") + 1])


def record(name):
    """Wait for the add-on to fall idle, and keep the mesh for the test to judge."""
    yield from idle()
    mesh = bpy.data.objects["Model"].data
    faces = [face.vertices[:] for face in mesh.polygons]
    np.savez(OUT / name, vertices=[v.co[:] for v in mesh.vertices], faces=faces)


def pull(start, end, **keys):
    """Press at one point and move to another, and keep the button down."""
    yield from move(*on_screen(start))
    event("LEFT_CTRL", "PRESS" if keys else "RELEASE", **keys)  # a drag asks the keyboard's state
    yield from turns()
    event("LEFTMOUSE", "PRESS", **keys)
    for share in (0.3, 0.6, 1):
        yield from move(*on_screen(np.add(start, share * np.subtract(end, start))), **keys)


def release():
    event("LEFTMOUSE", "RELEASE")
    yield from turns()


def undo():
    yield from move(*on_screen((-1.5, 0, 1.2)))
    yield from press("Z", ctrl=True)


def reach():
    """How far along x the model is drawn just now."""
    depsgraph = bpy.context.evaluated_depsgraph_get()
    hit, point, *_ = bpy.context.scene.ray_cast(depsgraph, (5, 0.01, 0.01), (-1, 0, 0))
    return point.x if hit else 0


def use_a_small_curve():
    """Only a button sizes it, and a button needs the window."""
    with in_view():
        bpy.ops.curve.primitive_bezier_circle_add(radius=0.01)
        bpy.ops.gridhop.use_curve("INVOKE_DEFAULT", kind="TUBE")
        assert round(bpy.context.object.gridhop.tube.radius, 6) == 0.001


def turn_a_dial():
    bpy.data.batch_remove(list(bpy.data.objects))
    with in_view():
        bpy.ops.gridhop.add_shape(kind="TORUS")
        ring = bpy.context.object
    ring.parent.gridhop.settings.resolution, ring.rotation_euler.x = 32, np.pi / 2
    ring.gridhop.torus.angle = np.radians(180)
    bpy.context.scene.tool_settings.use_keyframe_insert_auto = True
    yield from idle()
    handles = sys.modules["bl_ext.user_default.gridhop.viewport.handles"]
    with in_view():
        dial = next(handle for handle in handles.current(bpy.context) if handle.is_dial)
    yield from pull(dial.position(), dial.position(134), ctrl=True)
    yield from release()
    ring.gridhop.torus.angle = 1
    bpy.context.scene.frame_set(2)  # which the key outlasts
    assert round(np.degrees(ring.gridhop.torus.angle), 3) == 135


def session():
    yield from press("ESC")  # the splash screen
    bpy.data.batch_remove(list(bpy.data.objects))
    bpy.context.preferences.view.smooth_view = 0
    bpy.context.preferences.system.viewport_aa = "OFF"
    view().spaces.active.overlay.show_overlays = False  # a software display is slow
    with in_view():
        bpy.ops.view3d.view_axis(type="FRONT")
        bpy.ops.gridhop.add_shape(kind="BOX", blend=0)
        bpy.data.objects["Model"].gridhop.settings.resolution = 64
        bpy.ops.ed.undo_push()
    view().spaces.active.region_3d.view_distance = 5
    yield from record("box")

    yield from pull((0.5, 0, 0), (0.8, 0, 0))
    yield from until(lambda: reach() > 0.75, "the mesh follows the handle")
    yield from release()
    yield from record("widened")
    yield from undo()
    yield from record("widening undone")

    yield from pull((0.5, 0, 0), (0.9, 0, 0))
    yield from until(lambda: reach() > 0.85, "the mesh follows the handle")
    yield from press("ESC")
    yield from release()
    yield from record("widening cancelled")

    yield from pull((0, 0, 0.5), (0, 0, 0.715), ctrl=True)
    yield from release()
    yield from record("snapped")
    yield from undo()

    with in_view():
        bpy.ops.wm.tool_set_by_id(name="gridhop.place")
    yield from record("snapping undone")
    for name, keys in {"placed": {}, "cut": {"ctrl": True}}.items():
        yield from pull((0.1, -0.5, -0.1), (0.4, -0.5, -0.1), **keys)
        yield from release()
        yield from record(name)
        yield from undo()
        yield from record(f"{name} undone")

    yield from pull((0.1, -0.5, -0.1), (0.4, -0.5, -0.1))
    yield from until(lambda: "Sphere" in bpy.data.objects, "the shape is there before the release")
    yield from press("ESC")
    yield from release()
    yield from record("placing cancelled")
    assert sorted(bpy.data.objects.keys()) == ["Box", "Model"]
    assert bpy.context.view_layer.objects.active.name == "Box"

    event("LEFT_CTRL", "RELEASE")
    yield from click(*on_screen((-1.5, 0, 1.2)))
    yield from until(lambda: not bpy.context.selected_objects, "a plain click deselects")

    use_a_small_curve()
    yield from turn_a_dial()


run(session())
