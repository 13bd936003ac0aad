"""Keeps undo safe after Gridhop has changed what Blender's data points to.

Blender stores a step when a command ends, and Gridhop answers the command after that. Undo then
keeps each block that is the same in both steps as it is now, with its pointers to blocks that the
undo frees, and Blender crashes. So undo is made to read every block again, which Blender does
while Global Undo is off. That lasts until another file is opened: a redo of the quick kind after
such an undo crashes too.
"""

import bpy

from . import tree

_repointed = False  # since the file was opened
_switched_off = False


def repointed() -> None:
    """Call it after making a block point to another, if no operator is about to store that."""
    global _repointed
    _repointed = True


def _before(*_: object) -> None:
    global _repointed, _switched_off
    _repointed |= any(group.is_runtime_data for group in bpy.data.node_groups)  # a live preview
    if _repointed and bpy.context.preferences.edit.use_global_undo:
        _switched_off = True
        _set_global_undo(False)


def _opened(*_: object) -> None:
    global _repointed
    _repointed = False


def _after(*_: object) -> None:
    global _switched_off
    if _switched_off:
        _switched_off = False
        _set_global_undo(True)
        # A new graph's first evaluation calls no handler, and the lists would stay stale.
        bpy.context.view_layer.update()
        for model in filter(tree.is_model, bpy.data.objects):
            model.update_tag(refresh={"OBJECT"})


def _set_global_undo(on: bool) -> None:
    preferences = bpy.context.preferences
    dirty = preferences.is_dirty
    preferences.edit.use_global_undo = on
    preferences.is_dirty = dirty


_HANDLERS = {
    "undo_pre": _before,
    "redo_pre": _before,
    "undo_post": _after,
    "redo_post": _after,
    "load_pre": _opened,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(bpy.app.handlers.persistent(handler))


def unregister() -> None:
    for event, handler in _HANDLERS.items():
        if handler in (installed := getattr(bpy.app.handlers, event)):
            installed.remove(handler)
