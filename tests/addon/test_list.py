"""The list in the sidebar, and the buttons beside it."""

import numpy as np
import pytest
from pytest import approx

from addon.kit import BALL, add, box_of, bpy, listed, ops, select, settle, solid, vertices

pytestmark = pytest.mark.usefixtures("empty_file")


def test_the_list_follows_the_selection_both_ways():
    box, ball = add("BOX"), add()
    held = box.parent.gridhop
    assert held.active_member == 1
    held.active_member = 0
    assert bpy.context.object == box and bpy.context.selected_objects == [box]
    select(ball)
    assert held.active_member == 1


def test_a_cut_acts_only_on_the_shapes_above_it():
    model = add("BOX").parent
    add(at=(0, 0, 0.5), operation="SUBTRACT")
    settle()
    assert solid(model).volume == approx(1 - BALL / 2, rel=0.02)
    ops.move_shape(direction="UP")
    settle()
    assert listed(model) == ["Sphere", "Box"]
    assert solid(model).volume == approx(1, rel=0.02)


def test_a_group_contains_its_cuts():
    model = add("BOX").parent
    cone = add("CONE", at=(0, 0, 1.2))
    cut = add("CYLINDER", operation="SUBTRACT")
    cut.scale = (0.3, 0.3, 5)
    settle()
    assert solid(model).genus == 2
    select(cone, cut)
    ops.group_shapes()
    settle()
    assert listed(model) == ["Box", "Group", "  Cone", "  Cylinder"]
    assert solid(model).genus == 1
    select(cut)
    ops.move_shape(direction="OUT")
    settle()
    assert listed(model) == ["Box", "Group", "  Cone", "Cylinder"]
    assert solid(model).genus == 2
    ops.move_shape(direction="IN")
    select(cut.parent)
    ops.ungroup()
    settle()
    assert listed(model) == ["Box", "Cone", "Cylinder"]
    assert solid(model).genus == 2


def test_grouping_two_cuts_changes_nothing():
    model = add("BOX").parent
    cuts = [add(at=(x, 0, 0.5), operation="SUBTRACT") for x in (-0.5, 0.5)]
    settle()
    before = solid(model).volume
    select(*cuts)
    ops.group_shapes()
    settle()
    assert solid(model).volume == approx(before, rel=1e-4)


def test_the_buttons_duplicate_and_delete_a_group_with_its_shapes():
    model = add().parent
    ops.group_shapes()
    ops.duplicate_shape()
    bpy.context.object.location.x = 2
    settle()
    assert listed(model) == ["Group", "  Sphere", "Group.001", "  Sphere.001"]
    assert solid(model).components == 2
    ops.delete_shape()
    settle()
    assert solid(model).components == 1 and len(bpy.data.objects) == 3
    ops.delete_model()
    assert not bpy.data.objects


def test_a_new_mirror_reflects_across_the_model():
    model = add(at=(1, 0, 0)).parent
    ops.add_modifier(kind="MIRROR")
    settle()
    assert box_of(model)[:, 0] == approx((-1.5, 1.5), abs=0.02)
    ops.remove_modifier(index=0)
    settle()
    assert solid(model).components == 1


def test_a_modifier_takes_its_keyframes_when_it_moves():
    ball = add()
    ops.add_modifier(kind="SHELL")
    ops.add_modifier(kind="OFFSET")
    offset = ball.gridhop.modifiers[1].offset
    for frame, offset.distance in ((1, 0.0), (2, 0.5)):
        offset.keyframe_insert("distance", frame=frame)
    ops.move_modifier(index=1, direction="UP")
    for frame, radius in ((1, 0.5), (2, 1.0)):
        bpy.context.scene.frame_set(frame)
        assert box_of(ball.parent)[1] == approx(np.full(3, radius), abs=0.02)


def drive_radius(shape, target, path):
    driver = shape.driver_add("gridhop.sphere.radius").driver
    driver.type = "SUM"
    read = driver.variables.new().targets[0]
    read.id, read.data_path = target, path


def test_a_driver_follows_a_modifier_and_a_linked_copy_leaves_the_originals_keys():
    reader, shape, path = add(at=(2, 0, 0)), add(), "gridhop.modifiers[1].offset.distance"
    for kind in ("NOISE", "OFFSET"):
        ops.add_modifier(kind=kind)
    shape.gridhop.modifiers[1].offset.distance = 0.3
    shape.keyframe_insert(path, frame=1)
    drive_radius(reader, shape, path)
    ops.move_modifier(index=1, direction="UP")
    bpy.ops.object.duplicate(linked=True)
    ops.remove_modifier(index=0)
    shape.gridhop.modifiers[0].offset.distance = 0.1
    bpy.context.scene.frame_set(2)
    assert shape.gridhop.modifiers[0].offset.distance == approx(0.3)
    assert reader.gridhop.sphere.radius == approx(0.3)


def test_a_pasted_shapes_driver_reads_what_its_originals_does(tmp_path):
    bpy.context.preferences.filepaths.temporary_directory = str(tmp_path)
    box, ball = add("BOX"), add()
    drive_radius(ball, box, "scale[0]")
    settle()
    bpy.ops.view3d.copybuffer()
    bpy.ops.view3d.pastebuffer()
    settle()
    driver = bpy.data.objects["Sphere.001"].animation_data.drivers[0].driver
    assert driver.variables[0].targets[0].id == box


def test_picking_finds_a_shape_by_its_mirror_image():
    from gridhop_addon.operators.picking import shape_at

    box = add("BOX")
    hole = add(at=(0, 0, 0.6), operation="SUBTRACT")
    arm = add(at=(0.8, 0, 0))
    ops.group_shapes()
    ops.add_modifier(kind="MIRROR")
    depsgraph = bpy.context.evaluated_depsgraph_get()
    points = [(0, 0.5, -0.3), (0, 0, 0.1), (-1.3, 0, 0)]
    assert [shape_at(box.parent, point, depsgraph) for point in points] == [box, hole, arm]


