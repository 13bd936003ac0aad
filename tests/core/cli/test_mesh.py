import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import gridhop as gh
from gridhop.batch import stages
from gridhop.jobs.settings import Settings

NETWORK = Path(__file__).parents[1] / "files/stored/octahedron.safetensors"  # tips at ±0.5
BALL = 4 / 3 * np.pi


def test_each_kind_of_input_is_meshed(gridhop, scene, solid_in, listing):
    Path("é 球.txt").write_text("x² + y² + z² = 4", "utf-16")
    inputs = [scene("a.json"), "é 球.txt", NETWORK, "Knot", "max(abs(x), abs(y), abs(z)) < 1"]
    assert gridhop("mesh", *inputs, "-o", "new/out", "-r", 64).code == 0
    volumes = {"a": BALL, "formula": 8, "knot": 0.0245, "octahedron": 1 / 6, "é 球": 8 * BALL}
    assert listing("new/out") == [f"{name}.stl" for name in volumes]
    for name, volume in volumes.items():
        assert solid_in(f"new/out/{name}.stl")[0].volume == pytest.approx(volume, rel=0.03)


def test_a_folder_gives_its_inputs_and_names_what_it_left(gridhop, scene, listing):
    scene("in/a.json")
    gh.save(gh.load(NETWORK), "in/neural.json")
    shutil.copy(NETWORK, "in/weights.anything")
    shutil.copy(NETWORK, "in/weights.latents.pth")
    others = {"README.txt": "Hi.", "specs.json": "{}", "old.stl": "", "._a.json": "\0"}
    for name, text in {**others, "cut.json": '{"sha', "nil.pth": ""}.items():
        Path("in", name).write_text(text)
    run = gridhop("mesh", "in", "-o", "out", "-r", 8, "--format", "PLY", "--json")
    assert listing("out") == ["a.ply", "neural.ply", "weights.ply"]
    assert [Path(r["input"]).name for r in run.records if r["error"]] == ["cut.json", "nil.pth"]
    assert all(name in run.err for name in ("README.txt", "specs.json", "weights.latents.pth"))


def test_patterns_are_expanded_here_and_an_input_counts_once(gridhop, scene, listing):
    for name in ("in/a/s.json", "in/b/c/s.json", "in/[x].json"):
        scene(name)
    run = gridhop(
        "mesh", "in/**/s.json", "in/a/s.json", "in/[x].json", "-o", "o/{folder}-{name}.obj"
    )
    assert (run.code, listing("o")) == (0, ["a-s.obj", "c-s.obj", "in-[x].obj"])


def test_a_folder_with_inputs_wins_over_a_built_in_shape(gridhop, scene, listing):
    scene("primitives/mine.json")
    Path("knot").mkdir()
    gridhop("mesh", "primitives", "knot", "-o", "out", "-r", 16)
    assert listing("out") == ["knot.stl", "mine.stl"]


def test_help_has_examples_and_a_flag_for_every_setting(gridhop):
    run = gridhop("mesh", "--help")
    assert run.code == 0
    assert all(f"--{p.name.replace('_', '-')}" in run.out for p in Settings.params())
    for words in ([], ["mesh"], ["info"], ["fit"]):
        assert "examples:\n  gridhop " in gridhop(*words, "--help").out


def test_flags_win_over_the_scene_and_the_rest_of_it_stays(gridhop, scene):
    scene("a.json", cell_size=0.5, bounds=[[-2] * 3, [2] * 3])
    (own,) = gridhop("mesh", "a.json", "-o", "a.stl", "--json").records
    (given,) = gridhop("mesh", "-r", 16, "a.json", "-o", "a.stl", "--json").records
    assert (own["cell_size"], given["cell_size"]) == (0.5, 0.25)


@pytest.mark.parametrize(
    "bounds",
    [["-5e-1", "-.5", "−0.5", 0.5, 0.5, 0.5], ["-0.5,-0.5,-0.5,0.5,0.5,0.5"], [-0.5, 0.5], [0.5]],
)
def test_bounds_are_read_however_they_are_typed(gridhop, scene, solid_in, bounds):
    gridhop("mesh", "--bounds", *bounds, scene("a.json"), "-o", "a.stl")
    assert solid_in("a.stl")[1].tolist() == [[-0.5] * 3, [0.5] * 3]


