"""What interpolating a network saves, in evaluations and in time."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

import gridhop as gh
from benchmarks.measure import race, table
from gridhop.shapes.sampled import Neural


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
