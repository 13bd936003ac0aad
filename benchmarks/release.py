"""Time the same jobs with this checkout and with the first release, each in a process of its own.

Run as a script, this is such a process: it reads a job from each line, and answers with a line.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

RELEASE = "21e72d3"
ROOT = Path(__file__).resolve().parents[1]


class Job(NamedTuple):
    source: str  # a file, or the name of an example
    options: dict[str, Any]  # for `polygonize`
    released: bool = False
    reduce: float = 0.0  # in cells: time a reduction to this tolerance, in place of the meshing


class Result(NamedTuple):
    seconds: float
    faces: int
    evaluations: int


@cache
def _checkout() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def released_tree() -> Path:
    return Path(_checkout().name)


def released_example(name: str) -> str:
    """Its file as it was, which both sides can read."""
    return str(released_tree() / f"core/gridhop/examples/{name}.json")


@contextmanager
def _process(tree: Path) -> Iterator[subprocess.Popen[str]]:
    environment, pipe = {**os.environ, "PYTHONPATH": str(tree / "core")}, subprocess.PIPE
    command = [sys.executable, "-P", __file__]
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True) as process:
        yield process


def side_by_side(jobs: Mapping[str, Job], rounds: int = 7) -> dict[str, Result]:
    """The quickest run of each. They take turns, after a round to warm up."""
    results: dict[str, list[Result]] = {label: [] for label in jobs}
    with _process(ROOT) as current, _process(released_tree()) as released:
        for _ in range(rounds + 1):
            for label, job in jobs.items():
                process = released if job.released else current
                assert process.stdin and process.stdout
                print(json.dumps(job), file=process.stdin, flush=True)
                if not (answer := process.stdout.readline()):
                    raise RuntimeError(f"'{label}' failed; its traceback is above")
                results[label].append(Result(*json.loads(answer)))
                time.sleep(0.05)  # for a BLAS's threads to stop spinning
    return {label: min(runs[1:]) for label, runs in results.items()}


def _serve() -> None:
    import gridhop as gh

    warnings.simplefilter("ignore", gh.GridhopWarning)
    load = cache(lambda source: gh.load(source) if Path(source).suffix else gh.example(source))
    for line in sys.stdin:
        job = Job(*json.loads(line))
        shape, start = load(job.source), time.perf_counter()
        mesh = gh.polygonize(shape, **job.options)
        evaluations = mesh.stats.evaluations
        if job.reduce:
            start = time.perf_counter()
            mesh = mesh.reduce(job.reduce * mesh.stats.cell_size)
        print(json.dumps([time.perf_counter() - start, len(mesh.faces), evaluations]), flush=True)


if __name__ == "__main__":
    _serve()
