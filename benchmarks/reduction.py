"""Reduce the axolotl to a quarter of a cell, in and out of Blender, beside the first release.

Run as a script with a checkout on the path, this times that checkout's reduction in Blender.
"""

import json
import os
import subprocess
import sys
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_TOLERANCE = 0.25  # cells


def compare(resolution: int) -> str:
    from benchmarks.measure import table
    from benchmarks.release import ROOT, Job, released_example, released_tree, side_by_side

    source, rows = released_example("axolotl"), []
    if find_spec("manifold3d") and find_spec("igl"):
        options = {"resolution": resolution, "backend": "numpy"}
        jobs = {str(old): Job(source, options, old, _TOLERANCE) for old in (True, False)}
        before, now = side_by_side(jobs, rounds=2).values()
        rows.append(_row("manifold3d", [*before[:2], None], [*now[:2], None]))
    if find_spec("bpy"):
        runs = [_in_blender(tree, source, resolution) for tree in (released_tree(), ROOT) * 2]
        rows.append(_row("Blender", min(runs[::2]), min(runs[1::2])))
    header = ["Release (s)", "Now (s)", "× release", "Faces, release", "Faces, now"]
    header += ["Longest step, release (ms)", "Longest step, now (ms)"]
    return table([f"Axolotl at {resolution}, to a quarter of a cell", *header], rows)


def _row(label: str, before: list[Any], now: list[Any]) -> list[object]:
    steps = ["" if run[2] is None else round(1000 * run[2]) for run in (before, now)]
    return [label, before[0], now[0], before[0] / now[0], f"{before[1]:,}", f"{now[1]:,}", *steps]


def _in_blender(tree: Path, source: str, resolution: int) -> list[Any]:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tree / "core"), str(tree)])}
    command = [sys.executable, "-P", __file__, source, str(resolution)]
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    return list(json.loads(next(line for line in lines if line.startswith("["))))


def _measure(source: str, resolution: int) -> None:
    """Prints the seconds, the faces and the longest step."""
    import_module("bpy")
    gh, reduction = import_module("gridhop"), import_module("gridhop_addon.model.reduction")
    mesh = gh.polygonize(gh.load(source), resolution, backend="numpy")
    steps, times = reduction.reducing(mesh, _TOLERANCE * mesh.stats.cell_size, 0), []
    while True:
        start = time.perf_counter()
        try:
            next(steps)
        except StopIteration as end:
            faces = len(end.value.faces)
            break
        finally:
            times.append(time.perf_counter() - start)
    print(json.dumps([sum(times), faces, max(times)]), flush=True)


if __name__ == "__main__":
    _measure(sys.argv[1], int(sys.argv[2]))
