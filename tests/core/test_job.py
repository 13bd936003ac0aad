"""Settings, progress, limits, and the work that meshing takes."""

import threading
import tracemalloc

import numpy as np
import pytest

import gridhop as gh
from solid import assert_solid


@pytest.mark.parametrize(
    ("name", "triangles"),
    [("primitives", 174_896), ("genus2", 317_936), ("knot", 243_600), ("sierpinski", 820_816)],
)
def test_the_papers_scenes_have_its_triangle_counts(name, triangles, backend):
    mesh = gh.polygonize(gh.example(name), 256, backend=backend)
    assert len(mesh.faces) == pytest.approx(triangles, rel=0.005)
    assert mesh.stats.bounds == ((-0.5,) * 3, (0.5,) * 3) and not mesh.stats.too_steep


@pytest.mark.parametrize(
    ("name", "resolution", "triangles"), [("fox", 512, 464_804), ("birdcage_occ", 128, 103_000)]
)
def test_real_networks_are_whole(shared, name, resolution, triangles):
    mesh = gh.polygonize(gh.load(shared / f"data/neural/{name}.npz"), resolution)
    assert len(mesh.faces) == pytest.approx(triangles, rel=0.002)
    assert name != "fox" or mesh.stats.evaluations <= 3 * triangles
    assert_solid(mesh)


@pytest.mark.parametrize(
    "shape", [gh.torus(), gh.from_function(gh.torus())], ids=["own", "function"]
)
def test_evaluations_grow_with_the_square_of_the_resolution(shape):
    coarse, fine = (gh.polygonize(shape, n).stats.evaluations for n in (128, 256))
    assert 3.3 < fine / coarse < 4.5


@pytest.mark.parametrize("method", ["gridhop", "rays", "continuation", "enumerate"])
def test_every_evaluation_is_counted(method):
    seen = []
    shape = gh.from_function(lambda p: seen.append(len(p)) or np.linalg.norm(p, axis=1) - 0.5)
    mesh = gh.polygonize(shape, 40, bounds=[(-1, -1, -1), (1, 1, 1)], method=method, style="sharp")
    assert mesh.stats.evaluations == sum(seen)


def test_the_lattice_starts_at_the_low_corner_with_cubic_cells():
    mesh = gh.polygonize(gh.sphere(0.3), 10, bounds=[(-0.43, -0.37, -0.5), (0.57, 0.4, 0.33)])
    steps = (mesh.vertices - (-0.43, -0.37, -0.5)) / 0.1
    assert ((abs(steps - steps.round()) < 1e-4).sum(axis=1) == 2).all()
    assert mesh.stats.cells == (10, 8, 9)


def test_automatic_bounds_keep_the_resolution_or_the_cell_size():
    assert max(gh.polygonize(gh.box((3, 1, 1)), 50).stats.cells) == 50
    assert gh.polygonize(gh.box((3, 1, 1)), cell_size=0.1).stats.cell_size == 0.1


def test_a_shapes_own_bounds_still_cut_it_within_wider_ones():
    rod = gh.formula("x^2 + y^2 = 1", bounds=[(-2, -2, 0), (2, 2, 1)])
    for bounds in (None, [(-3, -3, -3), (3, 3, 3)]):
        assert assert_solid(gh.polygonize(rod, 90, bounds=bounds)).volume == pytest.approx(
            np.pi, 0.02
        )


@pytest.mark.parametrize("method", ["gridhop", "rays", "continuation", "enumerate"])
def test_progress_rises_to_one_and_no_thread_outlives_a_step(method):
    seen, before = [], set(threading.enumerate())

    def progress(done):
        seen.append(done)
        assert set(threading.enumerate()) <= before

    gh.polygonize(gh.example("primitives"), 96, method=method, style="sharp", progress=progress)
    assert seen == sorted(seen) and seen[0] == 0 and seen[-1] == 1 and len(set(seen)) > 3


def test_raising_from_progress_cancels():
    def stop(done):
        if done > 0.1:
            raise KeyboardInterrupt(done)

    with pytest.raises(KeyboardInterrupt) as stopped:
        gh.polygonize(gh.example("sierpinski"), 1024, backend="numpy", progress=stop)
    assert stopped.value.args[0] < 0.3


def test_a_functions_own_error_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        gh.polygonize(gh.from_function(lambda p: 1 / 0), bounds=[(0, 0, 0), (1, 1, 1)])


def test_threads_do_not_change_the_mesh(monkeypatch, backend):
    meshes = []
    for threads in "13":
        monkeypatch.setenv("GRIDHOP_THREADS", threads)
        meshes.append(gh.polygonize(gh.example("primitives"), 480, backend=backend, style="sharp"))
    assert np.array_equal(meshes[0].vertices, meshes[1].vertices)
    assert np.array_equal(meshes[0].faces, meshes[1].faces)


def test_memory_follows_the_mesh_and_not_the_volume():
    tracemalloc.start()
    try:
        mesh = gh.polygonize(gh.example("primitives"), 1024, backend="numpy")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * (mesh.vertices.nbytes + mesh.faces.nbytes)


