"""Makes Blender evaluate animated shapes although they are hidden from renders.

It skips whatever no visible object depends on. So a model with shapes that can move has one
driver, whose value is never read, with variables that name them.
"""

from itertools import takewhile
from typing import Any

from bpy.types import Object

from . import curves, tree

DRIVEN = "gridhop.dependencies"


def _can_change(obj: Any) -> bool:
    """Whether it may differ from frame to frame, apart from being carried by its parent."""
    animated = obj.animation_data or getattr(obj.data, "animation_data", None)
    deformed = obj.type in curves.TYPES and (obj.modifiers or getattr(obj.data, "shape_keys", None))
    return bool(animated or deformed or not tree.is_plainly_parented(obj))


def track(model: Any) -> None:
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
    def below_model(shape: Object) -> Any:
        return takewhile(lambda obj: obj != model, tree.lineage(shape))

    return [shape for shape in tree.members(model) if any(map(_can_change, below_model(shape)))]


def _paths(obj: Object) -> list[str]:
    """One property for each part of it that is evaluated: transform, parameters, geometry."""
    return ["matrix_world[0][0]", "gridhop.order", *["dimensions[0]"] * (obj.type in curves.TYPES)]
