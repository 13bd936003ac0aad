"""Live updates: previews, cancelling, errors and hand edits."""

import numpy as np
import pytest
from pytest import approx

from addon.kit import BALL, add, box_of, bpy, ops, select, settle, solid, status, tick, vertices
from gridhop_addon.live import scheduler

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
    return work and work.spent and not work.is_preview


def test_a_preview_comes_first_and_then_the_full_mesh(ball):
    model = ball.parent
    tick_until(lambda: model.data.polygons)
    coarse = len(model.data.polygons)
    assert solid(model).volume == approx(BALL, rel=0.01)
    settle()
    assert len(model.data.polygons) / coarse == approx((97 / 45) ** 2, rel=0.1)


def test_the_preview_coarsens_when_it_cannot_keep_up_and_recovers(ball, monkeypatch):
    def drag():
        for _ in range(3):
            ball.location.x += 1
            before = ball.parent.data.gridhop.shape
            tick_until(lambda: ball.parent.data.gridhop.shape != before)  # noqa: B023
        return len(ball.parent.data.polygons)

    monkeypatch.setattr(scheduler, "_PREVIEW_SECONDS", (1e-9, 1e-9))
    slow = drag()
    monkeypatch.setattr(scheduler, "_PREVIEW_SECONDS", (1e3, 1e4))
    assert drag() > 1.5 * slow


def test_a_newer_edit_cancels_older_work(ball):
    model = ball.parent
    tick_until(lambda: is_refining(model))
    preview = len(model.data.polygons)
    ball.location.x = 5
    tick_until(lambda: box_of(model)[0, 0] > 4 or len(model.data.polygons) > 2 * preview)
    assert box_of(model)[0, 0] > 4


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


def test_a_file_is_never_saved_with_a_preview(ball, tmp_path):
    tick_until(lambda: ball.parent.data.polygons)
    preview = len(ball.parent.data.polygons)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    assert len(ball.parent.data.polygons) > 2 * preview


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


EDITS = {
    "vertex": lambda model: setattr(model.data.vertices[0].co, "z", 9),
    "flip": lambda model: model.data.flip_normals(),
    "seam": lambda model: setattr(model.data.edges[0], "use_seam", True),
    "crease": lambda model: setattr(model.data.edges[0], "use_edge_sharp", True),
    "uv": lambda model: model.data.uv_layers.new(),
    "paint": lambda model: setattr(model.data.color_attributes[0].data[0], "color", (0, 1, 0, 1)),
    "weights": lambda model: model.vertex_groups.new().add([0], 1, "REPLACE"),
    "shape key": lambda model: model.shape_key_add(),
    "material": lambda model: setattr(model.data.polygons[0], "material_index", 1),
}


@pytest.mark.parametrize("edit", EDITS)
def test_hand_edits_are_not_overwritten_without_asking(edit):
    ball = add()
    model, ball.gridhop.color = ball.parent, (1, 0, 0)
    settle()
    EDITS[edit](model)
    ball.location.x = 3
    settle()
    bpy.context.scene.frame_set(2)
    with pytest.raises(RuntimeError, match="hand edits"):
        ops.remesh()
    assert status(model).edited and box_of(model)[1, 0] < 1
    ops.remesh(hand_edits="DISCARD")
    assert box_of(model)[1, 0] > 3 and len(bpy.data.objects) == 2


def test_hand_edits_can_be_kept_as_a_plain_copy():
    model = add().parent
    settle()
    EDITS["vertex"](model)
    ops.remesh(hand_edits="KEEP")
    settle()
    kept = bpy.data.objects["Model edited"]
    assert box_of(kept)[1, 2] == 9 and kept.gridhop.role == "NONE" and not kept.children
    assert box_of(model)[1, 2] < 1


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
