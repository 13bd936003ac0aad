"""The extension's zip, the demo, and the catalogue."""

import importlib
import re
import runpy
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import gridhop as gh
from solid import assert_solid

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def catalogue(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("catalogue")


def test_the_zip_bundles_only_pure_wheels_and_passes_blenders_check(extension_zip):
    bpy = pytest.importorskip("bpy")
    with zipfile.ZipFile(extension_zip) as archive:
        manifest = tomllib.loads(archive.read("blender_manifest.toml").decode())
        wheels = [name for name in archive.namelist() if name.endswith(".whl")]
    assert manifest["wheels"] == [f"./{name}" for name in wheels]
    assert [Path(name).name.split("-")[0] for name in wheels] == [
        "gridhop",
        "pyfive",
        "threadpoolctl",
    ]
    assert all(name.endswith("-none-any.whl") for name in wheels)
    checker = next(Path(bpy.utils.resource_path("LOCAL")).rglob("blender_ext.py"))
    subprocess.run([sys.executable, checker, "validate", extension_zip], check=True)


def test_the_demo_leaves_a_blend_and_a_picture(tmp_path):
    pytest.importorskip("bpy")
    demo = [sys.executable, ROOT / "scripts/demo.py", "primitives", "-o", tmp_path, "--size", "32"]
    done = subprocess.run(demo, check=True, capture_output=True, text=True)
    assert "faces in" in done.stdout
    assert (tmp_path / "demo.blend").stat().st_size > 100_000
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_catalogue_is_current(catalogue):
    assert catalogue.PAGE.read_text("utf-8") == catalogue.page(), "run scripts/catalogue.py"
    names = {entry.name for entries in catalogue.sections().values() for entry in entries}
    assert {picture.stem for picture in catalogue.PICTURES.iterdir()} == names


def test_every_call_in_the_catalogue_gives_a_solid(catalogue):
    for entries in catalogue.sections().values():
        for entry in entries:
            assert_solid(gh.polygonize(entry.shape(), 24))


def test_the_script_in_the_manual_runs(empty_file, tmp_path):
    manual = (ROOT / "docs/blender.md").read_text("utf-8")
    (tmp_path / "example.py").write_text(manual.split("```python\n")[1].split("```")[0])
    assert runpy.run_path(str(tmp_path / "example.py"))["model"].data.polygons


def test_the_manual_names_every_operator(addon):
    import bpy

    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    missing = {name for name in dir(bpy.ops.gridhop) if f"`{name}`" not in manual}
    assert missing <= {"pick_shape", "stop"}  # which only keys call


def test_every_icon_exists_in_this_blender(addon):
    import bpy

    from gridhop_addon.ui import widgets

    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("gridhop_addon/*/*.py"))
    used = {*re.findall(r'icon="(\w+)"', sources), *widgets._ICONS.values()}
    known = bpy.types.UILayout.bl_rna.functions["label"].parameters["icon"].enum_items
    assert not used - {item.identifier for item in known}
