"""The pieces that stand in for a mesh while its model is being edited."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial import KDTree

import gridhop as gh
from gridhop.host import Settings, steps
from gridhop.jobs import region
from gridhop.jobs.drag.drag import Drag
from gridhop.jobs.drag.pace import Pace, cost_of
from gridhop.jobs.drag.shading import normal_sums, unit
from gridhop.jobs.drag.surgery import joined
from gridhop.shapes import blocks
from gridhop.shapes.measuring import Measurer
from random_edits import BOUNDS, any_model, dragging, edited, pick, touched_up

STYLES = ["triangles", "quads", "sharp"]
PACES = [None, None, None, 1, 2, 4]


class Fixed(Pace):
    """The same on any machine."""

    def __init__(self, coarseness):
        super().__init__(budget=1e6)
        self.chosen = coarseness

    def coarseness(self, bricks, detail):
        return self.chosen

    def work(self, budgets):
        return 400


def model(x, z=0.3):
    bar = gh.capsule(radius=0.25, length=3, rotation=(0, 90, 0), color=(0, 1, 0))
    block = gh.box(size=0.5, location=(-1.3, 0, 0.3), rotation=(10, 20, 30), material="Steel")
    ball = gh.sphere(radius=0.3, location=(x, 0.02, z), blend=0.1, color=(1, 0, 0))
    return gh.group([bar, block, ball])


def dragged(style, coarseness, *places):
    drag, rest = Drag(Settings(96, style=style), Fixed(coarseness)), model(0.5)
    mesh = gh.polygonize(rest, 96, style=style)
    steps.finish(drag.rest_on(rest, mesh))
    for place in places:
        steps.finish(drag.follow(model(*place)))
    return drag, mesh


def triangles(pieces):
    return np.concatenate([p.mesh.vertices[p.mesh.triangles()] for p in pieces]).astype(float)


def volume(corners, origin=0.0):
    return np.linalg.det(corners - origin).sum() / 6


def open_length(corners, cell):
    """Of the edges that no other edge meets, in cells."""
    points, faces = np.unique(
        np.round(corners.reshape(-1, 3) / cell, 2), axis=0, return_inverse=True
    )
    starts, ends = faces.ravel(), np.roll(faces.reshape(-1, 3), -1, axis=1).ravel()
    pairs, which = np.unique(np.sort([starts, ends], axis=0), axis=1, return_inverse=True)
    return (np.bincount(which.ravel()) % 2) @ np.linalg.norm(
        points[pairs[0]] - points[pairs[1]], axis=1
    )


def left_of(corners, x):
    return np.unique(corners[(corners[..., 0] < x).all(axis=1)].reshape(-1, 9), axis=0)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("coarseness", [None, 1, 2, 4, 8])
def test_a_drag_keeps_distant_faces_and_leaves_no_gap(style, coarseness):
    drag, mesh = dragged(style, coarseness, (0.6,), (0.8, 0.4), (1.1, 0.5))
    shown, before = triangles(drag.pieces), mesh.vertices[mesh.triangles()]
    assert np.array_equal(left_of(shown, -0.7), left_of(before, -0.7))
    assert open_length(shown, mesh.stats.cell_size) < 3
    assert drag.is_rough == bool(coarseness)
    if coarseness != 8:  # the ball has left the bounds that it had
        assert shown[..., 2].max() == approx(0.8, abs=0.02 * (coarseness or 1))

    while drag.is_rough:
        steps.finish(drag.refine())
        assert open_length(triangles(drag.pieces), mesh.stats.cell_size) < 3
    fresh = gh.polygonize(model(1.1, 0.5), cell_size=mesh.stats.cell_size, style=style)
    wanted = volume(fresh.vertices[fresh.triangles()].astype(float))
    assert volume(triangles(drag.pieces)) == approx(wanted, rel=0.002)


def assert_shows(drag, shape, stats):
    """The mesh of this shape on the lattice of those stats. Rounding may turn a diagonal."""
    settings, cell = drag.settings, stats.cell_size
    bounds = settings.bounds or np.array(stats.bounds) + np.array([[-64], [64]]) * cell
    fresh = gh.polygonize(shape, bounds=bounds, cell_size=cell, style=settings.style)
    shown = joined([piece.mesh for piece in drag.pieces])
    gaps, twins = KDTree(shown.vertices).query(fresh.vertices)
    own, wanted = (
        np.full_like(m.vertices, 0.8) if m.colors is None else m.colors for m in (shown, fresh)
    )
    astray = (gaps > 0.05 * cell) | (abs(own[twins] - wanted).max(axis=1) > 0.05)
    assert astray.mean() < 0.002
    assert len(shown.faces) == approx(len(fresh.faces), rel=0.002)


def check_drag(seed, style, edits=(edited, touched_up)):
    random, pace = np.random.default_rng(seed), Fixed(None)
    shape, bounds = any_model(random, "wood" * (seed % 3 == 2)), BOUNDS if seed % 2 else None
    drag = Drag(Settings(72, bounds, style=style), pace)
    mesh = gh.polygonize(shape, 72, bounds=bounds, style=style)
    steps.finish(drag.rest_on(shape, mesh))
    for _ in range(6):
        shape, pace.chosen = pick(random, edits)(random, shape), pick(random, PACES)
        steps.finish(drag.follow(shape))
        if drag.is_rough and random.random() < 0.3:
            steps.finish(drag.refine())
        assert open_length(triangles(drag.pieces), mesh.stats.cell_size) < 3
    while drag.is_rough:
        steps.finish(drag.refine())
    if drag.is_local:  # unless an edit has reached all of it
        assert_shows(drag, shape, mesh.stats)
    return drag.is_local


@pytest.mark.filterwarnings("ignore::gridhop.GridhopWarning")
@pytest.mark.parametrize("style", STYLES)
def test_random_drags_leave_no_gap_and_refine_to_the_fresh_mesh(style):
    assert sum(check_drag(seed, style) for seed in (0, 1, 2, 43)) >= 3


@pytest.mark.filterwarnings("ignore::gridhop.GridhopWarning")
@pytest.mark.parametrize("style", STYLES)
def test_so_do_slow_ones_whose_steps_share_a_search(style):
    assert sum(check_drag(seed, style, [dragging(6)]) for seed in (3, 4, 5)) >= 2


@pytest.mark.parametrize("style", ["quads", "sharp"])
def test_faces_beside_a_patch_move_with_the_vertices_in_it(style):
    def grooved(x):
        floor = gh.box((0.9, 0.5, 2), operation="subtract")
        seam = gh.box((2, 2, 0.03), location=(0, 0, x))
        return gh.box((1, 0.6, 0.7), rotation=(0, 0, 20)) - gh.group([seam, floor])

    mesh = gh.polygonize(grooved(0), 64, style=style)
    for x in np.linspace(0.005, 0.06, 6):
        drag = Drag(Settings(64, style=style), Fixed(None))
        steps.finish(drag.rest_on(grooved(0), mesh))
        steps.finish(drag.follow(grooved(x)))
        assert open_length(triangles(drag.pieces), mesh.stats.cell_size) == 0


def test_a_patch_is_refined_whole_after_a_step_that_reached_nothing():
    def nicked(x):
        return gh.box(1) - gh.sphere(1, location=(x, x, x))

    drag, mesh = Drag(Settings(60), Fixed(2)), gh.polygonize(nicked(1), 60)
    steps.finish(drag.rest_on(nicked(1), mesh))
    for x in (1.12, 1.13):
        steps.finish(drag.follow(nicked(x)))
    steps.finish(drag.refine())
    assert_shows(drag, nicked(1.13), mesh.stats)


def test_pieces_out_of_reach_are_not_handed_over_again():
    drag, _ = dragged("triangles", None, (0.6,))
    before = set(drag.pieces)
    steps.finish(drag.follow(model(0.62)))
    new = [piece for piece in drag.pieces if piece not in before]
    assert 0 < len(triangles(new)) < len(triangles(drag.pieces)) / 2


def test_a_long_drag_does_not_pile_up_pieces():
    drag, _ = dragged("triangles", None, *[(x,) for x in np.linspace(0.5, -0.8, 30)])
    assert len(drag.pieces) < 20


def steel_moments(mesh):
    """The area of the steel faces, and its centre."""
    a, b, c = mesh.vertices[mesh.faces[mesh.materials == mesh.material_names.index("Steel")].T]
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    return [areas.sum(), *np.average((a + b + c) / 3, axis=0, weights=areas)]


@pytest.mark.parametrize("coarseness", [None, 2])
def test_colours_and_materials_go_with_the_faces(coarseness):
    drag, _ = dragged("triangles", coarseness, (-0.8, 0.4))
    mesh = joined([piece.shown[0] for piece in drag.pieces])
    assert mesh.colors[mesh.vertices[:, 2].argmax()] == approx((1, 0, 0), abs=0.01)
    whole = gh.polygonize(model(-0.8, 0.4), 96)
    assert steel_moments(mesh) == approx(steel_moments(whole), abs=0.03)


@pytest.mark.parametrize("style", ["triangles", "quads"])
def test_the_cuts_do_not_show_in_the_shading(style):
    def normals(mesh):
        found = unit(normal_sums(mesh, np.arange(len(mesh.vertices))))
        return zip(map(tuple, mesh.vertices), found, strict=True)

    ring = gh.torus()
    rest, moved = (ring | gh.sphere(0.1, location=(0.5, y, 0.2)) for y in (0, 0.02))
    drag, mesh = Drag(Settings(56, style=style), Fixed(None)), gh.polygonize(rest, 56, style=style)
    steps.finish(drag.rest_on(rest, mesh))
    steps.finish(drag.follow(moved))
    whole = {p: n for p, n in normals(mesh) if np.linalg.norm(np.subtract(p, (0.5, 0, 0.2))) > 0.2}

    def worst(meshes):
        pairs = [(whole[p], n) for part in meshes for p, n in normals(part) if p in whole]
        return np.linalg.norm(np.diff(pairs, axis=1), axis=-1).max()

    assert worst(piece.shown[0] for piece in drag.pieces) < 0.005
    assert worst(piece.mesh for piece in drag.pieces) > 0.05


def test_creases_stay_crisp_in_the_sharp_style():
    rest, moved = (gh.box(size=1) | gh.sphere(0.2, location=(0.6, y, 0)) for y in (0, 0.05))
    drag = Drag(Settings(64, style="sharp"), Fixed(None))
    steps.finish(drag.rest_on(rest, gh.polygonize(rest, 64, style="sharp")))
    steps.finish(drag.follow(moved))
    for piece in drag.pieces:
        mesh = piece.shown[0]
        on_box = np.flatnonzero(mesh.vertices[:, 0] < 0.49)
        assert (abs(unit(normal_sums(mesh, on_box))).max(axis=1) > 0.99).all()


def test_a_drag_has_the_samples_that_the_mesh_at_rest_was_made_from():
    seen = []
    ball = gh.from_function(lambda p: seen.append(len(p)) or np.linalg.norm(p, axis=1) - 0.45)
    rest, moved = (ball - gh.sphere(0.08, location=(x, 0, 0.45)) for x in (0, 0.05))
    remesher, costs = gh.Remesher(96), []
    mesh = remesher.update(rest)
    for source in (None, remesher):
        drag = Drag(Settings(96), Fixed(None))
        steps.finish(drag.rest_on(rest, mesh, source))
        seen.clear()
        steps.finish(drag.follow(moved))
        costs.append(sum(seen))
        assert open_length(triangles(drag.pieces), mesh.stats.cell_size) < 3
    assert costs[1] < costs[0] / 3


def test_without_a_mesh_to_patch_the_whole_model_is_shown_coarse():
    drag = Drag(Settings(512), Pace())
    steps.finish(drag.follow(gh.sphere(radius=0.5)))
    assert not drag.is_local and len(triangles(drag.pieces)) < 30_000
    assert volume(triangles(drag.pieces)) == approx(np.pi / 6, rel=0.01)


def test_the_pace_coarsens_when_it_cannot_keep_up_and_recovers():
    pace, chosen = Pace(), []
    for seconds_a_brick in (1e-6, 1e-1, 1e-6):
        for _ in range(30):
            cost = cost_of(300, 1, pace.coarseness(300, 1))
            pace.learn(cost, 0.005 + cost.work * seconds_a_brick)
        chosen.append(pace.coarseness(300, 1))
    assert chosen == [None, 8, None]


def test_work_that_turns_slow_is_coarsened_within_a_few_steps():
    pace = Pace(brick=1e-6)
    for _ in range(3):
        pace.learn(cost_of(300, 1, None), 0.15)
    assert pace.coarseness(300, 1)


def test_an_overhead_is_no_reason_to_coarsen():
    pace = Pace()
    for _ in range(30):
        pace.learn(cost_of(40, 1, None), 0.06)
    assert pace.coarseness(40, 1) is None


@pytest.mark.parametrize("bricks", [700, 1500, 3000, 8000, 20_000])
def test_a_steady_drag_keeps_one_coarseness(bricks):
    pace, chosen = Pace(), []
    for _ in range(60):
        chosen.append(pace.coarseness(bricks, 4))
        cost = cost_of(bricks, 4, chosen[-1])
        pace.learn(cost, 0.003 * cost.overheads + 1.5e-5 * cost.work)
    assert len(set(chosen[5:])) == 1


def test_the_style_is_given_up_only_to_keep_time_and_if_that_saves_enough():
    assert Pace(search=0.004).coarseness(100, 4) is None
    assert Pace(search=0.015).coarseness(100, 4) == 1
    assert Pace(search=0.1).coarseness(100, 2) is None


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(("resolution", "coarseness"), [(96, 2), (192, 4), (384, 2), (384, 4)])
def test_a_coarse_patch_needs_no_search_of_its_own(backend, resolution, coarseness, monkeypatch):
    pytest.importorskip(backend)
    rest, moved = (
        gh.box((2, 2, 0.1)) | gh.sphere(0.5, location=(x, 0, 0.3), color=(1, 0, 0))
        for x in (0, 0.04)
    )
    drag = Drag(Settings(resolution, backend=backend), Fixed(coarseness))
    steps.finish(drag.rest_on(rest, mesh := gh.polygonize(rest, resolution)))
    monkeypatch.delattr(region, "hop_to")
    steps.finish(drag.follow(moved))
    patch, cell = drag.pieces[-1].mesh, mesh.stats.cell_size
    top = patch.vertices[:, 2] > 0.3
    assert abs(moved(patch.vertices[top])).max() < 0.2 * cell
    assert patch.colors[top] == approx(np.tile((1, 0, 0), (top.sum(), 1)))
    assert open_length(triangles(drag.pieces), cell) < 3


def bottle(x):
    """Hard unions, where the field's value would seal the neck and the lump."""
    lump = gh.sphere(0.3, location=(x, -0.45, 0.1), color=(1, 0, 0))
    neck = gh.cylinder(0.3, 0.6, location=(1.7, 0, 0), rotation=(0, 90, 0))
    return gh.group([gh.box((3, 1, 1)), neck, lump], color=(0, 1, 0))


