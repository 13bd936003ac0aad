"""The sidebar and the menus. They only draw."""

import bpy

from . import menus, mesh_panel, model_panel, network_panel, shape_panel, volume_panel

_CLASSES = [
    *menus.CLASSES,
    *model_panel.CLASSES,
    *shape_panel.CLASSES,
    *network_panel.CLASSES,
    *volume_panel.CLASSES,
    *mesh_panel.CLASSES,
]


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    for menu, draw in menus.ENTRIES:
        getattr(bpy.types, menu).append(draw)


def unregister() -> None:
    for menu, draw in menus.ENTRIES:
        getattr(bpy.types, menu).remove(draw)
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
