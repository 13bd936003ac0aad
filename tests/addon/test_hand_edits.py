"""What counts as work on a model's own mesh, and that a remesh does not lose it."""

import pytest

from addon.kit import (
    add,
    box_of,
    bpy,
    ops,
    select,
    settle,
    status,
    tick,
)
from gridhop_addon.live import overlay, remeshing

pytestmark = pytest.mark.usefixtures("empty_file")


def multires(model):
    select(model)
    bpy.ops.object.multires_subdivide(modifier=model.modifiers.new("M", "MULTIRES").name)


def skin(model):
    select(model)
    bpy.ops.mesh.customdata_skin_add()


def freestyle(model):
    bpy.context.scene.render.use_freestyle = True
    if bpy.app.version < (5, 0):
        model.data.edges[0].use_freestyle_mark = True
    else:
        mark(model, "freestyle_edge", "BOOLEAN", "EDGE", True)


def mark(model, name, kind, domain, value):
    model.data.attributes.new(name, kind, domain).data[0].value = value


def vertex_parent(model):
    pinned = bpy.data.objects.new("Pinned", None)
    pinned.parent, pinned.parent_type = model, "VERTEX"


def swap(model):
    a, b = model.data.vertices[0], model.data.vertices[1]
    a.co, b.co = b.co.copy(), a.co.copy()


EDITS = {
    "multires": multires,
    "skin": skin,
    "freestyle": freestyle,
    "vertex parent": vertex_parent,
    "swap": swap,
    "hook": lambda model: model.modifiers.new("Hook", "HOOK").vertex_indices_set([1, 2]),
    "mask": lambda model: mark(model, ".sculpt_mask", "FLOAT", "POINT", 1),
    "face set": lambda model: mark(model, ".sculpt_face_set", "INT", "FACE", 2),
    "normals": lambda model: model.data.normals_split_custom_set_from_vertices(
        [(0, 0, 1)] * len(model.data.vertices)
    ),
    "flat face": lambda model: setattr(model.data.polygons[0], "use_smooth", False),
    "vertex": lambda model: setattr(model.data.vertices[0].co, "z", 9),
    "flip": lambda model: model.data.flip_normals(),
    "seam": lambda model: setattr(model.data.edges[0], "use_seam", True),
    "crease": lambda model: setattr(model.data.edges[0], "use_edge_sharp", True),
    "uv": lambda model: model.data.uv_layers.new(),
    "paint": lambda model: setattr(model.data.color_attributes[0].data[0], "color", (0, 1, 0, 1)),
    "weights": lambda model: model.vertex_groups.new().add([0], 1, "REPLACE"),
    "shape key": lambda model: model.shape_key_add(),
    "material": lambda model: setattr(model.data.polygons[0], "material_index", 1),
}


@pytest.mark.parametrize("edit", EDITS)
def test_hand_edits_are_not_overwritten_without_asking(edit):
    ball = add()
    model, ball.gridhop.color = ball.parent, (1, 0, 0)
    settle()
    EDITS[edit](model)
    ball.location.x = 3
    settle()
    bpy.context.scene.frame_set(2)
    with pytest.raises(RuntimeError, match="hand edits"):
        ops.remesh()
    assert status(model).edited and box_of(model)[1, 0] < 1
    ops.remesh(hand_edits="DISCARD")
    assert box_of(model)[1, 0] > 3 and len(bpy.context.scene.objects) == 2
    assert not remeshing.has_hand_edits(model)


def test_a_hand_edit_is_not_hidden_by_a_drag():
    ball = add()
    settle()
    EDITS["vertex"](ball.parent)
    ball.location.x = 0.1
    tick()
    assert status(ball.parent).edited == ["geometry"] and not overlay.is_up(ball.parent)


def test_hand_edits_can_be_kept_as_a_plain_copy():
    model = add().parent
    settle()
    EDITS["vertex"](model)
    ops.remesh(hand_edits="KEEP")
    settle()
    kept = bpy.data.objects["Model edited"]
    assert box_of(kept)[1, 2] == 9 and kept.gridhop.role == "NONE" and not kept.children
    assert box_of(model)[1, 2] < 1


def test_a_material_swapped_in_the_models_slot_is_a_hand_edit():
    model, ball = add("BOX").parent, add(at=(0.5, 0, 0))
    ops.new_material(look="GLASS")
    settle()
    model.material_slots[1].material = bpy.data.materials.new("Mine")
    ball.location.y = 0.1
    settle()
    assert status(model).edited == ["the slot of the material 'Glass'"]
    assert model.material_slots[1].name == "Mine"
    ops.remesh(hand_edits="DISCARD")
    assert "Glass" in model.material_slots and not status(model).edited


@pytest.mark.parametrize("pasted", [False, True])
def test_a_material_that_is_renamed_is_no_hand_edit(pasted, tmp_path):
    bpy.context.preferences.filepaths.temporary_directory = str(tmp_path)
    model, ball = add("BOX").parent, add(at=(0.5, 0, 0))
    ops.new_material(look="GLOSS")
    settle()
    if pasted:
        select(model)
        bpy.ops.view3d.copybuffer()
        bpy.ops.view3d.pastebuffer()
        ball = bpy.data.objects["Sphere.001"]
    else:
        ball.gridhop.material.name = "Eye"
    settle()
    ball.location.x = 2
    settle()
    assert box_of(ball.parent)[1, 0] > 2.4 and len(bpy.data.materials) == 1 + pasted
