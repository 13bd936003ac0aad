"""A model's objects → the core's shape and settings."""

import operator
from dataclasses import replace
from typing import Any, cast

import bpy
from bpy.types import Depsgraph, Object

from gridhop import GridhopError, Shape
from gridhop.host import MAX_DEPTH, SHAPES, Group, Scene, Settings

from . import cages, changes, declared, forms, motion, placement, sources, tree, upkeep
from .changes import Known
from .properties import MODEL_PARAMS, SHAPE_PARAMS


class ObjectError(GridhopError):
    """An error that one object is the cause of."""

    def __init__(self, obj: Object, cause: str) -> None:
        super().__init__(f"{obj.name}: {cause}")
        self.culprit, self.cause = obj.original.session_uid, cause


class NoShapes(ObjectError):
    """A model has lost all its shapes. That is no reason to lose its mesh too."""


def read_scene(model: Object, depsgraph: Depsgraph | None = None, *, render: bool = False) -> Scene:
    """The model at the current frame, in its own space, with viewport or render settings."""
    if depsgraph is None:
        depsgraph = evaluate(model)
    _recheck_sources(model)
    return Reader(depsgraph, names=True).scene(model, render)


def current(
    model: Object, depsgraph: Depsgraph, render: bool = False, fresh: bool = False
) -> Scene:
    """The same without names, reading only what has changed, or with `fresh` everything.

    Whatever is as it was at the last call is the identical object. Cages are redrawn on the way.
    """
    scene = _Rereader(model, depsgraph, fresh).scene(model, render)
    listed = (row.object for row in tree.data(model).members)
    if model.data.polygons and all(obj is None or tree.is_group(obj) for obj in listed):
        raise NoShapes(model, "it has no shapes left, so it keeps its last mesh")
    return scene


def evaluate(model: Object) -> Depsgraph:
    """Bring the model's list of shapes up to date, and then its scene."""
    scenes = model.users_scene
    layer = scenes[0].view_layers[0] if scenes and bpy.context.scene not in scenes else None
    (layer or bpy.context.view_layer).update()
    if tree.is_editable(model):
        upkeep.tidy([model])
        motion.track(model)
    if layer is None:
        return bpy.context.evaluated_depsgraph_get()
    layer.update()
    return cast(Depsgraph, layer.depsgraph)


class Reader:
    """Without `names`, shapes are unnamed, so that renaming is no edit."""

    def __init__(self, depsgraph: Depsgraph, *, names: bool = False) -> None:
        self.depsgraph, self.names = depsgraph, names
        self._forest: tree.Forest | None = None

    def scene(self, model: Object, render: bool = False) -> Scene:
        if (version := tree.data(model).version) > tree.FORMAT:
            raise ObjectError(
                model,
                f"a newer Gridhop saved this model (format {version}; this one reads up to "
                f"{tree.FORMAT}). Update Gridhop to edit it; its mesh is left as it was",
            )
        if model in tree.models_used_by(model):
            raise ObjectError(
                model, "it is used as a shape of itself, directly or through another model"
            )
        for row in tree.data(model).sources:
            if row.object and sources.reads(row.object, model):
                cause = f"it uses '{row.object.name}', which is made from its own surface"
                raise ObjectError(model, f"{cause}; use a second model, or a baked copy")
        return self._whole(model, self._children(model, 0), render)

    def _whole(self, model: Object, children: tuple[Shape, ...], render: bool) -> Scene:
        now = self._now(model)
        held = tree.data(now)
        try:
            own = declared.read(held, MODEL_PARAMS) | forms.modifiers(now, None, self.depsgraph)
            settings = Settings(**declared.read(held.settings, Settings.params()))
        except GridhopError as error:
            raise ObjectError(model, str(error)) from None
        if render and held.settings.render_resolution:
            settings = replace(settings, resolution=held.settings.render_resolution, cell_size=None)
        if held.is_wrapper and not own and len(children) == 1 and children[0].operation == "union":
            return Scene(children[0], settings)
        return Scene(Group(children, name=self._name(model), **own), settings)

    def shapes_in(self, container: Object) -> list[Object]:
        self._forest = self._forest or tree.Forest()
        return self._forest.shapes_in(container)

    def _now(self, obj: Object) -> Object:
        """In a render, only the evaluated copy has the values of the frame."""
        return obj.evaluated_get(self.depsgraph)

    def _name(self, obj: Object) -> str:
        if not self.names:
            return ""
        held = tree.data(obj)
        return str(held.given_name if obj.name == held.first_name else obj.name)

    def _children(self, container: Object, depth: int) -> tuple[Shape, ...]:
        found = (self._child(obj, container, depth) for obj in self.shapes_in(container))
        return tuple(shape for shape in found if shape is not None)

    def _child(self, obj: Object, container: Object, depth: int) -> Shape | None:
        if depth > MAX_DEPTH:
            raise ObjectError(container, f"groups nest over {MAX_DEPTH} deep; flatten the model")
        try:
            return self.shape(obj, container, depth)
        except GridhopError as error:
            if tree.data(self._now(obj)).muted and not self.names:
                return None  # muting is a way to set a broken shape aside
            if isinstance(error, ObjectError):
                raise
            raise ObjectError(obj, str(error).removeprefix(self._label(obj))) from None

    def _label(self, obj: Object) -> str:
        kind, name = tree.data(obj).kind.lower(), self._name(obj)
        return f"{kind} '{name}': " if name else f"{kind}: "

    def shape(self, obj: Object, container: Object, depth: int) -> Shape:
        return placement.sheared(*self._parts(obj, container, depth))

    def _parts(self, obj: Object, container: Object, depth: int) -> tuple[Shape, Any]:
        now, around = self._now(obj), self._now(container)
        held = tree.data(now)
        kind = SHAPES[declared.choice(held.kind, "kind of shape")]
        values = declared.read(held, SHAPE_PARAMS) | forms.modifiers(now, around, self.depsgraph)
        if material := tree.data(obj).material:
            values["material"] = material.name
        if kind is Group:
            values["children"] = self._children(obj, depth + 1)
        else:
            values |= forms.read(now, kind, self.depsgraph)
        place, shear = placement.read(now, around)
        return kind(name=self._name(obj), **values, **place), shear


