"""Shapes are ordinary objects: Blender's own tools work on them."""

import math

import numpy as np
import pytest
from pytest import approx

from addon.kit import (
    BALL,
    add,
    box_of,
    bpy,
    listed,
    ops,
    reopen,
    select,
    settle,
    solid,
    status,
    vertices,
)

pytestmark = pytest.mark.usefixtures("empty_file")


def two_balls():
    left, right = add(at=(-1, 0, 0)), add(at=(1, 0, 0))
    left.name, right.name = "Left", "Right"
    settle()
    return left.parent, left, right


def test_a_script_meshes_a_sphere_in_the_default_scene():
    bpy.ops.wm.read_homefile(use_factory_startup=True)
    ops.add_shape(kind="SPHERE")
    ops.remesh()
    shape = bpy.context.object
    assert solid(shape.parent).volume == approx(BALL, rel=0.002)
    assert shape.hide_render and shape.data.edges and not shape.data.polygons
    assert len(bpy.data.objects["Cube"].data.vertices) == 8


def test_a_shape_appears_at_the_cursor_of_a_moved_model():
    model = add().parent
    model.location, model.rotation_euler = (5, 0, 0), (0, 0, 1)
    bpy.context.scene.cursor.location = (1, 2, 3)
    ops.add_shape(kind="BOX")
    bpy.context.view_layer.update()
    assert bpy.context.object.matrix_world.translation[:] == approx((1, 2, 3), abs=1e-5)


@pytest.mark.parametrize("mode", ["XYZ", "ZYX", "QUATERNION"])
def test_move_rotate_and_scale_reach_the_mesh(mode):
    box = add("BOX", at=(1, 2, 3))
    box.scale, box.rotation_euler = (2, -1, 0.5), (0, 0, math.pi / 2)
    box.rotation_mode = mode
    settle()
    assert box_of(box.parent) == approx(np.array([[0.5, 1, 2.75], [1.5, 3, 3.25]]), abs=1e-3)


def test_a_turned_shape_in_a_stretched_carrier_is_sheared():
    box = add("BOX")
    model, carrier = box.parent, bpy.data.objects.new("Carrier", None)
    bpy.context.collection.objects.link(carrier)
    carrier.parent, carrier.scale = model, (2, 1, 1)
    box.parent, box.rotation_euler = carrier, (0, 0, 0.5)
    model.gridhop.settings.resolution = 64
    settle()
    inverse = np.array(box.matrix_world.inverted())
    within = vertices(model) @ inverse[:3, :3].T + inverse[:3, 3]
    assert abs(within).max(axis=1) == approx(0.5, abs=0.03)


def test_a_shape_parented_to_a_shape_follows_it():
    model, left, right = two_balls()
    select(right, left)
    bpy.ops.object.parent_set()
    left.location.z = 2
    settle()
    assert solid(model).components == 2
    assert box_of(model)[:, 2] == approx((1.5, 2.5), abs=0.02)


def test_a_constraint_moves_a_shape():
    ball, target = add(), bpy.data.objects.new("Target", None)
    bpy.context.collection.objects.link(target)
    ball.constraints.new("COPY_LOCATION").target = target
    settle()
    target.location.y = 3
    settle()
    assert box_of(ball.parent).mean(axis=0) == approx((0, 3, 0), abs=0.01)


def test_a_shape_can_leave_one_model_for_another():
    first, _, right = two_balls()
    ops.new_model()
    second = add("BOX", at=(0, 0, 5)).parent
    select(right, second)
    bpy.ops.object.parent_set()
    settle()
    assert (solid(first).components, solid(second).components) == (1, 2)
    bpy.ops.object.parent_clear(type="CLEAR_KEEP_TRANSFORM")
    settle()
    assert listed(second) == ["Box"]


def test_duplicate_and_delete():
    model, left, right = two_balls()
    select(left)
    bpy.ops.object.duplicate()
    bpy.context.object.location.z = 2
    settle()
    assert listed(model) == ["Left", "Left.001", "Right"]
    assert solid(model).components == 3
    select(left, right)
    bpy.ops.object.delete()
    settle()
    assert solid(model).volume == approx(BALL, rel=0.02)
    assert sorted(obj.name for obj in bpy.data.objects) == ["Left.001", "Model"]
    bpy.data.objects.remove(bpy.data.objects["Left.001"])
    settle()
    assert solid(model).volume == approx(BALL, rel=0.02) and "last mesh" in status(model).error
    add("BOX")
    settle()
    assert solid(model).volume == approx(1, rel=0.02) and not status(model).error


def test_deleting_a_group_alone_leaves_its_shapes_where_they_were():
    model, left, right = two_balls()
    select(left, right)
    ops.group_shapes()
    bpy.context.object.location.z = 1
    settle()
    before = box_of(model)
    bpy.ops.object.delete()
    settle()
    assert listed(model) == ["Left", "Right"]
    assert box_of(model) == approx(before, abs=1e-4)


def test_hiding_hides_the_wires_and_muting_removes_the_shape():
    model, left, right = two_balls()
    left.hide_set(True)
    right.hide_viewport = True
    right.location.x = 2
    settle()
    assert box_of(model)[:, 0] == approx((-1.5, 2.5), abs=0.03)
    left.gridhop.muted = True
    settle()
    assert solid(model).components == 1


