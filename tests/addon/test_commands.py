"""Blender's Object menu, on models and shapes: what is seen stays, and nothing is lost."""

import numpy as np
import pytest
from pytest import approx

from addon.kit import (
    add,
    bpy,
    listed,
    notice,
    ops,
    reopen,
    scene_of,
    seen,
    select,
    settle,
    solid,
    status,
    vertices,
)

pytestmark = pytest.mark.usefixtures("empty_file")

OBJECT = bpy.ops.object
PROBES = np.random.default_rng(0).uniform(-3, 3, (300, 3))


def field(model):
    """At fixed points of the world, so that it does not depend on any lattice."""
    from gridhop_addon.model import tree

    shape = scene_of(model).shape
    inverse = np.array(tree.frame(model).inverted())
    return shape(PROBES @ inverse[:3, :3].T + inverse[:3, 3])


def figure(stretch=(1.5, 1.5, 1.5)):
    """With all that depends on a space: mirrors, blends, rounding, a twist, a tube and a group."""
    body = add("BOX")
    body.scale, body.rotation_euler, body.gridhop.box.rounding = (1, 0.5, 2), (0, 0, 0.4), 0.1
    ops.add_modifier(kind="TWIST")
    arm = add(at=(0.9, 0, 0.3), blend=0.3)
    arm.scale = (0.6,) * 3
    ops.add_modifier(kind="MIRROR")
    tail = add("TUBE", at=(0, 0.5, -0.5), blend=0.1)
    tail.rotation_euler, tail.scale = (0.3, 0, 1), (1.2,) * 3
    eye = add("CONE", at=(0.3, -0.4, 0.8), blend=0.1)
    ops.group_shapes()
    group, eye.location.x = bpy.context.object, 0.2
    group.scale, group.rotation_euler = (0.5,) * 3, (0, 0.3, 0)
    ops.add_modifier(kind="RADIAL_ARRAY")
    group.gridhop.modifiers[0].space = "LOCAL"
    model = body.parent
    model.location, model.rotation_euler, model.scale = (0.5, 0.2, 0), (0.2, 0, 0.5), stretch
    model.gridhop.settings.resolution = 12
    ops.remesh()
    return {"model": model, "body": body, "arm": arm, "tail": tail, "eye": eye, "group": group}


def to_cursor():
    bpy.context.scene.cursor.location = (1, -2, 0.5)
    OBJECT.origin_set(type="ORIGIN_CURSOR")


COMMANDS = {
    "all": OBJECT.transform_apply,
    "scale": lambda: OBJECT.transform_apply(location=False, rotation=False),
    "rotation": lambda: OBJECT.transform_apply(location=False, scale=False),
    "origin": to_cursor,
    "deltas": lambda: OBJECT.transforms_to_deltas(mode="ALL"),
}


@pytest.mark.parametrize(
    "command, stretch", [("all", (1.5, 1.5, 1.5)), *((name, (1, -2, 0.7)) for name in COMMANDS)]
)
def test_applying_transforms_changes_nothing_now_or_later(command, stretch):
    for chosen in ("everything", "model", "body", "tail", "group"):
        bpy.ops.wm.read_homefile(use_empty=True)
        parts = figure(stretch)
        model, arm = parts["model"], parts["arm"].gridhop.sphere
        arm.radius = 0.7
        later = field(model)
        arm.radius = 0.5
        before, points = field(model), seen(model)
        select(*(parts.values() if chosen == "everything" else [parts[chosen]]))
        COMMANDS[command]()
        assert field(model) == approx(before, abs=2e-4), chosen
        assert seen(model) == approx(points, abs=1e-4), chosen
        arm.radius = 0.7
        ops.remesh()  # which refuses hand edits
        assert field(model) == approx(later, abs=2e-4), chosen
        assert solid(model).volume > 0 and not notice(model)
        assert seen(model).mean(axis=0) == approx(points.mean(axis=0), abs=0.4), chosen


def test_applied_scale_reads_one_and_survives_saving_and_can_be_restored(tmp_path):
    ball = add()
    ball.scale = (2, 2, 3)
    COMMANDS["scale"]()
    reopen(tmp_path / "a.blend")
    ball = bpy.data.objects["Sphere"]
    assert ball.scale[:] == (1, 1, 1) and np.ptp(vertices(ball)[:, 2]) == approx(3, abs=0.05)
    assert np.ptp(seen(ball.parent), axis=0) == approx((2, 2, 3), abs=0.05)
    ops.restore_transform()
    ops.remesh()
    assert ball.scale[:] == approx((2, 2, 3))
    assert np.ptp(seen(ball.parent), axis=0) == approx((2, 2, 3), abs=0.05)


