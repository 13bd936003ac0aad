"""Stands in for the add-on while Blender still holds another version of the core."""

import bpy

import gridhop

_LINES = ("Restart Blender to finish", "updating Gridhop.")


class GRIDHOP_PT_restart(bpy.types.Panel):
    bl_label = bl_category = "Gridhop"
    bl_space_type, bl_region_type = "VIEW_3D", "UI"

    def draw(self, context: bpy.types.Context | None) -> None:
        for line, icon in zip(_LINES, ("ERROR", "BLANK1"), strict=True):
            self.layout.label(text=line, icon=icon)  # type: ignore[arg-type]


def register() -> None:
    print(*_LINES, f"If this stays, remove version {gridhop.__version__} at {gridhop.__file__}")
    bpy.utils.register_class(GRIDHOP_PT_restart)


def unregister() -> None:
    bpy.utils.unregister_class(GRIDHOP_PT_restart)
