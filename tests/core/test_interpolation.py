from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gridhop as gh
from gridhop.errors import GridhopError
from gridhop.meshing.sampling.interpolation import Interpolated
from gridhop.neural import Network
from gridhop.neural.builder import Builder
from gridhop.shapes.sampled import Neural

CELL = 2 / 256
RANDOM = np.random.default_rng(0)


def ball(points, centre=0.0, radius=0.6):
    return np.linalg.norm(points - np.float32(centre), axis=1) - radius


def box(points):
    turned = points @ np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    return np.abs(turned).max(1) - 0.45


def beside(function, count=60_000, cells=1.0):
    """Points within so many cells of a shape that is star-like about the origin."""
    rays = RANDOM.normal(size=(count, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    reach = np.full(count, 0.5)
    for _ in range(30):
        reach -= function(rays * reach[:, None])
    reach += RANDOM.uniform(-cells, cells, count) * CELL
    return (rays * reach[:, None]).astype(np.float32)


@pytest.mark.parametrize("function", [ball, box])
def test_values_beside_the_surface_are_within_a_twentieth_of_a_cell(function):
    points = beside(function)
    errors = np.abs(Interpolated(function, CELL, resolution=256)(points) - function(points))
    assert errors.max() < CELL / 20
    assert (errors > 0).mean() > 0.3  # so they were not all evaluated in full


def test_a_smooth_surface_takes_few_evaluations_and_counts_them():
    asked = []
    field = Interpolated(lambda p: asked.append(len(p)) or ball(p), CELL, resolution=256)
    field(beside(ball, 300_000))
    assert field.evaluations == sum(asked) < 100_000


def test_scale_and_level_are_those_of_the_raw_values():
    points = beside(box)
    field = Interpolated(lambda p: 3 - 40 * box(p), CELL, 40, 3, resolution=256)
    assert np.abs((3 - field(points)) / 40 - box(points)).max() < CELL / 20


def test_an_infinite_reach_holds_the_tolerance_at_every_level():
    points = beside(lambda p: box(p) - 0.1, 20_000)
    field = Interpolated(box, CELL, reach=np.inf, resolution=256)
    assert np.abs(field(points) - box(points)).max() < CELL / 20


def test_a_value_depends_on_its_point_alone(monkeypatch):
    points = np.vstack([beside(box, 10_000), RANDOM.uniform(-1, 1, (2000, 3))]).astype(np.float32)
    expected = Interpolated(box, CELL, resolution=256)(points)
    monkeypatch.setenv("GRIDHOP_MEMORY_GB", "0.001")  # so that it forgets most of its samples
    field, order = Interpolated(box, CELL, resolution=256), RANDOM.permutation(len(points))
    with ThreadPoolExecutor(3) as pool:
        found = np.concatenate(list(pool.map(field, np.array_split(points[order], 17))))
    np.testing.assert_allclose(found, expected[order], rtol=0, atol=1e-7)
    monkeypatch.setenv("GRIDHOP_MEMORY_GB", "0.0001")
    with pytest.raises(GridhopError, match="interpolation would need"):
        Interpolated(box, CELL)


@pytest.mark.parametrize("squash", [lambda d: d, lambda d: np.tanh(d / CELL) * CELL])
def test_a_part_one_cell_wide_is_kept(squash):
    for gap in (3, 6, 12, 40):
        centre = beside(lambda p, gap=gap: ball(p) - gap * CELL, 1, 0)

        def both(points, centre=centre):
            return squash(np.minimum(ball(points), ball(points, centre, CELL / 2)))

        assert Interpolated(both, CELL, resolution=256)(centre)[0] < 0


def test_undefined_places_and_far_points_are_evaluated_in_full():
    def partial(points):
        return np.where(points[:, 0] > 0, ball(points), np.nan)

    points = np.vstack([beside(ball, 2000), [[1e9, 0, 0], [np.nan, 0, 0]]]).astype(np.float32)
    found = Interpolated(partial, CELL, resolution=256)(points)
    np.testing.assert_allclose(found, partial(points), atol=CELL / 20)


@pytest.mark.parametrize("offset", [0, 0.15])
def test_a_smooth_network_gives_the_same_solid_from_fewer_evaluations(offset):
    builder = Builder()
    squares = builder.point.combine("multiply", builder.point)
    radius = squares.linear(np.ones((1, 3))).apply("sqrt")
    ripples = builder.point.scaled(9).apply("sin").linear(np.full((1, 3), 0.02))
    shape = Neural(Network(builder.finish(radius.combine("add", ripples).shifted(-0.5))), offset)
    options = {"resolution": 100, "bounds": ((0.2, 0.2, 0.2), (0.6, 0.6, 0.6)), "backend": "numpy"}
    exact, coarse = (gh.polygonize(shape, **options, interpolate=way) for way in (False, True))
    assert coarse.stats.evaluations < exact.stats.evaluations / 1.5
    assert len(coarse.faces) == pytest.approx(len(exact.faces), rel=0.002)
    inner = coarse.vertices[(np.abs(coarse.vertices - 0.4) < 0.19).all(1)]
    assert np.abs(shape.network(inner) - offset * shape.network.scale).max() < 0.004 / 20