@pytest.mark.parametrize("together", [False, True])
def test_applying_a_models_transform_keeps_its_shapes_keyframes(together):
    ball = add()
    model = ball.parent
    for frame, ball.location.x in ((2, 1), (1, 0)):
        ball.keyframe_insert("location", frame=frame)
    model.location.x, model.scale = 5, (2, 2, 2)
    ops.remesh()
    select(*[ball] * together, model)
    OBJECT.transform_apply()
    bpy.context.view_layer.update()
    bpy.context.scene.frame_set(2)
    assert seen(model).mean(axis=0) == approx((7, 0, 0), abs=0.01)
    assert np.ptp(seen(model), axis=0) == approx(2, abs=0.02)


@pytest.mark.parametrize("kind, text", [("EXTRUDE", "B"), ("EXTRUDE", ""), ("REVOLVE", "")])
@pytest.mark.parametrize("command", ["scale", "origin"])
def test_flat_curves_and_text_take_what_blender_lets_them(kind, text, command):
    shape = add(kind, text=text)
    shape.scale = (2, 1.5, 3)
    before = field(shape.parent)
    COMMANDS[command]()
    assert field(shape.parent) == approx(before, abs=2e-4)


def test_clearing_transforms_is_not_taken_for_applying_them():
    parts = figure()
    select(*parts.values())
    for clear in (OBJECT.location_clear, OBJECT.rotation_clear, OBJECT.scale_clear):
        clear()
    shape = scene_of(parts["model"]).shape
    assert {(s.location, s.scaling) for s in shape.children} == {((0, 0, 0), (1, 1, 1))}


def test_geometry_to_origin_moves_a_model_with_its_shapes():
    model = add(at=(3, 0, 0)).parent
    ops.remesh()
    select(model)
    OBJECT.origin_set(type="GEOMETRY_ORIGIN")
    model.gridhop.settings.resolution += 1
    ops.remesh()
    assert seen(model).mean(axis=0) == approx((0, 0, 0), abs=0.01)
    assert model.children[0].matrix_world.translation.length < 0.01


def test_hand_edits_outlast_an_applied_transform():
    parts = figure()
    model = parts["model"]
    before = field(model)
    model.data.vertices[0].co.z += 0.05
    select(model)
    OBJECT.transform_apply()
    assert field(model) == approx(before, abs=2e-4)
    parts["arm"].gridhop.blend = 0.2
    with pytest.raises(RuntimeError, match="hand edits"):
        ops.remesh()


def test_undo_and_redo_across_an_applied_transform():
    before = field(figure()["model"])
    select(*bpy.data.objects)
    bpy.ops.ed.undo_push(message="Before")
    handlers = bpy.app.handlers.depsgraph_update_post
    ours = handlers[:]
    handlers.clear()  # as in the window, where the step is stored before any handler runs
    OBJECT.transform_apply()
    bpy.ops.ed.undo_push(message="Apply")
    handlers.extend(ours)
    for step in (bpy.ops.ed.undo, bpy.ops.ed.redo, bpy.ops.ed.undo):
        step()
        assert field(bpy.data.objects["Model"]) == approx(before, abs=2e-4)


def test_a_mesh_joined_into_a_shape_is_given_back():
    ball = add()
    bpy.ops.mesh.primitive_monkey_add(location=(3, 0, 0))
    monkey = bpy.context.object
    monkey.data.materials.append(bpy.data.materials.new("Fur"))
    before = seen(monkey)
    select(monkey, ball)
    OBJECT.join()
    settle()
    monkey = bpy.data.objects["Suzanne"]
    assert seen(monkey) == approx(before, abs=1e-5) and len(monkey.data.polygons) == 500
    assert monkey.data.uv_layers and monkey.data.materials[-1].name == "Fur"
    assert not ball.data.polygons and "Suzanne" in notice(ball.parent)


@pytest.mark.parametrize("into", ["shape", "model", "mesh"])
def test_joining_shapes_loses_none_of_them(into):
    box, ball = add("BOX"), add(at=(1, 0, 0))
    model = box.parent
    ops.remesh()
    bpy.ops.mesh.primitive_cube_add()
    target = {"shape": box, "model": model, "mesh": bpy.context.object}[into]
    count = len(target.data.vertices)
    select(box, ball, target)
    OBJECT.join()
    settle()
    assert listed(model) == ["Box", "Sphere"] and "Sphere" in notice(model)
    assert len(target.data.vertices) == count
    ball.location.x = 2
    select(model)
    ops.remesh()
    assert solid(model).components == 2


