"""The buttons beside the list: select, reorder, group, duplicate and delete."""

import warnings
from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, IntProperty
from bpy.types import Context, Event, Object
from mathutils import Vector

from gridhop import GridhopError, GridhopWarning
from gridhop.host import Group, joining_params

from ..live import scheduler
from ..model import building, copies, declared, links, sizing, tree, upkeep
from .base import Operator, current_model

_JOINING = ("operation", "blend", "profile", "depth", "width")
_DIRECTIONS = declared.enum_items(
    [
        ("up", "Move the selected shapes up. Each shape acts on those above it"),
        ("down", "Move the selected shapes down. Each shape acts on those above it"),
        ("in", "Move the selected shapes into the nearest group beside them"),
        ("out", "Move the selected shapes out of their group"),
    ]
)


class _OnShapes(Operator):
    @classmethod
    def poll(cls, context: Context) -> bool:
        obj = tree.active(context)
        usable = tree.is_shape(obj) and tree.is_tended(tree.model_of(obj))
        return super().poll(context) and cls.require(usable, "Select a shape of a model")

    def arrange(self, chosen: list[Object], container: Object) -> list[Object]:
        """For the selected shapes of one container, in order. Returns what to leave selected."""
        raise NotImplementedError

    def batches(self, selected: list[Object]) -> dict[Object, list[Object]]:
        found: dict[Object, list[Object]] = {}
        for shape in selected:
            found.setdefault(tree.owner_of(shape) or shape, []).append(shape)
        return found

    def run(self, context: Context) -> None:
        active = tree.active(context)
        model: Any = tree.model_of(active)
        upkeep.tidy([model])
        picked = {active, *context.selected_objects}
        shapes = [shape for shape in tree.members(model) if shape in picked]
        # What is in a selected group goes with it.
        inner = {s for group in filter(tree.is_group, shapes) for s in tree.members(group)}
        uid, left = active.session_uid, []
        for container, chosen in self.batches([s for s in shapes if s not in inner]).items():
            left += self.arrange(chosen, container)
        upkeep.tidy([model])
        upkeep.purge()
        tree.select(context, *sorted(left, key=lambda obj: obj.session_uid != uid))
        scheduler.touch([model])


def _siblings(container: Object) -> list[Object]:
    return tree.Forest().shapes_in(container)


def _lay_out(shapes: list[Object], container: Object) -> None:
    """Put these shapes in the container, in this order."""
    for order, obj in enumerate(shapes):
        if tree.owner_of(obj) != container:
            _move_into(obj, container)
        if tree.data(obj).order != order:
            tree.data(obj).order = order


def _warn(text: str) -> None:
    warnings.warn(f"{text}; undo if you need that", GridhopWarning, stacklevel=2)


def _warn_of_new_space(obj: Object, container: Object) -> None:
    outer = [m for m in tree.data(obj).modifiers if m.space == "PARENT" and not m.muted]
    if outer and not tree.is_near(tree.frame_within(container, tree.owner_of(obj)), tree.IDENTITY):
        _warn(f"the {declared.title(outer[0].kind)} of {obj.name} has left its old centre and axes")


def _move_into(obj: Object, container: Object) -> None:
    _warn_of_new_space(obj, container)
    if not tree.home(obj):
        tree.reparent(obj, container)
        return
    source = tree.mesh_source(obj)
    if source and obj.parent == source and source.parent == tree.home(obj):
        tree.reparent(source, container)
    tree.data(obj).home = container


