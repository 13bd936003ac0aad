"""A model's objects → the core's shape and settings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Depsgraph, Object

from gridhop import GridhopError, Shape
from gridhop.files import Scene
from gridhop.jobs.settings import Settings
from gridhop.shapes import MODIFIERS, SHAPES, Group, Modifier, rotation
from gridhop.shapes.shape import MAX_DEPTH

from . import curves, declared, motion, networks, tree, upkeep
from .properties import FORMAT, MODEL_PARAMS, SHAPE_PARAMS


class ObjectError(GridhopError):
    """An error that one object is the cause of."""

    def __init__(self, obj: Object, cause: str) -> None:
        super().__init__(f"{obj.name}: {cause}")
        self.culprit, self.cause = obj.original.session_uid, cause


def read_scene(model: Object, depsgraph: Depsgraph | None = None, *, render: bool = False) -> Scene:
    """The model at the current frame, in its own space, with viewport or render settings."""
    if depsgraph is None:
        depsgraph = evaluate(model)
    return Reader(depsgraph, names=True).scene(model, render)


def evaluate(model: Object) -> Depsgraph:
    """Bring the model's list of shapes up to date, and then its scene."""
    if tree.is_editable(model):
        upkeep.tidy([model])
        motion.track(model)
    scenes = model.users_scene
    if not scenes or bpy.context.scene in scenes:
        return bpy.context.evaluated_depsgraph_get()
    layer = scenes[0].view_layers[0]
    layer.update()
    return cast(Depsgraph, layer.depsgraph)


class Reader:
    """Without `names`, shapes are unnamed, so that renaming is no edit. `visit` sees each one."""

    def __init__(
        self,
        depsgraph: Depsgraph,
        *,
        names: bool = False,
        visit: Callable[[Object, Shape], None] = lambda obj, shape: None,
    ) -> None:
        self.depsgraph, self.names, self.visit = depsgraph, names, visit
        self.forest = tree.Forest()

    def scene(self, model: Object, render: bool = False) -> Scene:
        held, version = tree.data(self._now(model)), tree.data(model).version
        if version > FORMAT:
            raise ObjectError(
                model,
                f"a newer Gridhop saved this model (format {version}; this one reads up to "
                f"{FORMAT}). Update Gridhop to edit it; its mesh is left as it was",
            )
        children = self._children(model, 0)
        try:
            own = declared.read(held, MODEL_PARAMS) | _modifiers(held)
            settings = Settings(**declared.read(held.settings, Settings.params()))
        except GridhopError as error:
            raise ObjectError(model, str(error)) from None
        if render and held.settings.render_resolution:
            settings = replace(settings, resolution=held.settings.render_resolution, cell_size=None)
        if held.is_wrapper and not own and len(children) == 1 and children[0].operation == "union":
            return Scene(children[0], settings)
        return Scene(Group(children, name=self._name(model), **own), settings)

    def shapes_in(self, container: Object) -> list[Object]:
        return self.forest.shapes_in(container)

    def _now(self, obj: Object) -> Any:
        """In a render, only the evaluated copy has the values of the frame."""
        return obj.evaluated_get(self.depsgraph)

    def _name(self, obj: Object) -> str:
        if not self.names:
            return ""
        held = tree.data(obj)
        return str(held.given_name if obj.name == held.first_name else obj.name)

    def _children(self, container: Object, depth: int) -> tuple[Shape, ...]:
        if depth > MAX_DEPTH:
            raise ObjectError(container, f"groups nest over {MAX_DEPTH} deep; flatten the model")
        shapes = []
        for obj in self.shapes_in(container):
            try:
                shapes.append(self.shape(obj, container, depth))
            except GridhopError as error:
                if tree.data(self._now(obj)).muted and not self.names:
                    continue  # muting is a way to set a broken shape aside
                if isinstance(error, ObjectError):
                    raise
                raise ObjectError(obj, str(error).removeprefix(self._label(obj))) from None
        return tuple(shapes)

    def _label(self, obj: Object) -> str:
        kind, name = tree.data(obj).kind.lower(), self._name(obj)
        return f"{kind} '{name}': " if name else f"{kind}: "

    def shape(self, obj: Object, container: Object, depth: int) -> Shape:
        now = self._now(obj)
        held = tree.data(now)
        kind = SHAPES[declared.choice(held.kind, "kind of shape")]
        values = declared.read(held, SHAPE_PARAMS) | _modifiers(held)
        if kind is Group:
            values["children"] = self._children(obj, depth + 1)
        elif kind.own_params():
            values |= self._form(now, kind)
        if obj.parent == container and tree.has_plain_channels(now):
            placement, shear = _channels(now), None
        else:
            placement, shear = _decompose(np.array(tree.matrix_within(now, self._now(container))))
        if 0 in placement.get("scaling", ()):
            raise GridhopError("its scale is zero along an axis; give it some size")
        shape = kind(name=self._name(obj), **values, **placement)
        self.visit(obj, shape)
        return shape if shear is None else _sheared(shape, shear)

    def _form(self, now: Object, kind: type[Shape]) -> dict[str, Any]:
        values = declared.read(getattr(tree.data(now), kind.kind, None), kind.own_params())
        if param := curves.line_param(kind):
            values[param] = curves.read(now, self.depsgraph, param)
        elif kind.kind == "neural":
            values["network"] = networks.read(now)
        elif kind.kind == "formula" and (source := tree.data(now.original).formula.source):
            values["text"] = source.as_string()
        return values


def _modifiers(held: Any) -> dict[str, Any]:
    found = []
    for entry in held.modifiers:
        kind = MODIFIERS[declared.choice(entry.kind, "modifier")]
        own = declared.read(getattr(entry, kind.kind, None), kind.own_params())
        found.append(kind(**own, **declared.read(entry, Modifier.params())))
    return {"modifiers": tuple(found)} if found else {}


def _channels(obj: Any) -> dict[str, Any]:
    return {
        "location": tuple(map(declared.decimal, obj.location)),
        "rotation": tuple(map(declared.degrees, obj.rotation_euler)),
        "scaling": tuple(map(declared.decimal, obj.scale)),
    }


def _decompose(matrix: Any) -> tuple[dict[str, Any], Any]:
    """A placement; or, where there is shear, none and the matrix itself."""
    linear = matrix[:3, :3]
    scaling = np.linalg.norm(linear, axis=0)
    if not np.isfinite(matrix).all():
        raise GridhopError("its transform is not finite")
    if not scaling.all():
        return {"scaling": tuple(scaling)}, None
    scaling[0] *= -1 if np.linalg.det(linear) < 0 else 1
    turn = linear / scaling
    if abs(turn.T @ turn - np.eye(3)).max() > 1e-4:
        return {}, matrix
    return {
        "location": tuple(map(declared.decimal, matrix[:3, 3])),
        "rotation": tuple(round(angle, 4) + 0.0 for angle in rotation.to_euler(turn)),
        "scaling": tuple(float(f"{factor:.6g}") for factor in scaling),
    }, None


def _sheared(shape: Shape, matrix: Any) -> Shape:
    inner = tuple(m for m in shape.modifiers if m.space == "local")
    outer = tuple(m for m in shape.modifiers if m.space != "local")
    return replace(replace(shape, modifiers=inner).transform(matrix), modifiers=outer)
