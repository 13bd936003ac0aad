"""What Bake and Export give is what is seen: edits, modifiers, materials and true units."""

import json
import struct

import numpy as np
import pytest
from pytest import approx

from addon.kit import add, box_of, bpy, colors, ops, seen, select, settle, solid

pytestmark = pytest.mark.usefixtures("empty_file")


def stl_points(path):
    rows = np.frombuffer(path.read_bytes()[84:], [("n", "<3f4"), ("p", "<9f4"), ("a", "<u2")])
    return rows["p"].reshape(-1, 3)


def gltf(path):
    content = path.read_bytes()
    return json.loads(content[20 : 20 + struct.unpack_from("<I", content, 12)[0]])


def material_at(obj, point):
    bpy.context.view_layer.update()
    face = obj.data.polygons[obj.closest_point_on_mesh(point)[3]]
    material = obj.material_slots[face.material_index].material
    return material and material.name


@pytest.mark.parametrize("edited", [False, True])
def test_export_has_blenders_modifiers_and_hand_edits(tmp_path, edited):
    model = add("BOX").parent
    ops.remesh()
    model.modifiers.new("Row", "ARRAY").relative_offset_displace = (2, 0, 0)
    if edited:
        max(model.data.vertices, key=lambda vertex: vertex.co.z).co.z = 4
    ops.export_mesh(filepath=str(tmp_path / "a.stl"))
    high = stl_points(tmp_path / "a.stl").max(axis=0)
    assert high == approx((2.5, 0.5, 4 if edited else 0.5), abs=1e-3)
    assert len(bpy.data.objects) == len(bpy.data.meshes) == 2


@pytest.mark.parametrize("faces", [0, 600])
def test_bake_keeps_hand_edits_uvs_and_each_faces_material(faces):
    model = add().parent
    ops.remesh()
    mesh = model.data
    for name in ("Low", "High"):
        mesh.materials.append(bpy.data.materials.new(name))
    for face in mesh.polygons:
        face.material_index = face.center.z > 0
    for vertex in mesh.vertices:
        vertex.co.z *= 2 if vertex.co.z > 0 else 1
    for uv, corner in zip(mesh.uv_layers.new().data, mesh.loops, strict=True):
        uv.uv = mesh.vertices[corner.vertex_index].co.xy
    ops.bake(max_faces=faces)
    baked = bpy.context.object
    assert len(baked.data.polygons) <= (faces or len(mesh.polygons)) and not baked.modifiers
    assert box_of(baked)[1, 2] == approx(1, abs=0.03) and solid(baked)
    assert [material_at(baked, (0, 0, z)) for z in (-1, 1)] == ["Low", "High"]
    uvs = np.array([uv.uv[:] for uv in baked.data.uv_layers[0].data])
    places = np.array([baked.data.vertices[c.vertex_index].co.xy for c in baked.data.loops])
    assert uvs == approx(places, abs=0.03)


def test_bake_keeps_the_chosen_slot_and_an_applied_transform():
    model = add().parent
    ops.remesh()
    for name in ("First", "Chosen"):
        model.data.materials.append(bpy.data.materials.new(name))
    model.data.polygons.foreach_set("material_index", [1] * len(model.data.polygons))
    model.location.x = 3
    select(model)
    bpy.ops.object.transform_apply()
    ops.bake()
    baked = bpy.context.object
    assert material_at(baked, (3, 0, 1)) == "Chosen"
    assert seen(baked).mean(axis=0) == approx((3, 0, 0), abs=0.01)


@pytest.mark.parametrize(
    "unit, scale, side, millimetres, metres",
    [
        ("METERS", 1, 40, 40, 40),
        ("MILLIMETERS", 1, 0.04, 40, 0.04),
        ("METERS", 0.01, 4, 40, 0.04),
        ("MILLIMETERS", 0.001, 40, 40, 0.04),
        ("INCHES", 1, 0.0254, 25.4, 0.0254),
    ],
)
def test_files_get_true_units(tmp_path, unit, scale, side, millimetres, metres):
    units = bpy.context.scene.unit_settings
    units.system = "IMPERIAL" if unit == "INCHES" else "METRIC"
    units.length_unit, units.scale_length = unit, scale
    add("BOX").gridhop.box.size = (side,) * 3
    for name, options in (("a.stl", {}), ("a.glb", {}), ("b.stl", {"scale": 2})):
        ops.export_mesh(filepath=str(tmp_path / name), **options)
    assert np.ptp(stl_points(tmp_path / "a.stl")) == approx(millimetres, rel=1e-3)
    assert np.ptp(stl_points(tmp_path / "b.stl")) == approx(2 * side, rel=1e-3)
    assert 2 * gltf(tmp_path / "a.glb")["accessors"][0]["max"][0] == approx(metres, rel=1e-3)


def test_materials_of_shapes_and_groups_reach_the_mesh_bake_and_gltf(tmp_path):
    model = add("BOX").parent
    add(at=(0, 0, 0.6))
    ops.new_material(look="GLASS")
    select(model)
    add(at=(0.6, 0, 0))
    ops.group_shapes()
    ops.new_material(look="METAL")
    settle()
    bpy.data.materials["Glass"].name = "Lens"
    ops.export_mesh(filepath=str(tmp_path / "a.glb"))
    written = {m.get("name"): m for m in gltf(tmp_path / "a.glb")["materials"]}
    assert written["Metal"]["pbrMetallicRoughness"].get("metallicFactor", 1) == 1
    assert written["Lens"]["extensions"]["KHR_materials_transmission"]["transmissionFactor"] == 1
    ops.remesh()
    ops.bake(tolerance=0.01)
    for obj in (model, bpy.context.object):
        found = [material_at(obj, point) for point in ((0, 0, 2), (2, 0, 0), (-2, 0, 0))]
        assert found == ["Lens", "Metal", None]
    assert len(bpy.data.materials) == 2


def test_a_material_that_shows_colours_has_some_to_show_before_any_shape_does():
    ball = add()
    ops.new_material(look="METAL")
    ops.remesh()
    assert colors(ball.parent) == approx(0.8) and ball.parent.data.materials[0] is None
    ball.gridhop.color = (1, 0, 0)
    ops.remesh()
    assert ball.parent.data.materials[0].name == "Gridhop Color"


def test_a_material_given_to_the_wires_goes_to_the_shape():
    ball = add()
    settle()
    ball.data.materials.append(bpy.data.materials.new("Dropped"))
    settle()
    assert material_at(ball.parent, (0, 0, 1)) == "Dropped"
