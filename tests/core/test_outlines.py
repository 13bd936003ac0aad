"""Contours unite where they cross, and rounding leaves narrow strokes their height."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gridhop as gh
from gridhop.shapes.shape import lower_root
from solid import assert_solid


def rect(x0, y0, x1, y1):
    return np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], float)


def circle(radius, x=0, y=0, count=64):
    angles = np.arange(count) * 2 * np.pi / count
    return radius * np.c_[np.cos(angles), np.sin(angles)] + (x, y)


def across(outlines, points):
    return gh.extrude(outlines, 1e6)(np.c_[points, np.zeros(len(points))])


def distances(points, contour):
    start, way = contour, np.roll(contour, -1, axis=0) - contour
    offset = points[:, None] - start
    t = ((offset * way).sum(axis=2) / (way * way).sum(axis=1)).clip(0, 1)
    return np.linalg.norm(offset - t[..., None] * way, axis=2).min(axis=1)


PLUS = [(-3, -1), (-1, -1), (-1, -3), (1, -3), (1, -1), (3, -1), (3, 1), (1, 1), (1, 3), (-1, 3)]
PLUS = np.array([*PLUS, (-1, 1), (-3, 1)], float)
NOTCHED = [(-3, -1), (3, -1), (3, 1), (1, 1), (1, 0), (0, 0), (0, 1), (-3, 1)]
STAR = circle(3, count=5)[[0, 2, 4, 1, 3]]
STAR_EDGE = circle(1, count=10) * np.tile([3, 3 * (3 - 5**0.5) / 2], 5)[:, None]
POINTS = np.random.default_rng(0).uniform(-5, 5, (600, 2))


@pytest.mark.parametrize("turn", [0, 0.3])
@pytest.mark.parametrize(
    ("contours", "plain"),
    [
        ([rect(-3, -1, 3, 1), rect(-1, -3, 1, 3)], [PLUS]),
        ([rect(-3, -1, 3, 1), rect(-1, -3, 1, 3)[::-1]], [PLUS]),
        ([rect(-3, -1, 3, 1), rect(-1, 1, 1, 3), rect(-1, -3, 1, -1)], [PLUS]),  # they only touch
        ([rect(-3, -1, 1, 1), rect(-1, -1, 3, 1)], [rect(-3, -1, 3, 1)]),
        ([PLUS, PLUS[::-1]], [PLUS]),
        ([STAR], [STAR_EDGE]),
        ([rect(-3, -1, 3, 1), rect(0, 0, 1, 1)], [NOTCHED]),
        ([circle(4), rect(-3, -1, 3, 1), rect(-1, -3, 1, 3)], [circle(4), PLUS]),
        ([rect(-3, -1, 3, 1), rect(-1, -3, 1, 3), circle(0.5)], [PLUS, circle(0.5)[::-1]]),
    ],
)
def test_overlapping_contours_give_the_distance_to_their_union(contours, plain, turn):
    matrix = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    single = [(contour @ matrix).astype(np.float32) for contour in contours]
    values = across(single, POINTS @ matrix)
    gaps = np.min([distances(POINTS, np.array(contour, float)) for contour in plain], axis=0)
    assert abs(values) == pytest.approx(gaps, abs=2e-5)
    assert values == pytest.approx(across(plain, POINTS), abs=2e-5)


@pytest.mark.parametrize("seed", range(6))
def test_rings_set_too_tightly_unite_whichever_way_their_contours_turn(seed):
    random = np.random.default_rng(seed)
    centres = circle(1.5, count=4) + random.uniform(-0.2, 0.2, (4, 2))
    contours = [circle(r, *c)[:: random.choice([1, -1])] for c in centres for r in (2, 1.2)]
    radii = np.linalg.norm(POINTS[:, None] - centres, axis=2)
    expected = (abs(radii - 1.6) - 0.4).min(axis=1)
    clear = abs(expected) > 0.01
    assert np.array_equal(across(contours, POINTS)[clear] < 0, expected[clear] < 0)


def test_holes_hold_islands_and_a_theta_keeps_its_bar():
    rings = [circle(radius) for radius in (4, 3, 2, 1)]
    assert np.sign(across(rings, [(x, 0) for x in (0, 1.5, 2.5, 3.5)])).tolist() == [1, -1, 1, -1]
    theta = [circle(4), circle(3)[::-1], rect(-3.5, -0.5, 3.5, 0.5)]
    assert np.sign(across(theta, [(0, 0), (3.2, 0), (0, 1)])).tolist() == [-1, -1, 1]


def test_a_scribble_on_whole_numbers_is_solid_wherever_it_winds():
    random = np.random.default_rng(1)
    for _ in range(20):
        a = random.integers(-4, 5, (25, 2)).astype(float)
        to_a, to_b = (p @ (1, 1j) - (POINTS @ (1, 1j))[:, None] for p in (a, np.roll(a, -1, 0)))
        winds = abs(np.angle(to_b / to_a).sum(axis=1)) > 1
        assert np.array_equal(across(a, POINTS) < 0, winds)


def test_the_distance_does_not_depend_on_what_was_asked_before():
    wavy = circle(1, count=1500) * (3 + 0.3 * np.sin(np.arange(1500) / 7))[:, None]
    alone = np.concatenate([across(wavy, point[None]) for point in POINTS[:40]])
    crowds = np.random.default_rng(2).normal(0, 1, (4, 8000, 2)) * [[[1]], [[3]], [[3]], [[50]]]
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda points: across(wavy, points), crowds))
    for points, values in zip(crowds, found, strict=True):
        assert abs(values[:200]) == pytest.approx(distances(points[:200], wavy), abs=1e-6)
    assert np.array_equal(across(wavy, POINTS[:40]), alone)


def test_overlapping_outlines_revolve_into_one_solid():
    mesh = gh.polygonize(gh.revolve([rect(-1, -1, 3, 1), rect(2, -2, 4, 2)]), 48)
    solid = assert_solid(mesh)
    assert (solid.components, solid.genus) == (1, 0)
    assert solid.volume == pytest.approx(np.pi * (8 + 48), rel=0.02)


def test_a_part_of_a_revolution_turns_about_y_from_x():
    part = gh.revolve(rect(1, -1, 2, 1), angle=90)
    assert np.sign(part([(1, 0, -1), (1, 0, 1), (-1, 0, -1)])).tolist() == [-1, 1, 1]


def test_a_hopeless_tangle_is_refused():
    with pytest.raises(gh.GridhopError, match="outlines cross one another over 100,000 times"):
        gh.extrude(np.random.default_rng(0).random((3000, 2)))


@pytest.mark.parametrize("edge", ["rounding", "chamfer"])
@pytest.mark.parametrize(
    ("outlines", "spine"),
    [
        ([rect(-10, -1, 10, 1)], [(-8, 0), (0, 0), (9, 0)]),
        ([rect(-10, -10, 10, 10), rect(0, -0.2, 30, 0.2)], [(0, 0), (12, 0), (29, 0)]),
        ([circle(10), circle(9, count=200)], [(9.5, 0), (0, -9.5)]),
        ([circle(10), circle(1, 15), circle(2, 25, count=3)], [(0, 0), (15, 0), (25, 0)]),
    ],
)
def test_an_edge_does_not_lower_a_narrow_stroke(outlines, spine, edge):
    shape = gh.extrude(outlines, 10, **{edge: 3})
    assert abs(shape(np.c_[spine, np.full(len(spine), 5)])).max() < 0.01
    random = np.random.default_rng(0)
    points = random.uniform((-12, -4, 0), (32, 4, 6), (20_000, 3))
    step = random.normal(0, 1e-3, points.shape)
    rise = abs(shape(points + step) - shape(points)) / np.linalg.norm(step, axis=1)
    assert rise.max() <= lower_root(shape).body.slope()


def test_a_narrow_stroke_is_fully_round_and_a_wide_part_keeps_its_rounding():
    shape = gh.extrude([rect(-10, -10, 10, 10), rect(0, -1, 40, 1)], 10, rounding=3)
    c = 0.5**0.5
    on_surface = [(30, c, 4 + c), (-7 - 3 * c, 0, 2 + 3 * c), (-7 - 3 * c, 7 + 3 * c, 2 + 3 * c)]
    assert shape(on_surface) == pytest.approx(0, abs=0.01)
