"""Reading is local: only what changed is read again, and the rest stays the identical objects."""

import numpy as np
import pytest

import gridhop as gh
from addon.kit import add, bpy, ops, select
from gridhop.host import Scene
from gridhop_addon.model import building, reading

pytestmark = pytest.mark.usefixtures("empty_file")


def current(model):
    return reading.current(model, bpy.context.evaluated_depsgraph_get())


def afresh(model):
    return reading.Reader(reading.evaluate(model)).scene(model)


@pytest.fixture
def model():
    rows = (gh.group([gh.sphere(0.1, location=(x, y, 0)) for x in range(4)]) for y in range(3))
    return building.new_model(Scene(gh.group((*rows, gh.tube([[0, 0, 0, 1], [1, 0, 0, 1]])))))


def test_an_edit_reads_one_shape_and_leaves_the_others_identical(model, monkeypatch):
    before, read, parts = current(model), [], reading.Reader._parts
    monkeypatch.setattr(
        reading.Reader, "_parts", lambda *given: read.append(given[1].name) or parts(*given)
    )
    model.location.x = 3
    assert current(model) is before and not read
    bpy.data.objects["Sphere.005"].location.z = 1
    after = current(model)
    assert read == ["Sphere.005"] and after.settings is before.settings
    old, new = before.shape.children, after.shape.children
    assert [a is b for a, b in zip(old, new, strict=True)] == [True, False, True, True]
    same = [a is b for a, b in zip(old[1].children, new[1].children, strict=True)]
    assert same == [True, False, True, True]
    assert reading.current(model, bpy.context.evaluated_depsgraph_get(), fresh=True) is after


def test_random_edits_read_as_they_do_afresh(model):
    rng, scene = np.random.default_rng(1), bpy.context.scene
    dial = bpy.data.objects.new("Dial", None)
    scene.collection.objects.link(dial)

    def drive(obj):
        driver = obj.driver_add("gridhop.blend").driver
        driver.type = "SUM"
        target = driver.variables.new().targets[0]
        target.id, target.data_path = bpy.data.objects["Dial"], "location.x"

    def key(obj):
        for frame in (1, 9):
            obj.location.y, obj.gridhop.depth = rng.random(2) + 0.1
            obj.keyframe_insert("location", frame=frame)
            obj.keyframe_insert("gridhop.depth", frame=frame)

    def undo(obj):
        bpy.ops.ed.undo_push(message="Before")
        obj.scale.x += 1
        current(bpy.data.objects["Model"])
        bpy.ops.ed.undo_push(message="Scale")
        bpy.ops.ed.undo()

    def paint(obj):
        obj.gridhop.material = bpy.data.materials.new("Paint")
        current(bpy.data.objects["Model"])
        obj.gridhop.material.name = f"Renamed {rng.random()}"

    def constrain(obj):
        obj.constraints.new("COPY_LOCATION").target = bpy.data.objects["Dial"]

    edits = [
        drive,
        key,
        undo,
        paint,
        constrain,
        lambda obj: setattr(obj.location, "z", rng.random()),
        lambda obj: setattr(obj.gridhop.sphere, "radius", rng.random() + 0.1),
        lambda obj: setattr(obj.gridhop, "muted", not obj.gridhop.muted),
        lambda obj: setattr(obj, "hide_viewport", not obj.hide_viewport),
        lambda obj: setattr(bpy.data.objects["Dial"].location, "x", rng.random()),
        lambda obj: setattr(bpy.data.objects["Model"].location, "x", rng.random()),
        lambda obj: setattr(bpy.data.objects["Tube"].data.splines[0].points[0], "radius", 2),
        lambda obj: bpy.context.scene.frame_set(int(rng.integers(1, 9))),
        lambda obj: setattr(obj.parent, rng.choice(["scale", "rotation_euler"]), rng.random(3) + 1),
        lambda obj: setattr(obj.parent, "matrix_basis", np.eye(4).tolist()),
        lambda obj: ops.group_shapes(),
        lambda obj: ops.add_modifier(kind="OFFSET"),
        lambda obj: ops.move_shape(direction=str(rng.choice(["UP", "OUT"]))),
        lambda obj: obj.hide_viewport or bpy.ops.object.duplicate(),
        lambda obj: obj.name == "Tube" or bpy.ops.object.delete(),
    ]
    model.gridhop.live = False
    for step in range(120):
        model = bpy.data.objects["Model"]
        shapes = [row.object for row in model.gridhop.members]
        select(obj := shapes[rng.integers(len(shapes))])
        edits[number := rng.integers(len(edits))](obj)
        model = bpy.data.objects["Model"]
        assert current(model) == afresh(model), (step, number)
    assert not any(obj.gridhop.is_property_set("applied") for obj in bpy.data.objects)


def test_a_formula_in_a_text_block_is_always_read():
    shape = add("FORMULA")
    shape.gridhop.formula.source = text = bpy.data.texts.new("Ball")
    for radius in (1, 2):
        text.from_string(f"length(x, y, z) - {radius}")
        assert current(shape.parent).shape.children[0].text.strip().endswith(str(radius))
