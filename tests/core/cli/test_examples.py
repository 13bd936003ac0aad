import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import gridhop as gh
from gridhop.shapes.formulas.functions import FUNCTIONS

ROOT = Path(__file__).resolve().parents[3]


def test_the_examples_folder_meshes_to_solids_without_a_warning(gridhop, solid_in, listing):
    assert gridhop("mesh", ROOT / "examples", "-o", "out", "-r", 80, "--strict").code == 0
    holes = {Path(name).stem: solid_in(f"out/{name}")[0].genus for name in listing("out")}
    assert holes == {"bracket": 3, "glazed_vase": 0, "heart": 0, "vase": 0}


def test_the_example_script_writes_its_knobs(listing):
    runpy.run_path(str(ROOT / "examples/knobs.py"))
    assert len(listing()) == 6
    outside = gh.load("knob_8.json")([[0, 0, 5], [0, 0, -5], [14, 0, 0]]) > 0
    assert outside.tolist() == [False, True, True]


def test_the_manual_has_a_sound_scene_and_every_function_and_flag(gridhop, solid_in):
    formats, batch = ((ROOT / "docs" / n).read_text("utf-8") for n in ("formats.md", "batch.md"))
    Path("a.json").write_text(re.search(r"```json(.*?)```", formats, re.DOTALL)[1])
    gridhop("mesh", "a.json", "-o", "a.stl", "-r", 48)
    found, corners = solid_in("a.stl")
    assert found.genus == 2 and np.ptp(corners[:, 0]) == pytest.approx(2, abs=0.01)
    assert set(FUNCTIONS) <= set(re.findall(r"\w+", formats))
    flags = set(re.findall(r"--[a-z-]+", gridhop("mesh", "--help").out)) - {"--output"}
    assert flags <= set(re.findall(r"--[a-z-]+", batch))
