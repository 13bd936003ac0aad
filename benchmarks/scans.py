"""A mesh of many triangles, from arrays to a new mesh: Gridhop beside Blender's voxel remesh."""

import itertools
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

import gridhop as gh
from benchmarks.measure import race, table

BLENDER = "Blender's voxel remesh"

Arrays = tuple[Any, Any]

_runs = itertools.count(1)


def scan(triangles: int) -> Arrays:
    """A lumpy, knotted tube of about so many triangles, which owes nothing to a lattice."""
    around = max(round((triangles / 16) ** 0.5), 6)
    along = triangles // (2 * around)
    t, s = np.meshgrid(*(np.arange(n) * (2 * np.pi / n) for n in (along, around)), indexing="ij")

    def spine(t: Any) -> Any:
        radius = 2 + np.cos(3 * t)
        return np.stack([radius * np.cos(2 * t), radius * np.sin(2 * t), 1.3 * np.sin(3 * t)], -1)

    ahead = spine(t + 1e-4) - spine(t)
    out = np.cross(ahead, [0, 0, 1])
    axes = [v / np.linalg.norm(v, axis=-1, keepdims=True) for v in (out, np.cross(ahead, out))]
    girth = 0.55 + 0.06 * np.sin(23 * t) * np.cos(3 * s) + 0.02 * np.sin(71 * t + 7 * s)
    ring = np.cos(s)[..., None] * axes[0] - np.sin(s)[..., None] * axes[1]
    a = np.arange(along * around).reshape(along, around)
    b, d = np.roll(a, -1, axis=0), np.roll(a, -1, axis=1)
    c = np.roll(b, -1, axis=1)
    faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    return (spine(t) + girth[..., None] * ring).reshape(-1, 3), faces.astype(np.int32)


def _gridhop(backend: str, source: Arrays, n: int) -> Any:
    vertices, faces = source
    # What is prepared for a mesh is kept, so each run gets one that differs by a trifle.
    shape = gh.from_mesh(vertices * (1 + 1e-12 * next(_runs)), faces)
    mesh = gh.polygonize(shape, n, backend=backend)
    return mesh.vertices


def _blender(source: Arrays, n: int) -> Any:
    bpy, (vertices, faces) = import_module("bpy"), source
    mesh = bpy.data.meshes.new("scan")
    mesh.vertices.add(len(vertices))
    mesh.loops.add(faces.size)
    mesh.polygons.add(len(faces))
    mesh.attributes["position"].data.foreach_set("vector", vertices.astype(np.float32).ravel())
    mesh.attributes[".corner_vert"].data.foreach_set("value", faces.ravel())
    mesh.polygons.foreach_set("loop_start", np.arange(0, faces.size, 3, dtype=np.uint32))
    mesh.update()
    obj = bpy.data.objects.new("scan", mesh)
    bpy.context.scene.collection.objects.link(obj)
    obj.modifiers.new("remesh", "REMESH").voxel_size = float(np.ptp(vertices, axis=0).max()) / n
    result = obj.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    points = np.empty(3 * len(result.vertices), np.float32)
    result.attributes["position"].data.foreach_get("vector", points)
    bpy.data.objects.remove(obj)
    bpy.data.meshes.remove(mesh)
    return points.reshape(-1, 3)


def _strays(points: Any, source: Arrays, n: int) -> list[object]:
    """The mean and largest distance of the vertices from the source, in cells, by libigl."""
    if not find_spec("igl"):
        return ["needs libigl"] * 2
    vertices, faces = source
    some = points[:: len(points) // 50_000 + 1].astype(float)
    squares = import_module("igl").point_mesh_squared_distance(
        some, vertices, faces.astype(np.int64)
    )
    cells = np.sqrt(squares[0]) * (n / np.ptp(vertices, axis=0).max())
    return [float(cells.mean()), float(cells.max())]


def compare(quick: bool) -> str:
    count, n = (5000, 48) if quick else (100_000, 256)
    meshers = {
        label: mesher
        for label, module, mesher in (
            (BLENDER, "bpy", _blender),
            ("Gridhop, NumPy", "numpy", partial(_gridhop, "numpy")),
            ("Gridhop, Numba, warm", "numba", partial(_gridhop, "numba")),
        )
        if find_spec(module)
    }
    for mesher in meshers.values():
        mesher(scan(1000), 16)
    source, larger = scan(count), scan(10 * count)
    first, second = (
        race({label: partial(mesher, mesh, n) for label, mesher in meshers.items()}, 4)
        for mesh in (source, larger)
    )
    rows = [
        [
            label,
            seconds,
            seconds / first[BLENDER][0] if BLENDER in first else "",
            *_strays(result, source, n),
            second[label][0] / seconds,
        ]
        for label, (seconds, result) in first.items()
    ]
    title = f"{len(source[1]):,} triangles at N = {n}"
    columns = ["Seconds", "× Blender's", "Mean stray, cells", "Largest", "× for 10× the triangles"]
    return table([title, *columns], rows)
