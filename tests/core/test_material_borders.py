"""Each face's material, and the borders between them."""

import numpy as np
import pytest

import gridhop as gh
from solid import assert_solid

STYLES = pytest.mark.parametrize("style", ["triangles", "quads", "sharp"])


def border(mesh):
    """The vertices that faces of more than one material share."""
    labels = np.repeat(mesh.materials, mesh.faces.shape[1])
    pairs = np.unique(np.column_stack([mesh.faces.ravel(), labels]), axis=0)
    return mesh.vertices[np.bincount(pairs[:, 0]) > 1]


def area_of(mesh, name):
    corners = mesh.vertices[mesh.faces[mesh.materials == mesh.material_names.index(name)]]
    doubled = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
    return np.linalg.norm(doubled, axis=1).sum() / 2


@STYLES
def test_a_painted_border_follows_the_brush_and_not_the_lattice(style):
    brush = gh.sphere(0.6, operation="paint", material="glass", location=(0.48, 0.6, 0.64))
    mesh = gh.polygonize(gh.group([gh.sphere(1), brush]), 40, style=style, normals=True)
    assert assert_solid(mesh).genus == 0 and mesh.normals.shape == mesh.vertices.shape
    assert mesh.faces.shape[1] == (4 if style == "quads" else 3)
    off = np.linalg.norm(border(mesh) - (0.48, 0.6, 0.64), axis=1) - 0.6
    assert len(off) > 50 and abs(off).max() < 0.12 * mesh.stats.cell_size
    assert area_of(mesh, "glass") == pytest.approx(np.pi * 0.6**2, rel=0.01)


@STYLES
def test_a_part_keeps_its_material_up_to_the_crease(style):
    knob = gh.cylinder(0.3, 1, material="metal", color=(1, 0, 0), location=(0, 0, 0.5))
    shape = (gh.box(1, material="leather") | knob).rotate(25, (1, 2, 3))
    mesh = gh.polygonize(shape, 48, style=style)
    assert_solid(mesh)
    assert mesh.colors.shape == mesh.vertices.shape
    exact = 2 * np.pi * 0.3 * 0.5 + np.pi * 0.3**2
    assert area_of(mesh, "metal") == pytest.approx(exact, rel=0.005 if style == "sharp" else 0.05)
    assert area_of(mesh, "") == 0


@STYLES
def test_three_materials_meet_in_a_solid_that_the_bounds_cut(style):
    balls = [
        gh.sphere(0.6, material=name).translate(at)
        for name, at in zip("abc", np.eye(3) / 2, strict=True)
    ]
    mesh = gh.polygonize(gh.union(*balls, blend=0.2), 32, bounds=[[-1] * 3, [0.7] * 3], style=style)
    assert_solid(mesh)
    assert mesh.vertices.max() == np.float32(0.7)
    assert [area_of(mesh, name) for name in "bc"] == pytest.approx(
        [area_of(mesh, "a")] * 2, rel=0.1
    )


def test_a_model_without_materials_has_none():
    assert gh.polygonize(gh.sphere(), 8).materials is None


@pytest.mark.parametrize("style", ["triangles", "sharp"])
def test_a_colour_ends_with_its_material(style):
    knob = gh.cylinder(0.3, 1, material="metal", color=(1, 0, 0), location=(0, 0, 0.5))
    mesh = gh.polygonize((gh.box(1, color=(0, 0, 1)) | knob).rotate(25, (1, 2, 3)), 48, style=style)
    own = mesh.faces[mesh.materials == 0]
    a, b, c = mesh.vertices[own.T]
    red = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2 @ mesh.colors[own, 0].mean(axis=1)
    assert red < 0.07 * mesh.stats.cell_size * 2 * np.pi * 0.3  # as a band around the knob