class GRIDHOP_OT_move_shape(_OnShapes):
    """Move the selected shapes within the list"""

    bl_idname = "gridhop.move_shape"
    bl_label = "Move Shape"

    direction: EnumProperty(name="Direction", items=_DIRECTIONS)

    @classmethod
    def description(cls, context: Context, given: Any) -> str:
        return str(next(item[2] for item in _DIRECTIONS if item[0] == given.direction))

    def arrange(self, chosen: list[Object], container: Object) -> list[Object]:
        shapes = _siblings(container)
        if self.direction in ("UP", "DOWN"):
            # A shape that another carries is listed right after it, so the two move as one.
            for carrier in {tree.home(obj) or obj.parent for obj in chosen}:
                peers = [o for o in shapes if (tree.home(o) or o.parent) == carrier]
                step = 1 if self.direction == "UP" else -1
                _lay_out(_raised(peers[::step], chosen)[::step], container)
        elif self.direction == "IN":
            at = shapes.index(chosen[0])
            near = (o for o in (*shapes[:at][::-1], *shapes[at:]) if o not in chosen)
            free = (o for o in near if not any(c in tree.lineage(o) for c in chosen))
            group = next(filter(tree.is_group, free), None)
            if group is None:
                raise GridhopError(f"there is no group beside {chosen[0].name} to move it into")
            _lay_out([*_siblings(group), *chosen], group)
        elif tree.is_group(container) and (outer := tree.owner_of(container)):
            shapes = _siblings(outer)
            at = shapes.index(container) + 1
            _lay_out([*shapes[:at], *chosen, *shapes[at:]], outer)
        return chosen


def _raised(shapes: list[Object], chosen: list[Object]) -> list[Object]:
    for at in range(1, len(shapes)):
        if shapes[at] in chosen and shapes[at - 1] not in chosen:
            shapes[at - 1], shapes[at] = shapes[at], shapes[at - 1]
    return shapes


class GRIDHOP_OT_group_shapes(_OnShapes):
    """Put the selected shapes in a group, which keeps their cuts to itself and moves as one"""

    bl_idname = "gridhop.group_shapes"
    bl_label = "Group"

    def batches(self, selected: list[Object]) -> dict[Object, list[Object]]:
        return {tree.owner_of(selected[0]) or selected[0]: selected}

    def arrange(self, chosen: list[Object], container: Object) -> list[Object]:
        shapes, first = _siblings(container), tree.data(chosen[0])
        # The group takes over the first shape's way of joining, so that a lone cut still cuts.
        group, operation = building.add_shape(Group(), container), first.operation
        declared.copy(first, tree.data(group), _JOINING)
        group.empty_display_size *= sizing.suitable_size(bpy.context, container)
        places = [tree.frame_within(o, container).translation for o in chosen]
        # A mirror or an array in the parent's space must keep its centre.
        if not any(m.space == "PARENT" for o in chosen for m in tree.data(o).modifiers):
            group.location = sum(places, Vector()) / len(places)
        sizes = [p.name for p in joining_params(operation.lower()) if p.name in ("depth", "width")]
        for obj, held in zip(chosen, map(tree.data, chosen), strict=True):
            if held.operation == operation and (held == first or operation != "INTERSECT"):
                held.operation = "UNION"
                for name in (n for n in sizes if getattr(held, n) != getattr(first, n)):
                    _warn(f"{obj.name} has lost its own {name}, as a group has only one")
        shapes.insert(shapes.index(chosen[0]), group)
        _lay_out([o for o in shapes if o not in chosen], container)
        _lay_out(chosen, group)
        return [group]


class GRIDHOP_OT_ungroup(_OnShapes):
    """Remove the selected groups, and leave their shapes in their place"""

    bl_idname = "gridhop.ungroup"
    bl_label = "Ungroup"

    @classmethod
    def poll(cls, context: Context) -> bool:
        group = tree.is_group(tree.active(context))
        return super().poll(context) and cls.require(group, "Select a group")

    def arrange(self, chosen: list[Object], container: Object) -> list[Object]:
        left = [obj for obj in chosen if not tree.is_group(obj)]
        for group in [obj for obj in chosen if tree.is_group(obj)]:
            inner, shapes, held = _siblings(group), _siblings(container), tree.data(group)
            lost = [declared.title(m.kind) for m in held.modifiers if not m.muted]
            if lost := lost + ["bounds"] * held.use_bounds:
                _warn(f"{group.name} has lost its {', '.join(lost)}")
            # Unless it is the first shape's, as grouping leaves it, the blend is the group's own.
            blends = bool(inner) and held.blend != tree.data(inner[0]).blend
            for obj, shape in zip(inner, map(tree.data, inner), strict=True):
                _warn_of_new_space(obj, container)
                shape.muted |= held.muted
                if shape.operation == "UNION":
                    declared.copy(held, shape, ("operation", "depth", "width"))
                    if obj == inner[0] or (blends and held.blend > shape.blend):
                        declared.copy(held, shape, ("blend", "profile"))
                if held.use_color and not shape.use_color:
                    shape.color = held.color
                shape.material = shape.material or held.material
            at = shapes.index(group)
            for child in group.children:
                tree.reparent(child, group.parent)
            _lay_out([*shapes[:at], *inner, *shapes[at + 1 :]], container)
            bpy.data.objects.remove(group)
            left += inner
        return left or [container]


