"""Undo and redo across commands that Gridhop answers only after Blender has stored their step."""

import pytest

from addon.kit import add, bpy, listed, ops, select, settle, solid

pytestmark = pytest.mark.usefixtures("empty_file")

OBJECT = bpy.ops.object


def as_in_the_window(command):
    """There the step is stored before any handler runs."""
    handlers = bpy.app.handlers.depsgraph_update_post
    ours = handlers[:]
    handlers.clear()
    try:
        command()
        bpy.ops.ed.undo_push(message="Command")
    finally:
        handlers.extend(ours)
    for obj in bpy.context.selected_objects:
        obj.update_tag()
    bpy.context.scene.collection.update_tag()
    settle()


def kinds():
    return [row.split(".")[0] for row in listed(bpy.data.objects["Model"])]


@pytest.mark.parametrize(
    "command, rows",
    [
        (bpy.ops.view3d.pastebuffer, ["Box", "Tube", "Tube"]),
        (OBJECT.duplicate, ["Box", "Tube", "Tube"]),
        (lambda: OBJECT.convert(target="MESH"), ["Box", "Tube"]),
    ],
    ids=["paste", "duplicate", "convert"],
)
def test_undo_leaves_no_row_that_points_to_a_freed_object(command, rows, tmp_path):
    bpy.context.preferences.filepaths.temporary_directory = str(tmp_path)
    add("BOX")
    select(add("TUBE", at=(1, 0, 0)))
    ops.remesh()
    bpy.ops.view3d.copybuffer()
    for _ in range(2):  # the first step of a file is always read whole
        bpy.ops.ed.undo_push(message="Before")
    address = bpy.data.objects["Model"].as_pointer()
    as_in_the_window(command)
    assert kinds() == rows
    bpy.ops.ed.undo()
    assert bpy.data.objects["Model"].as_pointer() != address  # or looking at it could crash
    assert bpy.context.preferences.edit.use_global_undo
    settle()
    assert kinds() == ["Box", "Tube"] and len(bpy.data.objects) == 3
    bpy.ops.ed.redo()
    settle()
    assert kinds() == rows and len(bpy.data.objects) == 1 + len(rows)
    assert solid(bpy.data.objects["Model"]).volume > 1
