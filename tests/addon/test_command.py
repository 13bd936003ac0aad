"""The command under Blender: in this process with bpy, and in the real executable."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gridhop as gh
from gridhop import cli
from gridhop.files import Scene
from gridhop.jobs.settings import Settings
from solid import report

bpy = pytest.importorskip("bpy")

ROOT = Path(__file__).resolve().parents[2]
BALL = 4 / 3 * np.pi


def solid_in(path):
    facets = np.fromfile(path, [("numbers", "<f4", (4, 3)), ("", "u2")], offset=84)
    points = facets["numbers"][:, 1:].reshape(-1, 3)
    vertices, corners = np.unique(points, axis=0, return_inverse=True)
    found = report(vertices, corners.reshape(-1, 3))
    assert found.is_solid, found
    return found.volume, vertices.mean(axis=0)


@pytest.fixture
def run(empty_file, capsys, tmp_path, monkeypatch):
    from gridhop_addon.command.host import BlenderHost

    def run(*words):
        capsys.readouterr()
        code = cli.main([*map(str, words), "--json"], BlenderHost("blender"))
        out, run.err = capsys.readouterr()
        return code, [json.loads(line) for line in out.splitlines() if line.startswith("{")]

    monkeypatch.chdir(tmp_path)
    gh.save(gh.sphere(1, color="#ff8800"), "ball.json")
    return run


def add_model(name):
    from gridhop_addon.model.building import new_model

    return new_model(Scene(gh.sphere(1), Settings(resolution=24)), name)


def save_blend(path):
    bpy.ops.wm.save_as_mainfile(filepath=str(Path(path).absolute()), copy=True)


@pytest.fixture
def shot(empty_file, tmp_path):
    """A mirrored ball whose radius is the frame's number, at x = 10 times that."""
    model = add_model("Ball")
    model.scale.y, model.gridhop.settings.render_resolution = -1, 48
    (ball,) = model.children
    for frame in (1, 2, 3):
        ball.gridhop.sphere.radius, model.location.x = frame, 10 * frame
        ball.keyframe_insert("gridhop.sphere.radius", frame=frame)
        model.keyframe_insert("location", frame=frame)
    bpy.context.scene.frame_end = 3
    bpy.context.scene.frame_set(2)
    save_blend(tmp_path / "shot.blend")
    return tmp_path / "shot.blend"


@pytest.mark.parametrize("flags", [["--frames", "1-3"], ["--frames", "all", "--jobs", 2]])
def test_a_frame_range_gives_a_mesh_sequence_in_world_space(run, shot, flags):
    assert run("mesh", shot, "-o", "out", *flags)[0] == 0
    assert sorted(os.listdir("out")) == [f"shot_000{frame}.stl" for frame in (1, 2, 3)]
    for frame in (1, 2, 3):
        volume, centre = solid_in(f"out/shot_000{frame}.stl")
        assert volume == pytest.approx(BALL * frame**3, rel=0.02)
        assert centre == pytest.approx([10 * frame, 0, 0], abs=0.01)


def test_without_frames_the_saved_one_is_meshed_as_the_flags_say(run, shot):
    _, (viewport,) = run("mesh", shot, "-o", "a.stl")
    _, (render,) = run("mesh", shot, "-o", "b.stl", "--render", "--local-space")
    assert render["faces"] > 4 * viewport["faces"]
    assert [solid_in(name)[1][0] for name in ("a.stl", "b.stl")] == pytest.approx([20, 0], abs=0.01)


def test_each_model_gets_a_file_and_one_can_be_picked(run):
    add_model("A/1"), add_model("B").modifiers.new("Smooth", "SMOOTH")
    save_blend("two.blend")
    _, records = run("mesh", "two.blend", "-o", "out")
    assert sorted(os.listdir("out")) == ["two-A_1.stl", "two-B.stl"]
    assert [len(record["warnings"]) for record in records] == [0, 1]
    assert run("mesh", "two.blend", "-o", "one.stl")[0] == 2 and "--model" in run.err
    assert run("mesh", "two.blend", "-o", "one.stl", "--model", "b")[0] == 0
    assert run("mesh", "two.blend", "-o", "one.stl", "--model", "C")[0] == 1


