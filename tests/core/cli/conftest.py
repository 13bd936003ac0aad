import json
import os
import subprocess
import sys
import time
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest

from gridhop.cli import main
from solid import report


class Run(namedtuple("Run", "code out err")):
    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gridhop(capsys):
    """Runs the command in this process."""

    def run(*words):
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert "Traceback" not in err
        return Run(code, out, err)

    return run


@pytest.fixture
def start():
    """Starts Python as a process of its own, and sees that it is gone after the test."""
    started = []

    def run(*words, launch=("-m", "gridhop"), **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        started.append(subprocess.Popen([sys.executable, *launch, *map(str, words)], **options))
        return started[-1]

    yield run
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def scene():
    """Writes a scene that holds one sphere."""

    def write(name, radius=1, **settings):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        shape = {"type": "sphere", "radius": radius}
        Path(name).write_text(json.dumps({"mesh": {"resolution": 24} | settings, "shape": shape}))
        return name

    return write


@pytest.fixture
def solid_in():
    """The report on an STL file, which must be a solid, and its two corners."""

    def read(path):
        facets = np.fromfile(path, [("numbers", "<f4", (4, 3)), ("", "u2")], offset=84)
        points = facets["numbers"][:, 1:].reshape(-1, 3)
        vertices, corners = np.unique(points, axis=0, return_inverse=True)
        found = report(vertices, corners.reshape(-1, 3))
        assert found.is_solid, found
        return found, np.array([vertices.min(axis=0), vertices.max(axis=0)])

    return read


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.002)
        return found

    return wait


@pytest.fixture
def listing():
    return lambda folder=".": sorted(os.listdir(folder))