def test_ten_thousand_blended_shapes_work():
    spots = np.indices((25, 20, 20)).reshape(3, -1).T
    mesh = gh.polygonize(gh.union(*(gh.sphere(0.3, location=p) for p in spots), blend=0.1), 100)
    assert assert_solid(mesh).components == 10_000


@pytest.mark.parametrize("empty", [gh.group([]), gh.sphere() & gh.sphere().translate((5, 0, 0))])
def test_nothing_gives_an_empty_mesh_and_a_warning(empty):
    with pytest.warns(gh.GridhopWarning, match="no surface"):
        mesh = gh.polygonize(empty)
    assert (mesh.vertices.shape, mesh.faces.shape) == ((0, 3), (0, 3))


def nested(depth):
    shape = gh.sphere()
    for _ in range(depth):
        shape = gh.group([shape, gh.box(0.1)])
    return shape


def test_nesting_up_to_the_limit_works():
    assert_solid(gh.polygonize(nested(98), 16))


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (gh.sphere(), {"resolution": 0}, "resolution must be at least 1"),
        (gh.sphere(), {"resolution": 12.5}, "resolution must be a whole number"),
        (gh.sphere(), {"resolution": 128_000}, "resolution must be at most 16384"),
        (gh.sphere(), {"resolution": 12_800}, "GB of memory.*lower the resolution"),
        (gh.sphere(), {"cell_size": 1e-6}, "cells across"),
        (gh.sphere(), {"bounds": [(0, 0, 0), (1, -1, 1)]}, "y goes 0 to -1"),
        (gh.sphere(), {"bounds": (0, 1)}, "a low and a high corner"),
        (gh.sphere(), {"bounds": [(0, 0, 0), (1, 1, 1e-9)]}, "only 1e-09 thick"),
        (gh.sphere(), {"method": "ray"}, "did you mean 'rays'"),
        (gh.sphere(), {"backend": "cuda"}, "backend cannot be 'cuda'"),
        (gh.sphere(), {"backend": "numpy", "device": "cpu"}, "needs backend='torch'"),
        (gh.sphere(), {"seeds": [(0, 0, 0)]}, "seeds are for method='continuation'"),
        (gh.sphere().translate((1e7, 0, 0)), {}, "single precision"),
        (gh.gyroid(), {}, "along x, y, z; give bounds"),
        (gh.sphere().modify(*[gh.linear_array(1000)] * 3), {}, "over 200,000 shapes"),
        (nested(2000), {}, "nest over 100 deep"),
        (len, {}, "wrap a function in from_function"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_requests_are_refused_with_their_cause(shape, options, message, monkeypatch):
    monkeypatch.setenv("GRIDHOP_MEMORY_GB", "8")
    with pytest.raises(gh.GridhopError, match=message):
        gh.polygonize(shape, **options)


@pytest.mark.parametrize("method", ["rays", "enumerate", "continuation"])
def test_every_method_refuses_a_mesh_that_is_too_large_before_it_starts(method, monkeypatch):
    monkeypatch.setenv("GRIDHOP_MEMORY_GB", "8")
    steps = []
    with pytest.raises(gh.GridhopError, match="GB of memory"):
        gh.polygonize(gh.sphere(), 16_384, method=method, backend="numpy", progress=steps.append)
    assert len(steps) < 200


@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
@pytest.mark.parametrize("kind", ["own", "function"])
def test_the_far_corner_of_the_largest_lattice_is_meshed(style, kind):
    """Its keys need 48 bits, and NumPy 1 on Windows counts in 32."""
    options = {"bounds": [(0, 0, 0), (16, 16, 16)], "style": style, "backend": "numpy"}
    ball = gh.sphere(0.02, location=(15.9, 15.9, 15.9), color=(1, 0, 0))
    ball = ball if kind == "own" else gh.from_function(ball)
    remesher = gh.Remesher(16_384, **options)
    assert assert_solid(remesher.update(ball)).volume == pytest.approx(3.351e-5, rel=0.01)
    cut = ball - gh.box(0.004).translate((15.9, 15.9, 15.92))
    mesh, fresh = remesher.update(cut), gh.polygonize(cut, 16_384, **options)
    assert np.array_equal(mesh.faces, fresh.faces) and np.array_equal(mesh.vertices, fresh.vertices)


def test_a_tube_of_ten_thousand_points_takes_little_memory():
    turn = np.linspace(0, 20 * np.pi, 10_000)
    tube = gh.tube(
        np.column_stack([np.cos(turn), np.sin(turn), turn / 30, np.ones(len(turn))]), 0.05
    )
    tracemalloc.start()
    try:
        mesh = gh.polygonize(tube, 128, backend="numpy")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert assert_solid(mesh).components == 1 and peak < 200e6


def test_the_limit_counts_the_plans_of_many_shapes(monkeypatch):
    monkeypatch.setenv("GRIDHOP_MEMORY_GB", "0.002")
    crowd = gh.sphere(0.4).translate((0.1, 0, 0)).modify(gh.radial_array(2000))
    assert_solid(gh.polygonize(gh.sphere(0.5), 24))
    with pytest.raises(gh.GridhopError, match="GB of memory"):
        gh.polygonize(crowd, 24)
