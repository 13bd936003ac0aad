"""The core's shapes → a model's objects."""

import math
from typing import Any

import bpy
from bpy.types import Collection, Object

from gridhop import Shape
from gridhop.files import Scene
from gridhop.jobs.settings import Settings
from gridhop.shapes import Group, Modifier

from . import curves, declared, networks, tree, upkeep
from .properties import FORMAT, MODEL_PARAMS, SHAPE_PARAMS

_CLUTTER = 12  # shapes, beyond which their wires would hide the mesh
_FITS_THE_MODEL = {"children", "name", "modifiers", *(p.name for p in MODEL_PARAMS)}


def new_model(scene: Scene, name: str = "Model", collection: Collection | None = None) -> Object:
    """A model object with an object for each shape. It has no mesh until it is remeshed."""
    root = scene.shape
    whole = isinstance(root, Group) and root.changed().keys() <= _FITS_THE_MODEL
    given = root.name if whole else ""
    model = bpy.data.objects.new(given or name, bpy.data.meshes.new(given or name))
    (collection or bpy.context.collection or bpy.context.scene.collection).objects.link(model)
    held = _claim(model, "MODEL", given)
    declared.write(held.settings, Settings.params(), scene.settings)
    held.is_wrapper = not whole
    if whole:
        declared.write(held, MODEL_PARAMS, root)
        _add_modifiers(model, root)
    for order, shape in enumerate(root.children if whole and isinstance(root, Group) else [root]):
        _build(shape, model, model.users_collection, order)
    upkeep.tidy([model])
    held.all_wires = len(held.members) <= _CLUTTER
    return model


def add_shape(shape: Shape, container: Object, source: Any = None) -> Object:
    """Put a shape last in a model or group. `source` is a curve or text to take its lines from."""
    orders = [tree.data(obj).order for obj in container.children if tree.is_shape(obj)]
    last = max(orders, default=-1) + 1
    obj = _build(shape, container, container.users_collection, last, source)
    upkeep.tidy([model] if (model := tree.model_of(container)) else [])
    return obj


def add_modifier(obj: Object, modifier: Modifier) -> None:
    entry = tree.data(obj).modifiers.add()
    entry.kind = modifier.kind.upper()
    declared.write(entry, Modifier.params(), modifier)
    declared.write(getattr(entry, modifier.kind, None), modifier.own_params(), modifier)


def make_shape(obj: Object, shape: Shape) -> None:
    """Give an object a shape's kind and parameters, but not its place or its lines."""
    held = _claim(obj, "SHAPE", shape.name)
    held.kind = shape.kind.upper()
    declared.write(held, SHAPE_PARAMS, shape)
    declared.write(getattr(held, shape.kind, None), shape.own_params(), shape)
    _add_modifiers(obj, shape)
    values = vars(shape)
    if shape.kind == "neural":
        networks.store(obj, values["network"])
    elif shape.kind == "formula" and "\n" in values["text"]:
        held.formula.source = bpy.data.texts.new(obj.name)
        held.formula.source.use_fake_user = False
        held.formula.source.from_string(values["text"])


def _claim(obj: Object, role: str, given_name: str) -> Any:
    held = tree.data(obj)
    held.role, held.version = role, FORMAT
    held.given_name, held.first_name = given_name, obj.name
    return held


def _add_modifiers(obj: Object, shape: Shape) -> None:
    for modifier in shape.modifiers:
        add_modifier(obj, modifier)


def _build(
    shape: Shape, parent: Object, collections: Any, order: int, source: Any = None
) -> Object:
    name = shape.name or declared.title(shape.kind)
    if source is None and (param := curves.line_param(type(shape))):
        source = curves.from_lines(name, getattr(shape, param), param)
    elif source is None and not isinstance(shape, Group):
        source = bpy.data.meshes.new(f"{name} cage")
    obj = bpy.data.objects.new(name, source)
    for collection in collections:
        collection.objects.link(obj)
    obj.parent = parent
    obj.location, obj.scale = shape.location, shape.scaling
    obj.rotation_euler = [math.radians(angle) for angle in shape.rotation]
    make_shape(obj, shape)
    tree.data(obj).order = order
    if isinstance(shape, Group):
        obj.empty_display_size = 0.25
        for place, child in enumerate(shape.children):
            _build(child, obj, collections, place)
    return obj