class GRIDHOP_OT_duplicate_shape(_OnShapes):
    """Copy the selected shapes, and groups with all that is in them"""

    bl_idname = "gridhop.duplicate_shape"
    bl_label = "Duplicate"

    linked: BoolProperty(
        name="Linked",
        description="Each copy shares its form with its original, as after Alt+D",
        options={"SKIP_SAVE"},
    )

    def arrange(self, chosen: list[Object], container: Object) -> list[Object]:
        shapes = _siblings(container)
        taken = (o for obj in chosen for o in (obj, *obj.children_recursive, *tree.members(obj)))
        made = copies.copy_objects(list(dict.fromkeys(taken)), container, {})
        if self.linked:
            links.link(made)
        at = shapes.index(chosen[-1]) + 1
        _lay_out([*shapes[:at], *(made[obj] for obj in chosen), *shapes[at:]], container)
        return [made[obj] for obj in chosen]


class GRIDHOP_OT_delete_shape(_OnShapes):
    """Delete the selected shapes, and groups with all that is in them"""

    bl_idname = "gridhop.delete_shape"
    bl_label = "Delete"

    def batches(self, selected: list[Object]) -> dict[Object, list[Object]]:
        return {tree.owner_of(selected[0]) or selected[0]: selected}

    def arrange(self, chosen: list[Object], container: Object) -> list[Object]:
        at = _siblings(container).index(chosen[0])
        for obj in chosen:
            _remove(obj)
        return _siblings(container)[max(at - 1, 0) :][:1] or [container]


class GRIDHOP_OT_select_shape(Operator):
    """Select this shape. Ctrl adds it to the selection, and Shift all from the active one"""

    bl_idname = "gridhop.select_shape"
    bl_label = "Select Shape"
    bl_options = {"UNDO", "INTERNAL"}

    index: IntProperty(name="Row", min=0)
    mode: EnumProperty(items=declared.enum_items((m, "") for m in ("only", "toggle", "range")))

    def invoke(self, context: Context, event: Event) -> set[Any]:
        self.mode = "RANGE" if event.shift else "TOGGLE" if event.ctrl or event.oskey else "ONLY"
        return self.execute(context)

    def run(self, context: Context) -> None:
        model = current_model(context)
        shapes = tree.members(model) if model else []
        if self.index >= len(shapes):
            raise GridhopError(f"the list has {len(shapes)} shapes, so none has index {self.index}")
        shape, active = shapes[self.index], tree.active(context)
        chosen = [o for o in context.selected_objects if o in shapes and self.mode != "ONLY"]
        if self.mode == "RANGE" and active in shapes:
            low, high = sorted((self.index, shapes.index(active)))
            chosen += shapes[low:high] + [shapes[high]]
        if self.mode == "TOGGLE" and shape in chosen and len(chosen) > 1:
            tree.select(context, *(obj for obj in chosen if obj != shape))
        else:
            tree.select(context, shape, *chosen)


class GRIDHOP_OT_fold_groups(Operator):
    """Fold all groups in the list, or unfold them if they are all folded"""

    bl_idname = "gridhop.fold_groups"
    bl_label = "Fold or Unfold All"
    bl_options = {"INTERNAL"}

    def run(self, context: Context) -> None:
        model = current_model(context)
        groups = [tree.data(o) for o in (tree.members(model) if model else ()) if tree.is_group(o)]
        fold = not all(group.folded for group in groups)
        for group in groups:
            group.folded = fold


class GRIDHOP_OT_delete_model(Operator):
    """Delete the active model and all of its shapes"""

    bl_idname = "gridhop.delete_model"
    bl_label = "Delete Model"

    @classmethod
    def poll(cls, context: Context) -> bool:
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
    for shape in doomed:
        upkeep.release(shape, doomed)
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
    GRIDHOP_OT_select_shape,
    GRIDHOP_OT_fold_groups,
)
