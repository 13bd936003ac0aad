"""New models and shapes."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.props import BoolProperty, EnumProperty, FloatProperty, StringProperty
from bpy.types import Context, Event, Object
from mathutils import Matrix

from gridhop import GridhopError, Shape
from gridhop.host import SHAPES, FromMesh, Group, Scene

from ..live import scheduler
from ..model import (
    building,
    curves,
    declared,
    mesh_files,
    properties,
    sizing,
    sources,
    tree,
    units,
    upkeep,
)
from .base import Operator, current_model

# These come from a file, a fit or another object.
_IMPORTED = ("NEURAL", "FROM_MESH", "FROM_VOLUME")
KINDS = [item for item in properties.SHAPE_ITEMS if item[0] not in _IMPORTED]
CURVE_KINDS = [item for item in KINDS if curves.line_param(SHAPES[item[0].lower()])]

_OPERATIONS = declared.enum_items(
    [
        ("auto", "Add, or intersect if the shape has no end"),
        ("union", "Add it to the shapes before it"),
        ("subtract", "Cut it out of the shapes before it"),
        ("intersect", "Keep only what is also within it"),
        ("paint", "Only colour what is within it"),
        ("emboss", "Raise the surface that is within it"),
        ("engrave", "Sink the surface that is within it"),
        ("groove", "Cut a channel where it meets the surface"),
    ]
)
_BLEND = 0.1  # of a new shape's size
_STAND_IN_LINES = {"paths": [[0, 0, 0, 1]], "outlines": [[0, 0], [1, 0], [0, 1]]}
_UPRIGHT = (math.pi / 2, 0, 0)
_UNIT_BOX = ((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5))


def start_model(context: Context, scene: Scene | None = None, name: str = "Model") -> Object:
    model = building.new_model(scene or Scene(Group()), name)
    model.location = context.scene.cursor.location
    context.scene.render.use_lock_interface = True  # a render may have to remesh it
    tree.select(context, model)
    return model


def _chosen_container(context: Context) -> Object | None:
    model = current_model(context)
    if model is None or not tree.is_editable(model):
        return None
    return tree.container_of(tree.active(context)) or model


def container_for_new(context: Context) -> Object:
    """The active group, the active shape's group, the model, or else a new model."""
    return _chosen_container(context) or start_model(context)


def add_at_cursor(context: Context, shape: Shape, container: Object, source: Any = None) -> Object:
    obj = building.add_shape(shape, container, source)
    cursor = tree.frame_within(container, None).inverted_safe() @ context.scene.cursor.location
    (tree.mesh_source(obj) or obj).location += cursor
    tree.select(context, obj)
    return obj


def place(context: Context, shape: Shape, container: Object, world: Matrix) -> Object:
    """Add a shape with this location and rotation in the world, and select it."""
    obj = building.add_shape(shape, container)
    within = tree.frame_within(container, None).inverted_safe() @ world
    if within.is_negative:  # or z would be turned over too
        within = within @ Matrix.Scale(-1, 4, (1, 0, 0))
    location, turn, _ = within.decompose()
    obj.location, obj.rotation_euler = location, turn.to_euler()
    tree.select(context, obj)
    return obj


def suit_relief(context: Context, obj: Object) -> None:
    """For a shape that brings its own size, in case it is to emboss or engrave."""
    size = sizing.suitable_size(context, tree.owner_of(obj))
    for name, length in sizing.relief(size).items():
        setattr(tree.data(obj), name, length)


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
        default=_BLEND,
        min=0,
        step=1,
        subtype="DISTANCE",
    )
    size: FloatProperty(
        name="Size",
        description="About how large it is. From a menu, this suits the model",
        default=1.0,
        min=1e-9,
        step=1,
        subtype="DISTANCE",
        options={"SKIP_SAVE"},
    )
    text: StringProperty(
        name="Text",
        description="For an extrusion: letters in place of a curve",
        options={"SKIP_SAVE"},
    )

    @classmethod
    def description(cls, context: Context, given: Any) -> str:
        if given.text:
            return "Letters, drawn out along z. Press Tab to type"
        return properties.summary(SHAPES[given.kind.lower()])

    def draw(self, context: Context) -> None:
        self.layout.use_property_split = True
        for name in ("kind", "operation", "size", "blend", *["text"] * (self.kind == "EXTRUDE")):
            self.layout.prop(self, name)

    def invoke(self, context: Context, event: Event) -> set[Any]:
        if not self.properties.is_property_set("size"):
            self.size = sizing.suitable_size(context, _chosen_container(context))
        if not self.properties.is_property_set("blend"):
            self.blend = self._usual_blend()
        return self.execute(context)

    def run(self, context: Context) -> None:
        container, size = container_for_new(context), declared.decimal(self.size)
        shape = self._joined(_default(SHAPES[self.kind.lower()]), container)
        # A formula's lengths are in its text.
        if self.kind == "FORMULA":
            shape = replace(shape.scale(size), **sizing.relief(size))
        else:
            shape = sizing.sized(shape, size)
        blend = self.blend if self.properties.is_property_set("blend") else self._usual_blend()
        shape = replace(shape, blend=blend)
        obj = add_at_cursor(context, shape, container, self._source(shape, size))
        if self.kind == "REVOLVE":  # its axis is y
            obj.rotation_euler = _UPRIGHT
        if self.kind == "GROUP":
            obj.empty_display_size = sizing.GROUP_AXES * size
        scheduler.touch(filter(None, [tree.model_of(obj)]))

    def _is_endless(self) -> bool:
        shape = _default(SHAPES[self.kind.lower()])
        return self.kind != "GROUP" and not np.isfinite(shape.bounding_box()).all()

    def _usual_blend(self) -> float:
        """None where it would eat thin walls, strokes or reliefs."""
        thin = self._is_endless() or self.text or self.operation in ("EMBOSS", "ENGRAVE", "GROOVE")
        return 0.0 if thin else float(_BLEND * self.size)

    def _joined(self, shape: Shape, container: Object) -> Shape:
        operation, endless = self.operation.lower(), self._is_endless()
        if operation == "auto":
            operation = "intersect" if endless and tree.members(container) else "union"
        bounds = _UNIT_BOX if endless and operation == "union" else None
        return replace(shape, operation=operation, bounds=bounds)

    def _source(self, shape: Shape, size: float) -> Any:
        if self.text and self.kind == "EXTRUDE":
            letters: Any = bpy.data.curves.new("Text", "FONT")
            letters.body, letters.fill_mode, letters.resolution_u = self.text, "NONE", 5
            letters.align_x = letters.align_y = "CENTER"
            letters.size = size
            return letters
        param = curves.line_param(type(shape))
        return curves.starter(shape.kind, param, size) if param else None


