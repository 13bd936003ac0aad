"""A model's ways out: a plain object, a mesh file, or a scene file."""

from collections.abc import Generator
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty, StringProperty
from bpy.types import Context, Event, Object

from gridhop import GridhopError, Mesh
from gridhop.host import MeshJob, save_scene

from ..model import colors, meshes, reading, reduction, tree
from .base import Operator, Stepped, Steps, model_to_use
from .meshing import plain_copy

_FORMATS = [
    ("STL", "STL", "Triangles alone, for printing"),
    ("OBJ", "OBJ", "Keeps quads and normals"),
    ("PLY", "PLY", "Keeps quads, normals and colours"),
    ("GLB", "glTF Binary", "Keeps normals and colours"),
    ("3MF", "3MF", "Keeps colours, for printing"),
]


class _Finishing(Stepped):
    """Makes the model's mesh afresh, and reduces it if asked."""

    use_render_resolution: BoolProperty(
        name="Render Resolution", description="Mesh as for a render, not as in the viewport"
    )
    tolerance: FloatProperty(
        name="Tolerance",
        description="Remove faces while the surface stays within this distance; 0 keeps them all",
        min=0,
        step=0.1,
        precision=4,
        subtype="DISTANCE",
    )
    max_faces: IntProperty(
        name="Face Budget", description="Reduce to this many triangles; 0 for no limit", min=0
    )

    def draw(self, context: Context) -> None:
        self.layout.use_property_split, self.layout.use_property_decorate = True, False
        for name in ("use_render_resolution", "tolerance", "max_faces"):
            self.layout.prop(self, name)

    def finished_mesh(self, model: Object) -> Generator[float, None, Mesh]:
        scene = reading.read_scene(model, render=self.use_render_resolution)
        job = MeshJob(scene.shape, scene.settings)
        share = 0.2 if self.tolerance or self.max_faces else 1.0
        for done in job:
            yield share * done
        if not len(job.mesh.faces):
            raise GridhopError(f"{model.name}: {'; '.join(job.warnings)}")
        for doubt in job.warnings:
            self.report({"WARNING"}, doubt)
        return (yield from reduction.reducing(job.mesh, self.tolerance, self.max_faces))


class GRIDHOP_OT_bake(_Finishing):
    """Make a plain mesh object of the active model, and keep the model"""

    bl_idname = "gridhop.bake"
    bl_label = "Bake"
    bl_options = {"UNDO"}

    hide_model: BoolProperty(
        name="Hide Model",
        description="Hide the model and its shapes, which are in the same place as the new mesh",
        default=True,
    )

    def invoke(self, context: Context, event: Event) -> set[Any]:
        return context.window_manager.invoke_props_dialog(self, confirm_text="Bake")

    def draw(self, context: Context) -> None:
        super().draw(context)
        self.layout.prop(self, "hide_model")

    def steps(self, context: Context) -> Steps:
        model: Any = model_to_use(context)
        made = yield from self.finished_mesh(model)
        mesh = bpy.data.meshes.new(model.name)
        for material in model.data.materials:
            mesh.materials.append(material)
        smooth = not model.data.polygons or model.data.polygons[0].use_smooth
        meshes.upload(made, mesh, sharp=tree.data(model).settings.style == "SHARP", smooth=smooth)
        if made.colors is not None and not mesh.materials:
            colors.show(mesh)
        baked = plain_copy(model, mesh, "baked")
        baked.hide_render = False
        if self.hide_model:
            model.hide_render = True
            for obj in (model, *tree.members(model)):
                if obj.visible_get():
                    obj.hide_set(True)
        tree.select(context, baked)
        self.report({"INFO"}, f"Baked '{baked.name}': {len(made.faces):,} faces")


class _ToFile:
    filepath: StringProperty(name="File", subtype="FILE_PATH", options={"HIDDEN", "SKIP_SAVE"})
    check_existing: BoolProperty(default=True, options={"HIDDEN"})

    def ending(self) -> str:
        raise NotImplementedError

    def path(self) -> Path:
        path = Path(bpy.path.abspath(self.filepath))
        if not path.name or path.is_dir():
            raise GridhopError("give the name of a file to write")
        return path if path.suffix else path.with_suffix(self.ending())

    def invoke(self: Any, context: Context, event: Event) -> set[Any]:
        try:
            name = bpy.path.clean_name(model_to_use(context).name)
        except GridhopError as error:
            return set(self.refuse(error))
        self.filepath = self.filepath or name + self.ending()
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}


class GRIDHOP_OT_export_mesh(_ToFile, _Finishing):
    """Write the active model's mesh, reduced if you like"""

    bl_idname = "gridhop.export_mesh"
    bl_label = "Export Mesh"
    bl_options: Any = set()

    filter_glob: StringProperty(
        default=";".join(f"*.{name.lower()}" for name, *_ in _FORMATS), options={"HIDDEN"}
    )
    format: EnumProperty(name="Format", description="If the name does not say", items=_FORMATS)
    use_transform: BoolProperty(
        name="World Space", description="Include the model's own transform", default=True
    )

    def ending(self) -> str:
        return f".{self.format.lower()}"

    def check(self, context: Context) -> bool:
        """In the file browser, the name's ending and the format follow each other."""
        path, before = Path(self.filepath), self.filepath
        typed = path.suffix[1:].upper()
        if typed == getattr(self, "_typed", None) and path.name:
            self.filepath = str(path.with_suffix(self.ending()))
        elif typed in (name for name, *_ in _FORMATS):
            self.format = typed
        self._typed = Path(self.filepath).suffix[1:].upper()
        return bool(self.filepath != before)

    def draw(self, context: Context) -> None:
        self.layout.use_property_split = True
        self.layout.prop(self, "format")
        self.layout.prop(self, "use_transform")
        super().draw(context)

    def steps(self, context: Context) -> Steps:
        model, path = model_to_use(context), self.path()
        mesh = yield from self.finished_mesh(model)
        if self.use_transform:
            mesh = meshes.transformed(mesh, np.array(model.matrix_world))
        mesh.save(path)
        self.report({"INFO"}, f"Wrote {path.name}: {len(mesh.faces):,} faces")


class GRIDHOP_OT_export_scene(_ToFile, Operator):
    """Write the active model, as it is at this frame, as a Gridhop scene"""

    bl_idname = "gridhop.export_scene"
    bl_label = "Export Scene"
    bl_options: Any = set()

    filter_glob: StringProperty(default="*.json", options={"HIDDEN"})

    def ending(self) -> str:
        return ".json"

    def run(self, context: Context) -> None:
        path = self.path()
        save_scene(reading.read_scene(model_to_use(context)), path)
        self.report({"INFO"}, f"Wrote {path.name}")


CLASSES = (GRIDHOP_OT_bake, GRIDHOP_OT_export_mesh, GRIDHOP_OT_export_scene)