class _Rereader(Reader):
    """Walks the model's list, and touches only the objects that `changes` has marked."""

    def __init__(self, model: Object, depsgraph: Depsgraph, fresh: bool) -> None:
        super().__init__(depsgraph)
        self.model, self.rows = model, tree.data(model).members
        self.last = last = changes.readings[model.session_uid]
        self.watched = depsgraph.mode != "RENDER"
        renamed = any(name not in bpy.data.materials for name in last.materials)
        if fresh or renamed or not self.watched or last.depsgraph != depsgraph.as_pointer():
            last.layout, last.materials = None, set()
            changes.stale.update(last.shapes, [model.session_uid])
            _recheck_sources(model)
        last.depsgraph = depsgraph.as_pointer() if self.watched else 0
        changes.stale.update(last.unwatched)
        self.layout = last.layout = last.layout or self._laid_out()

    def _laid_out(self) -> dict[int, list[tuple[int, int]]]:
        layout: dict[int, list[tuple[int, int]]] = {self.model.session_uid: []}
        above, listed = [self.model.session_uid], {self.model.session_uid}
        for index, row in enumerate(self.rows):
            if (obj := row.object) is not None and row.depth < len(above):
                layout.setdefault(above[row.depth], []).append((obj.session_uid, index))
                above[row.depth + 1 :] = [obj.session_uid]
                listed.add(obj.session_uid)
        for gone in self.last.shapes.keys() - listed:
            del self.last.shapes[gone]
        self.last.unwatched &= listed
        return layout

    def _whole(self, model: Object, children: tuple[Shape, ...], render: bool) -> Scene:
        uid, before = model.session_uid, self.last.scene
        if before and uid not in changes.stale and not render:
            root = before.shape
            if isinstance(root, Group) and not tree.data(model).is_wrapper:
                same = _are_same(root.children, children)
                self.last.scene = Scene(replace(root, children=children), before.settings)
                self.last.scene = before if same else self.last.scene
                return self.last.scene
        scene = super()._whole(model, children, render)
        if before:
            settings = before.settings if before.settings == scene.settings else scene.settings
            scene = before if before == scene else Scene(scene.shape, settings)
        self._watch(model, tree.sources(model))
        self.last.scene = scene
        if render:
            changes.mark(model)
        return scene

    def _children(self, container: Object, depth: int) -> tuple[Shape, ...]:
        found, shapes = [], self.last.shapes
        for uid, index in self.layout.get(container.session_uid, ()):
            known = shapes.get(uid)
            marked = uid in changes.stale or uid in changes.moved
            if known and not marked and type(known.shape) is not Group:
                found.append(known.joined)
            elif (obj := self.rows[index].object) and (shape := self._child(obj, container, depth)):
                found.append(shape)
        return tuple(found)

    def shape(self, obj: Object, container: Object, depth: int) -> Shape:
        uid = obj.session_uid
        known = self.last.shapes.get(uid)
        if known and uid in changes.moved:
            changes.moved.remove(uid)
            if known.channels is None or known.channels != placement.inputs(obj, container):
                changes.stale.add(uid)
        if known is None or uid in changes.stale:
            known = self._reread(obj, container, depth, known)
        elif isinstance(known.shape, Group):
            children = self._children(obj, depth + 1)
            if not _are_same(children, known.shape.children):
                known.shape = replace(known.shape, children=children)
                known.joined = placement.sheared(known.shape, known.shear)
        return known.joined

    def _reread(self, obj: Object, container: Object, depth: int, before: Known | None) -> Known:
        channels = placement.inputs(obj, container)
        # Noted first, so that whatever mends a broken shape is seen to concern it.
        self._watch(obj, tree.sources(obj) + ([] if channels else [container]))
        changes.mark(obj)
        shape, shear = self._parts(obj, container, depth)
        known = Known(shape, shear, placement.sheared(shape, shear), channels)
        if before and before.joined == known.joined:
            known.shape, known.joined = before.shape, before.joined
        self.last.shapes[obj.session_uid] = known
        changes.stale.remove(obj.session_uid)
        if shape.material:
            self.last.materials.add(shape.material)
        if self.watched and tree.is_tended(self.model):
            cages.fit(obj, shape, self.model, self.depsgraph.view_layer)
        return known

    def _watch(self, obj: Object, others: list[Object]) -> None:
        uid = obj.session_uid
        changes.stale.discard(uid)
        # The places of its copies are another object's, and stay behind when it is carried along.
        if any(entry.object for entry in tree.data(obj).modifiers):
            others = [*others, obj]
        for other in others:
            changes.users[other.session_uid].add((uid, self.model.session_uid))
        self.last.unwatched.discard(uid)
        if self.watched and not forms.is_watched(obj, self.depsgraph.view_layer):
            self.last.unwatched.add(uid)
            if source := tree.mesh_source(obj):
                changes.reshaped(source)


def _recheck_sources(model: Object) -> None:
    for row in tree.data(model).sources:
        if row.object:
            changes.reshaped(row.object)


def _are_same(these: tuple[Shape, ...], those: tuple[Shape, ...]) -> bool:
    return len(these) == len(those) and all(map(operator.is_, these, those))