def test_style_and_normals_reach_the_file(gridhop, scene):
    gridhop("mesh", scene("a.json"), "-o", "a.obj", "--style", "Quads", "--normals")
    assert Path("a.obj").read_text().splitlines()[-1].count("//") == 4


@pytest.mark.parametrize("axis", ["x", "y", "z", "-x", "-y", "-z"])
def test_the_up_axis_comes_to_point_up(gridhop, solid_in, axis):
    ball = f"length(x, y, z)^2 - 6 * {axis} + 8"  # of radius 1, three along the axis
    gridhop("mesh", ball, "-o", "a.stl", "-r", 16, "--up-axis", axis)
    assert solid_in("a.stl")[1].mean(axis=0) == pytest.approx([0, 0, 3], abs=0.1)


def test_a_network_takes_overrides_and_an_offset(gridhop, solid_in):
    gridhop("mesh", NETWORK, "-o", "a.stl", "-r", 32, "--set", "Level=0.125")
    gridhop("mesh", NETWORK, "-o", "b.stl", "-r", 32, "--offset", -0.1)
    tips = [solid_in(name)[1].max() for name in ("a.stl", "b.stl")]
    assert tips == pytest.approx([0.75, 0.5 - 0.1 * 3**0.5], abs=0.02)


def test_reduction_flags_bound_the_faces(gridhop, scene, solid_in):
    pytest.importorskip("manifold3d")
    flags = ([], ["--tolerance", 0.02], ["--max-faces", 300])
    runs = [gridhop("mesh", scene("a.json"), "-o", "a.stl", "--json", *each) for each in flags]
    full, near, few = (run.records[0]["faces"] for run in runs)
    assert few <= 300 < near < full / 2
    assert solid_in("a.stl")[0].genus == 0


def test_each_bad_input_gets_one_line_and_the_rest_are_done(gridhop, scene, listing):
    Path("typo.json").write_text('{"shape": {"type": "sphere", "radios\\n": 1}}')
    Path("cut.safetensors").write_bytes(NETWORK.read_bytes()[:-9])
    Path("empty").mkdir()
    causes = {
        "typo.json": "did you mean 'radius'",
        "cut.safetensors": "cut.safetensors: ",
        "gone.json": "no such file",
        "*.none": "no file matches",
        "empty": "no scene",
        "knto": "did you mean 'knot'",
        "x^2 +": "column 6",
        "z - x": "no end",
        scene("vast.json", resolution=16_000): "lower the resolution",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRIDHOP_MEMORY_GB", "1")
        run = gridhop("mesh", scene("a.json"), *causes, scene("z.json"), "-o", "out", "--json")
    assert (run.code, listing("out")) == (1, ["a.stl", "z.stl"])
    assert [record["status"] for record in run.records] == ["ok", *["failed"] * len(causes), "ok"]
    for line, (name, cause) in zip(run.err.splitlines(), causes.items(), strict=True):
        assert line.startswith(f"error: {name}: ") and cause in line


def test_a_fault_of_our_own_is_one_line_too(gridhop, scene, monkeypatch):
    monkeypatch.setattr(stages, "make_folder", lambda output: 1 / (output.stem != "a"))
    run = gridhop("mesh", scene("a.json"), scene("b.json"), "-o", ".")
    assert run.code == 1 and os.path.exists("b.stl")
    assert run.err.startswith("error: a.json: unexpected ZeroDivisionError")


def test_no_surface_is_a_warning_and_with_strict_a_failure(gridhop, listing):
    words = ("mesh", "x^2 + 1", "--bounds", 1, "-r", 8, "--json")
    (record,) = gridhop(*words, "-o", "a.stl").records
    assert record["faces"] == 0 and "no surface" in record["warnings"][0]
    run = gridhop(*words, "-o", "b.stl", "--strict")
    assert (run.code, listing()) == (1, ["a.stl"]) and "no surface" in run.err


def test_skip_existing_resumes_a_run(gridhop, scene):
    Path("a.stl").write_text("earlier")
    run = gridhop("mesh", scene("a.json"), scene("b.json"), "-o", ".", "--skip-existing", "--json")
    assert (run.code, [record["status"] for record in run.records]) == (0, ["skipped", "ok"])
    assert Path("a.stl").read_text() == "earlier"
    assert os.path.getsize("b.stl") == 84 + 50 * run.records[1]["faces"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.json b.json -o one.stl", "a.json and b.json would both write one.stl"),
        ("b.json a.json sub/A.json -o out", "put {folder} in the output"),
        ("b.json odd.stl -o .", "would replace the input odd.stl"),
        ("b.json odd.stl -o sub/../{name}.stl --skip-existing", "would replace the input"),
        ("a.json -o a.dae", "choose from .stl"),
        ("a.json -o a.fbx", "only Blender"),
        ("a.json -o a.stl -f obj", "drop one"),
        ("a.json -o {nmae}.stl", "did you mean 'name'"),
        ("a.json -o a.stl --resolutoin 9", "did you mean '--resolution'"),
        ("a.json -o a.stl -r 1280000", "at most 16384"),
        ("a.json -o a.stl -r 9 --cell-size 1", "not both"),
        ("a.json -o a.stl --cell-size 0,5", "decimal point"),
        ("a.json -o a.stl --style shrap", "did you mean 'sharp'"),
        ("a.json -o a.stl --bounds 1 2 3", "low and a high corner"),
        ("a.json -o a.stl --set omgea=3", "did you mean 'omega'"),
        ("a.json -o a.stl --frames 1-3", "for .blend inputs"),
        ("a.json -o a.stl --frames 3-1", "the likes of 1-24"),
        ("a.json -o a.stl --jobs -1", "at least 0"),
        ("a.json", "required: -o"),
    ],
)
def test_a_wrong_command_is_refused_before_any_work(gridhop, scene, listing, words, message):
    for name in ("a.json", "b.json", "sub/A.json", "odd.stl"):
        scene(name)
    before = listing()
    run = gridhop("mesh", *words.split())
    assert (run.code, run.out, listing()) == (2, "", before)
    assert message in run.err and run.err.count("\n") == 1


