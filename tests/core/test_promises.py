"""A mesh is a solid; it is the one that enumeration gives; and a wrong bound leaves it closed."""

import json
import warnings

import numpy as np
import pytest

import gridhop as gh
from conftest import SHARED
from solid import assert_same, assert_solid, report

_FILE = SHARED / "cases/meshing.json"
_NONE = pytest.param(None, marks=pytest.mark.skip("no ../shared folder beside the checkout"))
CASES = json.loads(_FILE.read_text()) if _FILE.exists() else []
each_case = pytest.mark.parametrize(
    "case", [pytest.param(c, id=c["name"]) for c in CASES] or [_NONE]
)
CUBE = [(-1, -1, -1), (1, 1, 1)]


def mesh_case(case, shape=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shape = shape or gh.formula(case["formula"])
        mesh = gh.polygonize(shape, case["resolution"], bounds=case["bounds"], **options)
    assert any("no surface" in str(w.message) for w in caught) == (case.get("components") == 0)
    return mesh


def check(case, mesh):
    if case.get("components") == 0:
        assert len(mesh.vertices) == len(mesh.faces) == 0
        return
    found = assert_solid(mesh)
    assert found.components == case.get("components", found.components)
    assert found.genus == case.get("genus", found.genus)
    if "volume" in case:
        assert found.volume == pytest.approx(case["volume"], rel=case["tolerance"])
    low, high = np.float32(case["bounds"])
    assert (mesh.vertices >= low).all() and (mesh.vertices <= high).all()
    if "centre" in case:
        assert mesh.vertices.mean(axis=0) == pytest.approx(case["centre"], abs=0.005)


@each_case
@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
def test_hard_cases_are_solids(case, style, backend):
    mesh = mesh_case(case, style=style, backend=backend)
    check(case, mesh)
    assert not mesh.stats.too_steep
    assert (mesh.vertices.dtype, mesh.faces.dtype) == (np.float32, np.int32)
    assert mesh.faces.shape[1] == (4 if style == "quads" else 3)


@each_case
def test_all_methods_agree(case):
    truth = mesh_case(case, method="enumerate", backend="numpy")
    for method in ("gridhop", "rays", "continuation"):
        assert_same(mesh_case(case, method=method, backend="numpy"), truth)


@each_case
@pytest.mark.parametrize("method", ["gridhop", "rays"])
def test_a_false_slope_of_one_still_gives_the_solid(case, method):
    lying = gh.from_function(gh.formula(case["formula"]), lipschitz=1)
    check(case, mesh_case(case, lying, method=method))


@pytest.mark.parametrize("method", ["gridhop", "rays", "continuation"])
def test_surface_is_followed_into_skipped_space_and_the_stats_say_so(method):
    def ball(p):  # steep only in a thin sheet, which a coarse look at the field misses
        steep = 1 + 60 * (abs(p[:, 2] - 0.06) < 0.04)
        return (np.linalg.norm(p, axis=1) - 0.7) * steep

    with pytest.warns(gh.GridhopWarning, match="steeper than its stated slope"):
        mesh = gh.polygonize(gh.from_function(ball), 64, bounds=CUBE, method=method)
    assert mesh.stats.too_steep and mesh.stats.recovered > 0
    assert_same(mesh, gh.polygonize(gh.from_function(ball), 64, bounds=CUBE, method="enumerate"))


@pytest.mark.filterwarnings("ignore:the field is")
def test_a_false_slope_cannot_prune_its_way_into_a_wrong_mesh():
    flat = gh.from_function(lambda p: np.linalg.norm(p * (1, 1, 8), axis=1) - 0.9)
    model = gh.union(flat, gh.sphere(0.3), gh.box(0.4).translate((0.6, 0, 0)), blend=0.1)
    assert_same(
        *(gh.polygonize(model, 64, bounds=CUBE, method=m) for m in ("gridhop", "enumerate"))
    )


@pytest.mark.parametrize("method", ["gridhop", "enumerate", "rays"])
def test_values_that_depend_on_the_batch_leave_no_crack(method):
    noise = np.random.default_rng(0)

    def jittery(p):
        return np.linalg.norm(p, axis=1) - 0.5 + noise.uniform(-1e-3, 1e-3, len(p))

    assert_solid(gh.polygonize(gh.from_function(jittery, 1.1), 64, bounds=CUBE, method=method))


@pytest.mark.parametrize("method", ["gridhop", "enumerate", "rays", "continuation"])
@pytest.mark.parametrize("resolution", [1, 6, 7, 14, 15])
def test_a_solid_that_fills_the_bounds_is_their_box(method, resolution):
    mesh = gh.polygonize(
        gh.sphere(9), resolution, bounds=[(0, 0, 0), (1, 0.73, 0.5)], method=method
    )
    assert assert_solid(mesh).volume == pytest.approx(0.365, rel=1e-3)
    assert np.array_equal(mesh.vertices.max(axis=0), np.float32([1, 0.73, 0.5]))


@pytest.mark.parametrize("shift", range(4))
def test_a_part_between_the_tested_cells_is_found(shift):
    box = gh.box(2.0).translate((7.5 + shift % 2, 7.5 + shift // 2, 8.5))
    options = {"bounds": [(0, 0, 0), (16, 16, 16)], "cell_size": 1}
    assert_same(gh.polygonize(gh.from_function(box), **options), gh.polygonize(box, **options))


def test_continuation_finds_only_the_seeded_parts():
    pair = gh.sphere(0.3) | gh.sphere(0.2).translate((0.7, 0, 0))
    mesh = gh.polygonize(pair, 64, method="continuation", seeds=[(0.7, 0, 0.19)])
    assert assert_solid(mesh).volume == pytest.approx(4 / 3 * np.pi * 0.2**3, rel=0.02)


@pytest.mark.parametrize("size", [1e-6, 1e6])
@pytest.mark.parametrize("style", ["triangles", "sharp"])
def test_scale_does_not_matter(size, style):
    mesh = gh.polygonize(gh.union(gh.sphere(size), gh.box(size), blend=size / 9), 32, style=style)
    assert report(mesh.vertices / size, mesh.faces).volume == pytest.approx(4.19, rel=0.02)
    assert_solid(mesh)
