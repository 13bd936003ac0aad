"""Scenes, formulas, networks, meshes, volumes and examples into Blender."""

import math
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, StringProperty
from bpy.types import Context, Event, Object
from mathutils import Matrix

from gridhop import GridhopError, Shape
from gridhop.host import (
    OVERRIDES,
    VOLUME_ENDINGS,
    VOLUME_OVERRIDES,
    FromVolume,
    Neural,
    Scene,
    examples,
    is_mesh,
    is_network,
    is_volume,
    load_scene,
    load_steps,
)

from ..model import candidates, declared, mesh_files, networks, tree, volumes
from . import adding, correcting
from .base import Operator, Stepped, Steps, current_model
from .meshing import mesh_soon

# For the file browser and for drops. What a file holds is told by its content.
ENDINGS = (
    ".json", ".formula", ".safetensors", ".npz", ".pt", ".pth", ".ckpt", ".net", ".onnx", ".h5",
    ".hdf5", ".keras", ".bin", ".tar", ".pkl", ".pt2", ".ingp", ".msgpack", *VOLUME_ENDINGS,
)  # fmt: skip
# A dropped mesh is left to Blender's own importers.
_BROWSED = dict.fromkeys((*ENDINGS, *mesh_files.ENDINGS, ".txt"))

_TURNS = {"X": (-90, "y"), "Y": (90, "x"), "-X": (90, "y"), "-Y": (-90, "x"), "-Z": (180, "x")}
_UP_AXES = [(axis, f"{axis} Up", "") for axis in ("Z", "Y", "X", "-Z", "-Y", "-X")]
_HIDDEN: Any = {"HIDDEN", "SKIP_SAVE"}
_SETTINGS = {**OVERRIDES, **{n: text for n, text in VOLUME_OVERRIDES.items() if n not in OVERRIDES}}


class _Opened(NamedTuple):
    path: Path
    scene: Scene | None  # None for a mesh, which Blender reads
    bare: bool  # one network or volume, and no scene
    offered: str = ""  # a doubtful network's candidates


class _Overridable:
    __annotations__ = {
        name: StringProperty(name=declared.title(name), description=text, options={"SKIP_SAVE"})
        for name, text in _SETTINGS.items()
    }


