"""The small buttons of a shape's panel: a new material, and the sight of its source."""

from typing import Any

from bpy.props import EnumProperty
from bpy.types import Context

from ..model import copies, declared, looks, tree
from .base import Operator

_LOOKS = ("plastic", "gloss", "metal", "chrome", "glass", "leather", "rubber")


class GRIDHOP_OT_new_material(Operator):
    """Give the selected shapes a new material, which shows their colours"""

    bl_idname = "gridhop.new_material"
    bl_label = "New Material"

    look: EnumProperty(name="Look", items=declared.enum_items((name, "") for name in _LOOKS))

    @classmethod
    def poll(cls, context: Context) -> bool:
        return cls.require(tree.is_shape(tree.active(context)), "Select a shape")

    def run(self, context: Context) -> None:
        material = looks.new(self.look.title())
        for obj in {tree.active(context), *context.selected_objects}:
            if obj and tree.is_shape(obj) and not obj.library:
                tree.data(obj).material = material


class GRIDHOP_OT_show_source(Operator):
    """Show and select the object that this shape follows, to edit it; or hide it again"""

    bl_idname = "gridhop.show_source"
    bl_label = "Show or Hide Source"

    @classmethod
    def poll(cls, context: Context) -> bool:
        obj = tree.active(context)
        source = obj and tree.mesh_source(obj)
        return super().poll(context) and cls.require(source, "Select a shape made from a mesh")

    def run(self, context: Context) -> None:
        obj: Any = tree.active(context)
        source: Any = tree.mesh_source(obj)
        if not source.users_collection:  # deleted, and kept only by the shape
            copies.link_beside(source, obj)
        elif not source.hide_get():
            copies.set_hidden(source, True)
            return
        copies.set_hidden(source, False)
        tree.select(context, source)


CLASSES = (GRIDHOP_OT_new_material, GRIDHOP_OT_show_source)
