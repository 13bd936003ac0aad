"""Every kind of shape and modifier, curves and text, colours, and the mesh settings."""

import numpy as np
import pytest
from pytest import approx

from addon.kit import add, box_of, bpy, colors, ops, scene_of, select, settle, solid, vertices
from gridhop.shapes import MODIFIERS, SHAPES

pytestmark = pytest.mark.usefixtures("empty_file")


@pytest.mark.parametrize(
    "kind", sorted(SHAPES.keys() - {"group", "neural", "from_mesh", "from_volume"})
)
def test_each_kind_gives_a_solid_within_its_wires(kind):
    shape = add(kind.upper())
    ops.remesh()
    solid(shape.parent)
    assert not shape.parent.data.validate()
    if shape.type == "MESH" and kind != "half_space":
        assert box_of(shape) == approx(box_of(shape.parent), abs=0.1)


@pytest.mark.parametrize("kind", [k for k in MODIFIERS if k not in ("curve_array", "scatter")])
def test_each_modifier_changes_the_solid(kind):
    model = add("PYRAMID", at=(0.3, 0, 0)).parent
    ops.remesh()
    before = vertices(model)
    ops.add_modifier(kind=kind.upper())
    ops.remesh()
    solid(model)
    assert not np.array_equal(vertices(model), before)


def test_every_field_has_a_tooltip_and_lengths_have_units():
    held = add().gridhop
    entry = held.modifiers.add()
    for owner, kinds in ((held, SHAPES), (entry, MODIFIERS)):
        for name, kind in kinds.items():
            for p in (p for p in kind.own_params() if p.unit != "data"):
                field = getattr(owner, name).bl_rna.properties[p.name]
                assert field.description and field.is_animatable == (p.unit != "text")
                assert field.unit == {"length": "LENGTH", "angle": "ROTATION"}.get(p.unit, "NONE")


def test_an_endless_shape_cuts_what_is_there():
    model = add("BOX").parent
    add("HALF_SPACE")
    ops.remesh()
    assert solid(model).volume == approx(0.5, rel=0.02)


def test_a_tube_follows_its_curve_and_its_radii_while_it_is_edited():
    bpy.ops.curve.primitive_bezier_curve_add(location=(0, 0, 4))
    tube = bpy.context.object
    ops.use_curve(kind="TUBE")
    bpy.ops.object.mode_set(mode="EDIT")
    end = tube.data.splines[0].bezier_points[1]
    end.co, end.radius = (2, 0, 0), 5
    settle()
    assert box_of(tube.parent)[:, 0] == approx((-1.1, 2.5), abs=0.02)
    assert box_of(tube.parent)[:, 2] == approx((3.5, 4.5), abs=0.02)


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("endpoint", [False, True])
@pytest.mark.parametrize("bezier", [False, True])
def test_a_nurbs_path_is_the_one_that_blender_draws(cyclic, endpoint, bezier):
    tube = add("TUBE")
    tube.data.splines.clear()
    spline = tube.data.splines.new("NURBS")
    spline.points.add(5 if cyclic else 6)
    for point, place in zip(spline.points, np.random.default_rng(0).random((7, 4)), strict=False):
        point.co = place + (0, 0, 0, 0.5)
    spline.order_u, spline.resolution_u, spline.use_cyclic_u = 4, 150, cyclic
    spline.use_endpoint_u, spline.use_bezier_u = endpoint, bezier
    ours = np.array(scene_of(tube.parent).shape.children[0].paths[0])[:, :3]
    theirs = np.array([vertex.co for vertex in tube.to_mesh().vertices])
    assert np.linalg.norm(theirs[:, None] - ours, axis=2).min(axis=1).max() < 0.015


def test_a_hook_moves_a_tube():
    tube, handle = add("TUBE"), bpy.data.objects.new("Handle", None)
    bpy.context.collection.objects.link(handle)
    hook = tube.modifiers.new("Hook", "HOOK")
    hook.object, hook.use_apply_on_spline = handle, True
    hook.vertex_indices_set([9, 10, 11])
    handle.location.z = 1
    settle()
    assert box_of(tube.parent)[1, 2] == approx(1.35, abs=0.1)


def test_extruded_text_has_its_holes_and_follows_typing():
    letters = add("EXTRUDE", text="B")
    letters.parent.gridhop.settings.resolution = 64
    settle()
    assert solid(letters.parent).genus == 2
    letters.data.body = "OI"
    settle()
    assert solid(letters.parent)[2:] == (2, 1)


def test_a_revolved_circle_is_a_torus():
    bpy.ops.curve.primitive_bezier_circle_add(radius=0.25)
    circle = bpy.context.object
    for point in circle.data.splines[0].bezier_points:
        point.co.x += 1
    ops.use_curve(kind="REVOLVE")
    ops.remesh()
    assert solid(circle.parent).volume == approx(2 * np.pi**2 * 0.25**2, rel=0.02)


def test_colours_blend_and_reach_solid_view():
    left, right = add(at=(-0.4, 0, 0)), add(at=(0.4, 0, 0), blend=0.3)
    left.gridhop.color, right.gridhop.color = (1, 0, 0), (0, 0, 1)
    ops.remesh()
    x, found = vertices(left.parent)[:, 0], colors(left.parent)
    assert (found[x < -0.5] == (1, 0, 0)).all() and (found[x > 0.5] == (0, 0, 1)).all()
    assert found[abs(x).argmin()] == approx((0.5, 0, 0.5), abs=0.2)
    views = [a.spaces.active for a in bpy.data.screens["Layout"].areas if a.type == "VIEW_3D"]
    assert [view.shading.color_type for view in views] == ["VERTEX"]


def test_quads():
    model = add().parent
    model.gridhop.settings.style = "QUADS"
    ops.remesh()
    solid(model)
    assert {len(face.vertices) for face in model.data.polygons} == {4}


@pytest.mark.parametrize("normals", [False, True])
def test_a_sharp_box_has_marked_creases_and_flat_looking_sides(normals):
    model = add("BOX").parent
    model.gridhop.settings.style, model.gridhop.settings.normals = "SHARP", normals
    ops.remesh()
    mesh, points = model.data, vertices(model)
    creases = np.array([edge.vertices for edge in mesh.edges if edge.use_edge_sharp])
    assert np.linalg.norm(np.diff(points[creases], axis=1), axis=2).sum() == approx(12, rel=0.02)
    assert min(max(map(abs, normal.vector)) for normal in mesh.corner_normals) > 0.999


def test_normals_from_the_field_are_custom_normals():
    model = add().parent
    model.gridhop.settings.resolution, model.gridhop.settings.normals = 10, True
    ops.remesh()
    mesh = model.data
    radial = [mesh.vertices[corner.vertex_index].co.normalized() for corner in mesh.loops]
    assert mesh.has_custom_normals
    assert min(n.vector.dot(r) for n, r in zip(mesh.corner_normals, radial, strict=True)) > 0.9995


def test_stray_parts_can_be_removed():
    model = add().parent
    add(at=(1, 0, 0)).scale = (0.2,) * 3
    ops.remesh()
    assert solid(model).components == 2
    model.gridhop.settings.min_part = 0.5
    select(model)
    ops.remesh()
    assert solid(model).components == 1
