"""The toolbar tool: press on a model's surface and drag, to add or cut a shape there."""

import math
from dataclasses import replace
from itertools import takewhile
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.props import (
    BoolVectorProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    StringProperty,
)
from bpy.types import Context, Event, Object, UILayout
from mathutils import Matrix, Vector

from gridhop import GridhopError, Shape, host, mirror

from ..live import scheduler
from ..model import declared, forms, properties, rays, sizing, tree, upkeep
from ..operators import adding
from ..operators.base import Operator, current_model
from . import pointer
from .pointer import Pixel, View

_UP = Vector((0, 0, 1))
_ALIGNED = math.cos(math.radians(4))  # a normal this near to an axis of the model is put on it
_LEAST_PIXELS = 3
_SHARED = {p.name: p for p in properties.SHAPE_PARAMS}
_OPERATION = _SHARED["operation"]
_OPERATIONS = [
    (key, {"UNION": "Add", "SUBTRACT": "Cut"}.get(key, label), *rest)  # as the panel has them
    for key, label, *rest in declared.enum_items((choice, "") for choice in _OPERATION.choices)
]


def _is_placeable(kind: type[Shape]) -> bool:
    """Its numbers alone make it a solid with an end."""
    params = kind.own_params()
    plain = all(p.unit not in ("data", "text") for p in params)
    return plain and any(p.unit == "length" for p in params) and _has_end(kind())


def _has_end(shape: Shape) -> bool:
    return bool(np.isfinite(shape.bounding_box()).all())


KINDS = [item for item in properties.SHAPE_ITEMS if _is_placeable(host.SHAPES[item[0].lower()])]


class Spot(NamedTuple):
    model: Object | None
    point: Vector
    normal: Vector


def spot_under(context: Context, view: View, pixel: Pixel) -> Spot:
    """On the nearest model's surface; or else, upright, at the depth of the 3D cursor."""
    hit = rays.first_hit(context, *view.ray(pixel))
    if hit and tree.is_editable(hit.model):
        return Spot(hit.model, hit.point, _aligned(hit.normal, hit.model))
    return Spot(None, view.beside(context.scene.cursor.location, pixel), _UP)


def _aligned(normal: Vector, model: Object) -> Vector:
    axes = (sign * axis.normalized() for axis in tree.frame(model).to_3x3().col for sign in (1, -1))
    return next((axis for axis in axes if axis.dot(normal) > _ALIGNED), normal)


def _upright(point: Vector, normal: Vector, container: Object) -> Matrix:
    """z along the normal, and x level in the container."""
    axes = tree.frame(container).to_3x3().normalized().col
    z = normal.normalized() if normal.length else _UP
    x = axes[2].cross(z) if axes[2].cross(z).length > 1e-3 else axes[0]
    y = z.cross(x).normalized()
    rows: Any = y.cross(z), y, z
    return Matrix.Translation(point) @ Matrix(rows).transposed().to_4x4()


def _unwarped(context: Context, point: Vector, container: Object) -> Vector:
    """Where a shape must go in the world, for the warps above it to show it at this point."""
    depsgraph = context.evaluated_depsgraph_get()
    for holder in reversed([*filter(tree.is_container, tree.holders(container))]):
        outer = None if tree.is_model(holder) else tree.owner_of(holder)
        found = forms.modifiers(holder.evaluated_get(depsgraph), outer, depsgraph)
        for modifier in sorted(found.get("modifiers", ()), key=lambda m: m.space == "parent")[::-1]:
            frame = tree.frame(outer if outer and modifier.space == "parent" else holder)
            shown = np.array(frame.inverted_safe() @ point)
            point = point + frame.to_3x3() @ Vector(host.unwarped(modifier, shown) - shown)
    return point