@pytest.mark.parametrize("receiver", ["shape", "model"])
def test_linking_a_meshs_data_never_overwrites_it(receiver):
    box = add("BOX")
    model = box.parent
    bpy.ops.mesh.primitive_monkey_add()
    monkey = bpy.context.object
    select(box if receiver == "shape" else model, monkey)
    OBJECT.make_links_data(type="OBDATA")
    select(model)
    ops.remesh(hand_edits="DISCARD")
    assert len(monkey.data.polygons) == 500 and solid(model).volume == approx(1, rel=0.02)


def test_wires_moved_as_a_whole_move_the_shape_and_other_edits_are_explained():
    box = add("BOX")
    OBJECT.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.transform.resize(value=(3, 1, 1))
    OBJECT.mode_set(mode="OBJECT")
    ops.remesh()
    assert solid(box.parent).volume == approx(3, rel=0.03) and not notice(box.parent)
    box.data.vertices[0].co.z = 5
    settle()
    assert vertices(box)[:, 2].max() == 0.5 and "drawn again" in notice(box.parent)


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("modifier", [False, True])
def test_convert_to_mesh_gives_an_ordinary_object(keep, modifier):
    ball = add()
    model = ball.parent
    if modifier:
        model.modifiers.new("Mine", "DISPLACE")
    select(model)
    OBJECT.convert(target="MESH", keep_original=keep)
    plain = bpy.context.object
    assert plain.gridhop.role == "NONE" and (model.gridhop.role == "MODEL") == keep
    assert len(bpy.data.objects) == 2 + keep
    before = solid(plain).volume
    bpy.data.objects.remove(ball)
    settle()
    assert solid(plain).volume == before > 0.5


def test_a_converted_model_can_be_made_a_model_again():
    ball = add()
    model = ball.parent
    select(model)
    OBJECT.convert(target="MESH")
    assert ball.hide_get()
    ops.revive()
    ball.location.x = 3
    ops.remesh()
    assert not ball.hide_get() and seen(model)[:, 0].min() > 2


def test_commands_that_are_not_convert_leave_a_model_live():
    ball = add()
    model = ball.parent
    ops.remesh()
    select(model)
    for command in (
        lambda: OBJECT.origin_set(type="ORIGIN_GEOMETRY"),
        OBJECT.transform_apply,
        OBJECT.shade_flat,
        OBJECT.visual_transform_apply,
        lambda: OBJECT.make_single_user(object=True, obdata=True),
        lambda: OBJECT.make_local(type="ALL"),
        OBJECT.editmode_toggle,
        OBJECT.editmode_toggle,
    ):
        command()
        ball.location.x += 0.25
        settle()
        assert model.gridhop.role == "MODEL"
    assert seen(model).mean(axis=0) == approx((2, 0, 0), abs=0.01) and not status(model).edited


@pytest.mark.parametrize("kind, target", [("BOX", "MESH"), ("BOX", "CURVE"), ("TUBE", "MESH")])
def test_a_converted_shape_is_still_that_shape(kind, target):
    model = add(kind, at=(1, 0, 0)).parent
    before = field(model)
    OBJECT.convert(target=target)
    settle()
    assert field(model) == approx(before) and (notice(model) or target == "CURVE")
    assert listed(model) == [kind.title()] and len(bpy.data.objects) == 2


def test_shapes_follow_their_model_to_another_collection():
    old, new = (bpy.data.collections.new(name) for name in ("Old", "New"))
    for collection in (old, new):
        bpy.context.scene.collection.children.link(collection)
    layer = bpy.context.view_layer
    layer.active_layer_collection = layer.layer_collection.children["Old"]
    parts = figure()
    model, before = parts["model"], listed(parts["model"])
    new.objects.link(model)
    old.objects.unlink(model)
    layer.update()
    assert not old.objects and set(new.objects) == set(parts.values())
    bpy.data.collections.remove(old)
    assert listed(model) == before


