"""The buttons beside the list: reorder, group, duplicate and delete."""

from typing import Any

import bpy
from bpy.props import EnumProperty
from bpy.types import Context, Object
from mathutils import Vector

from gridhop import GridhopError
from gridhop.shapes import Group

from ..live import scheduler
from ..model import building, declared, tree, upkeep
from .base import Operator

_DIRECTIONS = declared.enum_items(
    [
        ("up", "Move the shape up. Each shape acts on those above it"),
        ("down", "Move the shape down. Each shape acts on those above it"),
        ("in", "Move the shape into the nearest group beside it"),
        ("out", "Move the shape out of its group"),
    ]
)


class _OnShape(Operator):
    @classmethod
    def poll(cls, context: Any) -> bool:
        obj = tree.active(context)
        model = tree.model_of(obj)
        usable = tree.is_shape(obj) and model and tree.is_editable(model)
        return super().poll(context) and cls.require(usable, "Select a shape of a model")

    def arrange(self, context: Context, obj: Object, container: Object) -> Object:
        """Returns the object to leave selected."""
        raise NotImplementedError

    def run(self, context: Context) -> None:
        obj: Any = tree.active(context)
        container: Any = tree.container_of(obj.parent)
        model: Any = tree.model_of(obj)
        chosen = self.arrange(context, obj, container)
        upkeep.tidy([model])
        upkeep.purge()
        tree.select(context, chosen)
        scheduler.touch([model])


def _siblings(container: Object) -> list[Object]:
    return tree.Forest().shapes_in(container)


def _lay_out(shapes: list[Object], container: Object) -> None:
    """Put these shapes in the container, in this order."""
    for order, obj in enumerate(shapes):
        if tree.container_of(obj.parent) != container:
            tree.reparent(obj, container)
        tree.data(obj).order = order


def _with_selected(context: Context, obj: Object, container: Object) -> list[Object]:
    return [o for o in _siblings(container) if o == obj or o in context.selected_objects]


class GRIDHOP_OT_move_shape(_OnShape):
    """Move the active shape within the list"""

    bl_idname = "gridhop.move_shape"
    bl_label = "Move Shape"

    direction: EnumProperty(name="Direction", items=_DIRECTIONS)

    @classmethod
    def description(cls, context: Any, given: Any) -> str:
        return str(next(item[2] for item in _DIRECTIONS if item[0] == given.direction))

    def arrange(self, context: Context, obj: Object, container: Object) -> Object:
        # A shape that another carries is listed right after it, so the two move as one.
        shapes = _siblings(container)
        peers = [o for o in shapes if o.parent == obj.parent]
        if self.direction in ("UP", "DOWN"):
            at = peers.index(obj)
            peers.insert(max(at - 1, 0) if self.direction == "UP" else at + 1, peers.pop(at))
            _lay_out(peers, container)
        elif self.direction == "IN":
            at = peers.index(obj)
            group = next(filter(tree.is_group, (*peers[:at][::-1], *peers[at + 1 :])), None)
            if group is None:
                raise GridhopError(f"there is no group beside {obj.name} to move it into")
            _lay_out([*_siblings(group), obj], group)
        elif tree.is_group(container) and (outer := tree.container_of(container.parent)):
            shapes = _siblings(outer)
            shapes.insert(shapes.index(container) + 1, obj)
            _lay_out(shapes, outer)
        return obj