LID = gh.box((9, 3, 1), location=(0, 0, 0.7))
HOLLOW = {
    "part": lambda t: bottle(0.5 + t / 2).modify(gh.shell(0.2)) - LID,
    "cutter": lambda t: bottle(0.5).modify(gh.shell(0.2)) - gh.sphere(0.4, location=(t, 0, 0.5)),
    "thickness": lambda t: bottle(0.5).modify(gh.shell(0.2 + t / 10)) - LID,
    "offset": lambda t: (bottle(0.5 + t / 2) - LID).modify(gh.offset(0.15)),
    "stacked": lambda t: bottle(0.5 + t / 2).modify(gh.offset(0.1), gh.shell(0.2)),
    "stretched": lambda t: bottle(0.5 + t / 2).modify(gh.shell(0.2)).scale((1, 1.3, 1)),
    "twisted": lambda t: bottle(0.5 + t / 2).modify(gh.shell(0.2), gh.twist(20)),
    "formula": lambda t: gh.formula(f"x^2 + 4y^2 + 9z^2 = {3 + t}").modify(gh.shell(0.2)),
    "copies": lambda t: gh.ellipsoid((0.22, 0.9, 0.5 + t / 5), location=(-1.75, 0, 0)).modify(
        gh.shell(0.15), gh.linear_array(8, (0.52, 0, 0))
    ),
    "removed": lambda t: bottle(0.5) if t else bottle(0.5).modify(gh.shell(0.2)),
    "added": lambda t: bottle(0.5).modify(gh.shell(0.2)) if t else bottle(0.5),
}