def test_bad_blend_files_get_a_line_each_and_an_input_is_never_replaced(run, shot):
    Path("cut.blend").write_bytes(shot.read_bytes()[:300])
    bpy.data.objects["Ball"].gridhop.version = 99
    save_blend("newer.blend")
    bpy.ops.wm.read_homefile(use_empty=True)
    save_blend("plain.blend")
    code, records = run("mesh", ".", "-o", "out", "-r", 8)
    assert (code, sorted(os.listdir("out"))) == (1, ["ball.stl", "shot.stl"])
    errors = [record["error"] for record in records if record["error"]]
    for error, cause in zip(errors, ["Blender says", "newer Gridhop", "no Gridhop"], strict=True):
        assert cause in error
    assert run("mesh", shot, "-o", ".", "-f", "blend")[0] == 2 and "replace the input" in run.err


def test_a_blend_output_holds_a_model_that_can_be_edited(run):
    _, (record,) = run("mesh", "ball.json", "-o", "out/é.blend", "-r", 24)
    assert os.listdir("out") == ["é.blend"]
    bpy.ops.wm.open_mainfile(filepath=os.path.abspath("out/é.blend"))
    model = bpy.context.active_object
    assert len(model.data.polygons) == record["faces"] and "Color" in model.data.attributes
    model.children[0].gridhop.sphere.radius = 2
    assert bpy.ops.gridhop.remesh() == {"FINISHED"}
    assert model.dimensions.x == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize(
    ("ending", "importer"),
    [
        ("glb", "import_scene.gltf"),
        ("gltf", "import_scene.gltf"),
        ("fbx", "import_scene.fbx"),
        ("usdc", "wm.usd_import"),
        ("usdz", "wm.usd_import"),
        ("abc", "wm.alembic_import"),
    ],
)
def test_blender_reads_back_the_same_upright_coloured_mesh(run, ending, importer):
    area, action = importer.split(".")
    if action not in dir(getattr(bpy.ops, area)):
        pytest.skip(f"this build has no {ending}")
    gh.save(gh.ellipsoid((1, 2, 3), color="#ff8800"), "egg.json")
    _, (record,) = run("mesh", "egg.json", "-o", f"out/egg 1.{ending}", "-r", 32)
    assert os.listdir("out") == [f"egg 1.{ending}"]
    bpy.ops.wm.read_homefile(use_empty=True)
    getattr(getattr(bpy.ops, area), action)(filepath=os.path.abspath(record["output"]))
    (obj,) = [obj for obj in bpy.data.objects if obj.type == "MESH"]
    points = np.array([obj.matrix_world @ vertex.co for vertex in obj.data.vertices])
    assert points.max(axis=0) == pytest.approx([1, 2, 3], abs=0.05)
    assert len(obj.data.polygons) == record["faces"]
    if ending != "abc":
        color = obj.data.color_attributes[0].data[0].color
        assert color[:3] == pytest.approx((1, 0.246, 0), abs=0.01)


def test_reduction_uses_blenders_decimation_and_holds_to_the_budget(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "manifold3d", None)
    _, (record,) = run("mesh", "ball.json", "-o", "a.stl", "-r", 32, "--max-faces", 500)
    assert record["faces"] <= 500 and solid_in("a.stl")[0] == pytest.approx(BALL, rel=0.05)
    gh.save(gh.torus(), "ring.json")
    assert run("mesh", "ring.json", "-o", "b.stl", "-r", 16, "--max-faces", 4)[0] == 1
    assert not os.path.exists("b.stl")


