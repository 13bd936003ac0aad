import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest

import gridhop as gh
from gridhop.reduction.boxes import boxes_of, hierarchy_of
from gridhop.steps import finish
from solid import assert_solid

pytest.importorskip("manifold3d")
igl = pytest.importorskip("igl")
trimesh = pytest.importorskip("trimesh")


def deviation(a, b):
    """The farthest that either surface is from the other, on samples of our own."""

    def one_way(source, target):
        surface = trimesh.Trimesh(source.vertices, source.triangles(), process=False)
        points = np.vstack(
            [source.vertices, trimesh.sample.sample_surface(surface, 40_000, seed=3)[0]]
        )
        tables = target.vertices.astype(float), target.triangles().astype(np.int64)
        return igl.point_mesh_squared_distance(points, *tables)[0].max() ** 0.5

    return max(one_way(a, b), one_way(b, a))


def test_the_primitives_scene_loses_nine_faces_in_ten_within_a_quarter_of_a_cell():
    mesh = gh.polygonize(gh.example("primitives"), 256, backend="numpy")
    reduced = mesh.reduce(0.25 / 256)
    assert len(reduced.faces) * 10 <= len(mesh.faces)
    assert deviation(mesh, reduced) <= 0.25 / 256
    assert assert_solid(reduced)[2:] == (7, 1)


def test_a_sharp_cube_reduces_to_a_few_triangles_and_keeps_its_corners():
    mesh = gh.polygonize(gh.box().rotate(30), 41, bounds=[[-1] * 3, [1] * 3], style="sharp")
    reduced = mesh.reduce(0.25 * 2 / 41)
    assert len(reduced.faces) <= 100
    assert assert_solid(reduced).volume == pytest.approx(1, rel=0.002)
    turn = trimesh.transformations.rotation_matrix(np.radians(30), [0, 0, 1])[:3, :3]
    for corner in itertools.product((-0.5, 0.5), repeat=3):
        assert np.linalg.norm(reduced.vertices - turn @ corner, axis=1).min() < 0.05 * 2 / 41


@pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])
def test_needles_specks_and_plates_thinner_than_the_tolerance_stay(style):
    needle, speck = gh.capsule(0.004, 1.6), gh.sphere(0.004).translate((0.75, 0, 0))
    shape = gh.sphere(0.4) | needle | speck | gh.box((1.2, 1.2, 0.006))
    mesh = gh.polygonize(shape, 32, bounds=[[-1] * 3, [1] * 3], style=style)
    reduced = mesh.reduce(0.03)
    assert deviation(mesh, reduced) <= 0.03
    assert assert_solid(reduced).components == assert_solid(mesh).components == 2
    assert len(reduced.faces) * 2 < len(mesh.triangles())


@pytest.mark.filterwarnings("ignore::gridhop.GridhopWarning")
def test_one_place_that_cannot_be_mended_does_not_stop_the_reduction():
    mesh = gh.polygonize(gh.sphere() & gh.gyroid(0.45), 64, style="quads", backend="numpy")
    assert len(mesh.reduce(tolerance=0.5 * mesh.stats.cell_size).faces) < len(mesh.faces) / 2


def test_a_tangle_of_thin_necks_stays_a_solid():
    mesh = gh.polygonize(gh.example("sierpinski"), 40, backend="numpy")
    reduced = mesh.reduce(0.5 / 40)
    assert_solid(reduced)
    assert deviation(mesh, reduced) <= 0.5 / 40


@pytest.mark.parametrize("size", [1e-4, 1, 1e4])
def test_a_face_budget_is_met_closely_at_any_scale(size):
    reduced = gh.polygonize(gh.torus().scale(size), 48, normals=True).reduce(faces=600)
    assert 540 <= len(reduced.faces) <= 600
    assert assert_solid(reduced).genus == 1
    ring = reduced.vertices * [1, 1, 0]
    outward = reduced.vertices - ring * 0.5 * size / np.linalg.norm(ring, axis=1, keepdims=True)
    assert reduced.normals == pytest.approx(outward / (0.15 * size), abs=0.1)


