"""Sharp edges, quads, normals, colours and the removal of parts."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import gridhop as gh
from gridhop.meshing.styles import intersections, sharp
from gridhop.steps import finish
from solid import assert_solid

CUBE = [(-1, -1, -1), (1, 1, 1)]
CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5
RED, GREEN, BLUE = np.eye(3)


def color_near(mesh, point):
    return mesh.colors[np.linalg.norm(mesh.vertices - point, axis=1).argmin()]


@pytest.mark.parametrize(
    "cube",
    [gh.box(1), gh.formula("9 max(abs(x), abs(y), abs(z)) = 4.5"), gh.from_function(gh.box(1))],
    ids=["primitive", "formula", "function"],
)
def test_the_sharp_style_recovers_a_turned_cube(cube, backend):
    mesh = gh.polygonize(cube.rotate(30), 41, bounds=CUBE, style="sharp", backend=backend)
    assert assert_solid(mesh).volume == pytest.approx(1, rel=0.002)
    corners = Rotation.from_euler("z", 30, degrees=True).apply(CORNERS)
    assert cKDTree(mesh.vertices).query(corners)[0].max() < 0.05 * 2 / 41


@pytest.mark.parametrize("thickness", [0.02, 0.07, 0.5])
def test_sharp_vertices_make_no_spikes(thickness):
    shape = (gh.box((1, 1, thickness)) | gh.cone(0.2, 1.2)).rotate(37, (1, 2, 3))
    mesh = gh.polygonize(shape, 40, bounds=CUBE, style="sharp")
    assert_solid(mesh)
    assert abs(shape(mesh.vertices)).max() < 0.4 * mesh.stats.cell_size


def posed(shape, random):
    return shape.rotate(random.uniform(0, 180), tuple(random.normal(size=3)))


PLAIN = {
    "cylinder": lambda _: gh.cylinder(0.4, 1),
    "cone": lambda _: gh.cone(),
    "octahedron": lambda _: gh.octahedron(),
    "drilled": lambda r: gh.box(1) - posed(gh.cylinder(0.25, 2), r).translate((0.3, 0.2, 0)),
    "joined": lambda r: gh.box(0.8) | posed(gh.box(0.8), r).translate((0.3, 0, 0.1)),
    "bitten": lambda r: gh.sphere(0.6) - posed(gh.box(0.7), r).translate((0.4, 0, 0)),
}


@pytest.mark.parametrize("name", PLAIN)
def test_sharp_faces_do_not_cross_in_any_pose(name):
    cgal = pytest.importorskip("igl.copyleft.cgal")
    random = np.random.default_rng(len(name))
    for resolution in (24, 29, 33):
        shape = posed(PLAIN[name](random), random)
        mesh = gh.polygonize(shape, resolution, style="sharp", backend="numpy")
        assert_solid(mesh)
        tables = mesh.vertices.astype(float), mesh.faces.astype(np.int64)
        assert not len(cgal.remesh_self_intersections(*tables, detect_only=True)[2])


def test_the_compiled_search_finds_the_same_crossed_faces(monkeypatch):
    pytest.importorskip("numba")
    from gridhop.backends.compiled.intersections import crossed

    reference, counts = intersections.crossed, []

    def both(*given):
        found = reference(*given)
        assert sorted(found.tolist()) == sorted(crossed(*given).tolist())
        counts.append(len(found))
        return found

    monkeypatch.setattr(intersections, "crossed", both)
    with pytest.warns(gh.GridhopWarning, match="torn"):
        gh.polygonize(gh.example("sierpinski"), 48, style="sharp", backend="numpy")
    assert sum(counts) > 20


@pytest.mark.parametrize(
    "ball", [gh.sphere(5), gh.formula("x^2 + y^2 + z^2 = 25")], ids=["primitive", "formula"]
)
def test_the_vertices_of_quads_lie_on_the_surface(ball):
    mesh = gh.polygonize(ball, cell_size=1, style="quads")
    assert np.linalg.norm(mesh.vertices, axis=1) == pytest.approx(5, abs=0.02)
    assert assert_solid(mesh).volume == pytest.approx(4 / 3 * np.pi * 125, rel=0.02)


@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
@pytest.mark.parametrize(
    "text",
    [
        "abs(z) < sqrt(1 - x^2 - y^2)",
        "floor(x^2 + y^2 + z^2) - 0.9",
        "log(1 - x^2 - y^2 - z^2) < 1",
    ],
)
def test_a_formula_that_jumps_or_ends_gives_no_staircase(text, style):
    mesh = gh.polygonize(
        gh.formula(text), 32, bounds=np.multiply(CUBE, 1.1), style=style, normals=True
    )
    assert_solid(mesh)
    assert np.linalg.norm(mesh.vertices, axis=1) == pytest.approx(1, abs=0.15 * 2.2 / 32)
    assert np.quantile((mesh.normals * mesh.vertices).sum(axis=1), 0.02) > 0.97


def test_every_vertex_that_meets_a_bold_one_is_found():
    points = np.random.default_rng(0).integers(0, 60, (3, 100_000)).astype(np.float32)
    suspects = np.arange(0, 100_000, 50)
    found = finish(sharp._coincident(sharp._hashes(points), suspects, threads=2))
    _, place, count = np.unique(points, axis=1, return_inverse=True, return_counts=True)
    doubled = count[place.ravel()] > 1
    wanted = np.flatnonzero(doubled & np.isin(place.ravel(), place.ravel()[suspects]))
    assert len(wanted) > 1000 and np.isin(wanted, found).all() and doubled[found].all()


def test_a_cell_with_two_sheets_gets_two_vertices():
    pair = gh.sphere(0.6) | gh.sphere(0.6).translate((1, 1, 0))
    mesh = gh.polygonize(pair, bounds=[(-2, -2, -2), (3, 3, 2)], cell_size=1, style="quads")
    assert (len(mesh.vertices), assert_solid(mesh).components) == (16, 2)


@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
def test_normals_are_the_true_ones_and_caps_face_their_plane(style, backend):
    bounds = [(-1.1, -1.1, 0), (1.1, 1.1, 1.1)]
    shape = gh.formula("x^2 + y^2 + z^2 = 1")
    mesh = gh.polygonize(shape, 32, bounds=bounds, style=style, normals=True, backend=backend)
    cap = mesh.vertices[:, 2] == 0
    radial = mesh.vertices / np.linalg.norm(mesh.vertices + 1e-9, axis=1, keepdims=True)
    assert cap.any() and (mesh.normals[cap] == (0, 0, -1)).all()
    assert mesh.normals[~cap] == pytest.approx(radial[~cap], abs=0.005)
    assert gh.polygonize(shape, 8).normals is None


def test_colours_mix_across_a_blend():
    left, right = (gh.sphere(0.5).translate((x, 0, 0)) for x in (-0.45, 0.45))
    mesh = gh.polygonize(gh.union(left.paint(RED), right.paint(BLUE), blend=0.2), 65)
    assert color_near(mesh, (-1, 0, 0)) == pytest.approx(RED)
    assert color_near(mesh, (1, 0, 0)) == pytest.approx(BLUE)
    assert color_near(mesh, (0, 0, 0.3)) == pytest.approx((RED + BLUE) / 2, abs=0.15)
    assert gh.polygonize(left | right, 8).colors is None


def test_painting_changes_colour_and_not_form():
    ball = gh.sphere(1)
    brush = gh.half_space(operation="paint", color=GREEN)
    mesh = gh.polygonize(gh.group([ball, brush], color=RED), 32)
    assert np.array_equal(mesh.vertices, gh.polygonize(ball, 32).vertices)
    assert np.array_equal(mesh.colors, np.where(mesh.vertices[:, 2:] < 0, GREEN, RED))


@pytest.mark.parametrize(("cutter", "expected"), [(None, RED), (BLUE, BLUE)])
def test_a_cut_shows_its_own_colour_or_else_that_of_what_it_cuts(cutter, expected):
    body = gh.sphere(1, color=RED) | gh.sphere(0.2, color=GREEN).translate((0, 0, -1))
    mesh = gh.polygonize(body - gh.sphere(0.5, color=cutter).translate((0, 0, 1)), 48)
    assert color_near(mesh, (0, 0, 0.5)) == pytest.approx(expected)


def test_hex_colours_are_srgb():
    assert gh.sphere(color="#ff8000").color == pytest.approx((1, 0.2159, 0), abs=1e-4)


@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
@pytest.mark.parametrize(("size", "parts"), [(0, 4), (0.15, 3), (0.3, 2), (0.5, 1)])
def test_parts_and_cavities_below_a_size_are_removed(style, size, parts):
    specks = gh.sphere(0.06).translate((0.9, 0, 0)) | gh.sphere(0.2).translate((0, 0.9, 0))
    shape = (gh.sphere(0.6, color=RED) - gh.sphere(0.12)) | specks
    mesh = gh.polygonize(shape, 48, style=style, min_part=size, normals=True)
    assert assert_solid(mesh).components == parts
    assert mesh.colors.shape == mesh.normals.shape == mesh.vertices.shape


def test_removing_every_part_says_so():
    with pytest.warns(gh.GridhopWarning, match="every part is under min_part"):
        assert not len(gh.polygonize(gh.sphere(), 16, min_part=5).faces)
