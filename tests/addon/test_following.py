"""The pieces that stand in for a model during a drag."""

import time

import numpy as np
import pytest
from pytest import approx

import gridhop as gh
from addon.kit import (
    add,
    box_of,
    bpy,
    reopen,
    scene_of,
    select,
    settle,
    solid,
    status,
    tick,
    tick_until,
    vertices,
)
from gridhop_addon.live import following, interface, overlay, scheduler
from gridhop_addon.model import wires

pytestmark = pytest.mark.usefixtures("empty_file")


def drawn(model):
    """The meshes that the viewport has for it, with their vertices."""
    for instance in bpy.context.evaluated_depsgraph_get().object_instances:
        owner = instance.parent if instance.is_instance else instance.object
        if owner.original == model and instance.object.data.vertices:
            yield instance.object.data, vertices(instance.object)


def shown(model):
    return np.concatenate([points for _, points in drawn(model)])


def litter():
    kinds = bpy.data.objects, bpy.data.meshes, bpy.data.collections, bpy.data.node_groups
    found = [*(block for kind in kinds for block in kind)]
    found += [modifier for obj in bpy.data.objects for modifier in obj.modifiers]
    return [block.name for block in found if "gridhop preview" in block.name.lower()]


def drag(shape, x):
    shape.location.x = x
    tick()
    tick_until(lambda: scheduler.works[shape.parent.session_uid].stage == scheduler.Stage.WAIT)


@pytest.fixture
def held(monkeypatch):
    """A ball beside a ring, in the middle of a drag that has taken it out of the old bounds."""
    model = add("TORUS", at=(-1, 0, 0)).parent
    shape = add(at=(1, 0, 0))
    model.gridhop.settings.resolution = 60
    settle()
    monkeypatch.setattr(interface, "is_dragging", lambda: True)
    drag(shape, 1.2)
    drag(shape, 1.5)
    return shape


def release(monkeypatch):
    monkeypatch.setattr(interface, "is_dragging", lambda: False)
    settle()


@pytest.mark.parametrize("moves", [False, True])
def test_the_pieces_go_up_when_a_shape_is_grabbed_and_down_when_it_is_let_go(moves, monkeypatch):
    ball = add()
    model = ball.parent
    settle()
    monkeypatch.setattr(interface, "is_dragging", lambda: True)
    ball.location.x = 0  # as Blender does on G
    for _ in range(3):
        tick()
        assert overlay.is_up(model)
        assert {*map(tuple, vertices(model))} <= {*map(tuple, shown(model))}
    if moves:
        drag(ball, 0.3)
        assert shown(model)[:, 0].max() == approx(0.8, abs=0.02)
    release(monkeypatch)
    assert not litter() and box_of(model)[1, 0] == approx(0.5 + 0.3 * moves, abs=0.02)


def test_moving_a_whole_model_puts_up_no_pieces(monkeypatch):
    select(model := add().parent)
    settle()
    monkeypatch.setattr(interface, "is_dragging", lambda: True)
    model.location.x = 1
    tick()
    assert not litter()


def test_a_drag_keeps_what_it_does_not_reach_and_rests_as_a_fresh_mesh(held, monkeypatch):
    model = held.parent
    rest, now = vertices(model), shown(model)
    assert now[:, 0].max() == approx(2, abs=0.02) and rest[:, 0].max() == approx(1.5, abs=0.02)
    assert {*map(tuple, rest[rest[:, 0] < 0])} <= {*map(tuple, now)}
    assert not ((now[:, 0] > 0.2) & (now[:, 0] < 0.9)).any()
    assert len(bpy.context.scene.objects) == len(bpy.context.view_layer.objects) == 3
    release(monkeypatch)
    fresh = gh.polygonize(scene_of(model).shape, 60)
    assert np.array_equal(np.unique(vertices(model), axis=0), np.unique(fresh.vertices, axis=0))
    assert solid(model) and not model.data.validate() and not litter()


def test_a_drag_that_is_cancelled_leaves_the_mesh_as_it_was(held):
    before = vertices(held.parent)
    held.location.x = 1
    settle()
    assert np.array_equal(shown(held.parent), before) and not litter()
    drag(held, 1.1)
    assert shown(held.parent)[:, 0].max() == approx(1.6, abs=0.02)