def _container_among_selected(context: Context, obj: Object) -> Object | None:
    """That of another selected object, or else the one that this object hangs from."""
    others = [other for other in context.selected_objects if other != obj]
    found = (tree.container_of(other) for other in (*others, obj.parent))
    usable = (c for c in found if c and tree.is_tended(tree.model_of(c)))
    return next((c for c in usable if tree.model_of(c) != obj), None)


class GRIDHOP_OT_use_curve(Operator):
    """Make the active curve or text a shape: of the selected model, or else of a new one"""

    bl_idname = "gridhop.use_curve"
    bl_label = "Use Curve as Shape"

    kind: EnumProperty(name="Kind", items=CURVE_KINDS, default="TUBE")

    @classmethod
    def poll(cls, context: Context) -> bool:
        obj = tree.active(context)
        usable = obj and obj.type in curves.TYPES and not tree.is_shape(obj) and not obj.library
        return super().poll(context) and cls.require(usable, "Select a curve or a text")

    def run(self, context: Context) -> None:
        obj = tree.active(context)
        if obj is None:
            raise GridhopError("select a curve or a text")
        container = _container_among_selected(context, obj) or start_model(context)
        shape, last = _default(SHAPES[self.kind.lower()]), building.next_order(container)
        if self.options.is_invoke:  # from a button; a script gets the defaults
            reach = float(np.ptp(np.array(obj.bound_box), axis=0).max()) / 2
            shape = sizing.sized(shape, sizing.round_size(reach))
        building.make_shape(obj, shape)
        curves.flatten(obj.data)
        tree.data(obj).given_name, tree.data(obj).order = obj.name, last
        tree.reparent(obj, container)
        if self.options.is_invoke:
            suit_relief(context, obj)
        upkeep.tidy(tree.models(context.scene))
        tree.select(context, obj)


class GRIDHOP_OT_use_mesh(Operator):
    """Use the active mesh, unchanged, as a shape: of the selected model, or else of a new one"""

    bl_idname = "gridhop.use_mesh"
    bl_label = "Use as Shape"

    operation: EnumProperty(name="Operation", items=_OPERATIONS[1:], options={"SKIP_SAVE"})
    blend: FloatProperty(
        name="Blend",
        description="Size of the blend with the shapes before it",
        min=0,
        step=1,
        subtype="DISTANCE",
        options={"SKIP_SAVE"},
    )
    hide_source: BoolProperty(
        name="Hide Source",
        description="Hide the object, which is in the same place as the shape",
        default=True,
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        obj = tree.active(context)
        usable = obj and obj.type in sources.TYPES and not tree.is_shape(obj)
        return super().poll(context) and cls.require(usable, "Select a mesh")

    def run(self, context: Context) -> None:
        source: Any = tree.active(context)
        container = _container_among_selected(context, source)
        obj = use_as_shape(context, source, container, self.hide_source)
        tree.data(obj).operation, tree.data(obj).blend = self.operation, self.blend
        if self.options.is_invoke:
            suit_relief(context, obj)
        scheduler.touch(filter(None, [tree.model_of(obj)]))


def use_mesh_file(
    context: Context, path: Path, container: Object | None, turn: Matrix | None = None
) -> Object:
    """A shape of the file's meshes, in a new model if there is no container."""
    place: dict[str, Any] = {"scaling": 1 / units.export_scale(context.scene, path.suffix)}
    if turn is not None:
        place["rotation"] = [math.degrees(angle) for angle in turn.to_euler()[:]]
    shape = FromMesh(mesh_files.read(path), name=path.stem, **place)
    if container is None:
        container = start_model(context, name=f"{path.stem} model")
    return add_at_cursor(context, shape, container)


def use_as_shape(context: Context, source: Object, container: Object | None, hide: bool) -> Object:
    """In a new model if there is no container."""
    model = tree.model_of(container)
    if model and tree.is_model(source) and model in tree.models_used_by(source):
        raise GridhopError(
            f"'{source.name}' already uses '{model.name}' as a shape, so this would be a cycle"
        )
    if container is None:
        container = start_model(context, name=f"{source.name} model")
        container.location = source.matrix_world.translation
    # So that it moves with the model. Its channels stay as they are.
    free = not (source.parent or source.library or source.constraints or tree.is_model(source))
    if free and source not in tree.lineage(container):
        tree.reparent(source, container)
    obj = building.add_source(source, container)
    if hide and not source.library:
        tree.data(obj).hid_source = not source.hide_render
        building.hide(source)
    tree.select(context, obj)
    return obj


CLASSES = (GRIDHOP_OT_new_model, GRIDHOP_OT_add_shape, GRIDHOP_OT_use_curve, GRIDHOP_OT_use_mesh)
