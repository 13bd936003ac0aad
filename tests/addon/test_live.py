"""Live updates: patches, cancelling, errors and stale meshes."""

import time

import numpy as np
import pytest
from pytest import approx

import gridhop as gh
from addon.kit import (
    BALL,
    add,
    box_of,
    bpy,
    ops,
    reopen,
    scene_of,
    select,
    settle,
    solid,
    status,
    tick,
    vertices,
)
from gridhop_addon.live import following, interface, overlay, remeshing, scheduler

pytestmark = pytest.mark.usefixtures("empty_file")


@pytest.fixture
def ball(monkeypatch):
    """In a model whose full mesh takes many slices, on any machine."""
    monkeypatch.setattr(scheduler, "SLICE", 0.0)
    monkeypatch.setattr(scheduler, "REST", 0.0)
    shape = add()
    shape.parent.gridhop.settings.resolution = 100
    return shape


def tick_until(condition):
    for _ in range(5_000):
        if condition():
            return
        tick()
    raise AssertionError("it never happened")


def is_refining(model):
    work = scheduler.works.get(model.session_uid)
    return work and work.spent and work.stage == scheduler.Stage.FINISH


def test_a_preview_comes_first_and_then_the_full_mesh(ball):
    model = ball.parent
    tick_until(lambda: model.data.polygons)
    coarse = len(model.data.polygons)
    assert solid(model).volume == approx(BALL, rel=0.01)
    settle()
    assert len(model.data.polygons) / coarse == approx((97 / 45) ** 2, rel=0.1)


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
    monkeypatch.setattr(scheduler, "REST", 0.0)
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
    group = bpy.data.node_groups.new("Reader", "GeometryNodeTree")
    group.interface.new_socket("Geometry", in_out="OUTPUT", socket_type="NodeSocketGeometry")
    info, output = map(group.nodes.new, ("GeometryNodeObjectInfo", "NodeGroupOutput"))
    info.inputs[0].default_value = held.parent
    group.links.new(info.outputs["Geometry"], output.inputs[0])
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


def test_a_newer_edit_cancels_older_work(ball):
    model = ball.parent
    tick_until(lambda: is_refining(model))
    ball.location.x = 1
    faces = len(model.data.polygons)
    tick_until(lambda: len(model.data.polygons) != faces)
    assert box_of(model)[0, 0] == approx(0.5, abs=0.02)


def test_stopped_work_stays_stopped_until_the_next_edit(ball):
    model = ball.parent
    tick_until(lambda: is_refining(model))
    preview = len(model.data.polygons)
    ops.stop()
    model.location.x = 1
    settle()
    assert len(model.data.polygons) == preview and not ops.stop.poll()
    ball.location.x = 1
    settle()
    assert len(model.data.polygons) > 2 * preview


@pytest.mark.parametrize("ending", ["save", "switch", "switch and save", "SCULPT", "EDIT"])
def test_a_preview_is_not_kept_when_the_artist_moves_on(ball, tmp_path, ending):
    model = ball.parent
    tick_until(lambda: is_refining(model))
    preview = len(model.data.polygons)
    if "switch" in ending:
        bpy.context.window.scene = bpy.data.scenes.new("Other")
    if ending.isupper():
        select(model)
        bpy.ops.object.mode_set(mode=ending)
    if "save" in ending:
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    else:
        settle()
    assert len(model.data.polygons) > 2 * preview
    assert model.mode == (ending if ending.isupper() else "OBJECT")


def test_sculpting_straight_after_an_edit_starts_from_that_edit():
    ball = add()
    settle()
    ball.location.x = 3
    select(ball.parent)
    bpy.ops.object.mode_set(mode="SCULPT")
    settle()
    assert box_of(ball.parent)[1, 0] > 3 and ball.parent.mode == "SCULPT"


@pytest.mark.parametrize("live", [True, False])
def test_edits_made_while_the_addon_was_off_are_noticed(addon, live):
    ball = add()
    settle()
    ball.parent.gridhop.live = live
    settle()
    addon.unregister()
    ball.location.x = 3
    bpy.context.view_layer.update()
    addon.register()
    settle()
    assert (box_of(ball.parent)[1, 0] > 3, status(ball.parent).outdated) == (live, not live)


def test_a_library_override_says_why_it_keeps_its_mesh(tmp_path):
    add()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.read_homefile(use_empty=True)
    with bpy.data.libraries.load(str(tmp_path / "a.blend"), link=True) as (_, taken):
        taken.objects = ["Model"]
    bpy.context.scene.collection.objects.link(taken.objects[0])
    model = taken.objects[0].override_create(remap_local_usages=True)
    with pytest.raises(gh.GridhopError, match="library override.*Make Local"):
        remeshing.remesh(model)


def test_the_advised_resolution_keeps_a_thin_part():
    model = add().parent
    plate = add("BOX", at=(1.2, 0, 0.013))
    plate.gridhop.box.size = (0.8, 0.8, 0.02)
    ops.remesh()
    assert box_of(model)[1, 0] < 1 and model.data.gridhop.advised
    ops.keep_thin_parts()
    assert box_of(model)[1, 0] == approx(1.6, abs=0.03) and not model.data.gridhop.advised