def _inherited(context: Context, container: Object, operation: str) -> dict[str, Any]:
    """From the active shape, or else the last; but only from one that they would suit as well."""
    model, active = tree.model_of(container), tree.active(context)
    shapes = [obj for obj in tree.members(model or container) if not tree.is_group(obj)]
    latest = {
        obj: tree.data(obj).operation for obj in sorted(shapes, key=lambda o: o == active)[::-1]
    }
    values: dict[str, Any] = sizing.relief(sizing.suitable_size(context, container))

    relief = _is_relief(operation)  # a solid's blend would smooth a relief away
    if alike := next((obj for obj, op in latest.items() if _is_relief(op) == relief), None):
        scale = _scale_of(tree.owner_of(alike) or container) / _scale_of(container)
        names = ("blend", *("depth", "width") * relief)
        values |= {name: declared.decimal(_value(alike, name) * scale) for name in names}
        values["profile"] = _value(alike, "profile")
    cutting = operation == "SUBTRACT"
    if alike := next((obj for obj, op in latest.items() if (op == "SUBTRACT") == cutting), None):
        # It may have its look from a group that the new shape is not in.
        above = takewhile(lambda obj: obj not in tree.holders(container), tree.holders(alike))
        givers = [alike, *filter(tree.is_group, () if cutting else above)]
        values["color"] = next(filter(None, (_value(obj, "color") for obj in givers)), None)
        materials = filter(None, (tree.data(obj).material for obj in givers))
        values["material"] = next((material.name for material in materials), "")
    return values


def _is_relief(operation: str) -> bool:
    return any(p.name == "depth" for p in host.joining_params(operation.lower()))


def _value(obj: Object, name: str) -> Any:
    param = _SHARED[name]
    return declared.read(tree.data(obj), [param]).get(name, param.default)


def _scale_of(container: Object) -> float:
    scale = abs(tree.frame(container).determinant()) ** (1 / 3)
    if not scale:
        raise GridhopError(f"{container.name}: its scale is zero along an axis; give it some size")
    return float(scale)