def hollow_drag(edit, coarseness, style="triangles"):
    options = {"bounds": [[-2.1, -1.3, -0.8], [2.3, 1.3, 0.8]], "style": style}
    drag, mesh = (
        Drag(Settings(72, **options), Fixed(coarseness)),
        gh.polygonize(edit(0), 72, **options),
    )
    steps.finish(drag.rest_on(edit(0), mesh))
    for t in (0.3, 0.7, 1):
        steps.finish(drag.follow(edit(t)))
    return drag, mesh, gh.polygonize(edit(1), 72, **options)


@pytest.mark.parametrize("kind", HOLLOW)
def test_a_dragged_wall_is_near_the_one_at_rest_and_has_no_gap(kind):
    spatial = pytest.importorskip("scipy.spatial")
    drag, _, fresh = hollow_drag(HOLLOW[kind], None)
    shown, cell = triangles(drag.pieces), fresh.stats.cell_size
    assert drag.coarseness == 1 and not drag.is_rough
    assert open_length(shown, cell) < 3
    wanted = fresh.vertices[fresh.triangles()].astype(float)
    assert volume(shown) == approx(volume(wanted), rel=0.03)
    for ours, theirs in ((shown, wanted), (wanted, shown)):
        gaps = spatial.KDTree(theirs.reshape(-1, 3)).query(ours.reshape(-1, 3))[0] / cell
        assert np.quantile(gaps, 0.7) < 0.15 and gaps.max() < 1.5


