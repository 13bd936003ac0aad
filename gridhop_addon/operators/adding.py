"""New models and shapes."""

import math
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.props import EnumProperty, FloatProperty, StringProperty
from bpy.types import Context, Object

from gridhop import GridhopError, Shape
from gridhop.files import Scene
from gridhop.shapes import SHAPES, Group

from ..live import scheduler
from ..model import building, cages, curves, declared, properties, tree, upkeep
from .base import Operator, current_model

# A neural shape comes from a file or a fit.
KINDS = [item for item in properties.SHAPE_ITEMS if item[0] != "NEURAL"]
CURVE_KINDS = [item for item in KINDS if curves.line_param(SHAPES[item[0].lower()])]

_OPERATIONS = declared.enum_items(
    [
        ("auto", "Add, or intersect if the shape has no end"),
        ("union", "Add it to the shapes before it"),
        ("subtract", "Cut it out of the shapes before it"),
        ("intersect", "Keep only what is also within it"),
        ("paint", "Only colour what is within it"),
    ]
)
_STAND_IN_LINES = {"paths": [[0, 0, 0, 1]], "outlines": [[0, 0], [1, 0], [0, 1]]}
_UPRIGHT = (math.pi / 2, 0, 0)
_UNIT_BOX = ((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5))


def start_model(context: Context, scene: Scene | None = None, name: str = "Model") -> Object:
    model = building.new_model(scene or Scene(Group()), name)
    model.location = context.scene.cursor.location
    context.scene.render.use_lock_interface = True  # a render may have to remesh it
    tree.select(context, model)
    return model


def container_for_new(context: Context) -> Object:
    """The active group, the active shape's group, the model, or else a new model."""
    model = current_model(context)
    if model is None or not tree.is_editable(model):
        return start_model(context)
    return tree.container_of(tree.active(context)) or model


def add_at_cursor(context: Context, shape: Shape, container: Object, source: Any = None) -> Object:
    obj = building.add_shape(shape, container, source)
    cursor = tree.matrix_within(container, None).inverted_safe() @ context.scene.cursor.location
    obj.location += cursor
    tree.select(context, obj)
    return obj


def _default(kind: type[Shape]) -> Shape:
    param = curves.line_param(kind)
    lines: dict[str, Any] = {param: _STAND_IN_LINES[param]} if param else {}
    return kind(**lines)


class GRIDHOP_OT_new_model(Operator):
    """Start an empty model at the 3D cursor"""

    bl_idname = "gridhop.new_model"
    bl_label = "New Model"

    def run(self, context: Context) -> None:
        start_model(context)


class GRIDHOP_OT_add_shape(Operator):
    """Add a shape at the 3D cursor, to the active model or to a new one"""

    bl_idname = "gridhop.add_shape"
    bl_label = "Add Shape"

    kind: EnumProperty(name="Kind", items=KINDS, default="SPHERE")
    operation: EnumProperty(name="Operation", items=_OPERATIONS, options={"SKIP_SAVE"})
    blend: FloatProperty(
        name="Blend",
        description="Size of the blend with the shapes before it",
        default=0.1,
        min=0,
        step=1,
        subtype="DISTANCE",
    )
    text: StringProperty(
        name="Text",
        description="For an extrusion: letters in place of a curve",
        options={"SKIP_SAVE"},
    )

    @classmethod
    def description(cls, context: Any, given: Any) -> str:
        if given.text:
            return "Letters, drawn out along z. Press Tab to type"
        return properties.summary(SHAPES[given.kind.lower()])

    def draw(self, context: Context) -> None:
        self.layout.use_property_split = True
        for name in ("kind", "operation", "blend", *["text"] * (self.kind == "EXTRUDE")):
            self.layout.prop(self, name)

    def run(self, context: Context) -> None:
        container = container_for_new(context)
        shape = self._joined(_default(SHAPES[self.kind.lower()]), container)
        obj = add_at_cursor(context, shape, container, self._source(shape))
        if self.kind == "REVOLVE":  # its axis is y
            obj.rotation_euler = _UPRIGHT
        cages.fit(obj, shape)
        scheduler.touch(filter(None, [tree.model_of(obj)]))

    def _joined(self, shape: Shape, container: Object) -> Shape:
        operation, blend = self.operation.lower(), self.blend
        endless = self.kind != "GROUP" and not np.isfinite(shape.bounding_box()).all()
        if operation == "auto":
            first = not tree.Forest().shapes_in(container)
            operation = "intersect" if endless and not first else "union"
        if (endless or self.text) and not self.properties.is_property_set("blend"):
            blend = 0.0  # a blend would eat thin walls and strokes
        bounds = _UNIT_BOX if endless and operation == "union" else None
        return replace(shape, operation=operation, blend=blend, bounds=bounds)

    def _source(self, shape: Shape) -> Any:
        if self.text and self.kind == "EXTRUDE":
            letters: Any = bpy.data.curves.new("Text", "FONT")
            letters.body, letters.fill_mode, letters.resolution_u = self.text, "NONE", 5
            letters.align_x = letters.align_y = "CENTER"
            return letters
        param = curves.line_param(type(shape))
        return curves.starter(shape.kind, param) if param else None


class GRIDHOP_OT_use_curve(Operator):
    """Make the active curve or text a shape: of the selected model, or else of a new one"""

    bl_idname = "gridhop.use_curve"
    bl_label = "Use Curve as Shape"

    kind: EnumProperty(name="Kind", items=CURVE_KINDS, default="TUBE")

    @classmethod
    def poll(cls, context: Any) -> bool:
        obj = tree.active(context)
        usable = obj and obj.type in curves.TYPES and not tree.is_shape(obj) and not obj.library
        return super().poll(context) and cls.require(usable, "Select a curve or a text")

    def run(self, context: Context) -> None:
        obj = tree.active(context)
        if obj is None:
            raise GridhopError("select a curve or a text")
        chosen = (tree.container_of(other) for other in (obj, *context.selected_objects))
        container = next(filter(None, chosen), None) or start_model(context)
        last = len(tree.Forest().shapes_in(container))
        building.make_shape(obj, _default(SHAPES[self.kind.lower()]))
        tree.data(obj).given_name, tree.data(obj).order = obj.name, last
        tree.reparent(obj, container)
        upkeep.tidy(tree.models(context.scene))
        tree.select(context, obj)


CLASSES = (GRIDHOP_OT_new_model, GRIDHOP_OT_add_shape, GRIDHOP_OT_use_curve)
