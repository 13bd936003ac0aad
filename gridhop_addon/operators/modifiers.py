"""The modifier stack of a shape, a group or a whole model."""

from typing import Any

import bpy
import numpy as np
from bpy.props import EnumProperty, FloatProperty, IntProperty
from bpy.types import Context, Event, Object

from gridhop import GridhopError
from gridhop.host import MODIFIERS

from ..model import building, changes, declared, meshes, motion, properties, tree
from ..model.sizing import round_size, sized
from .base import Operator

# An arm is mirrored across the body, not across itself; and a stretched box gets even walls.
_IN_PARENT_SPACE = ("mirror", "linear_array", "radial_array")
_WALLS = ("shell", "offset", "infill")
_MODIFIERS = "gridhop.modifiers["


class _OnStack(Operator):
    @classmethod
    def poll(cls, context: Context) -> bool:
        obj = tree.active(context)
        usable = obj and tree.role(obj) != "NONE" and not obj.library
        return cls.require(usable, "Select a shape or a model")

    def edit(self, obj: Object) -> None:
        raise NotImplementedError

    def run(self, context: Context) -> None:
        obj: Any = tree.active(context)
        self.edit(obj)
        changes.mark(obj)
        obj.update_tag()


def _stack(obj: Object, index: int) -> Any:
    stack = tree.data(obj).modifiers
    if index >= len(stack):
        raise GridhopError(f"{obj.name} has {len(stack)} modifiers, so none has index {index}")
    return stack


class GRIDHOP_OT_add_modifier(_OnStack):
    """Add a modifier to the active shape, group or model"""

    bl_idname = "gridhop.add_modifier"
    bl_label = "Add Modifier"

    kind: EnumProperty(name="Kind", items=properties.MODIFIER_ITEMS)
    size: FloatProperty(
        name="Size",
        description="The size of shape that its values suit. From the menu, the shape's own",
        default=1.0,
        min=1e-9,
        options={"SKIP_SAVE"},
    )

    def invoke(self, context: Context, event: Event) -> set[Any]:
        obj: Any = tree.active(context)
        measured = obj if obj.type == "MESH" else tree.model_of(obj)
        if measured and measured.data.edges and not self.properties.is_property_set("size"):
            self.size = 1.0
            space = tree.frame_within(
                tree.owner_of(obj) or obj if self._is_outer(obj) else obj, None
            )
            own = space.inverted_safe() @ tree.matrix_within(measured, None)
            sides = np.ptp(meshes.positions(tree.mesh(measured)), axis=0) * np.array(own.to_scale())
            self.size = round_size(float(abs(sides).max()))
        return self.execute(context)

    def _is_outer(self, obj: Object) -> bool:
        if not tree.is_shape(obj):
            return False
        # From a script a wall stays in the shape's own space, unless that would make it uneven.
        sizes = np.abs(tree.frame_within(obj, tree.owner_of(obj)).to_scale()[:])
        even = self.properties.is_property_set("size") or np.ptp(sizes) > 1e-4 * sizes.max()
        return self.kind.lower() in _IN_PARENT_SPACE or (self.kind.lower() in _WALLS and bool(even))

    def edit(self, obj: Object) -> None:
        kind = self.kind.lower()
        modifier = MODIFIERS[kind](space="parent" if self._is_outer(obj) else "local")
        building.add_modifier(obj, sized(modifier, declared.decimal(self.size)))


class GRIDHOP_OT_remove_modifier(_OnStack):
    """Remove this modifier"""

    bl_idname = "gridhop.remove_modifier"
    bl_label = "Remove Modifier"

    index: IntProperty(name="Index", min=0, options={"HIDDEN"})

    def edit(self, obj: Object) -> None:
        stack = _stack(obj, self.index)
        _renumber_animation(obj, [i for i in range(len(stack)) if i != self.index])
        stack.remove(self.index)


class GRIDHOP_OT_move_modifier(_OnStack):
    """Change the order in which the modifiers act"""

    bl_idname = "gridhop.move_modifier"
    bl_label = "Move Modifier"

    index: IntProperty(name="Index", min=0, options={"HIDDEN"})
    direction: EnumProperty(name="Direction", items=declared.enum_items([("up", ""), ("down", "")]))

    def edit(self, obj: Object) -> None:
        stack = _stack(obj, self.index)
        to = min(max(self.index + (-1 if self.direction == "UP" else 1), 0), len(stack) - 1)
        order = list(range(len(stack)))
        order.insert(to, order.pop(self.index))
        _renumber_animation(obj, order)
        stack.move(self.index, to)


def _renumber_animation(obj: Object, order: list[int]) -> None:
    """Keyframes and drivers name a modifier by its index. Those of a removed one go with it."""

    def renumbered(path: str) -> str | None:
        if not path.startswith(_MODIFIERS):
            return path
        index, _, rest = path.removeprefix(_MODIFIERS).partition("]")
        known = index.isdecimal() and int(index) in order
        return f"{_MODIFIERS}{order.index(int(index))}]{rest}" if known else None

    action = obj.animation_data and obj.animation_data.action
    paths = [curve.data_path for curves in motion.fcurve_lists(obj) for curve in curves]
    if action and action.users > 1 + action.use_fake_user and paths != [*map(renumbered, paths)]:
        obj.animation_data.action = action.copy()  # as after Alt+D; the others keep their modifiers
    for curves in motion.fcurve_lists(obj):
        for curve in list(curves):
            if (path := renumbered(curve.data_path)) is None:
                curves.remove(curve)
            elif path != curve.data_path:
                curve.data_path = path
    readers = (o.animation_data for o in bpy.data.objects if o.animation_data and not o.library)
    variables = (v for data in readers for curve in data.drivers for v in curve.driver.variables)
    for target in (t for variable in variables for t in variable.targets if t.id == obj):
        target.data_path = renumbered(target.data_path) or ""  # which Blender shows as broken


CLASSES = (GRIDHOP_OT_add_modifier, GRIDHOP_OT_remove_modifier, GRIDHOP_OT_move_modifier)