@pytest.mark.skipif(os.name == "nt", reason="needs links")
def test_an_output_that_links_to_an_input_is_refused(gridhop, scene):
    os.symlink(scene("a.json"), "link.stl")
    assert "would replace the input a.json" in gridhop("mesh", "a.json", "-o", "link.stl").err


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(start, scene):
    ours, theirs = pytest.importorskip("pty").openpty()
    piped = start(
        "mesh", scene("球.json"), "-o", "a.stl", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert start("mesh", "球.json", "-o", "b.stl", stderr=theirs).wait() == 0
    shown = os.read(ours, 10_000).decode()
    os.close(ours), os.close(theirs)
    assert shown.startswith("\r[") and "% 球.json" in shown and shown.endswith(" \r")
    out, err = piped.communicate()
    assert out.startswith("\\u7403.json -> a.stl") and not err


def test_a_plain_run_imports_nothing_optional(start):
    script = "import sys, gridhop.cli as c; c.main(sys.argv[1:]); print(*sys.modules)"
    out, _ = start("mesh", "knot", "-o", "a.3mf", "-r", 16, launch=("-c", script)).communicate()
    heavy = {"torch", "numba", "scipy", "trimesh", "igl", "manifold3d", "distributed", "bpy"}
    assert "numpy" in out.split() and not heavy & set(out.split())


def test_it_works_with_its_messages_sent_nowhere(start, scene, solid_in):
    with open(os.devnull, "w") as nowhere:  # which on Windows says that it is a terminal
        assert start("mesh", scene("a.json"), "-o", "a.stl", stderr=nowhere).wait() == 0
    solid_in("a.stl")


def test_workers_write_the_same_bytes_on_any_system(gridhop, scene):
    inputs = [scene("é a.json"), scene("b.json", radius=2)]
    assert gridhop("mesh", *inputs, "-o", "one/").code == 0
    assert gridhop("mesh", *inputs, "-o", "two/", "--jobs", 2).code == 0
    for name in ("é a.stl", "b.stl"):
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()
