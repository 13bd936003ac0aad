"""The list in the sidebar, and the buttons beside it."""

import numpy as np
import pytest
from pytest import approx

from addon.kit import BALL, add, box_of, bpy, listed, ops, select, settle, solid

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
