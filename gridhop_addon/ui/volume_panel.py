"""The active volume: what was read, what was guessed, and the fields to correct it."""

from typing import Any

from bpy.types import Context

from gridhop import GridhopError
from gridhop.host import VOLUME_OVERRIDES

from ..model import tree, volumes
from .widgets import Panel, paragraph


class GRIDHOP_PT_volume(Panel):
    bl_label = "Samples"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return tree.active_of_kind(context, "FROM_VOLUME") is not None

    def draw(self, context: Context) -> None:
        layout: Any = self.layout
        obj: Any = tree.active_of_kind(context, "FROM_VOLUME")
        held, facts = tree.data(obj).from_volume, {}
        layout.prop(held, "filepath", text="")
        try:
            volume = volumes.read(obj)
        except GridhopError as error:
            if obj != tree.active(context):  # or the shape's own panel says it
                paragraph(layout.box(), str(error), "ERROR", alert=True)
        else:
            facts = volume.facts
            paragraph(layout, volume.describe()[0])
        if guessed := [name for name, (_, source) in facts.items() if source == "guessed"]:
            paragraph(layout, f"Guessed: {', '.join(guessed)}. Correct any below.", "QUESTION")
        column = layout.column(align=True)
        column.use_property_split, column.use_property_decorate = True, False
        for name in VOLUME_OVERRIDES:
            if name != "array" or name in facts or held.overrides.array:
                column.prop(held.overrides, name, placeholder=facts.get(name, ("",))[0])


CLASSES = (GRIDHOP_PT_volume,)