def test_wires_can_follow_the_selection():
    box, ball = add("BOX"), add()
    box.parent.gridhop.all_wires = False
    for chosen in (box, ball):
        select(chosen)
        settle()
        assert [obj for obj in (box, ball) if obj.data.edges] == [chosen]
    box.parent.gridhop.all_wires = True
    settle()
    assert len(box.data.edges) == 12


def test_the_buttons_act_on_all_selected_shapes():
    box, ball, cone, torus = (add(kind) for kind in ("BOX", "SPHERE", "CONE", "TORUS"))
    model = box.parent
    select(ball, torus)
    ops.move_shape(direction="UP")
    assert listed(model) == ["Sphere", "Box", "Torus", "Cone"]
    ops.move_shape(direction="UP")
    assert listed(model) == ["Sphere", "Torus", "Box", "Cone"]
    ops.duplicate_shape()
    assert listed(model) == ["Sphere", "Torus", "Sphere.001", "Torus.001", "Box", "Cone"]
    ops.group_shapes()
    select(box, cone)
    ops.move_shape(direction="IN")
    assert listed(model)[2:] == ["Group", "  Sphere.001", "  Torus.001", "  Box", "  Cone"]
    select(ball, box, cone)
    ops.delete_shape()
    assert listed(model) == ["Torus", "Group", "  Sphere.001", "  Torus.001"]


def test_rows_are_selected_one_by_one_or_as_a_range():
    shapes = [add() for _ in range(4)]
    ops.select_shape(index=0)
    ops.select_shape(index=2, mode="RANGE")
    ops.select_shape(index=1, mode="TOGGLE")
    assert set(bpy.context.selected_objects) == {shapes[0], shapes[2]}


def test_a_folded_group_hides_its_rows_but_not_from_a_search():
    from gridhop_addon.ui.model_panel import rows_shown

    model = add().parent
    ops.group_shapes()
    ops.group_shapes()
    select(model)
    add("BOX")
    bpy.data.objects["Group"].gridhop.folded = True
    assert rows_shown(model.gridhop) == [True, True, False, True]
    ops.fold_groups()
    assert rows_shown(model.gridhop) == [True, False, False, True]
    assert rows_shown(model.gridhop, "sph") == [False, False, True, False]


def test_parent_lines_go_with_the_wires():
    model = add().parent
    area = next(a for a in bpy.data.screens["Layout"].areas if a.type == "VIEW_3D")
    for model.gridhop.all_wires in (False, True):
        assert area.spaces.active.overlay.show_relationship_lines == model.gridhop.all_wires


@pytest.mark.parametrize("kind", ["BOX", "TUBE", "GYROID", "FORMULA"])
def test_a_new_shape_suits_the_model_and_the_units(kind):
    from gridhop_addon.model.sizing import suitable_size

    assert suitable_size(bpy.context, None) == 1
    model = add(kind).parent
    ops.remesh()
    usual = box_of(model)
    ops.delete_model()
    bpy.context.scene.unit_settings.length_unit = "MILLIMETERS"
    assert suitable_size(bpy.context, None) == 0.02
    ops.add_shape(kind=kind, size=0.02)
    shape = bpy.context.object
    shape.parent.gridhop.settings.resolution = 32
    ops.remesh()
    assert box_of(shape.parent) == approx(0.02 * usual, abs=1e-4)
    assert shape.gridhop.blend <= 0.00201
    assert 0.005 <= suitable_size(bpy.context, shape.parent) <= 0.02


@pytest.mark.parametrize("kind", ["TWIST", "BEND", "TAPER", "NOISE", "ELONGATE"])
def test_a_new_modifier_does_the_same_at_any_size(kind):
    boxes = []
    for size in (1, 20, 0.02):
        model = add("BOX", size=size).parent
        ops.add_modifier(kind=kind, size=size)
        ops.remesh()
        boxes.append(box_of(model) / size)
        ops.delete_model()
    assert np.array(boxes[1:]) == approx(np.array(boxes[:1] * 2), abs=1e-3)


def test_the_wires_of_a_cylinders_rim_are_round():
    cylinder = add("CYLINDER")
    settle()
    points = vertices(cylinder)
    rim = points[np.isclose(abs(points[:, 2]), 0.498, atol=1e-5)]
    assert len(rim) > 100 and np.hypot(rim[:, 0], rim[:, 1]) == approx(0.5, abs=0.002)


def test_ungrouping_hands_down_a_groups_blend_and_muting():
    model = add("BOX").parent
    ball = add(at=(0.7, 0, 0), size=0.6)
    ops.group_shapes()
    bpy.context.object.gridhop.blend, bpy.context.object.gridhop.muted = 0.4, True
    ops.ungroup()
    assert ball.parent == model and ball.gridhop.muted and ball.gridhop.blend == approx(0.4)


def test_what_regrouping_cannot_keep_is_warned_of(capfd):
    add("BOX")
    low, high = (add(at=(x, 0, 0), size=0.6, operation="EMBOSS") for x in (0.5, 0.2))
    high.gridhop.depth = 0.15
    select(high, low)
    ops.group_shapes()
    ops.add_modifier(kind="TWIST")
    select(low)
    ops.add_modifier(kind="MIRROR")
    select(low.parent)
    ops.ungroup()
    said = "".join(capfd.readouterr())
    assert f"{high.name} has lost its own depth" in said and "Group has lost its Twist" in said
    assert f"the Mirror of {low.name} has left its old centre" in said
