"""Scene files, mesh files, baking, and stored .blend files."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import gridhop as gh
from addon.kit import (
    BALL,
    add,
    box_of,
    bpy,
    colors,
    listed,
    ops,
    scene_of,
    select,
    settle,
    solid,
    status,
    vertices,
)
from gridhop import examples
from gridhop.files import Scene, load_scene, save_scene
from gridhop.jobs.settings import Settings
from gridhop.shapes import MODIFIERS
from solid import report

pytestmark = pytest.mark.usefixtures("empty_file")

SQUARE = [[0.1, 0], [0.4, 0], [0.4, 0.3], [0.1, 0.3]]
EVERYTHING = gh.group(
    (
        gh.box((1, 0.7, 0.3), 0.05, name="Twin", rotation=(10, 200, -33.3), scaling=(1, -2, 0.5)),
        gh.group(
            (gh.prism(sides=5, name="Twin"), gh.gyroid(operation="intersect", blend=0.01)),
            location=(0.1, 0.2, 0.3),
            color=(0.1, 0.2, 0.3),
            profile="chamfer",
        ),
        gh.tube([[0, 0, 0, 1], [1, 0, 0.25, 0.5]], name="管 " + "long " * 20),
        gh.extrude(SQUARE, operation="subtract"),
        gh.revolve(SQUARE, operation="paint", color=(1, 0, 0)),
        gh.formula("a = 0.3\nlength(x, y, z) - a", bounds=((-1, -1, 0), (1, 1, 1))),
        gh.sphere(muted=True, modifiers=[kind(space="parent") for kind in MODIFIERS.values()]),
    ),
    name="Everything",
    modifiers=(gh.twist(12.5, "x", muted=True),),
)


@pytest.mark.parametrize(
    "shape",
    [EVERYTHING, EVERYTHING.translate((1, 0, 0)), gh.sphere(0.3), gh.group((gh.sphere(),))],
    ids=["group", "moved group", "lone shape", "group of one"],
)
def test_a_scene_comes_back_out_as_it_went_in(tmp_path, shape):
    scene = Scene(shape, Settings(20, bounds=((-1, -1, -1), (2, 1, 1)), min_part=0.01))
    save_scene(scene, tmp_path / "in.json")
    ops.import_file(filepath=str(tmp_path / "in.json"))
    expected = gh.polygonize(shape, 20, bounds=scene.settings.bounds, min_part=0.01)
    assert np.array_equal(vertices(bpy.context.object), expected.vertices)
    ops.export_scene(filepath=str(tmp_path / "out"))
    assert load_scene(tmp_path / "out.json") == scene


def test_a_renamed_shape_is_exported_under_its_new_name():
    ball = add()
    ball.name = "Head"
    assert scene_of(ball.parent).shape.children[0].name == "Head"


def test_a_bad_file_is_named_and_leaves_nothing(tmp_path):
    (tmp_path / "bad.json").write_text('{"version": 1, "shape": {"type": "spere"}}')
    for name in ("bad.json", "missing.json"):
        with pytest.raises(RuntimeError, match=name):
            ops.import_file(filepath=str(tmp_path / name))
    assert not bpy.data.objects


def test_several_dropped_files_each_become_a_model(tmp_path):
    for name in "ab":
        save_scene(Scene(gh.sphere(), Settings(16)), tmp_path / f"{name}.json")
    ops.import_file(directory=str(tmp_path), files=[{"name": "a.json"}, {"name": "b.json"}])
    assert [solid(bpy.data.objects[name]).components for name in "ab"] == [1, 1]


@pytest.mark.parametrize("name", [*examples.files(), "primitives"])
def test_an_example_is_one_click_away(name):
    ops.add_example(name=name)
    solid(bpy.context.object)
    assert scene_of(bpy.context.object).shape.bounding_box() == approx(
        gh.example(name).bounding_box(), abs=1e-4
    )


def test_bake_gives_a_plain_mesh_and_keeps_the_model():
    ball = add()
    model = ball.parent
    model.location.x, model.gridhop.settings.render_resolution = 3, 64
    ops.bake(use_render_resolution=True)
    baked = bpy.context.object
    ball.gridhop.sphere.radius = 1
    settle()
    assert baked.gridhop.role == "NONE" and baked.location.x == 3 and not baked.hide_render
    assert solid(baked).volume == approx(BALL, rel=0.002)
    assert solid(model).volume == approx(8 * BALL, rel=0.01) and listed(model) == ["Sphere"]


@pytest.mark.parametrize("size", [0.001, 1, 500])
def test_bake_reduces_to_a_tolerance_at_any_size(size):
    ball = add()
    ball.scale = (size,) * 3
    ops.remesh()
    ops.bake(tolerance=0.01 * size)
    baked = bpy.context.object
    solid(baked)
    assert len(baked.data.polygons) < len(ball.parent.data.polygons) / 10
    radii = np.array([face.center.length for face in baked.data.polygons]) / size
    assert radii == approx(0.5, abs=0.011)
    assert len(bpy.data.scenes) == 1 and len(bpy.data.objects) == 3


def test_a_face_budget_keeps_a_spot_of_paint_on_a_flat_side():
    add("BOX").gridhop.color = (0, 0, 1)
    spot = add(at=(0, 0, 0.5), operation="PAINT")
    spot.gridhop.color, spot.gridhop.sphere.radius = (1, 0, 0), 0.25
    ops.bake(max_faces=600)
    baked = bpy.context.object
    assert len(baked.data.polygons) <= 600 and solid(baked).volume == approx(1, rel=0.02)
    red = colors(baked)[:, 0]
    area = sum(face.area * red[list(face.vertices)].mean() for face in baked.data.polygons)
    assert area == approx(np.pi * 0.25**2, rel=0.25)


def test_a_budget_too_small_for_a_solid_is_exceeded():
    add("TORUS")
    ops.bake(max_faces=6)
    assert solid(bpy.context.object).genus == 1


def test_a_sharp_turned_cube_reduces_to_a_few_triangles():
    box = add("BOX")
    box.rotation_euler.z, box.parent.gridhop.settings.style = np.radians(30), "SHARP"
    ops.bake(tolerance=0.005)
    assert len(bpy.context.object.data.polygons) <= 100
    assert solid(bpy.context.object).volume == approx(1, rel=0.005)


def test_a_mirrored_model_is_exported_in_place_and_facing_outward(tmp_path):
    model = add().parent
    model.location, model.scale = (0, 0, 5), (-2, 1, 1)
    ops.export_mesh(filepath=str(tmp_path / "ball.obj"), max_faces=2000)
    rows = [line.split() for line in (tmp_path / "ball.obj").read_text().splitlines()]
    points = np.array([row[1:4] for row in rows if row[0] == "v"], float)
    faces = np.array([row[1:] for row in rows if row[0] == "f"], int) - 1
    assert len(faces) <= 2000 and points.mean(axis=0) == approx((0, 0, 5), abs=0.1)
    assert report(points, faces).volume == approx(2 * BALL, rel=0.02)


def test_a_blend_opened_without_the_addon_shows_its_mesh(tmp_path):
    model = add().parent
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    script = (
        f"import bpy; bpy.ops.wm.open_mainfile(filepath={bpy.data.filepath!r});"
        "print('faces', len(bpy.data.objects['Model'].data.polygons))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert model.data.polygons and f"faces {len(model.data.polygons)}" in done.stdout.decode()


def test_a_format_1_blend_opens_whole():
    """The sample was saved by Blender 4.2, and must never be made again."""
    samples = Path(__file__).parent / "samples"
    bpy.ops.wm.open_mainfile(filepath=str(samples / "format_1.blend"))
    model = bpy.data.objects["Sample"]
    expected = load_scene(samples / "format_1.json")
    assert scene_of(model) == expected
    before = solid(model).volume
    model.gridhop.settings.resolution += 1
    select(model)
    ops.remesh()  # which refuses if the stored mesh no longer passes for unedited
    assert solid(model).volume == approx(before, rel=0.05)


def test_a_model_from_a_newer_release_is_left_alone_with_a_message():
    ball = add()
    model = ball.parent
    settle()
    model.gridhop.version, ball.location.x = 3, 3
    settle()
    assert "newer Gridhop" in status(model).error and box_of(model)[1, 0] < 1