def test_the_budget_wins_over_the_tolerance_only_where_it_must():
    mesh = gh.polygonize(gh.sphere(), 32)
    assert len(mesh.reduce(1e-4, 500).faces) <= 500
    assert len(mesh.reduce(0.05, 5000).faces) < 500
    assert mesh.reduce(faces=10**6) is mesh


def test_a_spot_of_paint_on_a_flat_face_survives():
    spot = gh.sphere(0.2, color=(0, 0, 1), operation="paint", location=(0, 0, 0.5))
    mesh = gh.polygonize(gh.group([gh.box(color=(1, 0, 0)), spot]), 48)
    reduced = mesh.reduce(0.005)
    assert len(reduced.faces) * 10 < len(mesh.faces)
    areas = trimesh.Trimesh(reduced.vertices, reduced.faces, process=False).area_faces
    blue = areas @ reduced.colors[reduced.faces, 2].mean(axis=1)
    assert blue == pytest.approx(np.pi * 0.2**2, rel=0.05)


def halved_ball():
    """Its faces above the equator have another material."""
    mesh = gh.polygonize(gh.sphere(), 41)
    upper = (mesh.vertices[mesh.faces, 2].min(axis=1) >= -1e-6).astype(np.int32)
    return replace(mesh, materials=upper, material_names=("", "glass"))


def glass_area(mesh):
    return trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).area_faces @ mesh.materials


def test_the_border_of_a_material_stays_just_where_it_was():
    def border(mesh):
        sides = [set(mesh.faces[mesh.materials == side].ravel()) for side in (0, 1)]
        return {tuple(mesh.vertices[vertex]) for vertex in sides[0] & sides[1]}

    mesh = halved_ball()
    reduced = mesh.reduce(0.01)
    assert_solid(reduced)
    assert len(reduced.faces) * 5 < len(mesh.faces) and border(reduced) == border(mesh)
    assert glass_area(reduced) == pytest.approx(glass_area(mesh), rel=0.02)


def test_a_budget_with_no_room_for_a_border_still_keeps_the_materials():
    mesh = halved_ball()
    reduced = mesh.reduce(faces=300)
    assert len(reduced.faces) <= 300 and reduced.material_names == ("", "glass")
    assert glass_area(reduced) == pytest.approx(glass_area(mesh), rel=0.1)


def test_a_budget_that_ruins_the_shape_is_warned_of_and_an_impossible_one_refused():
    mesh = gh.polygonize(gh.torus(), 32)
    with pytest.warns(gh.GridhopWarning, match="changed the volume"):
        mesh.reduce(faces=40)
    with pytest.raises(gh.GridhopError, match="no solid with 4 faces"):
        gh.polygonize(gh.box().modify(gh.linear_array(2, (2, 0, 0))), 24).reduce(faces=4)


def test_bad_requests_name_their_cause(monkeypatch):
    mesh = gh.polygonize(gh.sphere(), 8)
    for arguments, message in [
        ((), "give a tolerance"),
        ((-1,), "greater than 0"),
        ((None, 2), "4"),
    ]:
        with pytest.raises(gh.GridhopError, match=message):
            mesh.reduce(*arguments)
    with pytest.raises(gh.GridhopError, match="not a solid"):
        gh.Mesh(mesh.vertices, mesh.faces[1:]).reduce(0.1)
    monkeypatch.setitem(sys.modules, "manifold3d", None)
    with pytest.raises(gh.GridhopError, match=r"gridhop\[reduce\]"):
        mesh.reduce(0.1)


@pytest.mark.parametrize("count", [1, 8, 9, 700])
def test_the_hierarchy_finds_just_the_boxes_within_reach(count):
    random = np.random.default_rng(count)
    corners = (random.uniform(0, 9, (3, count)) + random.normal(0, 1, (3, 3, count))).astype("f4")
    points, reach = random.uniform(0, 9, (200, 3)).astype("f4"), random.uniform(0, 3, 200)
    found = finish(hierarchy_of(boxes_of(corners))).within(points, reach)
    outside = np.maximum(corners.min(0) - points[:, :, None], points[:, :, None] - corners.max(0))
    expected = np.argwhere(outside.max(axis=1) <= reach[:, None]).tolist()
    assert expected and sorted(np.column_stack(found).tolist()) == expected
