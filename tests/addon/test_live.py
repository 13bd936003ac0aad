"""Live updates: previews, cancelling, errors and stale meshes."""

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
    select,
    settle,
    solid,
    status,
    tick,
    tick_until,
    vertices,
)
from gridhop_addon.live import overlay, remeshing, scheduler

pytestmark = pytest.mark.usefixtures("empty_file")


@pytest.fixture
def ball(monkeypatch):
    """In a model whose full mesh takes many slices, on any machine."""
    monkeypatch.setattr(scheduler, "SLICE", 0.0)
    monkeypatch.setattr(scheduler, "REST", 0.0)
    shape = add()
    shape.parent.gridhop.settings.resolution = 100
    return shape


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
