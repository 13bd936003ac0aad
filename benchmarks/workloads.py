"""Networks, crowds of shapes, styles, memory, live edits and cold starts."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import gridhop as gh
from benchmarks.measure import best, geometric_mean, race, table
from benchmarks.scenes import SCENES


def _backends() -> list[str]:
    return [name for name in ("numpy", "numba") if find_spec(name)]


def _dense_torch(network: Any, n: int) -> Any:
    torch = import_module("torch")
    evaluate = network.on("cpu")
    x, y, z = (torch.linspace(low, high, n + 1) for low, high in zip(*network.domain, strict=True))
    volume, points = np.empty((n + 1,) * 3, np.float32), torch.cartesian_prod(x[:1], y, z)
    for i in range(n + 1):
        points[:, 0] = x[i]
        volume[i] = evaluate(points).reshape(n + 1, n + 1)
    return import_module("skimage.measure").marching_cubes(volume, network.level)


def network(name: str, shape: Any, n: int) -> str:
    works: dict[str, Any] = {"ours": partial(gh.polygonize, shape, n, backend="numpy")}
    if find_spec("torch"):
        works["dense"] = partial(_dense_torch, shape.network, n)
    timed: dict[str, tuple[float, Any]] = race(works, rounds=4)
    seconds, mesh = timed["ours"]
    row = [name, f"{len(mesh.faces):,}", mesh.stats.evaluations / len(mesh.faces), seconds]
    header = [f"N = {n}", "Triangles", "Evaluations for each", "Gridhop, NumPy (s)"]
    if "dense" in timed:
        dense, (_, faces, *_) = timed["dense"]
        if abs(len(faces) - len(mesh.faces)) > 0.01 * len(faces):
            raise AssertionError(f"the dense grid gives another surface for {name}")
        header += ["Dense grid, torch CPU (s)", "× dense"]
        row += [dense, dense / seconds]
    return table(header, [row])


def _scattered(count: int) -> gh.Shape:
    """The same total area, whatever the count."""
    radius, centres = count**-0.5, np.random.default_rng(0).uniform(-0.85, 0.85, (count, 3))
    return gh.union(*(gh.sphere(radius).translate(c) for c in centres), blend=radius / 2)


def _packed(radius: float, blend: float) -> gh.Shape:
    centres = np.indices((6, 6, 6)).reshape(3, -1).T
    return gh.union(*(gh.sphere(radius).translate(c) for c in centres), blend=blend)


def crowds(quick: bool) -> str:
    counts = (100, 1000) if quick else (100, 1000, 10_000)
    jobs = [
        (f"{count:,} scattered, the same total area", _scattered(count), 256) for count in counts
    ]
    jobs += [("216 scattered", _scattered(216), 128)]
    jobs += [("216 in a unit grid, radius 0.3, blend 0.1", _packed(0.3, 0.1), 128)]
    jobs += [("216 in a unit grid, radius 0.45, blend 0.3", _packed(0.45, 0.3), 128)]
    timed = race(
        {
            f"{label} {b}": partial(gh.polygonize, s, n, backend=b)
            for label, s, n in jobs
            for b in _backends()
        },
        patience=4,
    )
    rows = [[label, n, *(timed[f"{label} {b}"][0] for b in _backends())] for label, _, n in jobs]
    return table(["Blended spheres, seconds", "N", *_backends()], rows)


def styles(n: int) -> str:
    ratios: dict[str, list[float]] = {}
    for backend in _backends():
        for name in SCENES:
            mesh = partial(gh.polygonize, gh.example(name), n, backend=backend)
            timed = race({s: partial(mesh, style=s) for s in ("triangles", "quads", "sharp")}, 15)
            for style in ("quads", "sharp"):
                ratio = timed[style][0] / timed["triangles"][0]
                ratios.setdefault(f"{style}, {backend}", []).append(ratio)
    rows = [[label, *values, geometric_mean(values)] for label, values in ratios.items()]
    return table([f"Time over that of triangles, N = {n}", *SCENES, "Mean"], rows)


_PEAK = """import resource, sys, gridhop as gh
def peak(): return resource.getrusage(0).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
before, mesh = peak(), gh.polygonize(gh.example("primitives"), {}, backend="numpy")
print(mesh.vertices.nbytes + mesh.faces.nbytes, before, peak())"""


def memory(n: int) -> str:
    if not find_spec("resource"):
        return "Needs Linux or macOS.\n"
    # By way of a shell that forks: a child starts with its parent's peak, which is large here.
    command = ["sh", "-c", '"$0" -c "$1"; true', sys.executable, _PEAK.format(n)]
    size, before, peak = (int(word) / 1e6 for word in subprocess.check_output(command).split())
    header = [f"N = {n}, NumPy", "Mesh (MB)", "Resident before (MB)", "Peak (MB)", "Peak over mesh"]
    return table(header, [["primitives", size, before, peak, peak / size]])


def live_edits(models: list[str], quick: bool) -> str:
    if not find_spec("bpy"):
        return "Needs bpy.\n"
    command = [sys.executable, str(Path(__file__).with_name("live.py")), *["--quick"] * quick]
    return subprocess.check_output([*command, *(f"--scene={m}" for m in models)], text=True)


def cold_starts() -> str:
    def process(code: str, cache: str) -> None:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)

    job = "import gridhop as gh; gh.polygonize(gh.example('knot'), 128, backend='{}')".format
    runs = [("`import numpy`", "import numpy", 3), ("`import gridhop`", "import gridhop", 3)]
    runs += [("knot at N = 128, auto", job("auto"), 3)]
    if find_spec("numba"):
        runs += [("The same, Numba, first time ever", job("numba"), 1)]
        runs += [("The same, Numba, from its disk cache", job("numba"), 3)]
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            [label, best(partial(process, code, cache), tries)[0]] for label, code, tries in runs
        ]
    return table(["A new Python process", "Seconds"], rows)
