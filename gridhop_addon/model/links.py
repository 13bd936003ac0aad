"""Linked duplicates. Shapes with the same data, as after Alt+D, share their form."""

from dataclasses import dataclass, field
from typing import Any

import bpy
from bpy.types import Object

from . import changes, declared, motion, tree

_DUPLICATE = "OBJECT_OT_duplicate"

_sharing = False  # or each shape would share a half-copied form back


def linked_to(shape: Object) -> list[Object]:
    data = shape.data
    if data is None or data.users < 2 or not shape.users:  # without users, it is half made or gone
        return []
    return [o for o in bpy.data.objects if o.data == data and o != shape and _is_present(o)]


def _is_present(obj: Object) -> bool:
    return tree.is_shape(obj) and obj.users > 0


def leader(shape: Object) -> Object:
    """The one whose keyframes or drivers give this shape its form. Mostly, the shape itself."""
    prefix = f"gridhop.{tree.data(shape).kind.lower()}."
    others = linked_to(shape)
    for obj in (shape, *others) if others else ():
        if any(c.data_path.startswith(prefix) for cs in motion.fcurve_lists(obj) for c in cs):
            return obj
    return shape


def share_form(shape: Object) -> None:
    global _sharing
    if _sharing:
        return
    held, _sharing = tree.data(shape), True
    names = ["kind", "use_bounds", *["bounds_low", "bounds_high"] * held.use_bounds]
    try:
        for theirs in (tree.data(o) for o in linked_to(shape) if not o.library):
            declared.copy(held, theirs, names)
            if form := getattr(held, held.kind.lower(), None):
                declared.copy(form, getattr(theirs, held.kind.lower()))
    finally:
        _sharing = False


def link(copies: dict[Object, Object]) -> None:
    """Give copies the data and the keyframes of their originals, as Alt+D does."""
    for original, copy in copies.items():
        if copy.data and not tree.is_model(copy):
            copy.data = original.data
        if copy.animation_data and original.animation_data:
            copy.animation_data.action = original.animation_data.action
        changes.mark(copy)


@dataclass
class _Pending:
    copies: dict[int, int] = field(default_factory=dict)  # by their originals, as session_uids
    waited: bool = False
    past: int = 0  # the address of a finished operator that cannot have made them


_pending = _Pending()


def reset() -> None:
    """After undo. Adjust Last Operation then runs the same operator again."""
    global _pending
    _pending = _Pending()


def expect(copies: dict[Object, Object]) -> None:
    """These were made for a duplicated group, by a command that is not yet known."""
    _pending.copies |= {old.session_uid: new.session_uid for old, new in copies.items()}
    _pending.waited = False


def settle() -> bool:
    """Link the expected copies if the command was Alt+D. True if it was.

    A group has no data, so only the operator tells Alt+D from Shift+D. Blender evaluates the scene
    once before it lists that operator as running, so the answer may come one update late.
    """
    global _pending
    manager = bpy.context.window_manager
    last = manager.operators[-1:] if manager else []
    steps: list[Any] = []
    if _pending.copies and manager:
        recent = [op for window in manager.windows for op in window.modal_operators if op]
        recent += [op for op in last if op.as_pointer() != _pending.past]
        steps = [s for op in recent for s in (op, *op.macros) if s.bl_idname == _DUPLICATE]
        if not steps and not _pending.waited:
            _pending.waited = True
            return False
    made, _pending = _pending.copies, _Pending(past=last[0].as_pointer() if last else 0)
    if not steps or not steps[0].properties.linked:
        return False
    objects = {obj.session_uid: obj for obj in bpy.data.objects}
    link({objects[old]: objects[new] for old, new in made.items() if {old, new} <= objects.keys()})
    return True
