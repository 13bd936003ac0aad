"""Each shape has the size that geometry gives it, and a field that never overstates distance."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import pi, sqrt

import numpy as np
import pytest
from scipy.spatial import cKDTree

import gridhop as gh
from gridhop.shapes import MODIFIERS, SHAPES
from gridhop.shapes.shape import lower_root
from solid import assert_solid

SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
BALL = 4 / 3 * pi
CUBE = [(-1, -1, -1), (1, 1, 1)]

EXACT = [
    (gh.sphere(0.7), BALL * 0.343),
    (gh.box((1, 2, 1.5)), 3),
    (gh.box(1, rounding=0.2), 0.6**3 + 6 * 0.36 * 0.2 + 3 * pi * 0.04 * 0.6 + BALL * 0.008),
    (gh.cylinder(0.5, 2), pi / 2),
    (gh.cylinder(0.5, 1, rounding=9), BALL / 8),
    (gh.cone(1, 1.5), pi / 2),
    (gh.cone(0.5, 1, top_radius=1), pi / 3 * 1.75),
    (gh.cone(1, sqrt(3), rounding=9), BALL / sqrt(27)),
    (gh.torus(1, 0.4), 2 * pi**2 * 0.16),
    (gh.capsule(0.5, 1), pi / 4 + BALL / 8),
    (gh.round_cone(0.5, 0.5, 1), pi / 4 + BALL / 8),
    (gh.round_cone(0.2, 1, 0.3), BALL),
    (gh.round_cone(1, 0.2, 0), BALL),
    (gh.prism(1, 1), 1.5 * sqrt(3)),
    (gh.prism(1, 1, sides=3), 0.75 * sqrt(3)),
    (gh.prism(1, 1, sides=3, rounding=0.5), BALL / 8),
    (gh.pyramid(1, 1.5), 0.5),
    (gh.pyramid(2, sqrt(3), rounding=9), BALL / sqrt(27)),
    (gh.octahedron(1), 4 / 3),
    (gh.octahedron(1, rounding=9), BALL / sqrt(27)),
    (gh.tube([(0, 0, 0, 1), (0.3, 0.4, 0, 1), (0.6, 0.8, 0, 1)], radius=0.5), pi / 4 + BALL / 8),
    (gh.extrude([SQUARE, np.multiply(SQUARE, 0.5)], 1), 3),
    (gh.revolve(np.add(SQUARE, (2, 0))), 16 * pi),
    (gh.revolve(np.add(SQUARE, (-2, 0))), 16 * pi),
    (gh.revolve(np.add(SQUARE, (1, 0))), 8 * pi),
    (gh.revolve(SQUARE), 2 * pi),
]
RING = [(np.cos(a), np.sin(a), 0) for a in np.linspace(0, 2 * pi, 49)]
TETRAHEDRON = (
    [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)],
)
OTHERS = [
    (gh.box(1, chamfer=0.3), 1 - 6 * 0.3**2 + 6 * 0.3**3),
    (gh.box(1, chamfer=9), 1 / 4),  # a rhombic dodecahedron
    (gh.cylinder(1, 2, chamfer=0.6), 2 * pi - 2 * 0.18 * 2 * pi * 0.8),
    (gh.cone(1, 2, 1, chamfer=0.6), 2 * pi - 2 * 0.18 * 2 * pi * 0.8),
    (gh.prism(sqrt(0.5), 1, 4, chamfer=0.3), 1 - 6 * 0.3**2 + 6 * 0.3**3),
    (gh.torus(1, 0.4, 100), 2 * pi**2 * 0.16 * 100 / 360),
    (gh.torus(1, 0.4, 300), 2 * pi**2 * 0.16 * 300 / 360),
    (gh.revolve(np.add(SQUARE, (2, 0)), 135), 6 * pi),
    (gh.extrude(SQUARE, 2, chamfer=0.6), 8 - 8 * (0.36 - 0.072)),
    (gh.schwarz_p(1, 0.1, bounds=CUBE), 8 * 2.345 * 0.1),
    (gh.diamond(1, 0.08, bounds=CUBE), 8 * 3.838 * 0.08),
    (gh.struts(1, 0.4, bounds=CUBE), 8 * (3 * pi * 0.2**2 - 8 * sqrt(2) * 0.2**3)),
    (gh.from_mesh(*TETRAHEDRON), 1 / 6),
    (
        gh.from_volume(np.linalg.norm(np.mgrid[-1:1:33j, -1:1:33j, -1:1:33j], axis=0) - 0.9, CUBE),
        BALL * 0.729,
    ),
    (gh.ellipsoid((1, 0.5, 0.8)), BALL * 0.4),
    (gh.half_space(bounds=CUBE), 4),
    (gh.gyroid(1, 0.1, bounds=CUBE), 8 * 3.09 * 0.1),  # its area is 3.09 for each unit cell
    (gh.formula("x^2 + y^2 + z^2 = 1"), BALL),
    (gh.from_function(lambda p: np.linalg.norm(p - 5, axis=1) - 2), BALL * 8),
    (gh.sphere(1).scale((1, -0.5, 2)), BALL),
    (gh.box(1).transform([[1, 0.8, 0, 3], [0, -2, 0, 0], [0, 0.3, 1, 0], [0, 0, 0, 1]]), 2),
    (gh.box(2) - gh.cylinder(0.5, 2), 8 - pi / 2),
    (gh.emboss(gh.box(), gh.cylinder(0.4, 3), depth=0.3).scale(2), 8 * (1 + 0.6 * pi * 0.16)),
    (gh.engrave(gh.box(), gh.cylinder(0.4, 3), depth=0.3).scale(2), 8 * (1 - pi * 0.16 + 0.4**3)),
    (gh.groove(gh.sphere(1), gh.half_space(), depth=0.4, width=0.4), BALL - 0.4 * pi * 0.64),
    (gh.sphere(1) & gh.half_space(), BALL / 2),
    (gh.box(1) | gh.box(1).translate((0.5, 0, 0)), 1.5),
]
MODIFIED = [
    (gh.sphere(0.5).translate((0.6, 0.6, 0)).modify(gh.mirror(y=True)), BALL / 2),
    (gh.sphere(0.4).modify(gh.linear_array(3, (1, 0, 0))), 3 * BALL * 0.064),
    (gh.sphere(0.4).translate((0, 1, 0)).modify(gh.radial_array(5, "x")), 5 * BALL * 0.064),
    (gh.sphere(0.4).modify(gh.curve_array(RING, 5)), 5 * BALL * 0.064),
    (
        gh.sphere(0.5).modify(
            gh.scatter([np.diag([1, 2, -1, 1]), np.eye(4) + 1.2 * np.eye(4, k=3)])
        ),
        3 * BALL / 8,
    ),
    (gh.sphere(1).modify(gh.shell(0.2)), BALL * (1 - 0.512)),
    (
        gh.box(2.4).modify(gh.infill(0.2, "cubic", 1, 0.4)),
        2.4**3 - 8 + 8 * (3 * pi * 0.2**2 - 8 * sqrt(2) * 0.2**3),
    ),
    (gh.sphere(1).modify(gh.offset(0.5)), BALL * 3.375),
    (gh.box(1).modify(gh.offset(-0.25)), 0.125),
    (gh.sphere(0.5).modify(gh.elongate((0, 1, 0))), pi / 4 + BALL / 8),
    (gh.box((1, 0.4, 1)).modify(gh.twist(270)), 0.4),
    (gh.cylinder(0.2, 3).modify(gh.bend(100)), pi * 0.04 * 3),
    (gh.cylinder(1, 2).modify(gh.taper(0.5)), 2 * pi / 3 * (2.25 + 0.75 + 0.25)),
    (gh.sphere(1).modify(gh.noise(0.05, 0.4)), BALL),
]


def named(cases):
    return pytest.mark.parametrize(("shape", "volume"), cases, ids=[repr(s)[:50] for s, _ in cases])


def test_every_kind_is_measured_here():
    shapes = [shape for shape, _ in EXACT + OTHERS + MODIFIED]
    assert {shape.kind for shape in shapes} >= SHAPES.keys() - {"neural"}
    assert {m.kind for shape in shapes for m in shape.modifiers} == MODIFIERS.keys()
    assert set(gh.__all__) >= (SHAPES.keys() | MODIFIERS.keys()) - {"neural"}


@named(EXACT + OTHERS + MODIFIED)
def test_volume(shape, volume, backend):
    mesh = gh.polygonize(shape, 72, backend=backend)
    assert assert_solid(mesh).volume == pytest.approx(volume, rel=0.025)


@named(EXACT)
def test_the_field_is_the_distance_to_the_mesh(shape, volume):
    mesh = gh.polygonize(shape, 80, style="sharp")
    low, high = shape.bounding_box()
    points = low + (high - low) * np.random.default_rng(0).uniform(-0.5, 1.5, (300, 3))
    gaps, _ = cKDTree(mesh.vertices).query(points)
    assert abs(shape(points)) == pytest.approx(gaps, abs=1.5 * mesh.stats.cell_size)


def claimed(quality):
    nodes = [(lower_root(shape), shape, volume) for shape, volume in EXACT + OTHERS]
    return named([(shape, volume) for node, shape, volume in nodes if getattr(node, quality, 0)])


@claimed("convex")
def test_a_field_that_says_it_is_convex_is(shape, volume):
    random = np.random.default_rng(0)
    points, step = random.uniform(-1.5, 1.5, (20_000, 3)), random.normal(0, 0.1, (20_000, 3))
    assert (shape(points - step) + shape(points + step) - 2 * shape(points)).min() > -1e-6


@claimed("girth")
def test_a_shape_holds_a_ball_as_wide_as_its_girth(shape, volume):
    low, high = shape.bounding_box()
    points = low + (high - low) * np.random.default_rng(0).random((50_000, 3))
    assert -2 * shape(points).min() > 0.9 * lower_root(shape).girth


@named([case for case in OTHERS if {"chamfer", "angle", "period"} & vars(case[0]).keys()])
def test_no_field_is_steeper_than_it_says(shape, volume):
    shape = replace(shape, bounds=None)
    random = np.random.default_rng(0)
    points, step = random.uniform(-1.5, 1.5, (20_000, 3)), random.normal(0, 1e-3, (20_000, 3))
    rise = abs(shape(points + step) - shape(points)) / np.linalg.norm(step, axis=1)
    assert rise.max() <= lower_root(shape).body.slope() * (1 + 1e-6)


@pytest.mark.parametrize(
    ("make", "edge", "across"),  # a point of an edge, and one further across a face that it bounds
    [
        (lambda **k: gh.cone(1, 2, 0.5, **k), (1, 0, -1), (0.5, 0, 1)),
        (lambda **k: gh.cone(1, 2, 0.5, **k), (0.5, 0, 1), (0, 0, 1)),
        (lambda **k: gh.prism(1, 2, 6, **k), (1, 0, 0), (0.5, sqrt(0.75), 0)),
        (lambda **k: gh.pyramid(2, 2, **k), (1, 0, -1), (0, 0, 1)),
        (lambda **k: gh.pyramid(2, sqrt(2), **k), (0.5, 0.5, 0), (1, -1, -sqrt(0.5))),
        (lambda **k: gh.octahedron(1, **k), (0.5, 0.5, 0), (0, 0, 1)),
    ],
)
def test_a_chamfer_cuts_each_face_back_by_its_size(make, edge, across):
    way = np.subtract(across, edge) / np.linalg.norm(np.subtract(across, edge))
    points = edge + np.outer([0, 0.099, 0.1, 0.15], way)
    values = make(chamfer=0.1)(points)
    assert (values[:2] > 1e-5).all() and values[2:] == pytest.approx(0, abs=1e-9)
    softened = make(chamfer=0.1, rounding=0.03)(points)
    assert softened[2] > 1e-4 and softened[3] == pytest.approx(0, abs=1e-9)


def test_a_part_of_a_torus_goes_from_x_toward_y():
    quarter = gh.torus(1, 0.2, angle=90)
    inside = quarter([(1, 0.01, 0), (0.01, 1, 0), (1, -0.01, 0), (-0.01, 1, 0)]) < 0
    assert inside.tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("pattern", "ends"),
    [
        ("cubic", [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1)]),
        ("diagonal", [(0, 0, 0), (1, 1, 1), (2, 0, 2)]),
        ("octet", [(0, 0, 0), (1, 1, 0), (0.5, 1, 0.5), (0, 0.5, 0.5), (0.5, 0.5, 1)]),
    ],
)
def test_struts_run_between_their_joints(pattern, ends):
    points = np.linspace(ends[:-1], ends[1:], 7).reshape(-1, 3)
    lattice = gh.struts(1, 0.1, pattern)
    assert lattice(points) == pytest.approx(-0.05, abs=1e-7)
    assert lattice([(0.5, 0.25, 0.5)])[0] > 0.1


def test_copies_along_a_loop_are_evenly_spaced_and_follow_it():
    vane = gh.sphere(0.01).translate((0.1, 0, 0.2))  # ahead and above
    angles = np.radians([0, 72, 144, 216, 288])
    out, ahead = np.c_[np.cos(angles), np.sin(angles)], np.c_[-np.sin(angles), np.cos(angles)]
    points = np.c_[out + 0.1 * ahead, np.full(5, 0.2)]
    assert (vane.modify(gh.curve_array(RING, 5))(points) < -0.007).all()


def test_copies_along_a_path_reach_both_ends_and_take_its_scale():
    path = [(0, 0, 0, 1), (0, 0, 1, 1), (3, 0, 1, 4)]
    beads = gh.sphere(0.1).modify(gh.curve_array(path, 3, "z"))
    assert beads([(0, 0, 0), (1, 0, 1), (3, 0, 1)]) == pytest.approx([-0.1, -0.2, -0.4])


def test_copies_do_not_flip_where_a_curve_goes_over_the_top():
    loop = [(np.sin(a), 0, -np.cos(a)) for a in np.linspace(0, 2 * pi, 65)]
    flags = gh.sphere(0.05).translate((0, 0, 0.3)).modify(gh.curve_array(loop, 8))
    assert (flags(0.7 * np.array(loop[::8])) < -0.045).all()


def test_a_scatter_skips_hidden_instances_and_without_places_changes_nothing():
    hidden, origin = np.diag([0, 0, 0, 1]), [(0, 0, 0)]
    assert gh.sphere().modify(gh.scatter([hidden]))(origin)[0] > 0
    assert gh.sphere().modify(gh.scatter([]))(origin)[0] > 0
    assert gh.sphere().modify(gh.scatter(), gh.curve_array())(origin)[0] == -0.5


def test_a_material_is_handed_down_like_a_colour():
    parts = [gh.sphere(), gh.box(material="Glass"), gh.torus(operation="subtract")]
    steps = lower_root(gh.group(parts).paint(material="Steel")).steps
    assert [step.node.material for step in steps] == ["Steel", "Glass", ""]


def test_a_revolved_outline_on_its_axis_has_no_pinhole():
    mesh = gh.polygonize(gh.revolve(np.add(SQUARE, (1, 0))), 32, bounds=[(-4, -4, -4), (4, 4, 4)])
    assert assert_solid(mesh).genus == 0


def test_transforms_apply_in_the_order_written():
    shape = (
        gh.sphere(0.1).translate((1, 0, 0)).rotate(90, "z").scale((1, 3, 1)).rotate(120, (1, 1, 1))
    )
    assert shape.bounding_box() == pytest.approx(np.array([(-0.1, -0.1, 2.7), (0.1, 0.1, 3.3)]))
    assert shape([(0, 0, 3)])[0] < 0


@pytest.mark.parametrize(("axis", "end"), [("z", (1, 0, 1)), ("x", (1, 1, 0)), ("y", (0, 1, 1))])
def test_a_bend_curls_its_axis_into_an_arc(axis, end):
    bead = gh.sphere(0.05).translate(np.eye(3)["xyz".index(axis)] * pi / 2)
    assert bead.modify(gh.bend(180 / pi, axis))([end])[0] == pytest.approx(-0.05)


@pytest.mark.parametrize(
    ("profile", "depth"), [("smooth", 0.25), ("round", 1 - 0.5**0.5), ("chamfer", 0.5)]
)
def test_a_blend_fills_a_square_corner_with_its_profile(profile, depth):
    corner = gh.union(gh.half_space(), gh.half_space().rotate(90, "y"), blend=0.2, profile=profile)
    on_surface = [(0.2 * depth, 0, 0.2 * depth), (0.2, 0, 0), (0, 0, 0.2), (0.5, 0, 0)]
    assert corner(on_surface) == pytest.approx(0, abs=1e-9)


def test_array_seams_blend():
    seam = [(0.5, 0, 0.1)]
    hard, soft = (gh.sphere(0.5).modify(gh.linear_array(2, blend=k))(seam)[0] for k in (0, 0.2))
    assert soft == pytest.approx(hard - 0.05)


def test_a_group_keeps_its_cuts_to_itself():
    ring = gh.sphere(1) - gh.cylinder(0.5, 3)
    assert gh.group([gh.sphere(0.3), ring])([(0, 0, 0)])[0] < 0 < ring([(0, 0, 0)])[0]


def test_muted_shapes_and_modifiers_are_left_out():
    ball = gh.sphere(1, modifiers=[gh.shell(muted=True)])
    assert gh.group([ball, gh.box(operation="subtract", muted=True)])([(0, 0, 0)])[0] == -1


def test_shapes_are_values():
    def build():
        return gh.union(gh.sphere(), gh.formula("x"), blend=0.1).modify(gh.twist())

    used = build()
    used([(0, 0, 0)])
    assert used == build() == pickle.loads(pickle.dumps(used)) != build().translate((0, 0, 1))
    assert hash(used) == hash(build())


def test_a_shape_may_be_called_from_several_threads():
    shape = gh.union(gh.box(), gh.torus(), blend=0.1)
    batches = np.random.default_rng(0).uniform(-1, 1, (16, 50_000, 3))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(shape, batches)), [shape(b) for b in batches])


def test_copies_count_against_the_memory_limit(monkeypatch):
    monkeypatch.setenv("GRIDHOP_MEMORY_GB", "0.1")
    with pytest.raises(gh.GridhopError, match="50,000 shapes would need .* counts of its arrays"):
        gh.polygonize(gh.sphere().modify(gh.linear_array(50_000)))


def test_a_long_chain_of_operators_stays_flat():
    chain = gh.sphere(0.3)
    for i in range(1, 500):
        chain = (chain | gh.sphere(0.3).translate((i, 0, 0))).translate((0, 0, 0))
    assert chain([(499, 0, 0), (250.5, 0, 0)]) == pytest.approx([-0.3, 0.2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gh.sphere(-1), "sphere: radius must be greater than 0, not -1"),
        (lambda: gh.sphere(float("nan"), name="Eye"), "sphere 'Eye': radius must be finite"),
        (lambda: gh.sphere("1"), "radius must be a number"),
        (lambda: gh.box((1, 2)), "size must be 3 numbers"),
        (lambda: gh.prism(sides=2.5), "sides must be at least 3"),
        (lambda: gh.sphere().scale((1, 0, 1)), "scale must differ from 0"),
        (lambda: gh.sphere().rotate(5, (0, 0, 0)), "axis must have a direction"),
        (lambda: gh.sphere().transform(np.diag([1, 0, 1, 1])), "flattens"),
        (lambda: gh.sphere(color="red"), "color must be three numbers"),
        (lambda: gh.union(), "at least one shape"),
        (lambda: gh.union(gh.sphere(), 3), "must be shapes, not int"),
        (lambda: gh.union(gh.sphere(), blend=-1), "blend must be at least 0"),
        (lambda: gh.union(gh.sphere(), gh.box(), profile="champher"), "did you mean 'chamfer'"),
        (lambda: gh.sphere().modify(gh.box()), "must be modifiers, not Box"),
        (lambda: gh.extrude([(0, 0), (1, 1)]), "at least 3 points"),
        (lambda: gh.tube([(0, 0, 0, -1)]), "negative radius"),
        (lambda: gh.torus(angle=400), "angle must be at most 360"),
        (lambda: gh.scatter([np.eye(4, k=-3) + np.eye(4)]), "transposed"),
        (lambda: gh.scatter([(1, 2)]), "places must be a list of points"),
        (lambda: gh.groove(gh.box(), gh.sphere(), width=0), "width must be greater than 0"),
        (lambda: gh.sphere()([1, 2, 3]), r"\(n, 3\)"),
        (lambda: gh.from_function(3), "must be callable"),
        (lambda: gh.from_function(lambda p: p)([(0, 0, 0)]), "must return"),
        (lambda: gh.example("not"), "did you mean 'knot'"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(gh.GridhopError, match=message):
        make()
