"""After any edit, a remesher gives the mesh that `polygonize` gives, for a part of the work."""

from dataclasses import replace

import numpy as np
import pytest

import gridhop as gh
from gridhop.jobs.settings import Settings
from gridhop.meshing import skin
from gridhop.meshing.reach import reach
from random_edits import BOUNDS, any_model, dragging, edited, touched_up
from solid import assert_solid

pytestmark = pytest.mark.filterwarnings("ignore::gridhop.GridhopWarning")


def assert_equal(mesh, fresh):
    np.testing.assert_array_equal(mesh.faces, fresh.faces)
    np.testing.assert_allclose(mesh.vertices, fresh.vertices, rtol=0, atol=1e-5)
    assert mesh.material_names == fresh.material_names
    for name, slack in (("colors", 1e-4), ("normals", 2e-3), ("materials", 0)):
        own, wanted = getattr(mesh, name), getattr(fresh, name)
        assert (own is None) == (wanted is None)
        if own is not None:
            np.testing.assert_allclose(own, wanted, rtol=0, atol=slack)


def check_edits(seed, style, backend, edits=6, edit=edited):
    """The share of a fresh mesh's evaluations that each edit took."""
    random = np.random.default_rng(seed)
    model = any_model(random, "wood" * (seed % 3 == 2))
    options = {"resolution": 88, "style": style, "normals": seed % 2 == 1, "backend": backend}
    options["bounds"] = None if seed % 4 == 3 else BOUNDS
    remesher, shares = gh.Remesher(**options), []
    remesher.update(model)
    for _ in range(edits):
        model = edit(random, model)
        mesh, fresh = remesher.update(model), gh.polygonize(model, **options)
        assert_equal(mesh, fresh)
        shares.append(mesh.stats.evaluations / fresh.stats.evaluations)
    assert_solid(mesh)
    return shares


@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
def test_random_edits_of_random_models_give_the_fresh_mesh(style):
    shares = [check_edits(seed, style, "numpy") for seed in range(4)]
    assert np.median(shares) < 0.75  # or this would be testing whole meshes


@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
def test_so_do_small_edits_for_which_one_tree_stands_for_both_forms(style):
    shares = [check_edits(seed, style, "numpy", edit=touched_up) for seed in (4, 5)]
    assert np.median(shares) < 0.5


@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
def test_so_do_moves_that_share_a_search(style):
    for seed in (6, 8):
        check_edits(seed, style, "numpy", 12, dragging(6))


def test_they_do_on_numba_too():
    pytest.importorskip("numba")
    check_edits(10, "triangles", "numba")
    check_edits(10, "triangles", "numba", edit=dragging(6))


@pytest.mark.parametrize("operation", ["union", "subtract", "paint"])
def test_a_shape_that_creeps_up_to_another_is_seldom_searched_for(operation, monkeypatch):
    """It meets the slab between two searches, and passes through."""
    searches, options = [], {"resolution": 128, "bounds": BOUNDS}
    monkeypatch.setattr(skin, "reach", lambda *given: searches.append(1) or reach(*given))
    remesher = gh.Remesher(**options)
    for z in np.linspace(0.37, -0.1, 22):
        ball = gh.sphere(
            0.1, location=(0.1, 0, z), operation=operation, blend=0.02, color=(1, 0, 0)
        )
        model = gh.group([gh.box((1.8, 1.8, 0.05)), gh.box(0.2, location=(0.7, 0, 0.1)), ball])
        assert_equal(remesher.update(model), gh.polygonize(model, **options))
    assert len(searches) < 12


def crowd(count):
    spots = np.indices((count, 4, 1)).reshape(3, -1).T
    return gh.union(*(gh.sphere(0.55, location=spot) for spot in spots), blend=0.1)


def nudged(model, index):
    children = list(model.children)
    children[index] = children[index].translate((0.02, 0.03, 0))
    return replace(model, children=children)


def test_an_edit_costs_the_same_in_a_model_ten_times_the_size():
    costs = []
    for model in (crowd(5), crowd(50)):
        remesher = gh.Remesher(cell_size=0.08)
        whole = remesher.update(model).stats.evaluations
        costs.append(remesher.update(nudged(model, 9)).stats.evaluations)
    assert costs[1] < 1.2 * costs[0] and costs[1] < whole / 20


def test_a_shape_that_is_equal_but_built_anew_costs_nothing():
    remesher = gh.Remesher(48)
    first, second = remesher.update(crowd(3)), remesher.update(crowd(3))
    assert_equal(second, first)
    assert second.stats.evaluations == 0


def test_a_cut_that_hid_one_shape_behind_another_is_noticed():
    """Neither before nor after does the cutter itself shape the small ball's bricks."""
    block, ball = gh.box((1.8, 1.8, 0.9)), gh.sphere(0.05)
    remesher = gh.Remesher(200, bounds=BOUNDS)
    assert assert_solid(remesher.update(block - gh.sphere(0.4) | ball)).components == 3
    after = block - gh.sphere(0.4).translate((5, 0, 0)) | ball
    assert assert_solid(remesher.update(after)).components == 1


