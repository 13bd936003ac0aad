"""The built zip, installed in the real Blender executable."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from solid import report

INSIDE = Path(__file__).parent / "inside"
BALL = 4 / 3 * np.pi * 0.5**3


def volume(path):
    found = report(**np.load(path))
    assert found.is_solid, found
    return found.volume


def run_headless(executable, environment, *arguments):
    script = ["--python-exit-code", "1", "--python", INSIDE / "importing.py", "--", *arguments]
    subprocess.run([executable, "-b", *script], env=environment, check=True, timeout=600)


def test_it_meshes_a_blend_of_primitives(blender_executable, installed, tmp_path):
    run_headless(blender_executable, installed, tmp_path)
    assert 1 + BALL / 2 < volume(tmp_path / "blend.npz") < 1.1 * (1 + BALL / 2)


def test_it_meshes_a_network(blender_executable, installed, tmp_path, shared):
    fox = Path(shutil.copy(shared / "data/neural/fox.npz", tmp_path / "input"))
    run_headless(blender_executable, installed, tmp_path, fox)
    expected = json.loads((shared / "data/neural/fox.npz.expected.json").read_text())
    assert volume(tmp_path / "input.npz") == approx(expected["volume"], rel=0.03)


def run_in_window(executable, environment, script, out):
    if shutil.which("xvfb-run"):
        screen = ["xvfb-run", "-a", "-s", "-screen 0 1100x800x24"]
    elif os.environ.get("DISPLAY"):
        screen = []
    else:
        pytest.skip("no display, and no xvfb-run")
    window = ["--enable-event-simulate", "-p", "0", "0", "1100", "800"]
    command = [*screen, executable, *window, "--python", INSIDE / script, "--", out]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr


def test_add_drag_blend_undo_and_stop_in_the_window(blender_executable, installed, tmp_path):
    run_in_window(blender_executable, installed, "modelling.py", tmp_path)
    steps = ("added", "dragged", "blended", "undone", "stopped")
    added, dragged, blended, undone, stopped = (volume(tmp_path / f"{s}.npz") for s in steps)
    assert added == approx(BALL, rel=0.002)
    assert dragged == approx(2 * BALL, rel=0.02)
    assert np.load(tmp_path / "dragged.npz")["vertices"][:, 0].max() == approx(1.4, abs=0.03)
    assert blended > 1.1 * dragged
    assert undone == stopped == dragged


def test_handles_and_the_placing_tool_in_the_window(blender_executable, installed, tmp_path):
    run_in_window(blender_executable, installed, "hands.py", tmp_path)
    volumes = {file.stem: volume(file) for file in tmp_path.glob("*.npz")}
    box, half_ball = volumes["box"], 2 / 3 * np.pi * 0.3**3
    assert box == approx(1, rel=0.005)
    assert volumes["widened"] == approx(1.6, rel=0.02)
    assert np.ptp(np.load(tmp_path / "snapped.npz")["vertices"][:, 2]) == approx(1.4, abs=1e-3)
    assert volumes["placed"] - box == approx(half_ball, rel=0.1)
    assert box - volumes["cut"] == approx(half_ball, rel=0.1)
    points = np.load(tmp_path / "placed.npz")["vertices"]
    assert points[points[:, 1].argmin()] == approx((0.1, -0.8, -0.1), abs=0.03)
    restored = [size for name, size in volumes.items() if name.endswith(("undone", "cancelled"))]
    assert restored == [box] * 6


def test_groups_are_copied_linked_and_pasted_in_the_window(blender_executable, installed, tmp_path):
    run_in_window(blender_executable, installed, "duplicating.py", tmp_path)
