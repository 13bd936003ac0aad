"""The warning for what is lost or torn for being under a cell."""

import re
import warnings

import numpy as np
import pytest

import gridhop as gh
from gridhop.meshing import sieve
from solid import assert_solid

CUBE, CELL = [(-1, -1, -1), (1, 1, 1)], 2 / 32
BALL = gh.sphere(0.3)


def turned(shape):
    return shape.rotate(37, (1, 2, 3))


def said(shape, resolution=32, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mesh = gh.polygonize(shape, resolution, **{"bounds": CUBE, "backend": "numpy", **options})
    return mesh, [str(each.message) for each in caught if "lost or torn" in str(each.message)]


PLATE = turned(gh.box((1.2, 1.2, 0.6 * CELL)))
THIN = {  # with the thickness in cells, and the number of parts
    "plate": (PLATE, 0.6, 1),
    "function": (gh.from_function(PLATE), 0.6, 1),
    "between the planes": (BALL | gh.box((1, 1, CELL / 2)).translate((0, 0, CELL / 2)), 0.5, 1),
    "by a brick's face": (BALL | gh.box((1, 1, CELL / 3)).translate((0, 0, -0.8 * CELL)), 1 / 3, 1),
    "one whole cell": (BALL | gh.box((1, 1, CELL)).translate((0, 0, CELL / 2)), 1, 1),
    "a quarter": (BALL | gh.box((1, 1, CELL / 4)).translate((0, 0, CELL / 2)), 0.25, 1),
    "wire": (BALL | turned(gh.capsule(0.35 * CELL, 1.6)), 0.7, 1),
    "bar": (BALL | turned(gh.box((0.6 * CELL, 0.6 * CELL, 1.6))), 0.6, 1),
    "speck": (BALL | gh.sphere(0.3 * CELL).translate(np.array([8.5, 0.4, 0.5]) * CELL), 0.6, 2),
    "left by a stout cut": (turned(gh.box(1) - gh.box((2, 2, 1 - CELL))), 0.5, 2),
    "low fin": (turned(gh.box(0.8) | gh.box((0.5, CELL / 2, 0.8 + 5 * CELL))), 0.5, 1),
    "bubble": (gh.formula("(x^2 + y^2 + z^2 - 0.49)^2 = 0.0009"), 0.69, 2),
}


@pytest.mark.parametrize("name", THIN)
def test_the_warning_names_a_resolution_that_keeps_it(name):
    shape, thickness, parts = THIN[name]
    _, (text,) = said(shape)
    assert float(re.search(r"about (\S+) thick", text)[1]) == pytest.approx(
        thickness * CELL, rel=0.3
    )
    resolution = int(re.search(r"resolution (\d+)", text)[1])
    mesh, again = said(shape, resolution)
    assert not again and assert_solid(mesh)[2:] == (parts, 0)
    assert resolution < 32 / thickness * 2.5


@pytest.mark.parametrize(
    "shape",
    [
        gh.cone(0.15, 1.5),
        gh.round_cone(0.2, 0.01, 1.2),
        gh.octahedron(),
        gh.sphere(2).translate((0, 0, -1.9)) & gh.sphere(2).translate((0, 0, 1.9)),
        gh.box((1, 1, 1.25 * CELL)),
    ],
    ids=["needle", "rounded needle", "octahedron", "lens", "wall over a cell"],
)
def test_sharp_tips_and_sound_walls_are_let_be(shape):
    for angle in (0, 20, 37, 71):
        assert not said(shape.rotate(angle, (1, 2, 3)))[1]


@pytest.mark.parametrize("name", ["axolotl", "camera", "primitives", "knot"])
def test_the_examples_are_let_be(name):
    assert not said(gh.example(name), 64, bounds=None)[1]


def test_a_stretched_ball_can_be_stout_in_the_middle_and_torn_at_its_rim():
    assert said(turned(gh.ellipsoid((0.95, 0.95, 0.95 * 2 / 160))), 160)[1]


@pytest.mark.parametrize("resolution", [64, 128, 256])
def test_the_feather_edge_of_a_tangent_cut_is_let_be(resolution):
    cove = gh.box((10, 10, 2)) - gh.cylinder(10, 20, location=(5, 5, 0))
    assert not said(cove, resolution, bounds=None)[1]


def test_bounds_that_a_close_cut_left_far_too_large_are_warned_of():
    stub = gh.cylinder(5, 200) - gh.cylinder(5.1, 200, location=(0, 0, 10))
    with pytest.warns(gh.GridhopWarning, match=r"spans only \d of the 64 cells") as caught:
        gh.polygonize(stub, 64)
    cell = 200 / int(str(caught[0].message).split()[-1])
    assert assert_solid(gh.polygonize(stub, cell_size=cell)).volume == pytest.approx(785, rel=0.01)


def test_a_speck_under_min_part_was_not_wanted():
    assert not said(THIN["speck"][0], min_part=0.1)[1]


@pytest.mark.parametrize("samples", [5**3, 9**3])
def test_the_compiled_sieve_finds_the_same(samples):
    pytest.importorskip("numba")
    from gridhop.backends.compiled.kinks import kinks

    values = np.random.default_rng(0).normal(0.5, 1, (5, samples)).astype(np.float32)
    assert sorted(zip(*kinks(values), strict=True)) == sorted(
        zip(*sieve.kinks(values), strict=True)
    )
    assert set(kinks(values)[1]) == set(range(6))
