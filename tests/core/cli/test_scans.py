"""Meshes and volumes as inputs, and the flags that prepare any input for printing."""

from pathlib import Path

import numpy as np
import pytest

import gridhop as gh

BALL = 4 / 3 * np.pi
SHEET = "v 0 0 0\nv 2 0 0\nv 2 2 0\nv 0 2 0\nf 1 2 3 4\n"


@pytest.fixture
def scan():
    pytest.importorskip("trimesh")
    gh.polygonize(gh.sphere(1), 32).save("scan.stl")
    return "scan.stl"


@pytest.fixture
def volume():
    """An egg that is long along the array's first axis."""
    x, y, z = np.meshgrid(*[np.linspace(-1, 1, 24)] * 3, indexing="ij")
    Path("in").mkdir()
    np.save("in/egg.npy", np.sqrt((x / 2) ** 2 + y**2 + z**2) - 0.4)
    return "in/egg.npy"


@pytest.mark.parametrize(
    ("flags", "outer", "inner"),
    [
        (["--hollow", 0.2], 1, 0.8),
        (["--thicken", 0.4], 1.2, 0),
        (["--thicken", 0.4, "--hollow", 0.3], 1.2, 0.9),
    ],
)
def test_any_solid_is_hollowed_and_thickened(gridhop, scan, scene, solid_in, flags, outer, inner):
    assert gridhop("mesh", scan, scene("ball.json"), "-o", "out/", "-r", 32, *flags).code == 0
    for name in ("scan", "ball"):
        found, _ = solid_in(f"out/{name}.stl")
        assert found.volume == pytest.approx(BALL * (outer**3 - inner**3), rel=0.03)
        assert found.components == 1 + bool(inner)


def test_a_sheet_asks_for_a_thickness_and_takes_one(gridhop, solid_in):
    pytest.importorskip("trimesh")
    Path("sheet.obj").write_text(SHEET)
    refused = gridhop("mesh", "sheet.obj", "-o", "a.stl")
    assert refused.code == 1 and "--thicken" in refused.err
    assert gridhop("mesh", "sheet.obj", "-o", "a.stl", "-r", 32, "--thicken", 0.3).code == 0
    assert solid_in("a.stl")[1][:, 2] == pytest.approx([-0.15, 0.15], abs=0.005)


def test_a_second_run_on_a_folder_takes_no_output_of_the_first(gridhop, volume, listing):
    np.save("in/embedding.npy", np.zeros(512))  # as long as a flat cube
    for _ in range(2):
        done = gridhop("mesh", "in", "-o", "in", "-r", 16, "--json")
        assert [Path(record["input"]).name for record in done.records] == ["egg.npy"]
    assert listing("in") == ["egg.npy", "egg.stl", "embedding.npy"]


def test_what_is_guessed_of_a_volume_is_shown_set_and_remembered(gridhop, volume, scene, solid_in):
    assert "axes" in gridhop("info", volume, "--json").records[0]["volumes"][0]["guesses"]
    mixed = gridhop("mesh", volume, scene("a.json"), "-o", ".", "-r", 24, "--set", "axes=zyx")
    assert mixed.code == 0 and mixed.err.count("had no effect") == 1
    assert gridhop("info", volume, "--set", "axes=yxz", "--remember").code == 0
    assert gridhop("mesh", volume, "-o", "kept.stl", "-r", 24).code == 0
    longest = [np.ptp(solid_in(name)[1], axis=0).argmax() for name in ("egg.stl", "kept.stl")]
    assert longest == [2, 1]


def test_info_describes_a_mesh(gridhop, scan):
    done = gridhop("info", scan)
    assert done.code == 0 and "source mesh:" in done.out and "triangles" in done.out
