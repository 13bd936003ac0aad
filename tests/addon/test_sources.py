"""Meshes, other models and volumes as shapes, and other objects as the places of copies."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import gridhop as gh
from addon.kit import (
    BALL,
    add,
    box_of,
    bpy,
    colors,
    listed,
    ops,
    reopen,
    scene_of,
    seen,
    select,
    settle,
    solid,
    status,
    vertices,
)
from gridhop.host import Scene, Settings, load_scene, save_scene
from gridhop_addon.model import volumes, wires
from gridhop_addon.operators import adding
from solid import report

pytestmark = pytest.mark.usefixtures("empty_file")


def cube(**options):
    bpy.ops.mesh.primitive_cube_add(size=1, **options)
    return bpy.context.object


def use(source, *others, **options):
    select(*others, source)
    ops.use_mesh(**options)
    shape = bpy.context.object
    shape.gridhop.home.gridhop.settings.resolution = 24
    return shape, shape.gridhop.home


def instance_cubes(obj):
    group, node = wires.new_group("Scatter")
    scatter = node("InstanceOnPoints", node("NodeGroupInput").outputs[0])
    scatter.inputs["Scale"].default_value = (0.5, 0.5, 1)
    group.links.new(node("MeshCube").outputs[0], scatter.inputs["Instance"])
    node("NodeGroupOutput", scatter.outputs[0])
    obj.modifiers.new("Scatter", "NODES").node_group = group
    return scatter


def test_suzanne_is_blended_hollowed_and_exported_unharmed(tmp_path):
    model = add(at=(0, 0, 1)).parent
    bpy.ops.mesh.primitive_monkey_add()
    monkey = bpy.context.object
    before = seen(monkey)
    use(monkey, model, blend=0.2)
    model.gridhop.settings.resolution = 36
    ops.remesh()
    full = solid(model)
    select(model)
    ops.add_modifier(kind="SHELL")
    model.gridhop.modifiers[0].shell.thickness = 0.2
    ops.export_mesh(filepath=str(tmp_path / "head.obj"))
    rows = [line.split() for line in (tmp_path / "head.obj").read_text().splitlines()]
    points = np.array([row[1:4] for row in rows if row[0] == "v"], float)
    hollow = report(points, np.array([row[1:] for row in rows if row[0] == "f"], int) - 1)
    assert hollow.is_solid and hollow.components > 1 and full.volume > 2.2
    assert 0.3 * full.volume < hollow.volume < 0.9 * full.volume
    ops.delete_model()
    assert seen(monkey) == approx(before) and monkey.visible_get() and not monkey.hide_render


def test_it_follows_moves_modifiers_and_edit_mode():
    source = cube(location=(2, 0, 0))
    shape, model = use(source)
    source.location.z, model.location.y = 1, 5
    source.modifiers.new("Row", "ARRAY").relative_offset_displace = (2, 0, 0)
    settle()
    assert solid(model).components == 2
    assert seen(model).min(axis=0) == approx((1.5, 4.5, 0.5), abs=0.01)
    ops.show_source()
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.transform.resize(value=(1, 1, 3))
    settle()
    assert np.ptp(seen(model)[:, 2]) == approx(3, abs=0.01)


def test_moving_a_source_keeps_what_was_read_of_it():
    from gridhop_addon.model.reading import current

    source = cube()
    _, model = use(source)
    found = []
    for source.location.x in (1, 2):
        found.append(current(model, bpy.context.evaluated_depsgraph_get()).shape.children[0])
    assert found[0].mesh is found[1].mesh and found[1].location == (2, 0, 0)


def test_it_takes_the_instances_of_a_hidden_object():
    source = cube()
    source.scale = (2, 2, 2)
    _, model = use(source)
    settle()
    scatter = instance_cubes(source)
    settle()
    assert solid(model).components == 4
    scatter.inputs["Scale"].default_value = (0.5, 0.5, 0.5)
    settle()
    assert solid(model).components == 8


def test_an_animated_source_is_followed_in_renders(tmp_path):
    from addon.test_animation import disc, set_up_render

    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=3, radius=0.5)
    source = bpy.context.object
    swell = source.modifiers.new("Swell", "DISPLACE")
    for frame, swell.strength in ((1, 0), (2, 1)):
        swell.keyframe_insert("strength", frame=frame)
    use(source)
    set_up_render().render.filepath = f"{tmp_path}/"
    bpy.ops.render.render(animation=True)
    assert [disc(tmp_path / f"000{n}.png")[1] for n in (1, 2)] == approx([0.5, 1], abs=0.03)


@pytest.mark.parametrize("domain", ["POINT", "CORNER"])
def test_it_keeps_vertex_colours(domain):
    source = cube()
    for item in source.data.color_attributes.new("Paint", "BYTE_COLOR", domain).data:
        item.color = (0, 1, 0, 1)
    _, model = use(source)
    ops.remesh()
    assert colors(model).mean(axis=0) == approx((0, 1, 0), abs=0.01)


def test_a_sheet_asks_for_a_thickness():
    bpy.ops.mesh.primitive_plane_add(size=1)
    shape, model = use(bpy.context.object)
    with pytest.raises(RuntimeError, match="thickness"):
        ops.remesh()
    shape.gridhop.from_mesh.thickness = 0.2
    ops.remesh()
    assert 0.19 < solid(model).volume < 0.28


def test_a_model_is_a_shape_of_another_and_a_cycle_is_an_error():
    ball = add(at=(0.5, 0, 0))
    tool = ball.parent
    ops.new_model()
    model = add("BOX").parent
    shape, _ = use(tool, model, operation="SUBTRACT")
    assert listed(tool) == ["Sphere"] and len(listed(model)) == 2
    ops.remesh()
    assert solid(model).volume == approx(1 - BALL / 2, rel=0.04)
    ball.location.x = 5
    settle()
    assert solid(model).volume == approx(1, rel=0.03)
    tool.hide_set(False)
    with pytest.raises(RuntimeError, match="cycle"):
        use(model, tool)
    shape.gridhop.source = model
    settle()
    assert "itself" in status(model).error


def test_a_duplicated_model_has_its_own_source_and_a_deleted_source_is_kept():
    source = cube()
    _, model = use(source)
    select(model)
    bpy.ops.object.duplicate()
    copy = bpy.context.object
    copy.location.x = 4
    source.hide_set(False)
    select(source)
    bpy.ops.object.delete()
    settle()
    assert seen(copy).mean(axis=0) == approx((4, 0, 0), abs=0.02)
    assert solid(model).volume == approx(1, rel=0.03) and not status(model).error


@pytest.mark.parametrize("ending", [".stl", ".obj", ".ply", ".glb"])
def test_a_mesh_file_becomes_a_shape_and_leaves_nothing_else(tmp_path, ending):
    path = tmp_path / f"part{ending}"
    gh.polygonize(gh.box((1, 2, 3)), 8, style="sharp").save(path)
    model = adding.use_mesh_file(bpy.context, path, None).gridhop.home
    model.gridhop.settings.resolution = 24
    ops.remesh()
    assert np.ptp(vertices(model), axis=0) == approx((1, 2, 3), abs=0.01)
    assert len(bpy.data.objects) == 3 and not bpy.data.materials
    path.write_bytes(b"")
    with pytest.raises(gh.GridhopError, match="part"):
        adding.use_mesh_file(bpy.context, path, None)
    assert len(bpy.data.objects) == 3


def sampled(radii=(0.8, 0.5, 0.3)):
    points = np.stack(np.meshgrid(*[np.linspace(-1, 1, 24)] * 3, indexing="ij"), axis=-1)
    return (np.linalg.norm(points / radii, axis=-1) - 1) * min(radii)


def test_a_volume_is_stored_and_can_be_corrected_without_its_file(tmp_path):
    np.save(tmp_path / "egg.npy", sampled())
    ops.import_file(filepath=str(tmp_path / "egg.npy"))
    shape = bpy.context.object.gridhop.members[0].object
    bpy.context.object.gridhop.settings.resolution = 24
    assert volumes.read(shape).facts["axes"] == ("xyz", "guessed")
    name, shape.gridhop.from_volume.overrides.domain = shape.name, "1"
    shape.gridhop.from_volume.overrides.axes = "yzx"
    ops.remesh()
    assert box_of(shape.parent)[1] == approx((0.3, 0.8, 0.5), abs=0.03)
    (tmp_path / "egg.npy").unlink()
    reopen(tmp_path / "a.blend")
    shape = bpy.data.objects[name]
    overrides = shape.gridhop.from_volume.overrides
    overrides.axes, overrides.domain = "zyx", "2"
    ops.remesh()
    assert box_of(shape.parent)[1] == approx((0.6, 1, 1.6), abs=0.06)
    overrides.level = "high"
    with pytest.raises(RuntimeError, match="level"):
        ops.remesh()


def test_a_vdb_file_is_imported_where_blender_has_openvdb(tmp_path):
    getattr(bpy.utils, "expose_bundled_modules", lambda: None)()
    vdb = pytest.importorskip("openvdb")
    vdb.write(str(tmp_path / "ball.vdb"), [vdb.createLevelSetSphere(0.5, voxelSize=0.05)])
    ops.import_file(filepath=str(tmp_path / "ball.vdb"))
    assert solid(bpy.context.object).volume == approx(BALL, rel=0.02)


def test_it_follows_an_armature():
    source = cube()
    bpy.ops.object.armature_add()
    rig = bpy.context.object
    source.vertex_groups.new(name="Bone").add(range(8), 1, "REPLACE")
    source.modifiers.new("Rig", "ARMATURE").object = rig
    _, model = use(source)
    settle()
    rig.pose.bones[0].location.x = 3
    settle()
    assert seen(model).mean(axis=0) == approx((3, 0, 0), abs=0.02)


def test_copies_follow_a_curve():
    ball = add(at=(0, 0, 7))
    ball.scale = (0.3,) * 3
    ops.add_modifier(kind="CURVE_ARRAY")
    bpy.ops.curve.primitive_bezier_circle_add(location=(0, 0, 2))
    entry = ball.gridhop.modifiers[0]
    entry.object, entry.curve_array.count = bpy.context.object, 5
    entry.object.scale = (2, 2, 2)
    ball.parent.gridhop.settings.resolution = 64
    settle()
    assert solid(ball.parent).components == 5
    assert np.linalg.norm(seen(ball.parent) - (0, 0, 2), axis=1) == approx(2, abs=0.16)


def test_copies_go_to_points_and_to_instances():
    box = add("BOX", at=(9, 0, 0))
    ops.add_modifier(kind="SCATTER")
    box.gridhop.modifiers[0].object = points = cube(location=(0, 0, 1))
    points.scale = (3, 3, 3)
    settle()
    assert solid(box.parent).components == 8
    assert box_of(box.parent) == approx(np.array([[-2, -2, -1], [2, 2, 3]]), abs=0.01)
    instance_cubes(points)
    settle()
    assert box_of(box.parent) == approx(np.array([[-1.75, -1.75, -1], [1.75, 1.75, 3]]), abs=0.01)


@pytest.mark.parametrize("as_input", [False, True])
def test_points_scattered_on_the_models_own_surface_are_a_cycle(as_input):
    ball = add()
    ops.add_modifier(kind="SCATTER")
    group, node = wires.new_group("Warts")
    info = node("ObjectInfo")
    node("NodeGroupOutput", node("DistributePointsOnFaces", info.outputs["Geometry"]).outputs[0])
    if as_input:
        socket = group.interface.new_socket("On", socket_type="NodeSocketObject")
        socket.default_value = ball.parent
        group.links.new(node("NodeGroupInput").outputs["On"], info.inputs[0])
    else:
        info.inputs[0].default_value = ball.parent
    ball.gridhop.modifiers[0].object = points = cube()
    points.modifiers.new("Warts", "NODES").node_group = group
    settle()
    assert "'Cube', which is made from its own surface" in status(ball.parent).error


def test_an_empty_has_no_points_to_scatter_on():
    ball = add()
    ops.add_modifier(kind="SCATTER")
    bpy.ops.object.empty_add()
    ball.gridhop.modifiers[0].object = bpy.context.object
    settle()
    assert "'Empty' has no points" in status(ball.parent).error


@pytest.mark.parametrize("scattered", [False, True])
def test_a_pasted_shape_brings_only_the_objects_that_it_reads(scattered, tmp_path):
    bpy.context.preferences.filepaths.temporary_directory = str(tmp_path)
    box, ball = add("BOX"), add()
    ops.add_modifier(kind="SCATTER")
    ball.gridhop.modifiers[0].object = cube(location=(0, 0, 5))
    instance_cubes(bpy.context.object)
    select(ball if scattered else box)
    settle()
    before = set(bpy.context.scene.objects.keys())
    bpy.ops.view3d.copybuffer()
    bpy.ops.view3d.pastebuffer()
    settle()
    added = set(bpy.context.scene.objects.keys()) - before
    assert added == ({"Sphere.001", "Cube.001"} if scattered else {"Box.001"})
    assert not status(box.parent).error and solid(box.parent).components == 9


@pytest.mark.parametrize("command", ["apply", "origin"])
@pytest.mark.parametrize("is_model", [False, True])
def test_applying_a_sources_transform_changes_nothing(command, is_model):
    source = add("BOX").parent if is_model else cube()
    source.scale = (2, 2, 2)
    settle()
    _, model = use(source)
    settle()
    before = box_of(model)
    source.hide_set(False)
    select(source)
    if command == "apply":
        bpy.ops.object.transform_apply()
    else:
        bpy.context.scene.cursor.location = (1, 1, 1)
        bpy.ops.object.origin_set(type="ORIGIN_CURSOR")
    settle()
    assert box_of(model) == approx(before, abs=0.02)


def test_copies_stay_at_their_points_when_the_model_moves():
    model = add(size=0.5).parent
    ops.add_modifier(kind="SCATTER")
    bpy.data.objects["Sphere"].gridhop.modifiers[0].object = cube()
    settle()
    model.location.x = 3
    settle()
    assert seen(model).mean(axis=0) == approx((0, 0, 0), abs=0.02)


def test_an_appended_model_shows_neither_its_source_nor_its_helper(tmp_path):
    instance_cubes(source := cube())
    name = use(source)[1].name
    settle()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.wm.append(directory=f"{tmp_path}/a.blend/Object/", filename=name)
    settle()
    objects = bpy.context.scene.objects
    assert [obj.name for obj in objects if not obj.hide_render] == [name]
    assert not objects["Cube"].visible_get() and solid(objects[name]).components == 4


def new_kinds():
    corners = np.float32([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    turned = np.array([[0, -1, 0, 2], [1, 0, 0, 0], [0, 0, 0.5, 0], [0, 0, 0, 1.0]])
    path = gh.curve_array([[0, 0, 0, 1], [0, 2, 0, 0.5]], 3, space="parent")
    shapes = (
        gh.from_mesh(corners, [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]], location=(0, 0, 1)),
        gh.from_volume(sampled()[::3, ::3, ::3], ((-1, -1, -1), (1, 1, 1)), material="Glass"),
        gh.box(0.5, chamfer=0.1, modifiers=[gh.scatter([np.eye(4), turned])], material="Metal"),
        gh.sphere(0.3, location=(0.25, 0, 0), modifiers=[path], operation="emboss", depth=0.125),
    )
    return Scene(gh.group(shapes, name="Sample"), Settings(20))


def test_a_scene_with_meshes_volumes_and_copies_comes_back_out_as_it_went_in(tmp_path):
    scene = new_kinds()
    save_scene(scene, tmp_path / "in.json")
    ops.import_file(filepath=str(tmp_path / "in.json"))
    reopen(tmp_path / "a.blend")
    ops.export_scene(filepath=str(tmp_path / "out.json"))
    assert load_scene(tmp_path / "out.json") == scene


def test_a_format_2_blend_opens_whole():
    """The sample was saved by Blender 4.2, and must never be made again."""
    samples = Path(__file__).parent / "samples"
    bpy.ops.wm.open_mainfile(filepath=str(samples / "format_2.blend"))
    model = bpy.data.objects["Sample"]
    assert model.gridhop.version == 2
    assert scene_of(model) == load_scene(samples / "format_2.json")
    before = box_of(model)
    model.gridhop.settings.resolution += 1
    select(model)
    ops.remesh()  # which refuses if the stored mesh no longer passes for unedited
    assert box_of(model) == approx(before, abs=0.3)