@pytest.mark.parametrize("rigged_model", [False, True])
def test_a_shape_on_a_bone_outside_its_model_stays_in_the_model(tmp_path, rigged_model):
    first, ball, _ = add("BOX"), add(at=(0, 0, 2)), add("CONE")
    model = first.parent
    OBJECT.armature_add()
    rig = bpy.context.object
    model.parent = rig if rigged_model else None
    select(ball, rig)
    rig.data.bones.active = rig.data.bones[0]
    OBJECT.parent_set(type="BONE")
    assert listed(model) == ["Box", "Sphere", "Cone"]
    for frame, rig.pose.bones[0].location.x in ((1, 0), (2, 3)):
        rig.pose.bones[0].keyframe_insert("location", frame=frame)
    reopen(tmp_path / "a.blend")
    model, ball = bpy.data.objects["Model"], bpy.data.objects["Sphere"]
    bpy.context.scene.frame_set(2)
    assert seen(model).max(axis=0) == approx((3.5, 0.5, 2.5), abs=0.06)
    model.location.x = -1
    settle()
    assert seen(model)[:, 0].max() == approx(3.5, abs=0.06)
    select(ball)
    OBJECT.parent_clear()
    assert listed(model) == ["Box", "Cone"]


def test_duplicating_a_group_copies_its_shapes():
    parts = figure()
    select(parts["group"])
    ops.group_shapes()
    for also in ([], [parts["eye"]]):
        select(*also, bpy.data.objects["Group.001"])
        OBJECT.duplicate()
        rows = listed(parts["model"])[3:]
        assert [row.split(".")[0] for row in rows] == ["Group", "  Group", "    Cone"] * (
            2 + len(also)
        )
    assert parts["eye"].parent == parts["group"]


@pytest.mark.parametrize(
    "chosen, added", [("arm", ["Sphere"]), ("group", ["Group", "  Cone"]), ("eye", ["Cone"])]
)
def test_pasting_a_shape_adds_that_shape(chosen, added, tmp_path):
    bpy.context.preferences.filepaths.temporary_directory = str(tmp_path)
    parts = figure()
    model, place = parts["model"], parts[chosen].matrix_world.copy()
    select(parts[chosen])
    bpy.ops.view3d.copybuffer()
    select(model)
    bpy.ops.view3d.pastebuffer()
    settle()
    assert [row.split(".")[0] for row in listed(model)[5:]] == added
    assert len(bpy.data.objects) == len(parts) + len(added)
    assert np.array(bpy.context.object.matrix_world) == approx(np.array(place), abs=1e-5)
    select(model)
    bpy.ops.view3d.copybuffer()
    bpy.ops.view3d.pastebuffer()
    assert len(listed(bpy.data.objects["Model.001"])) == len(listed(model))


def test_a_model_appended_after_a_paste_is_whole(tmp_path):
    bpy.context.preferences.filepaths.temporary_directory = str(tmp_path)
    select(figure()["arm"])
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.mesh.primitive_cube_add()
    bpy.ops.view3d.copybuffer()
    bpy.ops.view3d.pastebuffer()
    bpy.ops.wm.append(directory=f"{tmp_path}/a.blend/Object/", filename="Model")
    assert len(listed(bpy.data.objects["Model"])) == 5


def test_a_full_copy_of_the_scene_has_a_whole_model_of_its_own():
    parts = figure()
    before = field(parts["model"])
    bpy.ops.scene.new(type="FULL_COPY")
    assert field(bpy.data.objects["Model.001"]) == approx(before)
    assert len(bpy.data.objects) == 2 * len(parts) and len(listed(parts["model"])) == 5


def test_blenders_exporters_write_no_wires(tmp_path):
    model = figure()["model"]
    add("EXTRUDE", text="A")
    ops.remesh()
    count = len(model.data.vertices)
    for options in ({}, {"apply_modifiers": False}):
        bpy.ops.wm.obj_export(filepath=str(tmp_path / "a.obj"), **options)
        kinds = [line[:2] for line in (tmp_path / "a.obj").read_text().splitlines()]
        # Before 5.2, a curve leaves one point.
        assert options or ("l " not in kinds and kinds.count("v ") in (count, count + 1))
    bpy.ops.wm.ply_export(filepath=str(tmp_path / "a.ply"), ascii_format=True)
    assert "element edge" not in (tmp_path / "a.ply").read_text()
    bpy.ops.export_scene.fbx(filepath=str(tmp_path / "a.fbx"))
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.fbx(filepath=str(tmp_path / "a.fbx"))
    drawn = [obj.name for obj in bpy.data.objects if obj.type == "MESH" and obj.data.edges]
    assert drawn == ["Model"]