@pytest.mark.parametrize(("style", "coarseness"), [("triangles", 4), ("sharp", None), ("quads", 2)])
def test_a_drag_of_a_hollow_model_is_local_and_measures_nothing(style, coarseness, monkeypatch):
    edit = HOLLOW["part"]
    drag, mesh = (
        Drag(Settings(72, style=style), Fixed(coarseness)),
        gh.polygonize(edit(0), 72, style=style),
    )
    monkeypatch.delattr(Measurer, "measure")
    steps.finish(drag.rest_on(edit(0), mesh))
    steps.finish(drag.follow(edit(0.3)))
    for _ in range(2):
        shown = triangles(drag.pieces)
        assert np.array_equal(left_of(shown, -0.7), left_of(mesh.vertices[mesh.triangles()], -0.7))
        assert open_length(shown, mesh.stats.cell_size) < 3
        if drag.is_rough:
            steps.finish(drag.refine())
    assert drag.coarseness == 1 and not drag.is_rough
    patch = drag.pieces[-1].mesh
    assert patch.colors[patch.vertices[:, 1].argmin()] == approx((1, 0, 0), abs=0.01)


def test_a_wall_that_a_drag_has_left_behind_gets_its_own_faces_back():
    def edit(x):
        bar = gh.box((8, 0.7, 0.7)) | gh.sphere(0.2, location=(x, 0, 0.35))
        return bar.modify(gh.shell(0.15))

    drag, mesh = Drag(Settings(160), Fixed(None)), gh.polygonize(edit(3.5), 160)
    steps.finish(drag.rest_on(edit(3.5), mesh))
    for x in np.linspace(3, -3.5, 14):
        steps.finish(drag.follow(edit(x)))
    between = (
        left_of(c[(c[..., 0] > 0).all(axis=1)], 2)
        for c in (triangles(drag.pieces), mesh.vertices[mesh.faces])
    )
    assert np.array_equal(*between)


def test_a_shape_away_from_a_wall_is_followed_at_full_detail():
    def edit(t):
        return bottle(0.5).modify(gh.shell(0.2)) | gh.box(0.5, location=(4, 0, t / 5))

    drag, mesh = (
        Drag(Settings(96, style="quads"), Fixed(None)),
        gh.polygonize(edit(0), 96, style="quads"),
    )
    steps.finish(drag.rest_on(edit(0), mesh))
    steps.finish(drag.follow(edit(1)))
    assert {piece.mesh.faces.shape[1] for piece in drag.pieces} == {4}
    shown = triangles(drag.pieces)
    assert shown[shown[..., 0] > 3][:, 2].max() == approx(0.45, abs=0.01)
    assert open_length(shown, mesh.stats.cell_size) == 0


def test_a_cutter_that_opens_a_wall_does_not_sample_its_shape_again(monkeypatch):
    drag, _, _ = hollow_drag(edit := HOLLOW["cutter"], None)
    before = triangles(drag.pieces)
    monkeypatch.delattr(blocks, "_sample")
    steps.finish(drag.follow(edit(0.97)))
    assert not np.array_equal(triangles(drag.pieces), before)
