"""Keyframes and drivers, on frame change and in renders."""

import numpy as np
import pytest
from pytest import approx

from addon.kit import add, box_of, bpy, ops, settle

pytestmark = pytest.mark.usefixtures("empty_file")

PIXELS, VIEW = 32, 4.0


def growing_ball():
    """From radius 0.5 at x = -1, to radius 1 at x = 1."""
    ball = add()
    for frame, x, radius in ((1, -1, 0.5), (2, 1, 1.0)):
        ball.location.x, ball.gridhop.sphere.radius = x, radius
        ball.keyframe_insert("location", frame=frame)
        ball.keyframe_insert("gridhop.sphere.radius", frame=frame)
    return ball


def set_up_render(engine="CYCLES"):
    scene = bpy.context.scene
    scene.camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
    scene.collection.objects.link(scene.camera)
    scene.camera.location.z, scene.camera.data.type = 5, "ORTHO"
    scene.camera.data.ortho_scale = VIEW
    scene.world = bpy.data.worlds.new("World")
    scene.render.engine, scene.render.film_transparent = engine, True
    scene.render.resolution_x = scene.render.resolution_y = PIXELS
    scene.cycles.samples, scene.cycles.use_denoising = 8, False
    scene.frame_end = 2
    return scene


def pixels(path):
    return np.reshape(bpy.data.images.load(str(path)).pixels[:], (PIXELS, PIXELS, 4))


def disc(path):
    """The x and the radius of what a picture shows."""
    cover = pixels(path)[..., 3] * (VIEW / PIXELS) ** 2
    x = (np.arange(PIXELS) + 0.5) * VIEW / PIXELS - VIEW / 2
    return (cover * x).sum() / cover.sum(), np.sqrt(cover.sum() / np.pi)


def test_keyframes_remesh_on_frame_change():
    model = growing_ball().parent
    for frame, reach in ((1, (-1.5, -0.5)), (2, (0, 2))):
        bpy.context.scene.frame_set(frame)
        assert box_of(model)[:, 0] == approx(reach, abs=0.02)


def test_a_driver_on_a_parameter_follows_its_source():
    ball, dial = add(), bpy.data.objects.new("Dial", None)
    bpy.context.collection.objects.link(dial)
    driver = ball.driver_add("gridhop.sphere.radius").driver
    driver.type = "SUM"
    target = driver.variables.new().targets[0]
    target.id, target.data_path = dial, "location.x"
    for dial.location.x in (1, 2):
        settle()
        assert box_of(ball.parent)[1, 0] == approx(dial.location.x, rel=0.01)


def test_an_animated_curve_point_moves_a_tube():
    tube = add("TUBE")
    end = tube.data.splines[0].bezier_points[-1]
    for frame, end.co.z in ((1, 1), (2, 2)):
        end.keyframe_insert("co", frame=frame)
    for frame in (1, 2):
        bpy.context.scene.frame_set(frame)
        assert box_of(tube.parent)[1, 2] == approx(frame, abs=0.1)


@pytest.mark.parametrize("persistent", [False, True])
def test_a_headless_render_shows_each_frame_at_render_resolution(tmp_path, persistent):
    model = growing_ball().parent
    model.gridhop.settings.resolution = 3  # far too coarse to pass for a ball
    model.gridhop.settings.render_resolution, model.gridhop.live = 40, False
    scene = set_up_render()
    scene.render.filepath, scene.render.use_persistent_data = f"{tmp_path}/", persistent
    bpy.ops.render.render(animation=True)
    assert disc(tmp_path / "0001.png") == approx((-1, 0.5), abs=0.02)
    assert disc(tmp_path / "0002.png") == approx((1, 1), abs=0.02)


@pytest.mark.parametrize("way", ["background", "instance"])
def test_a_model_of_another_scene_renders_each_frame(tmp_path, way):
    home, cast = bpy.context.scene, bpy.data.collections.new("Cast")
    home.collection.children.link(cast)
    layer = bpy.context.view_layer
    layer.active_layer_collection = layer.layer_collection.children["Cast"]
    settings = growing_ball().parent.gridhop.settings
    settings.resolution, settings.render_resolution = 3, 40
    bpy.context.window.scene = bpy.data.scenes.new("Shot")
    scene = set_up_render()
    if way == "background":
        scene.background_set = home
    else:
        empty = bpy.data.objects.new("Cast", None)
        empty.instance_type, empty.instance_collection = "COLLECTION", cast
        scene.collection.objects.link(empty)
    scene.render.filepath = f"{tmp_path}/"
    bpy.ops.render.render(animation=True)
    assert disc(tmp_path / "0001.png") == approx((-1, 0.5), abs=0.02)
    assert disc(tmp_path / "0002.png") == approx((1, 1), abs=0.02)


def test_a_still_shows_colours_and_the_viewport_gets_its_mesh_back(tmp_path):
    ball = add()
    model, ball.gridhop.color = ball.parent, (1, 0, 0)
    model.gridhop.settings.render_resolution = 64
    ops.remesh()
    faces = len(model.data.polygons)
    set_up_render().render.filepath = str(tmp_path / "still.png")
    bpy.ops.render.render(write_still=True)
    red, green, _, _ = pixels(tmp_path / "still.png")[PIXELS // 2, PIXELS // 2]
    assert red > 2 * green
    settle()
    assert len(model.data.polygons) == faces
