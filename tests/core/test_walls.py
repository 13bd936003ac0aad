"""Shell and offset, against geometry and against manifold3d's booleans with libigl's distances."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest

import gridhop as gh
from gridhop.shapes.rotation import from_euler
from solid import assert_same, assert_solid


def meshed(shape, resolution=48, **options):
    return gh.polygonize(shape, resolution, backend="numpy", **options)


def random_model(seed):
    """The same booleans of turned and unevenly scaled primitives, as a shape and as a mesh."""
    Manifold = pytest.importorskip("manifold3d").Manifold
    random, shape, solid = np.random.default_rng(seed), None, None
    for op in ["|", "|", *random.choice(["|", "-"], 2)]:
        ours, theirs = [
            (gh.box(1), Manifold.cube((1, 1, 1), True)),
            (gh.sphere(0.6), Manifold.sphere(0.6, 96)),
            (gh.cylinder(0.5, 1), Manifold.cylinder(1, 0.5, 0.5, 96, True)),
        ][random.integers(3)]
        scale = random.uniform(0.6, 1.8, 3) * (0.6 if op == "-" else 1)
        turn, place = random.uniform(0, 90, 3), random.uniform(-0.45, 0.45, 3)
        ours = gh.group([ours], scaling=scale, rotation=turn, location=place)
        theirs = theirs.scale(tuple(scale)).rotate(tuple(turn)).translate(tuple(place))
        if shape is None:
            shape, solid = ours, theirs
        else:
            shape, solid = (
                (shape | ours, solid + theirs) if op == "|" else (shape - ours, solid - theirs)
            )
    mesh = solid.to_mesh()
    return shape, np.array(mesh.vert_properties, float), np.array(mesh.tri_verts, np.int64)


def signed_distance(points, vertices, faces):
    igl, points = pytest.importorskip("igl"), np.array(points, float)
    gaps = np.sqrt(igl.point_mesh_squared_distance(points, vertices, faces)[0])
    return np.where(igl.fast_winding_number(vertices, faces, points) > 0.5, -gaps, gaps)


@pytest.mark.filterwarnings("ignore::gridhop.GridhopWarning")  # a cut may leave a thin edge
@pytest.mark.parametrize("seed", range(6))
def test_walls_and_volumes_of_random_models_are_true(seed):
    shape, vertices, faces = random_model(seed)
    level = [-0.14, 0.12, -0.1][seed % 3]
    hollow = seed % 3 == 0
    mesh = meshed(shape.modify(gh.shell(-level) if hollow else gh.offset(level)), 56)
    found, cell = assert_solid(mesh), mesh.stats.cell_size
    depths = signed_distance(mesh.vertices, vertices, faces)
    errors = np.minimum(abs(depths - level), abs(depths) if hollow else np.inf) / cell
    # Marching cuts across creases, there as on any shape.
    assert np.quantile(errors, 0.99) < 0.25 and errors.max() < 0.6
    assert np.median(errors) < 0.03

    low, high = np.array(mesh.stats.bounds) + [[-0.1], [0.1]]
    stats = pytest.importorskip("scipy.stats")
    points = low + stats.qmc.Sobol(3, seed=0).random(1 << 15) * (high - low)
    depths = signed_distance(points, vertices, faces)
    inside = (depths < 0) & (depths > level) if hollow else depths < level
    assert found.volume == pytest.approx(inside.mean() * np.prod(high - low), rel=0.03)


def wedge(degrees):
    """Its edge is the y axis, and it opens along x. Its field is no distance around that edge."""
    half = gh.box(4, location=(0, 0, -2))
    return half.rotate(-degrees / 2, "y") & half.rotate(180 + degrees / 2, "y") & gh.box(2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("degrees", [15, 30, 60])
@pytest.mark.parametrize("level", [0.15, -0.15])
def test_a_wall_goes_around_the_true_tip_of_a_knife_edge_or_a_crevice(degrees, level):
    shape = wedge(degrees) if level > 0 else gh.box((1.6, 1.6, 1.4)) - wedge(degrees).scale(0.999)
    shape = gh.group([shape], rotation=(20, 10, 30), scaling=(1, 1, 1.001)).modify(gh.offset(level))
    mesh = meshed(shape, 40)
    x, y, z = (mesh.vertices @ from_euler((20, 10, 30))).T
    around = (
        (x < -abs(z) * np.tan(np.radians(degrees / 2))) & (abs(y) < 0.5) & (np.hypot(x, z) < 0.3)
    )
    assert around.sum() > 30
    assert abs(np.hypot(x, z)[around] - 0.15).max() < 0.15 * mesh.stats.cell_size


def test_an_offset_goes_around_the_tip_of_a_needle():
    needle = gh.cone(1, 1).scale((2, 2, 40)).modify(gh.offset(2))
    assert gh.polygonize(needle, 128).vertices[:, 2].max() == pytest.approx(22, abs=0.09)


SLENDER = {  # each has a tip at (1, 0, 0)
    "blade": gh.formula("|x| + |y| + |z| - 1").scale((1, 0.15, 0.04)),
    "spike": gh.formula("|x| + |y| + |z| - 1").scale((1, 0.06, 0.06)),
    "spindle": gh.sphere(1).scale((1, 0.04, 0.02)),
    "star": gh.formula("|x|^0.8 + |y|^0.8 + |z|^0.8 - 1"),
    "wedge": wedge(5).rotate(180, "z").translate((1, 0, 0)),
}


@pytest.mark.parametrize("name", SLENDER)
@pytest.mark.parametrize("turn", [(0, 0, 0), (20, 10, 30)])
def test_an_offset_reaches_a_tip_that_is_many_cells_beyond_the_mesh(name, turn):
    mesh = meshed(gh.group([SLENDER[name]], rotation=turn).modify(gh.offset(0.1)), 64)
    x, y, z = (mesh.vertices @ from_euler(turn)).T
    assert x[np.hypot(y, z) < 0.08].max() == pytest.approx(1.1, abs=0.3 * mesh.stats.cell_size)


def test_a_wall_goes_around_the_end_of_a_slender_hole():
    mesh = meshed((gh.box((3, 1, 1)) - SLENDER["spike"]).modify(gh.offset(-0.1)), 96)
    x, y, z = mesh.vertices.T
    end = x[(np.hypot(y, z) < 0.08) & (x < 1.3)].max()
    assert end == pytest.approx(1.1, abs=0.3 * mesh.stats.cell_size)


def test_a_stretched_sheet_under_a_cell_can_be_thickened():
    sheet = gh.box(1).scale((100, 100, 0.3)).modify(gh.offset(2))
    assert assert_solid(gh.polygonize(sheet, 128)).volume == pytest.approx(45_700, rel=0.01)


def test_spurs_do_not_depend_on_the_history_of_edits():
    def model(x):
        blades = [
            wedge(20).scale(0.5).rotate(20, (1, 1, 1)).translate((2 * i, 0, 0)) for i in range(4)
        ]
        # It trims a tip that is too thin for the mesh to show.
        return (gh.union(*blades) - gh.sphere(0.2, location=(x, 0, 0))).modify(gh.offset(0.15))

    options = {"bounds": [[-0.6, -0.9, -0.6], [7, 0.9, 0.6]], "backend": "numpy"}
    remesher = gh.Remesher(120, **options)
    meshes = [remesher.update(model(x)) for x in (1.7, 1.85, 1.9)]
    assert len({mesh.vertices.tobytes() for mesh in meshes}) == 3
    assert_same(meshes[-1], gh.polygonize(model(1.9), 120, **options))


@pytest.mark.parametrize("style", ["triangles", "sharp"])
def test_an_unevenly_scaled_box_has_even_walls(style):
    mesh = meshed(gh.box(1).scale((4, 2, 1)).modify(gh.shell(0.2)), 64, style=style)
    inner = mesh.vertices[(abs(mesh.vertices) < [1.9, 0.9, 0.4]).all(axis=1)]
    np.testing.assert_allclose(abs(inner).max(axis=0), [1.8, 0.8, 0.3], atol=0.004)
    np.testing.assert_allclose(abs(mesh.vertices).max(axis=0), [2, 1, 0.5], atol=0.006)


def test_a_shell_stretches_with_a_later_scale():
    ball = gh.formula("x^2 + y^2 + z^2 = 1").modify(gh.shell(0.3)).scale((2, 1, 1))
    assert assert_solid(meshed(ball)).volume == pytest.approx(8 / 3 * pi * (1 - 0.7**3), rel=0.015)


@pytest.mark.parametrize("sunk", [0, 1])
def test_a_bottle_is_open_at_its_neck(sunk):
    bottle = gh.cylinder(12, 30) | gh.cylinder(6, 16).translate((0, 0, 23 - sunk))
    found = assert_solid(meshed(bottle.modify(gh.shell(2))))
    assert (found.components, found.genus) == (2, 0)


def test_an_offset_puts_no_lid_on_a_flush_cut():
    pipe = gh.cylinder(10, 10) - gh.cylinder(6, 10)
    found = assert_solid(meshed(pipe.modify(gh.offset(0.5))))
    assert (found.components, found.genus) == (1, 1)


@pytest.mark.parametrize(
    "ball",
    [
        gh.formula("x^2 + y^2 + z^2 = 400"),
        gh.formula("(x^2 + y^2 + z^2) / 1e4 = 0.04"),
        gh.from_function(lambda p: (np.linalg.norm(p, axis=1) - 20) / 5),
    ],
    ids=["steep", "shallow", "function"],
)
def test_lengths_are_not_in_the_units_of_the_field(ball):
    for modifier, radii in ((gh.shell(3), [17, 20]), (gh.offset(4), [24]), (gh.offset(-4), [16])):
        mesh = meshed(ball.modify(modifier), 32)
        errors = abs(np.linalg.norm(mesh.vertices, axis=1)[:, None] - radii)
        assert errors.min(axis=1).max() < 0.1 * mesh.stats.cell_size
        assert assert_solid(mesh).components == len(radii)


def test_warps_keep_the_wall():
    can = gh.cylinder(15, 3).modify(gh.elongate((0, 0, 30)), gh.shell(2))
    assert assert_solid(meshed(can)).volume == pytest.approx(pi * (225 * 33 - 169 * 29), rel=0.02)
    v = meshed(gh.cylinder(15, 60).modify(gh.taper(0.02), gh.shell(3))).vertices
    v = v[(v[:, 2] > 18) & (v[:, 2] < 22)]
    depths = (15 - 0.3 * v[:, 2] - np.hypot(v[:, 0], v[:, 1])) / np.hypot(1, 0.3)
    assert depths.max() == pytest.approx(3, abs=0.1)


def test_an_offset_keeps_a_part_that_is_thinner_than_a_cell():
    disc = gh.cylinder(1, 1).scale((1, 1, 0.02)).rotate(30, "x").modify(gh.offset(0.2))
    volume = pi * 0.42 + 2 * pi * 0.2 * 0.02 + pi**2 * 0.04 + 4 / 3 * pi * 0.008
    assert assert_solid(meshed(disc, 40)).volume == pytest.approx(volume, rel=0.04)


def test_a_part_too_thin_to_measure_is_not_lost_in_silence():
    foil = gh.box((1, 1, 0.002), rotation=(30, 10, 0), location=(0.8, 0, 0))
    with pytest.warns(gh.GridhopWarning, match=r"too thin to be measured.*resolution \d+"):
        meshed(gh.union(gh.sphere(), foil, blend=0.01).modify(gh.offset(0.1)), 32)


def test_a_turned_wall_keeps_tight_bounds():
    egg = gh.ellipsoid((1, 0.9, 0.8), color=(1, 0, 0)).modify(gh.offset(0.1)).rotate(45, (1, 1, 0))
    assert 1 < egg.bounding_box().max() <= 1.1 + 1e-6
    assert abs(meshed(egg, 24).vertices).max() > 0.98


@pytest.mark.parametrize("bounds", [None, [[-1.2] * 3, [1.2] * 3]])
def test_faces_in_lattice_planes_leave_no_crumbs(bounds):
    block = gh.formula("z - 0.2 sin(3x)", bounds=[[-1] * 3, [1] * 3])
    found = assert_solid(meshed(block.modify(gh.shell(0.2)), bounds=bounds))
    assert (found.components, found.genus) == (2, 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bounds", [None, [[-2] * 3, [2] * 3]])
def test_what_is_flush_with_the_inside_of_a_wall_leaves_no_film_and_no_crack(bounds):
    hollow = gh.box(1).scale((3, 2, 1.2)).modify(gh.shell(0.2))
    lidless = hollow - gh.box((5, 5, 1), location=(0, 0, 0.9))
    window = hollow - gh.box((1, 1, 0.2), location=(0, 0, 0.5))
    for shape, surfaces in ((lidless, 1), (window, 1), (hollow | gh.box((0.4, 1.6, 0.8)), 3)):
        found = assert_solid(meshed(shape, 40 if bounds else 61, bounds=bounds))
        assert (found.components, found.genus) == (surfaces, 0)


def test_walls_stack():
    egg = gh.sphere(1).scale((1, 1, 1.0001)) | gh.sphere(0.5)
    mesh = meshed(egg.modify(gh.offset(0.3), gh.shell(0.4), gh.offset(-0.1)), 40)
    assert assert_solid(mesh).volume == pytest.approx(4 / 3 * pi * (1.2**3 - 1), rel=0.02)


def test_an_endless_shape_is_measured_where_it_is_used():
    rod = gh.formula("x^2 + y^2 = 0.25").modify(gh.shell(0.2)) & gh.box(2)
    found = assert_solid(meshed(rod.rotate(20, "x"), 48))
    assert found.genus == 1
    assert found.volume == pytest.approx(2 * pi * (0.25 - 0.09), rel=0.03)


def test_copies_of_a_wall_blend_as_those_of_an_exact_shape_do():
    exact, loose = gh.sphere(1), gh.formula("x^2 + y^2 + z^2 = 1")
    row = gh.linear_array(2, (2.1, 0, 0), blend=0.8)
    volumes = [assert_solid(meshed(s.modify(gh.shell(0.4), row))).volume for s in (exact, loose)]
    assert volumes[1] == pytest.approx(volumes[0], rel=0.01)


def test_colours_and_materials_stay():
    red = gh.sphere(0.5, color=(1, 0, 0), material="clay", location=(-0.3, 0, 0))
    blue = gh.sphere(0.5, color=(0, 0, 1), material="glass", location=(0.3, 0, 0))
    mesh = meshed((red | blue).modify(gh.shell(0.15)).translate((0, 1, 0)), 32)
    x = mesh.vertices[:, 0]
    assert (mesh.colors[x < -0.05] == (1, 0, 0)).all()
    assert (mesh.colors[x > 0.05] == (0, 0, 1)).all()
    names = np.array(mesh.material_names)[mesh.materials]
    assert set(names[x[mesh.faces[:, 0]] > 0.1]) == {"glass"}


def test_a_hollow_shape_paints_only_with_its_wall():
    two = (gh.sphere(0.5) | gh.sphere(0.5, location=(0.2, 0, 0))).paint((1, 0, 0))
    brush = replace(two.modify(gh.shell(0.15)), operation="paint")
    mesh = meshed(gh.group([gh.box((2, 2, 0.1), color=(0, 0, 1)), brush]), 40)
    x, y, _ = mesh.vertices[mesh.colors[:, 0] > 0.5].T
    depths = 0.5 - np.hypot(np.minimum(abs(x), abs(x - 0.2)), y)
    assert 0 <= depths.min() < 0.02 and 0.12 < depths.max() < 0.17


def test_calling_a_shape_gives_the_measured_field():
    wall = gh.box(20).scale((3, 1, 1)).modify(gh.shell(2))
    values = wall([(29.5, 0, 0), (27, 0, 0), (0, 0, 0), (35, 0, 0)])
    np.testing.assert_allclose(values, [-0.5, 1, 8, 5], atol=0.02)


def test_an_exact_shape_is_not_meshed_twice():
    cut = gh.box(2) - gh.sphere(1).translate((1, 0, 0))
    points = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    np.testing.assert_allclose(
        cut.modify(gh.shell(0.2))(points), np.maximum(cut(points), -0.2 - cut(points)), atol=1e-12
    )


def test_an_edit_of_a_hollow_model_is_local_and_gives_the_fresh_mesh():
    def model(z, thickness=0.12, color=(1, 0, 0)):
        beads = [gh.sphere(0.4, location=(0.6 * i, 0, 0), color=(0, 0, 1)) for i in range(16)]
        wart = gh.sphere(0.25, location=(0.6, 0, z), color=color)
        return gh.union(*beads, wart, blend=0.1).modify(gh.shell(thickness))

    options = {"bounds": [[-0.6, -0.6, -0.6], [9.6, 0.6, 0.8]], "backend": "numpy"}
    remesher = gh.Remesher(160, **options)
    whole = remesher.update(model(0.3)).stats.evaluations
    for edit in (model(0.35), model(0.4), model(0.4, color=(0, 1, 0))):
        assert (mesh := remesher.update(edit)).stats.evaluations < whole / 2
    thicker = model(0.4, 0.15)
    for ours, shape in ((mesh, edit), (remesher.update(thicker), thicker)):
        assert_same(ours, fresh := gh.polygonize(shape, 160, **options))
        np.testing.assert_array_equal(ours.colors, fresh.colors)
