import os
import shutil
import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def addon():
    pytest.importorskip("bpy")
    import gridhop_addon

    gridhop_addon.register()
    yield gridhop_addon
    gridhop_addon.unregister()


@pytest.fixture
def empty_file(addon, monkeypatch):
    import bpy

    from gridhop_addon.live import scheduler

    monkeypatch.setattr(scheduler, "REST", 0.0)
    # Blender only prints an exception in a handler or an update callback.
    printed, hook = [], sys.excepthook
    monkeypatch.setattr(sys, "excepthook", lambda *error: (printed.append(error[1]), hook(*error)))
    bpy.ops.wm.read_homefile(use_empty=True)
    yield
    assert not printed


@pytest.fixture(scope="session")
def blender_executable():
    found = os.environ.get("BLENDER") or shutil.which("blender")
    if not found:
        pytest.skip("no Blender executable: set BLENDER, or put blender on PATH")
    return found


@pytest.fixture(scope="session")
def installed(blender_executable, extension_zip, tmp_path_factory):
    """The environment of a scratch profile in which the executable has the zip installed."""
    profile = tmp_path_factory.mktemp("profile")
    environment = os.environ | {"BLENDER_USER_RESOURCES": str(profile)}
    install = ["-c", "extension", "install-file", "-r", "user_default", "-e", extension_zip]
    subprocess.run([blender_executable, *install], env=environment, check=True, timeout=600)
    return environment