def test_moving_or_renaming_a_model_does_not_remesh_it():
    model, left, right = two_balls()
    right.rotation_mode = "QUATERNION"
    settle()
    model.data.gridhop.report = "untouched"
    model.location, model.rotation_euler, model.scale = (1e3, 0.1, 7), (1, 2, 3), (1, 2, 3)
    left.name, model.name = "Other", "Thing"
    settle()
    assert model.data.gridhop.report == "untouched"


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("shapes", [0, 1, 2])
def test_a_duplicated_model_is_independent(linked, shapes):
    model, left, right = two_balls()
    before = vertices(model)
    select(*[left, right][:shapes], model)
    bpy.ops.object.duplicate(linked=linked)
    copy = bpy.context.object
    settle()
    assert listed(copy) == ["Left.001", "Right.001"]
    assert listed(model) == ["Left", "Right"]
    bpy.data.objects["Right.001"].gridhop.sphere.radius = 1
    settle()
    assert box_of(copy)[1, 0] == approx(2, abs=0.02)
    assert np.array_equal(vertices(model), before)
    assert right.dimensions.x == approx(1, abs=0.01)


def test_undo_and_redo():
    two_balls()
    bpy.ops.ed.undo_push(message="Before")
    bpy.data.objects["Right"].location.x = 3
    bpy.context.view_layer.update()
    bpy.ops.ed.undo_push(message="Move")  # as in the window: before the mesh has caught up
    settle()
    for step, reach in ((bpy.ops.ed.undo, 1.5), (bpy.ops.ed.redo, 3.5), (bpy.ops.ed.undo, 1.5)):
        step()
        settle()
        model = bpy.data.objects["Model"]
        assert box_of(model)[1, 0] == approx(reach, abs=0.03)
        assert not status(model).edited


def test_a_reopened_model_is_not_remeshed_and_is_still_live(tmp_path):
    model, _, _ = two_balls()
    model.data.gridhop.report = "untouched"
    reopen(tmp_path / "a.blend")
    settle()
    model = bpy.data.objects["Model"]
    assert model.data.gridhop.report == "untouched"
    bpy.data.objects["Left"].location.x = -2
    settle()
    assert box_of(model)[0, 0] == approx(-2.5, abs=0.03)


@pytest.mark.parametrize("by", ["operator", "script"])
def test_appending_a_model_brings_its_shapes(tmp_path, by):
    two_balls()
    path = str(tmp_path / "a.blend")
    bpy.ops.wm.save_as_mainfile(filepath=path)
    bpy.ops.wm.read_homefile(use_empty=True)
    if by == "operator":
        bpy.ops.wm.append(directory=f"{path}/Object/", filename="Model")
    else:
        with bpy.data.libraries.load(path) as (_, loaded):
            loaded.objects = ["Model"]
        bpy.context.collection.objects.link(loaded.objects[0])
    settle()
    bpy.context.scene.objects["Right"].location.x = 2
    settle()
    assert box_of(bpy.data.objects["Model"])[:, 0] == approx((-1.5, 2.5), abs=0.03)


def test_a_linked_model_keeps_its_mesh(tmp_path):
    two_balls()
    path = str(tmp_path / "a.blend")
    bpy.ops.wm.save_as_mainfile(filepath=path)
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.wm.link(directory=f"{path}/Object/", filename="Model")
    settle()
    select(bpy.data.objects["Model"])
    with pytest.raises(RuntimeError, match="linked from another file"):
        ops.remesh()
    assert solid(bpy.data.objects["Model"]).components == 2


@pytest.mark.parametrize("smooth", [True, False])
def test_materials_modifiers_and_shading_survive_remeshing(smooth):
    model, left, right = two_balls()
    model.data.materials.append(bpy.data.materials.new("Mine"))
    model.modifiers.new("Mine", "DISPLACE")
    select(model)
    bpy.ops.object.shade_smooth() if smooth else bpy.ops.object.shade_flat()
    left.gridhop.muted = right.gridhop.muted = True
    settle()
    left.gridhop.muted, left.gridhop.color = False, (1, 0, 0)
    settle()
    assert solid(model).components == 1
    assert [m.name for m in (*model.data.materials, *model.modifiers)] == ["Mine", "Mine"]
    assert {face.use_smooth for face in model.data.polygons} == {smooth}


def test_a_bone_carries_a_shape():
    ball = add()
    model = ball.parent
    bpy.ops.object.armature_add()
    rig = bpy.context.object
    rig.parent = model
    select(ball, rig)
    rig.data.bones.active = rig.data.bones[0]
    bpy.ops.object.parent_set(type="BONE")
    for frame, rig.pose.bones[0].location.x in ((1, 0), (2, 3)):
        rig.pose.bones[0].keyframe_insert("location", frame=frame)
    for frame, x in ((1, 0), (2, 3)):
        bpy.context.scene.frame_set(frame)
        assert box_of(model).mean(axis=0) == approx((x, 0, 0), abs=0.01)