def test_ctrl_c_inside_an_exporter_still_stops_the_run(run, monkeypatch):
    from io_scene_fbx import export_fbx_bin

    monkeypatch.setattr(sys, "excepthook", sys.__excepthook__)  # Blender prints it, as it should
    monkeypatch.setattr(export_fbx_bin, "save", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    assert run("mesh", "ball.json", "knot", "-o", ".", "-f", "fbx", "-r", 8) == (130, [])
    assert os.listdir() == ["ball.json"]


def test_fit_needs_no_library_but_blender(run, monkeypatch):
    for name in ("igl", "trimesh"):
        monkeypatch.setitem(sys.modules, name, None)
    gh.polygonize(gh.sphere(2).translate((0, 5, 0)), 10).save("ball.obj")
    size = ("--width", 24, "--layers", 3, "--effort", 0.02, "--backend", "numpy")
    assert run("fit", "ball.obj", "-o", "ball.safetensors", *size)[0] == 0
    assert gh.load("ball.safetensors")([[0, 7, 0], [0, 5, 2]]) == pytest.approx([0, 0], abs=0.2)


SCRIPT = ["-b", "--python", ROOT / "scripts/batch.py", "--"]


def check_a_run(command, shot, environment):
    folder = shot.parent
    words = ["mesh", shot, "knot", folder / "gone.json", "-r", "24", "-o", folder / "out", "--json"]
    done = subprocess.run(
        [*command, *words, "--jobs", "2"], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    records = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]
    assert sorted(record["status"] for record in records) == ["failed", "ok", "ok"]
    assert solid_in(folder / "out/shot.stl")[0] == pytest.approx(8 * BALL, rel=0.02)


@pytest.fixture
def older_shot(blender_executable, tmp_path):
    """Written by the executable, which may be too old to open what this bpy saves."""
    environment = os.environ | {"BLENDER_USER_RESOURCES": str(tmp_path / "profile")}
    words = ["mesh", "x^2 + y^2 + z^2 = 4", "-r", "8", "-o", tmp_path / "shot.blend"]
    subprocess.run([blender_executable, *SCRIPT, *words], cwd=ROOT, env=environment, check=True)
    return tmp_path / "shot.blend", environment


def test_the_script_needs_no_install_and_its_failure_is_blenders(blender_executable, older_shot):
    check_a_run([blender_executable, *SCRIPT], *older_shot)


def test_once_installed_the_command_and_the_script_both_work(
    blender_executable, older_shot, installed
):
    for launch in (["-c", "gridhop"], SCRIPT):
        check_a_run([blender_executable, *launch], older_shot[0], installed)


@pytest.mark.parametrize("ending", ["stl", "ply", "glb"])
def test_a_scan_is_hollowed_through_blenders_importers(run, monkeypatch, ending):
    monkeypatch.setitem(sys.modules, "trimesh", None)
    gh.polygonize(gh.sphere(1).translate((0, 0, 2)), 24).save(f"scan.{ending}")
    jobs = ["ball.json", "--jobs", 2] * (ending == "stl")
    code, _ = run("mesh", f"scan.{ending}", *jobs, "-o", "out/", "-r", 32, "--hollow", 0.2)
    volume, centre = solid_in("out/scan.stl")
    assert code == 0 and volume == pytest.approx(BALL * (1 - 0.8**3), rel=0.03)
    assert centre == pytest.approx((0, 0, 2), abs=0.01)


def test_a_frame_redoes_only_what_moved_and_equals_a_fresh_mesh(run):
    from gridhop_addon.model.building import new_model

    shape = gh.box() | gh.sphere(0.1, name="Knob").translate((0, 0, 0.45))
    new_model(Scene(shape, Settings(resolution=96, bounds=[[-0.6] * 3, [0.6] * 3])))
    for frame in (1, 2):
        bpy.data.objects["Knob"].location.x = 0.05 * frame
        bpy.data.objects["Knob"].keyframe_insert("location", frame=frame)
    save_blend("a.blend")
    _, (first, second) = run("mesh", "a.blend", "-o", "both/", "--frames", "1-2")
    _, (alone,) = run("mesh", "a.blend", "-o", "alone/", "--frames", "2")
    assert second["evaluations"] < alone["evaluations"] / 3
    files = [Path(record["output"]).read_bytes() for record in (first, second, alone)]
    assert files[0] != files[1] == files[2]


def test_a_blend_keeps_its_units_and_materials(run):
    from gridhop_addon.model.building import new_model

    shape = gh.box(40) | gh.sphere(10, material="Gem").translate((0, 0, 20))
    new_model(Scene(shape, Settings(resolution=24)))
    surface = bpy.data.materials["Gem"].node_tree.nodes["Principled BSDF"]
    surface.inputs["Roughness"].default_value = 0.125
    bpy.context.scene.unit_settings.scale_length = 0.01
    save_blend("a.blend")
    assert run("mesh", "a.blend", "-o", "a.stl")[0] == 0
    assert solid_in("a.stl")[0] == pytest.approx(400**3 + BALL / 2 * 100**3, rel=0.02)
    for ending in ("glb", "gltf"):
        assert run("mesh", "a.blend", "-o", f"a.{ending}")[0] == 0
        data = Path(f"a.{ending}").read_bytes()
        document, _ = json.JSONDecoder().raw_decode(
            data[20 * (ending == "glb") :].decode("latin-1")
        )
        (gem,) = (each for each in document["materials"] if each["name"] == "Gem")
        assert gem["pbrMetallicRoughness"]["roughnessFactor"] == 0.125
        widths = [each["max"][0] for each in document["accessors"] if "max" in each]
        assert max(widths) == pytest.approx(0.2, rel=1e-4)
