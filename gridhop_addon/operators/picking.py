"""Double-click a model's surface to select the shape that makes it there."""

from dataclasses import replace
from typing import Any

from bpy.types import Context, Depsgraph, Event, Object
from bpy_extras import view3d_utils

from gridhop import GridhopError, Shape

from ..model import reading, tree
from .base import Operator


class _OneShape(reading.Reader):
    """Reads the model as though `only` were all that it held, with its groups' modifiers."""

    only: Object

    def shapes_in(self, container: Object) -> list[Object]:
        within = (o for o in tree.lineage(self.only) if o == self.only or tree.is_group(o))
        return [o for o in within if tree.container_of(o.parent) == container]

    def shape(self, obj: Object, container: Object, depth: int) -> Shape:
        return replace(super().shape(obj, container, depth), operation="union")


def shape_at(model: Object, point: Any, depsgraph: Depsgraph) -> Object | None:
    """The shape whose own surface is nearest to a point in the model's space."""
    reader, gaps = _OneShape(depsgraph), {}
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
        if context.region_data is None:
            return {"PASS_THROUGH"}
        view = context.region, context.region_data, (event.mouse_region_x, event.mouse_region_y)
        origin = view3d_utils.region_2d_to_origin_3d(*view)
        direction = view3d_utils.region_2d_to_vector_3d(*view)
        try:
            picked = _pick(context, origin, direction)
        except GridhopError as error:
            return self.refuse(error)
        if picked is None:
            return {"PASS_THROUGH"}
        picked.hide_set(False)
        tree.select(context, picked)
        return {"FINISHED"}


def _pick(context: Context, origin: Any, direction: Any) -> Object | None:
    if not tree.models(context.scene):
        return None
    depsgraph = context.evaluated_depsgraph_get()
    hit, place, _, _, obj, matrix = context.scene.ray_cast(depsgraph, origin, direction)
    if not hit or not tree.is_model(obj):
        return None
    return shape_at(obj.original, matrix.inverted_safe() @ place, depsgraph)


CLASSES = (GRIDHOP_OT_pick_shape,)
