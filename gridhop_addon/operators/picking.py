"""A click selects a model, as ever. The next one selects the shape that makes its surface there."""

from dataclasses import replace
from typing import Any

import bpy
from bpy.types import Depsgraph, Event, Object
from bpy_extras import view3d_utils
from mathutils import Vector

from gridhop import GridhopError, Shape

from ..model import rays, reading, tree
from .base import Operator


class _OneShape(reading.Reader):
    """Reads the model as though `only` were all that it held, with its groups' modifiers."""

    only: Object

    def shapes_in(self, container: Object) -> list[Object]:
        within = (o for o in tree.holders(self.only) if o == self.only or tree.is_group(o))
        return [o for o in within if tree.owner_of(o) == container]

    def shape(self, obj: Object, container: Object, depth: int) -> Shape:
        return replace(super().shape(obj, container, depth), operation="union")


def shape_at(model: Object, point: Any, depsgraph: Depsgraph) -> Object | None:
    """The shape whose own surface is nearest to a point in the space of the model's mesh."""
    reader, gaps = _OneShape(depsgraph), {}
    point = (tree.applied(model) or tree.IDENTITY).inverted_safe() @ Vector(point)
    for reader.only in tree.members(model):
        if not tree.is_group(reader.only):
            gaps[reader.only] = abs(float(reader.scene(model).shape([point[:]])[0]))
    return min(gaps, key=gaps.__getitem__, default=None)


class GRIDHOP_OT_pick_shape(Operator):
    """Select the shape under the pointer"""

    bl_idname = "gridhop.pick_shape"
    bl_label = "Pick Shape"
    bl_options = {"UNDO", "INTERNAL"}

    def invoke(self, context: Any, event: Event) -> set[Any]:
        model = tree.model_of(tree.active(context))
        keys = context.window_manager.keyconfigs.active.preferences
        inside = model and context.region_data and tree.active(context) in context.selected_objects
        if not inside or getattr(keys, "select_mouse", "LEFT") != "LEFT":
            return {"PASS_THROUGH"}
        pointer = event.mouse_region_x, event.mouse_region_y
        view = context.region, context.region_data, pointer
        origin = view3d_utils.region_2d_to_origin_3d(*view)
        hit = rays.first_hit(context, origin, view3d_utils.region_2d_to_vector_3d(*view))
        if hit is None or hit.model != model:
            return {"PASS_THROUGH"}
        model, point = hit.model, hit.model.matrix_world.inverted_safe() @ hit.point
        bpy.ops.view3d.select(deselect_all=True, location=pointer)  # a wire in front comes first
        if tree.active(context) == model:
            try:
                picked = shape_at(model, point, context.evaluated_depsgraph_get())
            except GridhopError as error:
                self.report({"WARNING"}, str(error))
            else:
                tree.select(context, picked if picked and picked.visible_get() else model)
        return {"FINISHED"}


CLASSES = (GRIDHOP_OT_pick_shape,)
