"""Every pattern of signs gives a solid, in every style."""

import numpy as np
import pytest

import gridhop as gh
from solid import assert_same, assert_solid

STYLES = ["triangles", "quads", "sharp"]


def mesh_of(values, **options):
    """Mesh the field that has these values at the lattice points, and is trilinear between."""
    from scipy.ndimage import map_coordinates

    values = np.asarray(values, float)
    shape = gh.from_function(
        lambda p: map_coordinates(values, p.T, order=1, mode="nearest"),
        lipschitz=2 * np.ptp(values) + 1,
    )
    return gh.polygonize(
        shape, bounds=[(0, 0, 0), np.array(values.shape) - 1], cell_size=1, **options
    )


def corners(case):
    return np.array([case >> bit & 1 for bit in range(8)], bool).reshape(2, 2, 2)


@pytest.mark.parametrize("style", STYLES)
def test_each_of_the_256_cases_is_closed_around_its_inside_corners(style, backend):
    from scipy.ndimage import label

    inside = np.zeros((25, 25, 13), bool)
    for case in range(256):
        x, y, z = 1 + 3 * np.array(np.unravel_index(case, (8, 8, 4)))
        inside[x : x + 2, y : y + 2, z : z + 2] = corners(case)
    found = assert_solid(mesh_of(np.where(inside, -1, 1), style=style, backend=backend))
    # Corners that touch only along a diagonal are separate parts, and no case has a handle.
    assert (found.components, found.genus) == (label(inside)[1], 0)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("density", [0.2, 0.5, 0.8])
def test_random_signs_give_a_solid(style, density, backend):
    values = np.random.default_rng(1).random((22, 19, 24)) - density
    assert_solid(mesh_of(values, style=style, backend=backend))


@pytest.mark.parametrize("style", STYLES)
def test_exact_zeros_make_no_slivers_or_doubled_vertices(style, backend):
    values = np.random.default_rng(2).integers(-1, 2, (18, 18, 18))
    assert_solid(mesh_of(values, style=style, backend=backend))


def test_bricks_and_single_cells_give_one_mesh(backend):
    values = np.random.default_rng(3).random((20, 20, 20)) - 0.5
    assert_same(*(mesh_of(values, method=m, backend=backend) for m in ("enumerate", "gridhop")))