def test_pieces_have_the_models_materials_and_shading(held):
    model, gold = held.parent, bpy.data.materials.new("Gold")
    model.data.materials.append(gold)
    model.data.shade_flat()
    drag(held, 1.4)
    looks = {(m.materials[0].name, m.polygons[0].use_smooth) for m, _ in drawn(model)}
    assert looks == {("Gold", False)}


def test_blenders_modifiers_go_on_working_through_a_drag(held, monkeypatch):
    model = held.parent
    release(monkeypatch)
    model.modifiers.new("Array", "ARRAY").relative_offset_displace = (0, 0, 2)
    monkeypatch.setattr(interface, "is_dragging", lambda: True)
    drag(held, 1.8)
    assert shown(model).max(axis=0)[::2] == approx((2.3, 2.5), abs=0.05)
    release(monkeypatch)
    assert model.modifiers.keys() == ["Array"]


def test_geometry_nodes_of_another_object_read_one_surface_through_a_drag(held, monkeypatch):
    release(monkeypatch)
    group, node = wires.new_group("Reader")
    info = node("ObjectInfo")
    info.inputs[0].default_value = held.parent
    node("NodeGroupOutput", info.outputs["Geometry"])
    reader = bpy.data.objects.new("Reader", bpy.data.meshes.new("Reader"))
    bpy.context.scene.collection.objects.link(reader)
    reader.modifiers.new("Reader", "NODES").node_group = group
    monkeypatch.setattr(interface, "is_dragging", lambda: True)
    drag(held, 1.8)
    read = vertices(reader.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    assert read[:, 0].max(initial=0) == approx(2.3, abs=0.05)


def test_a_shape_can_be_dragged_far_beyond_any_lattice(held):
    held.location.x = 9000
    held.scale = (500, 500, 500)
    tick_until(lambda: shown(held.parent)[:, 0].max() > 9000)
    assert not status(held.parent).error


@pytest.mark.parametrize("ending", ["save", "error", "undo", "delete", "disable", "copy", "bug"])
def test_nothing_temporary_is_left_behind(held, ending, addon, tmp_path, monkeypatch):
    model = held.parent
    assert litter()
    if ending == "save":
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"), compress=False)
        assert b"idhop preview" not in (tmp_path / "a.blend").read_bytes().lower()
        assert box_of(model)[1, 0] == approx(2, abs=0.02)
    elif ending == "error":
        held.scale.x = 0
        tick()
    elif ending == "undo":
        bpy.ops.ed.undo_push()
        drag(held, 1.7)
        bpy.ops.ed.undo_push()
        bpy.ops.ed.undo()
        assert not litter()
        release(monkeypatch)
        assert box_of(bpy.data.objects["Model"])[1, 0] == approx(2, abs=0.02)
    elif ending == "delete":
        bpy.data.objects.remove(model)
        tick()
    elif ending == "disable":
        addon.unregister()
        addon.register()
    elif ending == "copy":
        bpy.context.scene.collection.objects.link(model.copy())
        release(monkeypatch)
    else:
        monkeypatch.setattr(overlay, "_fill", None)
        with pytest.raises(TypeError):
            drag(held, 1.7)
    assert not litter()


def test_a_slow_model_keeps_following(held, monkeypatch):
    """Each patch takes many slices, and there is a new edit before every one."""
    follow = following.Run.follow

    def slowly(run, target):
        for _ in range(10):
            time.sleep(0.001)
            yield None
        yield from follow(run, target)

    monkeypatch.setattr(following.Run, "follow", slowly)
    monkeypatch.setattr(scheduler, "SLICE", 0.0)
    monkeypatch.setattr(scheduler, "_PATIENCE", 0.0)
    reaches = set()
    for _ in range(200):
        held.location.x += 0.002
        tick()
        reaches.add(shown(held.parent)[:, 0].max())
    assert len(reaches) > 3


def test_the_first_drag_after_opening_a_file_is_local(held, tmp_path):
    name = held.name
    reopen(tmp_path / "a.blend")
    settle()
    shape = bpy.data.objects[name]
    drag(shape, 1.6)
    rest = vertices(shape.parent)
    assert {*map(tuple, rest[rest[:, 0] < 0])} <= {*map(tuple, shown(shape.parent))}
