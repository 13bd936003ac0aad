"""Modelling with the pointer.

handles    the active shape's handles, placed in the world, from the core's declarations
gizmos     draws them, and finds the one under the pointer
dragging   the operator that drags one
placing    the toolbar tool that adds and cuts shapes on the surface
pointer    rays, pixels and snapping
"""

import bpy

from . import dragging, gizmos, handles, placing

_CLASSES = (
    dragging.GRIDHOP_OT_drag_handle,
    placing.GRIDHOP_OT_place_shape,
    gizmos.GRIDHOP_GT_handles,
    gizmos.GRIDHOP_GGT_handles,
)
_EVENTS = ("depsgraph_update_post", "frame_change_post", "undo_post", "redo_post", "load_post")


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    bpy.utils.register_tool(placing.PlaceTool, separator=True)
    for event in _EVENTS:
        getattr(bpy.app.handlers, event).append(bpy.app.handlers.persistent(handles.forget))


def unregister() -> None:
    for event in _EVENTS:
        if handles.forget in (installed := getattr(bpy.app.handlers, event)):
            installed.remove(handles.forget)
    handles.forget()
    bpy.utils.unregister_tool(placing.PlaceTool)
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
