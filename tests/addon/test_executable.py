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


def test_add_drag_blend_undo_and_stop_in_the_window(blender_executable, installed, tmp_path):
    if shutil.which("xvfb-run"):
        screen = ["xvfb-run", "-a", "-s", "-screen 0 1100x800x24"]
    elif os.environ.get("DISPLAY"):
        screen = []
    else:
        pytest.skip("no display, and no xvfb-run")
    window = ["--enable-event-simulate", "-p", "0", "0", "1100", "800"]
    script = ["--python", INSIDE / "modelling.py", "--", tmp_path]
    command = [*screen, blender_executable, *window, *script]
    done = subprocess.run(command, env=installed, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr

    steps = ("added", "dragged", "blended", "undone", "stopped")
    added, dragged, blended, undone, stopped = (volume(tmp_path / f"{s}.npz") for s in steps)
    assert added == approx(BALL, rel=0.002)
    assert dragged == approx(2 * BALL, rel=0.02)
    assert np.load(tmp_path / "dragged.npz")["vertices"][:, 0].max() == approx(1.4, abs=0.03)
    assert blended > 1.1 * dragged
    assert undone == stopped == dragged
