"""Makes Blender evaluate animated shapes although they are hidden from renders.

It skips whatever no visible object depends on. So a model with shapes that can move has one
driver, whose value is never read, with variables that name them.
"""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from bpy.types import Object

from . import curves, tree

DRIVEN = "gridhop.dependencies"


def _can_change(obj: Object) -> bool:
    """Whether it may differ from frame to frame, apart from being carried by its parent."""
    animated = obj.animation_data or getattr(obj.data, "animation_data", None)
    deformed = obj.type in curves.TYPES and curves.is_deformed(obj)
    return bool(animated or deformed or not tree.is_plainly_parented(obj))


def _source_can_change(source: Object) -> bool:
    deformed = source.modifiers or getattr(source.data, "shape_keys", None)
    return bool(deformed or tree.is_model(source) or any(map(_can_change, tree.lineage(source))))


def track(model: Object) -> None:
    wanted = [(obj, path) for obj in moving(model) for path in _paths(obj)]
    curve = model.animation_data and model.animation_data.drivers.find(DRIVEN)
    targets = [variable.targets[0] for variable in curve.driver.variables] if curve else []
    if wanted == [(target.id, target.data_path) for target in targets] and (wanted or not curve):
        return
    model.driver_remove(DRIVEN)
    if wanted:
        curve = model.driver_add(DRIVEN)
        curve.driver.type, curve.hide, curve.lock = "SUM", True, True
        for number, (obj, path) in enumerate(wanted):
            variable = curve.driver.variables.new()
            variable.name = f"shape_{number}"
            variable.targets[0].id, variable.targets[0].data_path = obj, path


def moving(model: Object) -> list[Object]:
    """Its shapes that can change by themselves, and the objects they use that can."""

    def below_model(shape: Object) -> Iterator[Object]:
        return takewhile(lambda obj: obj != model, tree.lineage(shape))

    shapes = tree.members(model)
    found = [shape for shape in shapes if any(map(_can_change, below_model(shape)))]
    carried = any(map(_can_change, tree.lineage(model)))  # past sources that stand still
    for user in (model, *shapes) if tree.data(model).sources else ():
        if sources := [s for s in tree.sources(user) if carried or _source_can_change(s)]:
            found += [user, *sources]
    return [obj for obj in dict.fromkeys(found) if obj != model]


def _paths(obj: Object) -> list[str]:
    """One property for each part of it that is evaluated: transform, parameters, geometry."""
    if not tree.is_shape(obj):
        return ["matrix_world[0][0]", "dimensions[0]"]
    return ["matrix_world[0][0]", "gridhop.order", *["dimensions[0]"] * (obj.type in curves.TYPES)]


def fcurve_lists(obj: Object) -> list[Any]:
    """The collections that hold its drivers and its keyframes."""
    animation = obj.animation_data
    if animation is None:
        return []
    action, slot = animation.action, getattr(animation, "action_slot", None)
    if slot is None:  # before Blender 4.4, an action has no slots
        return [animation.drivers, getattr(action, "fcurves", ())]
    bags = (strip.channelbag(slot) for layer in action.layers for strip in layer.strips)
    return [animation.drivers, *(bag.fcurves for bag in bags if bag)]
