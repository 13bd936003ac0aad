"""Scenes, formulas, networks and examples into Blender."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, StringProperty
from bpy.types import Context, Event, Object

from gridhop import GridhopError, examples
from gridhop.files import Scene, load_scene
from gridhop.neural import OVERRIDES, is_network

from ..model import declared, networks, tree
from . import adding
from .base import Operator, current_model
from .meshing import mesh_soon

# For the file browser and for drops. What a file holds is told by its content.
ENDINGS = (
    ".json", ".formula", ".safetensors", ".npz", ".pt", ".pth", ".ckpt", ".net", ".onnx", ".h5",
    ".hdf5", ".keras", ".bin", ".tar", ".pkl",
)  # fmt: skip

_TURNS = {"X": (-90, "y"), "Y": (90, "x"), "-X": (90, "y"), "-Y": (-90, "x"), "-Z": (180, "x")}
_UP_AXES = [(axis, f"{axis} Up", "") for axis in ("Z", "Y", "X", "-Z", "-Y", "-X")]
_HIDDEN: Any = {"HIDDEN", "SKIP_SAVE"}


class _Overridable:
    __annotations__ = {
        name: StringProperty(name=declared.title(name), description=text, options={"SKIP_SAVE"})
        for name, text in OVERRIDES.items()
    }


class GRIDHOP_OT_import_file(Operator, _Overridable):
    """Open a Gridhop scene, a formula or a neural network as a model"""

    bl_idname = "gridhop.import_file"
    bl_label = "Import Scene or Network"

    filepath: StringProperty(name="File", subtype="FILE_PATH", options=_HIDDEN)
    directory: StringProperty(subtype="DIR_PATH", options=_HIDDEN)
    files: CollectionProperty(type=bpy.types.OperatorFileListElement, options=_HIDDEN)
    filter_glob: StringProperty(
        default=";".join(f"*{ending}" for ending in (*ENDINGS, ".txt")), options={"HIDDEN"}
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
            header.label(text="Network (guessed if empty)")
            for name in OVERRIDES if layout else ():
                layout.prop(self, name)

    def _paths(self) -> list[Path]:
        names = [file.name for file in self.files if file.name]
        paths = [str(Path(self.directory, name)) for name in names] or [self.filepath]
        return [Path(bpy.path.abspath(path)).absolute() for path in paths if path]

    def execute(self, context: Context) -> set[Any]:
        self._made = False
        result = super().execute(context)
        return {"FINISHED"} if self._made else result  # so that what was made can be undone

    def run(self, context: Context) -> None:
        if not self._paths():
            raise GridhopError("choose a file to import")
        errors = []
        for path in self._paths():
            try:
                self._import(context, path)
            except GridhopError as error:
                errors.append(str(error))
        if errors:
            raise GridhopError("\n".join(errors))

    def _import(self, context: Context, path: Path) -> None:
        scene = load_scene(path, **{name: getattr(self, name) for name in OVERRIDES})
        network = is_network(path)
        shape = replace(scene.shape, name=path.stem) if network else scene.shape
        if self.up_axis in _TURNS:
            shape = shape.rotate(*_TURNS[self.up_axis])
        if self.into_model and current_model(context):
            obj = adding.add_at_cursor(context, shape, adding.container_for_new(context))
        else:
            name = f"{path.stem} model" if network else path.stem
            obj = adding.start_model(context, Scene(shape, scene.settings), name)
        self._made = True
        model: Any = tree.model_of(obj)
        if network:
            self._finish_network(tree.members(model)[0] if obj == model else obj, path)
        mesh_soon(self, model)

    def _finish_network(self, obj: Object, path: Path) -> None:
        networks.set_source(obj, path)
        if any(getattr(self, name) for name in OVERRIDES if name != "latent"):
            networks.reload(obj)  # which remembers the answers
        if guesses := networks.stored(obj).guesses:
            listed = ", ".join(f"{name} = {value:.40}" for name, value in guesses.items())
            self.report({"INFO"}, f"{path.name}: guessed {listed}")


class GRIDHOP_FH_import(bpy.types.FileHandler):
    bl_idname = "GRIDHOP_FH_import"
    bl_label = "Gridhop"
    bl_import_operator = "gridhop.import_file"
    bl_file_extensions = ";".join(ENDINGS)

    @classmethod
    def poll_drop(cls, context: Any) -> bool:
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


CLASSES = (GRIDHOP_OT_import_file, GRIDHOP_FH_import, GRIDHOP_OT_add_example)