class GRIDHOP_OT_group_shapes(_OnShape):
    """Put the selected shapes in a group, which keeps their cuts to itself and moves as one"""

    bl_idname = "gridhop.group_shapes"
    bl_label = "Group"

    def arrange(self, context: Context, obj: Object, container: Object) -> Object:
        shapes, chosen = _siblings(container), _with_selected(context, obj, container)
        # The group takes over the first shape's way of joining, so that a lone cut still cuts.
        first = tree.data(chosen[0])
        operation, profile = first.operation, first.profile
        joined = Group(operation=operation.lower(), blend=first.blend, profile=profile.lower())
        group = building.add_shape(joined, container)
        places = [tree.matrix_within(o, container).translation for o in chosen]
        # A mirror or an array in the parent's space must keep its centre.
        if not any(m.space == "PARENT" for o in chosen for m in tree.data(o).modifiers):
            group.location = sum(places, Vector()) / len(places)
        for held in map(tree.data, chosen):
            if held.operation == operation and (held == first or operation != "INTERSECT"):
                held.operation = "UNION"
        shapes.insert(shapes.index(chosen[0]), group)
        _lay_out([o for o in shapes if o not in chosen], container)
        _lay_out(chosen, group)
        return group


class GRIDHOP_OT_ungroup(_OnShape):
    """Remove the active group, and leave its shapes in its place"""

    bl_idname = "gridhop.ungroup"
    bl_label = "Ungroup"

    @classmethod
    def poll(cls, context: Any) -> bool:
        group = tree.is_group(tree.active(context))
        return super().poll(context) and cls.require(group, "Select a group")

    def arrange(self, context: Context, obj: Object, container: Object) -> Object:
        inner, shapes, held = _siblings(obj), _siblings(container), tree.data(obj)
        for shape in map(tree.data, inner):
            if shape.operation == "UNION":
                shape.operation = held.operation
            if held.use_color and not shape.use_color:
                shape.color = held.color
        at = shapes.index(obj)
        for child in obj.children:
            tree.reparent(child, obj.parent)
        _lay_out([*shapes[:at], *inner, *shapes[at + 1 :]], container)
        bpy.data.objects.remove(obj)
        return inner[0] if inner else container


class GRIDHOP_OT_duplicate_shape(_OnShape):
    """Copy the active shape, or the active group with all that is in it"""

    bl_idname = "gridhop.duplicate_shape"
    bl_label = "Duplicate"

    def arrange(self, context: Context, obj: Object, container: Object) -> Object:
        shapes = _siblings(container)
        copy = upkeep.copy_objects([obj, *obj.children_recursive], container, {})[obj]
        shapes.insert(shapes.index(obj) + 1, copy)
        _lay_out(shapes, container)
        return copy


class GRIDHOP_OT_delete_shape(_OnShape):
    """Delete the active shape, or the active group with all that is in it"""

    bl_idname = "gridhop.delete_shape"
    bl_label = "Delete"

    def arrange(self, context: Context, obj: Object, container: Object) -> Object:
        shapes = _siblings(container)
        at = shapes.index(obj)
        _remove(obj)
        return shapes[at - 1] if at else next(iter(_siblings(container)), container)


class GRIDHOP_OT_delete_model(Operator):
    """Delete the active model and all of its shapes"""

    bl_idname = "gridhop.delete_model"
    bl_label = "Delete Model"

    @classmethod
    def poll(cls, context: Any) -> bool:
        model = tree.model_of(tree.active(context))
        return super().poll(context) and cls.require(model, "Select a model")

    def run(self, context: Context) -> None:
        if model := tree.model_of(tree.active(context)):
            _remove(model)


def _remove(obj: Object) -> None:
    """With the shapes that it holds. Whatever else hangs from them stays where it is."""
    forest = tree.Forest()
    holds = tree.is_group(obj) or tree.is_model(obj)
    doomed = {obj, *(shape for shape, _ in (forest.rows(obj) if holds else ()))}
    for child in (c for parent in doomed for c in forest.children(parent) if c not in doomed):
        tree.reparent(child, obj.parent)
    bpy.data.batch_remove(list(doomed))


CLASSES = (
    GRIDHOP_OT_move_shape,
    GRIDHOP_OT_group_shapes,
    GRIDHOP_OT_ungroup,
    GRIDHOP_OT_duplicate_shape,
    GRIDHOP_OT_delete_shape,
    GRIDHOP_OT_delete_model,
)
