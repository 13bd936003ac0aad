"""Automatic bounds hold the solid, and not much more."""

from math import sqrt

import numpy as np
import pytest

import gridhop as gh
from gridhop.field.nodes import bounding_box
from gridhop.field.tighten import tighten
from gridhop.shapes.shape import lower_root
from gridhop.steps import finish

RIM = sqrt(100**2 - 99**2)


def lens(gap=99):
    return gh.sphere(100).translate((0, 0, -gap)) & gh.sphere(100).translate((0, 0, gap))


def boxes(shape):
    root = lower_root(shape)
    loose = bounding_box(root)
    return loose, finish(tighten(root, loose))


def wedge():
    sides = [gh.half_space().rotate(90, axis) for axis in ((0, -1, 0), (1, 0, 0))]
    slope = gh.half_space().translate((0, 0, 1 / sqrt(3))).rotate(54.7356, (-1, 1, 0))
    return gh.intersection(*sides, gh.half_space().rotate(180, "x"), slope)


@pytest.mark.parametrize(
    ("shape", "low", "high"),
    [
        (lens(), (-RIM, -RIM, -1), (RIM, RIM, 1)),
        (gh.sphere(100) - gh.box(300).translate((0, 0, -51)), (-RIM, -RIM, 99), (RIM, RIM, 100)),
        (gh.cylinder(1, 100) - gh.box(100).translate((0, 0, 5)), (-1, -1, -50), (1, 1, -45)),
        (gh.box(10).modify(gh.offset(-4.5)), (-0.5,) * 3, (0.5,) * 3),
        (gh.torus(1, 0.2).rotate(45), (-1.2, -1.2, -0.2), (1.2, 1.2, 0.2)),
        (gh.box().modify(*[gh.twist(1)] * 6), (-0.525, -0.525, -0.5), (0.525, 0.525, 0.5)),
        (gh.cylinder(1, 1).modify(*[gh.twist(12)] * 5), (-1, -1, -0.5), (1, 1, 0.5)),
        (gh.sphere(1).translate((3, 0, 0)).modify(gh.elongate((8, 0, 0))), (6, -1, -1), (8, 1, 1)),
        (gh.round_cone(0.1, 1, 1.5), (-1, -1, -0.85), (1, 1, 1.75)),
        (wedge(), (0, 0, 0), (1, 1, 1)),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_bounds_hug_the_solid(shape, low, high):
    room = np.subtract(high, low).max()
    for box in (shape.bounding_box(), boxes(shape)[1]):
        beyond = (box - [low, high]) * [[-1], [1]]
        assert beyond.min() > -1e-5 and beyond.max() < 0.07 * room


@pytest.mark.parametrize("name", ["axolotl", "camera", "neural"])
def test_a_model_that_fills_its_box_keeps_it(name):
    loose, tight = boxes(gh.example(name))
    assert tight is loose


def test_a_small_edit_leaves_tightened_bounds_in_place():
    assert np.array_equal(boxes(lens())[1][:, :2], boxes(lens(99.005))[1][:, :2])


def test_a_speck_far_from_the_rest_is_kept():
    shape = lens() | gh.sphere(1e-3).translate((60, 0, 0))
    assert 60.001 <= boxes(shape)[1][1, 0] < 65


def test_a_claimed_slope_clips_nothing():
    def spike(p):  # far steeper than the slope of 1 that it claims
        return 100 * (np.linalg.norm(p - (9, 0, 0), axis=1) - 0.01)

    shape = gh.from_function(spike, bounds=[(-10,) * 3, (10,) * 3]) | gh.sphere()
    assert shape.bounding_box()[1, 0] >= 9.01


def test_what_has_no_end_stays_endless_and_what_is_cut_away_is_nowhere():
    assert np.isinf(gh.half_space().rotate(20, "x").bounding_box()).all()
    low, high = (gh.sphere(1) - gh.sphere(2)).bounding_box()
    assert (low > high).all()
