"""The core's shapes → a model's objects."""

import math
from typing import Any

import bpy
import numpy as np
from bpy.types import Collection, Object

from gridhop import Shape
from gridhop.host import FromMesh, FromVolume, Group, Modifier, Scene, Settings

from . import copies, curves, declared, looks, networks, sizing, sources, tree, upkeep, volumes
from .properties import MODEL_PARAMS, SHAPE_PARAMS

_CLUTTER = 12  # shapes, beyond which their wires would hide the mesh
_FITS_THE_MODEL = {"children", "name", "modifiers", *(p.name for p in MODEL_PARAMS)}


def new_model(scene: Scene, name: str = "Model", collection: Collection | None = None) -> Object:
    """A model object with an object for each shape. It has no mesh until it is remeshed."""
    root = scene.shape
    _check(root)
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
    _check(shape)
    obj = _build(shape, container, container.users_collection, next_order(container), source)
    upkeep.tidy([model] if (model := tree.model_of(container)) else [])
    return obj


def add_source(source: Object, container: Object) -> Object:
    """Put a shape that stands for this object last in a model or group."""
    name = f"{source.name} shape"
    obj = bpy.data.objects.new(name, bpy.data.meshes.new(f"{name} cage"))
    copies.link_beside(obj, container)
    obj.parent = container
    held = _claim(obj, "SHAPE", source.name)
    held.kind, held.order = "FROM_MESH", next_order(container)
    declared.write(held, SHAPE_PARAMS, Group())
    held.source = source
    upkeep.tidy([model] if (model := tree.model_of(container)) else [])
    return obj


def next_order(container: Object) -> int:
    return max((tree.data(obj).order for obj in tree.members(container)), default=-1) + 1


def _check(shape: Shape) -> None:
    """Before anything is made."""
    if isinstance(shape, FromVolume):
        volumes.check(shape.volume)
    for child in shape.children if isinstance(shape, Group) else ():
        _check(child)


def add_modifier(obj: Object, modifier: Modifier) -> None:
    entry = tree.data(obj).modifiers.add()
    entry.kind = modifier.kind.upper()
    declared.write(entry, Modifier.params(), modifier)
    declared.write(getattr(entry, modifier.kind, None), modifier.own_params(), modifier)
    name = declared.data_param(modifier)
    if name and name in modifier.changed():
        values = getattr(modifier, name)
        label = f"{obj.name} {name}"
        if name in curves.LINES:
            guide = curves.from_lines(label, values, name)
        else:
            guide = sources.new_points(label, np.array(values) if len(values) else np.empty((0, 3)))
        space = tree.owner_of(obj) if modifier.space == "parent" else None
        entry.object = _hidden_object(label, guide, space or obj)


def _hidden_object(name: str, data: Any, parent: Object) -> Object:
    obj = bpy.data.objects.new(name, data)
    copies.link_beside(obj, parent)
    _attach(obj, parent)
    hide(obj)
    return obj


def hide(obj: Object) -> None:
    """From view and from renders, but not from evaluation."""
    obj.hide_render = True
    copies.set_hidden(obj, True)


def _attach(obj: Object, parent: Object) -> None:
    """So that its channels are in the parent's own space."""
    obj.parent = parent
    obj.matrix_parent_inverse = tree.applied(parent) or tree.IDENTITY


def make_shape(obj: Object, shape: Shape) -> None:
    """Give an object a shape's kind and parameters, but not its place or its lines."""
    held = _claim(obj, "SHAPE", shape.name)
    held.kind = shape.kind.upper()
    declared.write(held, SHAPE_PARAMS, shape)
    declared.write(getattr(held, shape.kind, None), shape.own_params(), shape)
    _add_modifiers(obj, shape)
    if shape.material:
        held.material = looks.named(shape.material)
    values = vars(shape)
    if shape.kind == "neural":
        networks.store(obj, values["network"])
    elif isinstance(shape, FromVolume):
        volumes.store(obj, shape.volume)
    elif shape.kind == "formula" and "\n" in values["text"]:
        held.formula.source = bpy.data.texts.new(obj.name)
        held.formula.source.use_fake_user = False
        held.formula.source.from_string(values["text"])


def _claim(obj: Object, role: str, given_name: str) -> Any:
    held = tree.data(obj)
    held.role, held.version = role, tree.FORMAT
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
    _attach(obj, parent)
    _place(obj, shape)
    make_shape(obj, shape)
    held = tree.data(obj)
    held.order = order
    if isinstance(shape, FromMesh):
        held.source = _hidden_object(f"{name} mesh", sources.new_mesh(name, shape.mesh), parent)
        held.hid_source = True
        _place(held.source, shape)
    if isinstance(shape, Group):
        obj.empty_display_size = sizing.GROUP_AXES
        for place, child in enumerate(shape.children):
            _build(child, obj, collections, place)
    return obj


def _place(obj: Object, shape: Shape) -> None:
    obj.location, obj.scale = shape.location, shape.scaling
    obj.rotation_euler = [math.radians(angle) for angle in shape.rotation]