def test_shapes_lend_their_materials_and_the_model_keeps_its_own():
    def materials():
        faces = model.data.polygons
        return {(f.center.x > 1, model.data.materials[f.material_index].name) for f in faces}

    model, eye = add().parent, add(at=(2, 0, 0))
    ops.remesh()
    for name in ("Unused", "Skin"):
        model.data.materials.append(bpy.data.materials.new(name))
    model.data.polygons.foreach_set("material_index", [1] * len(model.data.polygons))
    for name in ("Glass", "Gloss"):
        eye.gridhop.material = bpy.data.materials.new(name)
        ops.remesh()
        assert materials() == {(False, "Skin"), (True, name)}
        assert model.data.materials.keys() == ["Unused", "Skin", name]


def test_live_updates_can_be_switched_off():
    ball = add()
    model = ball.parent
    settle()
    model.gridhop.live, ball.location.x = False, 3
    settle()
    assert box_of(model)[1, 0] < 1 and status(model).outdated
    ops.remesh()
    assert box_of(model)[1, 0] > 3 and not status(model).outdated


@pytest.mark.parametrize(
    "kind, path, bad, cause",
    [
        ("FORMULA", "gridhop.formula.text", "x^2 + sine(y)", "sine"),
        ("BOX", "scale", (1, 0, 1), "scale is zero"),
        ("SPHERE", "gridhop.sphere.radius", 0, "radius must be greater than 0"),
        ("EXTRUDE", "data.body", "", "empty"),
    ],
)
def test_an_error_names_its_shape_and_the_last_good_mesh_stays(kind, path, bad, cause):
    model = add("TORUS").parent
    shape = add(kind, text="A")
    settle()
    before = vertices(model)
    owner, _, name = path.rpartition(".")
    holder = shape.path_resolve(owner) if owner else shape
    good = getattr(holder, name) if name != "scale" else (1, 1, 1)
    setattr(holder, name, bad)
    settle()
    assert cause in status(model).error and status(model).culprit == shape.session_uid
    with pytest.raises(RuntimeError, match=f"{shape.name}: .*{cause}"):
        ops.remesh()
    assert np.array_equal(vertices(model), before)
    setattr(holder, name, good)
    settle()
    assert not status(model).error


def test_several_models_that_are_edited_at_once_all_come_to_rest(monkeypatch):
    monkeypatch.setattr("gridhop_addon.live.scheduler.SLICE", 10)  # all are followed in one slice
    balls = []
    for _ in range(3):
        ops.new_model()
        balls.append(add())
    settle()
    for ball in balls:
        ball.location.x = 0.25
    tick()
    from gridhop_addon.live import overlay

    assert all(overlay.is_up(ball.parent) for ball in balls)
    settle()
    assert all(box_of(ball.parent)[1, 0] > 0.7 for ball in balls)


def test_a_failure_of_gridhops_own_shows_in_the_panel(monkeypatch):
    ball = add()
    settle()
    monkeypatch.setattr("gridhop.host.Drag.follow", lambda *_: 1 / 0)
    ball.location.x = 1
    with pytest.raises(ZeroDivisionError):
        settle()
    assert "ZeroDivisionError" in status(ball.parent).error
    ops.remesh()
    assert not status(ball.parent).error and box_of(ball.parent)[0, 0] > 0.4


def test_a_mistyped_resolution_is_refused(monkeypatch):
    monkeypatch.setenv("GRIDHOP_MEMORY_GB", "1")
    model = add().parent
    settle()
    model.gridhop.settings.resolution = 12_800
    settle()
    assert "lower the resolution" in status(model).error
    solid(model)


@pytest.mark.parametrize("mode", ["EDIT", "SCULPT"])
@pytest.mark.parametrize("style", ["TRIANGLES", "SHARP"])
def test_updates_pause_while_the_mesh_is_open_and_then_resume(mode, style):
    ball = add()
    model = add("BOX", at=(0, 0, 0.5)).parent
    model.gridhop.settings.style, model.gridhop.settings.normals = style, True
    settle()
    select(model)
    bpy.ops.object.mode_set(mode=mode)
    ball.location.x = 3
    settle()
    with pytest.raises(RuntimeError, match="Object mode"):
        ops.remesh()
    assert box_of(model)[1, 0] < 1
    bpy.ops.object.mode_set(mode="OBJECT")
    settle()
    assert box_of(model)[1, 0] > 3


def test_disabling_leaves_nothing_behind(addon):
    def ours():
        lists = (getattr(bpy.app.handlers, name) for name in dir(bpy.app.handlers))
        handlers = (h for found in lists if isinstance(found, list) for h in found)
        return [h for h in handlers if h.__module__.startswith(addon.__name__)]

    add()
    bpy.app.timers.register(scheduler.tick)
    assert ours()
    addon.unregister()
    try:
        assert not ours() and not bpy.app.timers.is_registered(scheduler.tick)
        assert not hasattr(bpy.types.Object, "gridhop") and not dir(bpy.ops.gridhop)
    finally:
        addon.register()