class GRIDHOP_OT_import_file(Stepped, _Overridable):
    """Open a Gridhop scene, a formula, a neural network, a mesh or a volume as a model"""

    bl_idname = "gridhop.import_file"
    bl_label = "Import Scene or Network"

    filepath: StringProperty(name="File", subtype="FILE_PATH", options=_HIDDEN)
    directory: StringProperty(subtype="DIR_PATH", options=_HIDDEN)
    files: CollectionProperty(type=bpy.types.OperatorFileListElement, options=_HIDDEN)
    filter_glob: StringProperty(
        default=";".join(f"*{ending}" for ending in _BROWSED), options={"HIDDEN"}
    )
    up_axis: EnumProperty(
        name="Up Axis",
        description="The file's axis that should point up. Many networks were trained with Y up",
        items=_UP_AXES,
    )
    into_model: BoolProperty(
        name="Into Active Model",
        description="Add it as a shape of the active model, in place of starting a new one",
        options={"SKIP_SAVE"},
    )

    def invoke(self, context: Context, event: Event) -> set[Any]:
        if self.filepath or self.files:  # dropped on the window
            title = ", ".join(path.name for path in self._paths())
            manager = context.window_manager
            return manager.invoke_props_dialog(self, title=title, confirm_text="Import")
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def draw(self, context: Context) -> None:
        layout: Any = self.layout
        layout.use_property_split, layout.use_property_decorate = True, False
        layout.prop(self, "up_axis")
        layout.prop(self, "into_model")
        if context.area and context.area.type == "FILE_BROWSER":
            header, layout = layout.panel("gridhop_overrides", default_closed=True)
            header.label(text="Network or Volume (guessed if empty)")
            for name in _SETTINGS if layout else ():
                layout.prop(self, name)

    def _paths(self) -> list[Path]:
        names = [file.name for file in self.files if file.name]
        paths = [str(Path(self.directory, name)) for name in names] or [self.filepath]
        return [Path(bpy.path.abspath(path)).absolute() for path in paths if path]

    def steps(self, context: Context) -> Steps:
        if not (paths := self._paths()):
            raise GridhopError("choose a file to import")
        opened, errors = [], []
        for number, path in enumerate(paths):
            share = number / len(paths), (number + 1) / len(paths)
            try:
                opened.append((yield from correcting.shown(self._opening(path), *share)))
            except GridhopError as error:
                errors.append(str(error))
        made = 0
        for each in opened:  # only now, so that Esc leaves nothing behind
            try:
                self._add(context, each)
                made += 1
            except GridhopError as error:
                errors.append(str(error))
        if not made:
            raise GridhopError("\n".join(errors))
        if errors:  # and finish, so that what was made can be undone
            self.report({"ERROR"}, "\n".join(errors))

    def _turn(self) -> Matrix:
        degrees, axis = _TURNS.get(self.up_axis, (0, "z"))
        return Matrix.Rotation(math.radians(degrees), 3, axis.upper())

    def _given(self) -> dict[str, str]:
        return {name: text for name in _SETTINGS if (text := getattr(self, name).strip())}

    def _opening(self, path: Path) -> Generator[float | None, None, _Opened]:
        given = self._given()
        if path.suffix.lower() in mesh_files.ENDINGS or is_mesh(path):
            return _Opened(path, None, True)
        sampled = is_volume(path) or "array" in given
        if sampled or not is_network(path):
            return _Opened(path, load_scene(path, **given), sampled)
        network = yield from load_steps(path, **given)
        networks.check(network)
        offered = yield from candidates.describing(network, self._turn())
        return _Opened(path, Scene(Neural(network)), True, offered)

    def _add(self, context: Context, opened: _Opened) -> None:
        path, scene, bare, offered = opened
        joins = self.into_model and current_model(context)
        container = adding.container_for_new(context) if joins else None
        if scene is None:
            obj = adding.use_mesh_file(context, path, container, self._turn())
            model: Any = tree.model_of(obj)
            tree.select(context, obj if container else model)
            if self.options.is_invoke:
                adding.suit_relief(context, obj)
            mesh_soon(self, model)
            return
        shape = replace(scene.shape, name=path.stem) if bare else scene.shape
        if self.up_axis in _TURNS:
            shape = shape.rotate(*_TURNS[self.up_axis])
        if container:
            obj = adding.add_at_cursor(context, shape, container)
        else:
            name = f"{path.stem} model" if bare else path.stem
            obj = adding.start_model(context, Scene(shape, scene.settings), name)
        model = tree.model_of(obj)
        if bare:
            self._note_source(tree.members(model)[0] if obj == model else obj, path, shape, offered)
        mesh_soon(self, model)

    def _note_source(self, obj: Object, path: Path, shape: Shape, offered: str) -> None:
        if isinstance(shape, FromVolume):
            volumes.set_source(obj, path)
            if self._given():
                volumes.reload(obj)  # which remembers the answers
            facts = shape.volume.facts.items()
            self._tell(path, {name: text for name, (text, source) in facts if source == "guessed"})
        if not isinstance(shape, Neural):
            return
        networks.set_source(obj, path, offered)
        if self._given().keys() - {"latent"}:
            networks.remember(path, self._given())
        self._tell(path, shape.network.guesses)
        for caveat in shape.network.warnings:
            self.report({"WARNING"}, f"{path.name}: {caveat}")

    def _tell(self, path: Path, guesses: dict[str, str]) -> None:
        if listed := ", ".join(f"{name} = {value:.40}" for name, value in guesses.items()):
            self.report({"INFO"}, f"{path.name}: guessed {listed}")


class GRIDHOP_FH_import(bpy.types.FileHandler):
    bl_idname = "GRIDHOP_FH_import"
    bl_label = "Gridhop"
    bl_import_operator = "gridhop.import_file"
    bl_file_extensions = ";".join(dict.fromkeys(ENDINGS))

    @classmethod
    def poll_drop(cls, context: Context) -> bool:
        return bool(context.area and context.area.type in ("VIEW_3D", "OUTLINER"))


class GRIDHOP_OT_add_example(Operator):
    """Add a ready-made model to take apart"""

    bl_idname = "gridhop.add_example"
    bl_label = "Add Example"

    name: StringProperty(name="Name", options={"HIDDEN"})

    def run(self, context: Context) -> None:
        path = examples.files().get(self.name.lower())
        scene = load_scene(path) if path else Scene(examples.example(self.name))
        mesh_soon(self, adding.start_model(context, scene, declared.title(self.name)))


CLASSES = (GRIDHOP_OT_import_file, GRIDHOP_FH_import, GRIDHOP_OT_add_example, *correcting.CLASSES)
