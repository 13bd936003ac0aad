"""An installed Gridhop works away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("source", [str(ROOT), f"git+{ROOT.as_uri()}"], ids=["folder", "git"])
def test_pip_installs_a_working_command(source, tmp_path):
    if source.startswith("git+") and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source]
    subprocess.run(install, check=True)

    def run(*command):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert str(site) in run(sys.executable, "-c", "import gridhop; print(gridhop.__file__)")
    run(site / "bin/gridhop", "mesh", "camera", "neural", "-r", "24", "-o", "meshes/")
    assert {path.name for path in tmp_path.glob("meshes/*")} == {"camera.stl", "neural.stl"}
