import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "blender_executable" in item.fixturenames:
            item.add_marker("executable")


@pytest.fixture(scope="session")
def extension_zip(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, ROOT / "scripts/build_extension.py", "-o", folder], check=True)
    return next(folder.glob("*.zip"))


@pytest.fixture(scope="session")
def shared():
    """The folder of hard cases and third-party models that may lie beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("no ../shared folder beside the checkout")
    return SHARED


@pytest.fixture(params=["numpy", "numba", "torch"])
def backend(request):
    """Each backend that is installed."""
    pytest.importorskip(request.param)
    return request.param
