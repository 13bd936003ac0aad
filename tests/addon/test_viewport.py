"""Handles and the placing tool, as far as they go without a window."""

import numpy as np
import pytest
from pytest import approx

from addon.kit import BALL, add, box_of, bpy, colors, ops, select, settle, solid, tick, vertices
from gridhop.host import MODIFIERS, SHAPES

pytestmark = pytest.mark.usefixtures("empty_file")


def handles():
    from gridhop_addon.viewport import handles

    bpy.context.view_layer.update()
    return {handle.label: handle for handle in handles.current(bpy.context)}


def meshed(model):
    model.gridhop.settings.resolution = 80
    select(model)
    ops.remesh()
    return solid(model)


def test_a_size_handle_lies_on_the_surface_wherever_the_shape_is():
    shape = add("BOX", at=(1, 0, 0))
    model = shape.parent
    shape.rotation_euler.z, shape.scale.x = np.pi / 2, 3
    model.location.z, model.scale = 5, (2, 2, 2)
    handle = handles()["Size X"]
    assert handle.position()[:] == approx((2, 3, 5), abs=1e-5)
    handle.with_value(2).write(shape)
    assert handles()["Size X"].position()[:] == approx((2, 6, 5), abs=1e-5)
    assert meshed(model).volume == approx(6, rel=0.02)


def test_every_length_of_every_primitive_has_a_handle_that_sets_it():
    from gridhop_addon.viewport.placing import KINDS

    add()
    assert {"SPHERE", "BOX", "TORUS", "CYLINDER"} <= {item[0] for item in KINDS}
    for kind, *_ in KINDS:
        shape, found = add(kind), handles()
        lengths = {p.name for p in SHAPES[kind.lower()].own_params() if p.unit == "length"}
        assert lengths | {"blend"} <= {handle.core.param.name for handle in found.values()}
        for label, handle in found.items():
            wanted = handle.core.value - 10 if handle.is_dial else handle.core.value + 0.01
            handle.with_value(wanted).write(shape)
            assert handles()[label].core.value == approx(wanted), (kind, label)


@pytest.mark.parametrize("kind", MODIFIERS)
@pytest.mark.parametrize("whole_model", [False, True])
def test_a_modifiers_handle_sets_its_value(kind, whole_model):
    shape = add("BOX")
    select(owner := shape.parent if whole_model else shape)
    ops.add_modifier(kind=kind.upper())
    label, handle = next(pair for pair in handles().items() if pair[1].role == "modifier")
    assert handle.core.param in MODIFIERS[kind].own_params()
    wanted = 5 if handle.core.param.unit == "count" else 0.25
    handle.with_value(wanted).write(owner)
    assert handles()[label].core.value == approx(wanted)


def test_the_first_shape_has_no_blend_to_drag_and_a_broken_one_no_handles():
    first = add()
    assert list(handles()) == ["Radius"]
    first.scale.x = 0
    assert not handles()


def test_a_placed_shape_stands_on_the_normal_at_its_size_in_the_world():
    model = add("BOX").parent
    model.scale, model.location = (2, 2, 2), (0, 0, 10)
    bpy.context.view_layer.update()
    ops.place_shape(kind="CONE", radius=0.5, location=(1, 0, 10), normal=(1, 0, 0))
    meshed(model)
    assert box_of(model)[1] == approx((0.75, 0.5, 0.5), abs=0.04)  # the tip, less a cell


def test_a_placed_shape_takes_the_last_blend_and_colour_and_a_cut_no_colour():
    add("BOX")
    last = add(blend=0.03).gridhop
    last.color = (1, 0, 0)
    for operation, colored in (("UNION", True), ("SUBTRACT", False), ("UNION", True)):
        ops.place_shape(operation=operation, location=(0, 0, 0.5))
        held = bpy.context.object.gridhop
        assert (held.operation, held.use_color) == (operation, colored)
        assert held.blend == approx(0.03)
    assert held.color[:] == (1, 0, 0)


def test_a_mirrored_cut_cuts_both_sides_even_of_a_shape_in_a_group():
    shape = add("BOX")
    model = shape.parent
    ops.group_shapes()
    select(shape)
    at = {"location": (-0.5, 0, 0), "normal": (-1, 0, 0), "mirror": (True, False, False)}
    ops.place_shape(operation="SUBTRACT", radius=0.3, **at)
    assert bpy.context.object.parent == model
    assert 1 - meshed(model).volume == approx(BALL * 0.6**3, rel=0.06)


def test_the_first_shape_starts_a_model_and_a_wrong_name_is_refused():
    with pytest.raises(RuntimeError, match="no model 'Nobody'"):
        ops.place_shape(model="Nobody")
    assert not bpy.data.objects
    ops.place_shape(radius=0.5, location=(3, 0, 0))
    model = bpy.context.object.parent
    assert meshed(model).volume == approx(BALL, rel=0.01)
    assert box_of(model).mean(axis=0) + model.location == approx((3, 0, 0), abs=1e-3)


