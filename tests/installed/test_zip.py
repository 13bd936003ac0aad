"""The zip as artists get it: on Windows, and over an earlier version."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

import gridhop as gh
from solid import report

bpy = pytest.importorskip("bpy")

ROOT = Path(__file__).resolve().parents[2]
FIRST_RELEASE = "21e72d3"
STYLES = ("triangles", "quads", "sharp")


def run_inside(python, out, models, styles, *zips):
    out.mkdir()
    script = Path(__file__).with_name("inside.py")
    command = [python, script, ".", ",".join(models), ",".join(styles)]
    command += [os.path.relpath(archive, out) for archive in zips]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, timeout=900)
    said = done.stdout + done.stderr
    assert done.returncode == 0 and "Traceback" not in said, said


def solid_in(path):
    mesh = np.load(path)
    found = report(**mesh)
    assert found.is_solid, found
    return found, mesh["vertices"]


def test_the_version_is_the_same_everywhere():
    from gridhop_addon import VERSION

    manifest, project = (
        tomllib.loads((ROOT / name).read_text("utf-8"))
        for name in ("blender_manifest.toml", "pyproject.toml")
    )
    assert VERSION == gh.__version__ == manifest["version"] == project["project"]["version"]


def test_an_update_from_the_first_release_needs_no_restart(extension_zip, tmp_path):
    old = tmp_path / "old.zip"
    if subprocess.run(["git", "archive", "-o", old, FIRST_RELEASE], cwd=ROOT).returncode:
        pytest.skip("the checkout has no history")
    shutil.unpack_archive(old, tmp_path / "old")
    subprocess.run([sys.executable, tmp_path / "old/scripts/build_extension.py"], check=True)
    zips = tmp_path / "old/dist/gridhop-0.1.0.zip", extension_zip
    run_inside(sys.executable, tmp_path / "out", ["primitives"], ["triangles"], *zips)
    (before, few), (after, more) = (
        solid_in(tmp_path / f"out/{version}-primitives-triangles.npz")
        for version in ("0.1.0", gh.__version__)
    )
    assert after.volume == pytest.approx(before.volume, rel=0.01) and len(few) != len(more)


def test_a_core_of_another_version_asks_for_a_restart(tmp_path):
    (tmp_path / "gridhop.py").write_text("__version__ = '0.1.0'")
    code = f"""import sys, bpy
sys.path[:0] = [{str(tmp_path)!r}, {str(ROOT)!r}]
import gridhop_addon
gridhop_addon.register()
print(hasattr(bpy.types, "GRIDHOP_PT_restart"), dir(bpy.ops.gridhop))
gridhop_addon.unregister()"""
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "Restart Blender" in said and "True []" in said


@pytest.fixture(scope="module")
def windows_python():
    if not (found := os.environ.get("WINDOWS_PYTHON")):
        pytest.skip("set WINDOWS_PYTHON to a command that runs a Windows Python with bpy")
    return found


@pytest.mark.windows
def test_windows_gives_the_same_solids_in_every_style(
    windows_python, extension_zip, shared, tmp_path
):
    shutil.copy(shared / "data/neural/fox.npz", tmp_path)
    for system, python in {"here": sys.executable, "windows": windows_python}.items():
        run_inside(python, tmp_path / system, ["axolotl", "../fox.npz"], STYLES, extension_zip)
    for name in (f"{gh.__version__}-{m}-{s}.npz" for m in ("axolotl", "fox") for s in STYLES):
        (ours, points), (theirs, others) = (
            solid_in(tmp_path / system / name) for system in ("here", "windows")
        )
        assert (theirs.components, theirs.genus) == (ours.components, ours.genus), name
        assert theirs.volume == pytest.approx(ours.volume, rel=1e-4), name
        assert len(others) == pytest.approx(len(points), rel=1e-3), name
        # The systems round sines and matrix products differently, which may flip a few ties.
        gaps = np.r_[KDTree(points).query(others)[0], KDTree(others).query(points)[0]]
        cells = gaps / (np.ptp(points, axis=0).max() / 96)
        assert np.quantile(cells, 0.99) < 0.01 and cells.max() < 1, name
