"""Samples that lie exactly on a face, or where a formula is 0/0; and faces that read two ways."""

import numpy as np
import pytest

import gridhop as gh
from solid import assert_same, assert_solid

STYLES = ["triangles", "quads", "sharp"]
BOUNDS = [(-2, -2, -2), (2, 2, 2)]
LEFT, RIGHT = (gh.box(1.0).translate((x, 0.03, 0.04)) for x in (-0.5, 0.5))
TOUCHING = {
    "boxes": LEFT | RIGHT,
    "turned": (LEFT | RIGHT).rotate(45),
    "stacked": gh.cylinder(0.6, 0.75).translate((0, 0, 0.375))
    | gh.box((1, 1, 0.8)).translate((0, 0, -0.4)),
    "rounded apart": gh.box(0.3).translate((0.1, 0, 0)).modify(gh.linear_array(4, (0.3, 0, 0))),
    "formula": gh.formula("max(abs(abs(x) - 0.5) - 0.5, abs(y) - 0.3, abs(z) - 0.3)"),
    "function": gh.from_function(LEFT | RIGHT),
}


@pytest.mark.parametrize("name", TOUCHING)
@pytest.mark.parametrize("style", STYLES)
def test_solids_that_share_a_face_are_one(name, style, backend):
    mesh = gh.polygonize(TOUCHING[name], 32, bounds=BOUNDS, style=style, backend=backend)
    found = assert_solid(mesh)
    assert (found.components, found.genus) == (1, 0)


@pytest.mark.parametrize("copies", [gh.mirror(True, True, True), gh.radial_array(4)])
def test_solids_that_share_an_edge_or_a_corner_are_one(copies):
    block = gh.box(1, location=(0.5, 0.5, 0.5)).modify(copies)
    found = assert_solid(gh.polygonize(block, 32, bounds=BOUNDS))
    assert (found.components, found.genus) == (1, 0)


def test_a_shared_face_leaves_no_groove():
    mesh = gh.polygonize(LEFT | RIGHT, 32, bounds=BOUNDS)
    x, y, z = mesh.vertices.T
    assert z[(abs(x) < 0.3) & (abs(y) < 0.3) & (z > 0)] == pytest.approx(0.54, abs=0.005)


@pytest.mark.parametrize("method", ["rays", "continuation", "enumerate"])
def test_every_method_breaks_ties_alike(method):
    meshes = (gh.polygonize(LEFT | RIGHT, 32, bounds=BOUNDS, method=m) for m in (method, "gridhop"))
    assert_same(*meshes)


@pytest.mark.parametrize("height", [1.0, 0.3 + 0.7, 1.0 - 2e-7])
def test_a_flush_cut_leaves_no_membrane(height):
    mesh = gh.polygonize(gh.cylinder(1, 1) - gh.cylinder(0.5, height), 32, bounds=BOUNDS)
    assert assert_solid(mesh).genus == 1


@pytest.mark.parametrize(
    "text",
    [
        "r = hypot(x, y); z < (1 - cos(3r)) / (9r^2)",
        "z < sin(3(x - 1)) / (3(x - 1))",
        "z < (x^2 - y^2) / (4(x - y))",
        "r = x^2 + y^2; z < r log(r) / 20",
    ],
)
def test_zero_by_zero_takes_its_limit(text, backend):
    lump = gh.formula(text, bounds=[(-1.9, -1.9, -1.6), (1.9, 1.9, 1.9)])
    shape = lump | gh.sphere(0.2).translate((1, 1, -1.6))  # which hides that a value is undefined
    found = assert_solid(gh.polygonize(shape, 32, bounds=BOUNDS, backend=backend))
    assert (found.components, found.genus) == (1, 0)


@pytest.mark.parametrize("cells", [1.15, 1.25, 1.4])
@pytest.mark.parametrize("style", STYLES)
def test_a_wall_over_a_cell_is_whole(cells, style):
    shell = gh.sphere(1.7) - gh.sphere(1.7 - cells * 4 / 48)
    found = assert_solid(gh.polygonize(shell, 48, bounds=BOUNDS, style=style))
    assert (found.components, found.genus) == (2, 0)


@pytest.mark.parametrize("cells", [1.15, 1.4])
def test_and_so_is_a_gap(cells):
    core = gh.sphere(1.4 - cells * 4 / 48)
    found = assert_solid(gh.polygonize(gh.sphere(1.8) - gh.sphere(1.4) | core, 48, bounds=BOUNDS))
    assert (found.components, found.genus) == (3, 0)


def test_a_symmetric_shape_on_the_lattice_has_a_symmetric_mesh():
    points = gh.polygonize(gh.box(1.0), 32, bounds=BOUNDS).vertices
    assert np.array_equal(np.unique(points, axis=0), np.unique(-points + 0, axis=0))
