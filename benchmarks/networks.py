"""Networks: exact meshing beside the release's, and what interpolation saves."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import gridhop as gh
from benchmarks.measure import best, race, table
from gridhop.shapes.sampled import Neural


def exact(paths: Sequence[Path], n: int, release: Callable[[Path, int], float]) -> str:
    """`release` gives the seconds that the release takes to mesh a file, on NumPy."""
    rows = []
    for path in paths:
        shape = gh.load(path)
        seconds, mesh = best(partial(gh.polygonize, shape, n, backend="numpy"))
        before, each = release(path, n), mesh.stats.evaluations / len(mesh.faces)
        rows.append([path.name, n, before, seconds, before / seconds, each])
    header = ["Network", "N", "Release, s", "Now, s", "× faster", "Evaluations a triangle"]
    return table(header, rows)


def interpolated(shapes: Mapping[str, gh.Shape], sizes: Sequence[int]) -> str:
    rows = []
    for name, shape in shapes.items():
        assert isinstance(shape, Neural)
        for n in sizes:
            mesh_at = partial(gh.polygonize, shape, n, backend="numpy")
            ways = {"exact": mesh_at, "coarse": partial(mesh_at, interpolate=True)}
            (slow, whole), (quick, mesh) = race(ways, rounds=3).values()
            each = [found.stats.evaluations / len(found.faces) for found in (whole, mesh)]
            rows.append([name, n, *each, slow / quick, _worst_miss(shape, mesh)])
    header = ["Network", "N", "Evaluations a triangle, exact", "Interpolated", "× faster"]
    return table([*header, "Largest miss at a vertex, cells"], rows)


def _worst_miss(shape: Neural, mesh: gh.Mesh) -> float:
    """Over a sample of the vertices. It includes what Marching Cubes itself misses by."""
    network = shape.network
    values = network(mesh.vertices[:: max(len(mesh.vertices) // 100_000, 1)])
    return float(np.abs(values - network.level).max() / network.scale / mesh.stats.cell_size)
