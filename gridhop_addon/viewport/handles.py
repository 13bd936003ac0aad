"""The active shape's handles: where each lies in the world, and which property it sets."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bpy.types import Context, Object
from mathutils import Matrix, Quaternion, Vector

from gridhop import GridhopError, Shape, host

from ..model import declared, links, reading, tree
from . import pointer


@dataclass(frozen=True)
class Handle:
    """It holds none of Blender's data, which undo would invalidate."""

    core: host.Handle
    holder: str  # the path from the object to the group that has the property
    frame: Matrix  # from the track's space to the world
    role: str  # size, edge, joint or modifier
    label: str

    @property
    def is_dial(self) -> bool:
        return self.core.track.zero is not None

    @property
    def origin(self) -> Vector:
        return self.frame @ Vector(self.core.track.origin.tolist())

    @property
    def axis(self) -> Vector:
        return self.frame.to_3x3() @ Vector(self.core.track.direction.tolist())

    def position(self, value: float | None = None) -> Vector:
        track = self.core.track
        amount = track.ratio * (self.core.value if value is None else value)
        if track.zero is None:
            return self.origin + self.axis * amount
        turn = Quaternion(Vector(track.direction.tolist()), math.radians(amount))
        return self.frame @ (Vector(track.origin.tolist()) + turn @ Vector(track.zero.tolist()))

    def with_value(self, value: float) -> "Handle":
        return replace(self, core=self.core._replace(value=value))

    def text(self, context: Context) -> str:
        value, unit = self.core.value, self.core.param.unit
        if unit == "length":
            return f"{self.label}: {pointer.length_text(context, value)}"
        return f"{self.label}: {value:.4g}" + "°" * (unit == "angle")

    def write(self, obj: Object) -> None:
        holder, name = obj.path_resolve(self.holder), self.core.param.name
        value = self.core.value
        value = math.radians(value) if self.core.param.unit == "angle" else value
        value = round(value) if self.core.param.unit == "count" else value
        if self.core.index is None:
            setattr(holder, name, value)
        else:
            getattr(holder, name)[self.core.index] = value

    def add_keyframe(self, obj: Object) -> None:
        index = -1 if self.core.index is None else self.core.index
        obj = links.leader(obj) if self.role in ("size", "edge") else obj
        obj.keyframe_insert(f"{self.holder}.{self.core.param.name}", index=index)


_known: dict[int, list[Handle]] = {}  # by session_uid, until anything changes
held: list[Handle] = []  # the one that is being dragged


def forget(*_: Any) -> None:
    _known.clear()


def owner(context: Context) -> Object | None:
    """The active shape or model, if it shows handles."""
    obj = tree.active(context)
    model = tree.model_of(obj)
    usable = model and context.mode == "OBJECT" and tree.is_editable(model) and not obj.library
    return obj if usable and obj.select_get() else None


def current(context: Context) -> list[Handle]:
    if (obj := owner(context)) is None:
        return []
    if obj.session_uid not in _known:
        try:
            _known[obj.session_uid] = _find(obj, context)
        except GridhopError:  # the panel says what is wrong with the shape
            _known[obj.session_uid] = []
    return _known[obj.session_uid]


class _Unsheared(reading.Reader):
    def own(self, obj: Object, container: Object) -> tuple[Shape, bool]:
        """The shape as its properties have it, and whether shear kept its placement out of it."""
        shape, shear = self._parts(obj, container, 0)
        return shape, shear is not None


def _find(obj: Object, context: Context) -> list[Handle]:
    layer: Any = context.view_layer
    reader = _Unsheared(layer.depsgraph)  # as it is: nothing may be evaluated during a redraw
    if container := None if tree.is_model(obj) else tree.owner_of(obj):
        shape, sheared = reader.own(obj, container)
        parent, joins = obj if sheared else container, reader.shapes_in(container)[:1] != [obj]
    elif tree.data(obj).modifiers:
        shape, parent, joins = reader.scene(obj).shape, obj, False
    else:
        return []
    frames = {"local": tree.frame(obj), "parent": tree.frame(parent)}
    if not all(frame.determinant() for frame in frames.values()):
        return []
    found = [_placed(shape, core, frames[core.space]) for core in host.handles(shape)]
    return [h for h in found if h.core.track.ratio and (joins or h.role != "joint")]


def _placed(shape: Shape, core: host.Handle, frame: Matrix) -> Handle:
    label = declared.title(core.param.name) + (
        "" if core.index is None else f" {'XYZ'[core.index]}"
    )
    if core.modifier is not None:
        kind = shape.modifiers[core.modifier].kind
        holder = f"gridhop.modifiers[{core.modifier}].{kind}"
        return Handle(core, holder, frame, "modifier", f"{declared.title(kind)} {label}")
    if core.param not in shape.own_params():
        return Handle(core, "gridhop", frame, "joint", label)
    role = "size" if core.param.default or core.param.nonzero else "edge"
    return Handle(core, f"gridhop.{shape.kind}", frame, role, label)
