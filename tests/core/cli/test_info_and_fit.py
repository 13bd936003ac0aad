import shlex
from pathlib import Path

import numpy as np
import pytest

import gridhop as gh


@pytest.fixture
def weights():
    """An octahedron with tips at ±0.5, in a file that does not say its activation."""
    first, last = np.vstack([np.eye(3), -np.eye(3)]), np.full((1, 6), 3**-0.5)
    tensors = {"0.weight": first, "0.bias": np.zeros(6), "2.weight": last}
    np.savez("net.npz", **tensors, **{"2.bias": np.array([-0.5 * 3**-0.5])})
    return "net.npz"


def test_info_describes_a_scene_and_goes_on_past_a_bad_input(gridhop):
    gh.save(gh.box((2, 4, 6)).modify(gh.shell()) | gh.sphere() | gh.sphere(0.1), "a.json")
    run = gridhop("info", "gone.json", "a.json", "z - 1")
    assert (run.code, run.err) == (1, "error: gone.json: there is no such file\n")
    assert "1 box, 2 sphere" in run.out and "1 shell" in run.out and "z -3 to 3" in run.out
    assert gridhop("info", "z - 1", "--json").records[0]["bounds"][0] == [None] * 3


def test_info_says_what_was_guessed_and_remembers_an_answer(gridhop, weights):
    assert "activation: relu (guessed)" in gridhop("info", weights).out
    assert "level: 0.1 (set)" in gridhop("info", weights, "--set", "level=0.1").out
    assert gh.load(weights).network.level == 0
    assert gridhop("info", weights, "--set", "level=0.1", "--remember").code == 0
    assert gh.load(weights).network.level == 0.1
    gridhop("info", weights, "--set", "level=", "--remember")
    assert gridhop("info", weights, "--json").records[0]["networks"][0]["guesses"]["level"] == "0"


def test_an_unsure_guess_fails_strict_and_info_lists_flags_that_work(gridhop):
    rng = np.random.default_rng(2)
    ways = rng.normal(size=(32, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    ball = {"0.weight": ways, "0.bias": np.zeros(32), "2.weight": np.full((1, 32), 1 / 8)}
    np.savez("net.npz", **ball, **{"2.bias": [-0.5], "9.weight": rng.normal(size=(32, 32))})
    run = gridhop("mesh", "net.npz", "-o", "a.stl", "-r", 8, "--strict")
    assert run.code == 1 and "9.weight" in run.err and not Path("a.stl").exists()
    line = next(line for line in gridhop("info", "net.npz").out.splitlines() if "  --set" in line)
    first = gridhop("info", "net.npz", "--json").records[0]["networks"][0]["candidates"][0]
    chosen = gridhop("info", "net.npz", *shlex.split(line))
    assert f"activation: {first['activation']} (set)" in chosen.out


def test_mesh_says_that_it_guessed(gridhop, weights):
    assert "guessed activation" in gridhop("mesh", weights, "-o", "a.stl", "-r", 8).out


def test_fit_writes_a_network_that_sits_where_the_mesh_was(gridhop, solid_in):
    pytest.importorskip("trimesh")
    gh.polygonize(gh.sphere(2).translate((5, 0, 0)), 10).save("ball.obj")
    size = ("--width", 24, "--layers", 3, "--effort", 0.02, "--backend", "numpy")
    (record,) = gridhop("fit", "ball.obj", "-o", "new/ball.safetensors", *size, "--json").records
    assert record["weights"] == 4 * 24 + 25 * 24 + 25 and record["surface_error"]["mean"] < 0.1
    gridhop("mesh", "new", "-o", "ball.stl", "-r", 24)
    assert solid_in("ball.stl")[1] == pytest.approx(np.array([[3, -2, -2], [7, 2, 2]]), abs=0.3)


def test_fit_refuses_before_it_trains(gridhop, listing):
    Path("a.json").write_text("{}")
    for words, code, message in [
        ("gone.obj -o a.safetensors", 1, "gone.obj: there is no such file"),
        ("gone.obj -o a.pth", 2, "name a .safetensors file"),
        ("a.json -o a.json", 2, "would replace the input"),
    ]:
        run = gridhop("fit", *words.split())
        assert run.code == code and message in run.err
    assert listing() == ["a.json"]


def test_an_unknown_command_gets_the_nearest(gridhop):
    assert gridhop("mseh") == (2, "", "error: there is no command 'mseh'; did you mean 'mesh'?\n")
    assert gridhop("--version").out == f"gridhop {gh.__version__}\n"