def test_a_nudged_cutter_gives_back_a_shape_that_it_had_swallowed():
    """Pruning drops the cutter with the ball before, and on its own afterwards."""
    models = [
        gh.union(
            gh.box(0.3, location=(0.7, 0, 0)), gh.sphere(0.012) - gh.box(1, location=(x, 0, 0))
        )
        for x in (-0.45, -0.55)
    ]
    remesher = gh.Remesher(200, bounds=BOUNDS)
    assert [assert_solid(remesher.update(model)).components for model in models] == [1, 2]


@pytest.mark.parametrize("style", ["triangles", "sharp"])
def test_a_cutter_dragged_through_a_costly_shape_hardly_evaluates_it(style):
    seen = []
    ball = gh.from_function(lambda p: seen.append(len(p)) or np.linalg.norm(p, axis=1) - 0.45)
    options = {"resolution": 160, "bounds": BOUNDS, "style": style}
    remesher, costs = gh.Remesher(**options), []
    for x in (0.0, 0.02, 0.0, 0.02):
        seen.clear()
        model = ball - gh.sphere(0.08).translate((x, 0, 0.45))
        mesh = remesher.update(model)
        costs.append(sum(seen))
        assert mesh.stats.evaluations >= costs[-1]
    assert costs[1] < costs[0] / 20 and costs[3] == 0
    assert_equal(mesh, gh.polygonize(model, **options))


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_cap_has_the_colour_of_the_nearest_surface_however_deep_it_is(backend):
    pytest.importorskip(backend)
    remesher = gh.Remesher(128, bounds=[(-1, -1, -1), (1, 1, 0)], backend=backend)
    for centre in ((0.2, 0.1, -0.25), (0.24, 0.1, -0.25)):
        bubble = gh.sphere(0.1, color=(1, 0, 0), location=centre)
        mesh = remesher.update(gh.box(1.6, color=(0, 0, 1)) - bubble)
        cap = mesh.vertices[:, 2] == 0
        points = mesh.vertices[cap]
        lead = 0.8 - abs(points).max(axis=1) - bubble(points)
        clear = abs(lead) > 1e-4
        assert (lead > 0).sum() > 1000
        np.testing.assert_array_equal(mesh.colors[cap, 0][clear], lead[clear] > 0)


@pytest.mark.parametrize("style", ["triangles", "sharp"])
def test_a_formula_that_jumps_moves_no_other_shapes_vertices(style):
    block = gh.box((1.5, 1.2, 0.5), rotation=(0, 0, 20))
    stairs = gh.formula("max(|x|, |y|, |z + floor(5x) / 20|) < 0.3", location=(0.4, 0.4, 0.3))
    options = {"resolution": 64, "bounds": BOUNDS, "style": style}
    remesher = gh.Remesher(**options)
    for model in (block, block - stairs, block - stairs.translate((0.05, 0, 0))):
        assert_equal(remesher.update(model), gh.polygonize(model, **options))
    assert_equal(remesher.update(model), gh.polygonize(model, method="enumerate", **options))


def test_changing_a_mesh_or_dropping_a_job_leaves_the_remesher_sound():
    model, settings = crowd(4), Settings(64)
    remesher = gh.Remesher(64)
    spoilt = remesher.update(model)
    spoilt.vertices[:], spoilt.faces[:] = 0, 0
    for steps in range(1, 8):
        job = iter(remesher.job(nudged(model, 5 + steps % 2), settings))
        for _ in zip(range(steps), job, strict=False):
            pass
    assert_equal(remesher.update(nudged(model, 9)), gh.polygonize(nudged(model, 9), 64))


def test_a_model_may_empty_and_fill_again():
    remesher = gh.Remesher(32, bounds=BOUNDS, min_part=0.05)
    for model in (gh.sphere(0.3), gh.sphere(0.3).translate((9, 0, 0)), gh.group([]), gh.box(0.5)):
        assert_equal(remesher.update(model), gh.polygonize(model, 32, bounds=BOUNDS, min_part=0.05))


def test_bad_options_are_refused_at_once():
    with pytest.raises(gh.GridhopError, match="did you mean 'sharp'"):
        gh.Remesher(style="sharpp")


def test_an_edit_that_makes_a_wall_too_thin_warns_until_it_is_undone():
    remesher, settings = gh.Remesher(), Settings(128, bounds=BOUNDS)
    advice = []
    for thickness in (0.1, 0.004, 0.004, 0.1):
        fin = gh.box((0.2, thickness, 0.3), location=(0.2, 0.007, 0.2))
        job = remesher.job(gh.box((1.8, 1.8, 0.2)) | fin, settings)
        list(job)
        advice.append(job.advised_resolution)
        assert any("lost or torn" in text for text in job.warnings) == (thickness < 0.01)
    assert advice[1] == advice[2] > 2 / 0.004 and advice[3] is None
