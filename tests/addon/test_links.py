"""Linked duplicates. Alt+D on a group needs the window: see `inside/duplicating.py`."""

import pytest
from pytest import approx

from addon.kit import add, box_of, bpy, ops, reopen, scene_of, seen, select, settle

pytestmark = pytest.mark.usefixtures("empty_file")

OBJECT = bpy.ops.object


def twins(kind="SPHERE"):
    first = add(kind)
    OBJECT.duplicate(linked=True)
    bpy.context.object.location.x = 3
    return first, bpy.context.object


def balls():
    return [obj.gridhop.sphere for obj in bpy.data.objects if obj.name.startswith("Sphere")]


def test_a_linked_duplicate_shares_its_form_until_made_single_user():
    ball = add()
    OBJECT.duplicate(linked=True)
    twin, twin.location.x = bpy.context.object, 3
    twin.gridhop.sphere.radius, twin.gridhop.color = 1, (1, 0, 0)
    settle()
    assert ball.gridhop.sphere.radius == 1 and not ball.gridhop.use_color
    ball.gridhop.sphere.radius = 0.75
    settle()
    assert seen(ball.parent)[:, 0].max() == approx(3.75, abs=0.05)
    OBJECT.make_single_user(obdata=True)
    twin.gridhop.sphere.radius = 0.2
    assert ball.gridhop.sphere.radius == 0.75


def test_a_linked_copy_of_nested_groups_stays_linked_in_a_file(tmp_path):
    add()
    ops.group_shapes()
    ops.group_shapes()
    ops.duplicate_shape(linked=True)
    bpy.context.object.location.x = 3
    ops.duplicate_shape()
    bpy.context.object.location.x = 0
    reopen(tmp_path / "a.blend")
    balls()[0].radius = 1
    settle()
    assert [ball.radius for ball in balls()] == [1, 1, 0.5]
    assert box_of(bpy.data.objects["Model"])[1, 0] == approx(4, abs=0.05)


@pytest.mark.parametrize("command", ["group", "model", "button", "paste"])
def test_copies_of_linked_shapes_are_linked_to_each_other_alone(command, tmp_path):
    bpy.context.preferences.filepaths.temporary_directory = str(tmp_path)
    first, second = twins()
    model = first.parent
    select(first, second)
    ops.group_shapes()
    if command == "paste":
        bpy.ops.view3d.copybuffer()
        bpy.ops.view3d.pastebuffer()
    else:
        select(model if command == "model" else first.parent)
        (ops.duplicate_shape if command == "button" else OBJECT.duplicate)()
    settle()
    balls()[0].radius, balls()[-1].radius = 1, 0.25
    assert [ball.radius for ball in balls()] == [1, 1, 0.25, 0.25]


def test_link_object_data_gives_the_whole_form_of_the_active_shape():
    other, box = add("BOX"), add("BOX")
    box.gridhop.box.size, box.gridhop.box.rounding = (1, 2, 3), 0.25
    select(other, box)
    OBJECT.make_links_data(type="OBDATA")
    forms = [(shape.size, shape.rounding) for shape in scene_of(box.parent).shape.children]
    assert forms == [((1, 2, 3), 0.25)] * 2


def test_converting_a_linked_curve_leaves_its_twin_as_it_was():
    model = twins("TUBE")[0].parent
    before = scene_of(model).shape
    OBJECT.convert(target="MESH")
    settle()
    assert scene_of(model).shape.children[0] == before.children[0]


def test_linked_formulas_share_their_text_block():
    first, second = twins("FORMULA")
    first.gridhop.formula.source = text = bpy.data.texts.new("Ball")
    assert second.gridhop.formula.source == text


@pytest.mark.parametrize("active", [0, 1])
def test_keyframes_on_a_form_move_every_shape_that_shares_it(active):
    pair = twins()
    form = pair[0].gridhop.sphere
    for frame, form.radius in ((1, 0.5), (2, 1), (3, 0.75)):
        form.keyframe_insert("radius", frame=frame)
    select(pair[active])
    for frame, radius in ((2, 1), (1, 0.5), (3, 0.75)):
        bpy.context.scene.frame_set(frame)
        assert box_of(pair[0].parent)[:, 0] == approx((-radius, 3 + radius), abs=0.05)


def test_linked_shapes_have_wires_only_while_one_of_them_is_selected():
    first, second = twins("BOX")
    first.parent.gridhop.all_wires = False
    for chosen, edges in ((first.parent, 0), (second, 12), (first, 12), (first.parent, 0)):
        select(chosen)
        settle()
        assert len(first.data.edges) == edges