class GRIDHOP_OT_place_shape(Operator):
    """Add a shape on the model's surface, along its normal"""

    bl_idname = "gridhop.place_shape"
    bl_label = "Place Shape"
    bl_options = {"REGISTER", "UNDO", "BLOCKING"}
    is_drag = True

    # None is remembered from the last use: the tool's own settings hold, and the last shape's.
    kind: EnumProperty(name="Shape", items=KINDS, default="SPHERE", options={"SKIP_SAVE"})
    operation: EnumProperty(
        name="Operation",
        description=_OPERATION.help,
        items=_OPERATIONS,
        options={"SKIP_SAVE"},
    )
    radius: FloatProperty(
        name="Radius",
        description="Half the shape's width",
        default=0.25,
        min=1e-9,
        step=1,
        precision=3,
        subtype="DISTANCE",
        options={"SKIP_SAVE"},
    )
    blend: FloatProperty(
        name="Blend",
        description="Size of the blend with the shapes before it. If not given, the last shape's",
        min=0,
        step=1,
        precision=3,
        subtype="DISTANCE",
        options={"SKIP_SAVE"},
    )
    mirror: BoolVectorProperty(
        name="Mirror",
        description="Mirror it along the axes of its model or group",
        subtype="XYZ",
        options={"SKIP_SAVE"},
    )
    location: FloatVectorProperty(name="Location", subtype="TRANSLATION", options={"SKIP_SAVE"})
    normal: FloatVectorProperty(default=(0, 0, 1), options={"SKIP_SAVE", "HIDDEN"})
    model: StringProperty(
        description="The model's name; else the active one, or a new one",
        options={"SKIP_SAVE", "HIDDEN"},
    )

    def draw(self, context: Context) -> None:
        self.layout.use_property_split = True
        for name in ("kind", "operation", "radius", "blend"):
            self.layout.prop(self, name)
        row = self.layout.row(heading="Mirror", align=True)
        for index, axis in enumerate("XYZ"):
            row.prop(self, "mirror", index=index, text=axis, toggle=True)

    def run(self, context: Context) -> None:
        self._add(context)

    def _add(self, context: Context) -> Object:
        container = self._container(context)
        joining = _inherited(context, container, self.operation)
        joining["operation"] = self.operation.lower()
        if self.properties.is_property_set("blend"):
            joining["blend"] = declared.decimal(self.blend)
        self.blend = joining.get("blend", 0.0)
        if any(self.mirror):
            axes = dict(zip("xyz", self.mirror, strict=True))
            joining["modifiers"] = (mirror(**axes, space="parent"),)
        side = -1 if self.operation == "SUBTRACT" else 1  # so that a cone cuts a countersink
        point, normal = Vector(self.location), side * Vector(self.normal)
        if (inner := _unwarped(context, point, container)) != point:
            normal = _unwarped(context, point + normal * self.radius / 2, container) - inner
        place = _upright(inner, normal, container)
        obj = adding.place(context, replace(self._form(container), **joining), container, place)
        scheduler.touch(filter(None, [tree.model_of(obj)]))
        return obj

    def _container(self, context: Context) -> Object:
        """Last in the model, so that it acts on all that is seen; or in a group that is active."""
        model = context.scene.objects.get(self.model) if self.model else current_model(context)
        if self.model and not (model and tree.is_model(model) and tree.is_editable(model)):
            raise GridhopError(f"the scene has no model '{self.model}' that can be edited")
        if model is None or not tree.is_editable(model):
            model = adding.start_model(context)
        active = tree.active(context)
        return (
            active if active and tree.is_group(active) and tree.model_of(active) == model else model
        )

    def _form(self, container: Object) -> Shape:
        shape = host.SHAPES[self.kind.lower()]()
        half_width = float(abs(shape.bounding_box()[:, :2]).max())
        return sizing.sized(shape, self.radius / _scale_of(container) / half_width)

    def invoke(self, context: Context, event: Event) -> set[Any]:
        if context.region_data is None:
            return self.refuse(GridhopError("drag in the 3D view to place a shape"))
        self._view = View.of(context)
        model, self.location, self.normal = spot_under(
            context, self._view, pointer.pressed(context, event)
        )
        self.model = model.name if model else ""
        self.operation = "SUBTRACT" if event.ctrl else self.operation
        self.radius = self._dragged_radius(context, event)
        self._before = {*bpy.data.objects}, tree.active(context), [*context.selected_objects]
        try:
            self._shape: Any = self._add(context)
        except GridhopError as error:
            self.cancel(context)
            return self.refuse(error)
        context.window_manager.modal_handler_add(self)
        context.workspace.status_text_set("Drag for the size     Esc: cancel")
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> set[Any]:
        if pointer.is_cancel(event):
            self.cancel(context)
            return {"CANCELLED"}
        if pointer.is_confirm(event):
            _clear_texts(context)
            return {"FINISHED"}
        if event.type == "MOUSEMOVE":
            self.radius = self._dragged_radius(context, event)
            form = self._form(self._shape.parent)
            declared.write(getattr(tree.data(self._shape), form.kind), form.own_params(), form)
            size = pointer.length_text(context, self.radius)
            context.area.header_text_set(f"{declared.title(self.kind)}, radius {size}")
        return {"RUNNING_MODAL"}

    def cancel(self, context: Context) -> None:
        objects, active, selected = self._before
        added = {*bpy.data.objects} - objects
        added = {obj for obj in added if tree.role(obj) != "NONE"}
        bpy.data.batch_remove([*added, *(obj.data for obj in added if obj.data)])
        upkeep.tidy(tree.models(context.scene))
        scheduler.touch(tree.models(context.scene))
        for obj in selected:
            obj.select_set(True)
        context.view_layer.objects.active = active
        _clear_texts(context)

    def _dragged_radius(self, context: Context, event: Event) -> float:
        point = Vector(self.location)
        per_pixel = self._view.pixel_size(point)
        radius = (self._view.beside(point, pointer.now(event)) - point).length
        if not context.scene.tool_settings.use_snap:
            return pointer.tidy(max(radius, _LEAST_PIXELS * per_pixel), per_pixel)
        step = pointer.length_step(context, per_pixel)
        return max(round(radius / step), 1) * step


def _clear_texts(context: Context) -> None:
    context.workspace.status_text_set(None)
    if context.area:
        context.area.header_text_set(None)


class PlaceTool(bpy.types.WorkSpaceTool):
    bl_space_type, bl_context_mode = "VIEW_3D", "OBJECT"
    bl_idname = "gridhop.place"
    bl_label = "Place Shape"
    bl_description = "Press on a Gridhop model and drag, to add a shape there.\nWith Ctrl it cuts"
    bl_icon = "ops.mesh.primitive_sphere_add_gizmo"
    bl_cursor = "CROSSHAIR"
    bl_keymap = tuple(
        ("gridhop.place_shape", {"type": "LEFTMOUSE", "value": "CLICK_DRAG", "ctrl": ctrl}, None)
        for ctrl in (False, True)
    )

    @staticmethod
    def draw_settings(context: Context, layout: UILayout, tool: bpy.types.WorkSpaceTool) -> None:
        settings = tool.operator_properties("gridhop.place_shape")
        layout.prop(settings, "kind")
        layout.prop(settings, "operation")
        row = layout.row(align=True)
        row.label(text="Mirror")
        row.prop(settings, "mirror", text="", toggle=True)
