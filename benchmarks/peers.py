"""The four scenes, by Gridhop and by every peer that is installed, checked to be one surface."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from skimage.measure import marching_cubes

import gridhop as gh
from benchmarks.measure import geometric_mean, race, table
from benchmarks.scenes import AS_BOUNDS, BOUNDS, SCENES

DENSE = "Dense grid + scikit-image"
_STRAY = 3**0.5  # a cell's diagonal: 999 in 1,000 vertices must be this near one of the other's

Mesher = Callable[[str, int], Any]  # gives (n, 3) vertices, or a Blender mesh


def _dense(name: str, n: int) -> Any:
    axis = np.linspace(-0.5, 0.5, n + 1, dtype=np.float32)
    volume = np.empty((n + 1,) * 3, np.float32)
    for i in range(n + 1):  # a slab at a time stays in cache
        volume[i] = SCENES[name](np, axis[i : i + 1, None], axis[:, None], axis[None])
    return marching_cubes(volume, 0)[0] / n - 0.5


def _sdfcad(name: str, n: int) -> Any:
    def field(points: Any) -> Any:
        return AS_BOUNDS[name](np, *points.T)

    return import_module("sdf.mesh").generate(field, step=1 / n, bounds=BOUNDS, verbose=False)


def _blender_nodes(name: str, n: int) -> Any:
    return import_module("benchmarks.nodes").volume_to_mesh(SCENES[name], n)


def _gridhop(backend: str, name: str, n: int) -> Any:
    return gh.polygonize(gh.example(name), n, backend=backend).vertices


def _gridhop_in_blender(name: str, n: int) -> Any:
    mesh = gh.polygonize(gh.example(name), n, backend="numpy")
    return import_module("gridhop_addon.model.meshes").new_mesh(name, mesh)


_MESHERS: list[tuple[str, str, Mesher]] = [
    (DENSE, "skimage", _dense),
    ("sdfcad", "sdf", _sdfcad),
    ("Blender's Volume Cube → Volume to Mesh", "bpy", _blender_nodes),
    ("Gridhop, NumPy, to a Blender mesh", "bpy", _gridhop_in_blender),
    ("Gridhop, NumPy", "numpy", partial(_gridhop, "numpy")),
    ("Gridhop, Numba, warm", "numba", partial(_gridhop, "numba")),
]


def _points(result: Any) -> Any:
    if not hasattr(result, "vertices"):
        return np.asarray(result)
    points = np.empty(3 * len(result.vertices), np.float32)
    result.vertices.foreach_get("co", points)
    result.clear_geometry()
    return points.reshape(-1, 3)


def _check_same_surface(label: str, name: str, n: int, theirs: Any) -> None:
    ours, tree = _gridhop("numpy", name, n), import_module("scipy.spatial").cKDTree
    for a, b in ((ours, theirs), (theirs, ours)):
        gaps = tree(a, balanced_tree=False).query(b[:: len(b) // 20_000 + 1])[0] * n
        if (gap := np.quantile(gaps, 0.999)) > _STRAY:
            raise AssertionError(f"{label} gives another surface for {name}: {gap:.2f} cells away")


def compare(n: int) -> str:
    seconds: dict[str, list[float]] = {}
    missing = [label for label, module, _ in _MESHERS if not find_spec(module)]
    meshers = {label: mesher for label, _, mesher in _MESHERS if label not in missing}
    for name in SCENES:
        with warnings.catch_warnings(action="ignore", category=gh.GridhopWarning):
            for mesher in meshers.values():
                mesher(name, 16)  # to warm up; so few cells tear the thin parts
        works = {label: partial(mesher, name, n) for label, mesher in meshers.items()}
        for label, (time, result) in race(works, patience=8).items():
            _check_same_surface(label, name, n, _points(result))
            seconds.setdefault(label, []).append(time)
    rows = [
        [label, *times, geometric_mean(np.divide(seconds[DENSE], times))]
        for label, times in seconds.items()
    ]
    note = f"\nNot installed: {', '.join(missing)}.\n" if missing else ""
    return table([f"Seconds at N = {n}", *SCENES, "× dense"], rows) + note