def test_a_placed_shape_takes_the_material_with_the_colour():
    add("BOX")
    ops.new_material(look="GLOSS")
    for operation, name in (("UNION", "Gloss"), ("SUBTRACT", None)):
        ops.place_shape(operation=operation, location=(0, 0, 0.5))
        assert getattr(bpy.context.object.gridhop.material, "name", None) == name


def test_a_placed_relief_suits_the_model_and_then_follows_the_last_relief():
    model = add("BOX", size=40, blend=2).parent
    before = meshed(model).volume
    stamp = {"kind": "CYLINDER", "radius": 8, "location": (0, 0, 20)}
    ops.place_shape(operation="ENGRAVE", **stamp)
    held = bpy.context.object.gridhop
    assert (held.blend, held.depth) == approx((0, 0.6))
    assert before - meshed(model).volume == approx(np.pi * 8**2 * 0.6, rel=0.05)
    held.depth = 1.5
    ops.place_shape(operation="EMBOSS", **stamp)
    assert bpy.context.object.gridhop.depth == 1.5
    ops.place_shape(**stamp)
    assert bpy.context.object.gridhop.blend == 2


@pytest.mark.parametrize(
    "system, unit, scale, text",
    [
        ("METRIC", "MILLIMETERS", 0.001, "25.4 mm"),
        ("METRIC", "METERS", 0.01, "0.254 m"),
        ("IMPERIAL", "INCHES", 0.001, "1 in"),
    ],
)
def test_a_handle_reads_in_the_scenes_unit(system, unit, scale, text):
    units = bpy.context.scene.unit_settings
    units.system, units.length_unit, units.scale_length = system, unit, scale
    add(size=50.8)
    assert handles()["Radius"].text(bpy.context) == f"Radius: {text}"


def test_a_shape_that_hangs_from_something_outside_its_model_has_handles():
    add("BOX")
    ball = add()
    bpy.ops.object.empty_add(location=(0, 0, 3))
    ball.parent = bpy.context.object
    select(ball)
    assert handles()["Radius"].position()[:] == approx((0.5, 0, 3))


def hit_from_the_front(x=0.0):
    from mathutils import Vector

    from gridhop_addon.model import rays

    return rays.first_hit(bpy.context, Vector((x, -5, 0)), Vector((0, 1, 0)))


def test_the_pointer_finds_the_surface_before_an_edit_has_come_to_rest(monkeypatch):
    from gridhop_addon.live import overlay, scheduler

    box = add("BOX")
    settle()
    monkeypatch.setattr(scheduler, "REST", 60.0)
    box.gridhop.box.size.y = 1.2
    while not overlay.is_up(box.parent):
        assert tick() is not None
    hit = hit_from_the_front()
    assert hit.model == box.parent
    assert (*hit.point, *hit.normal) == approx((0, -0.6, 0, 0, -1, 0), abs=0.01)


def test_the_pointer_passes_other_objects_and_instances_of_the_model():
    model = add("BOX").parent
    ops.remesh()
    bpy.ops.mesh.primitive_cube_add(location=(0, -3, 0))
    bpy.ops.object.empty_add(location=(3, 0, 0))
    stand_in = bpy.context.object
    stand_in.instance_type = "COLLECTION"
    stand_in.instance_collection = bpy.data.collections.new("Figure")
    stand_in.instance_collection.objects.link(model)
    assert hit_from_the_front().point[:] == approx((0, -0.5, 0), abs=0.01)
    assert hit_from_the_front(3) is None


@pytest.mark.parametrize("kind", ["BEND", "TWIST", "TAPER", "ELONGATE"])
def test_a_shape_is_placed_under_the_pointer_on_a_warped_model(kind):
    box = add("BOX")
    box.gridhop.box.size, model = (0.5, 0.5, 2), box.parent
    select(model)
    ops.add_modifier(kind=kind)
    meshed(model)
    _, point, normal, _ = model.ray_cast((9, 0.05, 0.6), (-1, 0, 0))
    ops.place_shape(location=point, normal=normal, radius=0.12)
    bpy.context.object.gridhop.color = (1, 0, 0)
    meshed(model)
    red = vertices(model)[colors(model)[:, 1] < 0.2]
    assert np.linalg.norm(red.mean(axis=0) - point) < 0.12


def test_a_placed_shape_takes_a_groups_look_and_its_blend_at_its_size_in_the_world():
    box = add("BOX", blend=10, size=100)
    ops.group_shapes()
    group = bpy.context.object
    group.scale, group.gridhop.color = (0.01,) * 3, (1, 0, 0)
    select(box)
    ops.place_shape(location=(0, 0, 0.5))
    held = bpy.context.object.gridhop
    assert held.blend == approx(0.1) and held.use_color and held.color[:] == (1, 0, 0)


def test_a_cone_stands_outward_on_a_mirrored_model():
    model = add("BOX").parent
    model.scale.x = -1
    bpy.context.view_layer.update()
    ops.place_shape(kind="CONE", location=(0, 0, 0.5))
    bpy.context.view_layer.update()
    assert bpy.context.object.matrix_world.col[2][:3] == approx((0, 0, 1), abs=1e-6)
