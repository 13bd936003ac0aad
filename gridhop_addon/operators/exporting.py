"""A model's ways out: a plain object, a mesh file, or a scene file."""

from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty, StringProperty
from bpy.types import Context, Event, Object

from gridhop import GridhopError, Mesh
from gridhop.host import MeshJob, save_scene, write_mesh

from ..live import overlay
from ..model import (
    colors,
    edits,
    finishing,
    materials,
    meshes,
    moments,
    reading,
    reduction,
    tree,
    units,
)
from .base import Operator, Stepped, Steps, current_model, model_to_use
from .meshing import plain_copy

_FORMATS = [
    ("STL", "STL", "Triangles alone, for printing"),
    ("OBJ", "OBJ", "Keeps quads and normals"),
    ("PLY", "PLY", "Keeps quads, normals and colours"),
    ("GLB", "glTF Binary", "Keeps normals, colours and materials"),
    ("3MF", "3MF", "Keeps colours, for printing"),
]


class _Finishing(Stepped):
    """Makes the model's mesh afresh unless it was edited by hand, and reduces it if asked."""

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

    @property
    def reduces(self) -> bool:
        return bool(self.tolerance or self.max_faces)

    def is_kept(self, model: Object) -> bool:
        """Whether the mesh that the model has is the one to use."""
        edited = bool(model.data.polygons and edits.found(model))
        if edited and self.use_render_resolution:
            self.report({"WARNING"}, "The mesh was edited by hand, so it keeps its resolution")
        return edited or bool(model.data.polygons and not tree.members(model))

    def fresh_mesh(self, model: Object) -> Generator[float, None, Mesh]:
        scene = reading.read_scene(model, render=self.use_render_resolution)
        job = MeshJob(scene.shape, scene.settings)
        for done in job:
            yield (0.2 if self.reduces else 1.0) * done
        if not len(job.mesh.faces):
            raise GridhopError(f"{model.name}: {'; '.join(job.warnings)}")
        for warning in job.warnings:
            self.report({"WARNING"}, warning)
        matrix = tree.applied(model)
        return meshes.transformed(job.mesh, np.array(matrix)) if matrix else job.mesh

    def reduced(self, mesh: Mesh) -> Generator[float, None, Mesh]:
        return reduction.reducing(mesh, self.tolerance, self.max_faces)


def _copy(model: Any, made: Mesh | None, suffix: str) -> Any:
    """An ordinary object with the model's materials and modifiers, and this mesh or its own."""
    mesh = model.data.copy()
    if made is not None:
        gains_color = made.colors is not None and colors.COLOR not in mesh.attributes
        materials.upload(made, mesh, sharp=tree.data(model).settings.style == "SHARP")
        if gains_color:
            colors.show(mesh)
    moments.drop(mesh)
    copy = plain_copy(model, mesh, suffix)
    for modifier in [m for m in copy.modifiers if overlay.is_ours(m)]:
        copy.modifiers.remove(modifier)
    return copy


def _as_seen(model: Object, made: Mesh | None) -> Mesh:
    with finishing.scratch(_copy(model, made, "seen")) as copy:
        mesh = finishing.as_seen(copy)
    if not len(mesh.faces):
        raise GridhopError(f"{model.name}: its modifiers leave no faces")
    return mesh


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
        model = model_to_use(context)
        if not self.is_kept(model):
            made = yield from self.reduced((yield from self.fresh_mesh(model)))
            baked = _copy(model, made, "baked")
        elif self.reduces:  # which ends shape keys and Multires, so all that is seen is applied
            made = yield from self.reduced(_as_seen(model, None))
            baked = _copy(model, None, "baked")
            baked.shape_key_clear()
            baked.modifiers.clear()
            meshes.upload(made, baked.data, smooth=model.data.polygons[0].use_smooth)
            with finishing.scratch(_copy(model, None, "seen")) as source:
                finishing.carry_over(source, baked)
        else:
            baked = _copy(model, None, "baked")
        baked.hide_render = False
        if self.hide_model:
            model.hide_render = True
            for obj in (model, *tree.members(model)):
                if obj.visible_get():
                    obj.hide_set(True)
        tree.select(context, baked)
        self.report({"INFO"}, f"Baked '{baked.name}': {len(baked.data.polygons):,} faces")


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
    scale: FloatProperty(
        name="Scale",
        description="The file's units for each of Blender's; 0 to go by the scene's units",
        min=0,
        precision=4,
        options={"SKIP_SAVE"},
    )

    def factor(self, context: Context, ending: str) -> float:
        return float(f"{self.scale:.7g}") or units.export_scale(context.scene, ending)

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
        self.layout.use_property_split, self.layout.use_property_decorate = True, False
        self.layout.prop(self, "format")
        self.layout.prop(self, "use_transform")
        self.layout.prop(self, "scale", text="Scale" if self.scale else "Scale (Auto)")
        if model := current_model(context):
            sides = _sides(model, self.use_transform) * self.factor(context, self.ending())
            size = " × ".join(f"{side:.4g}" for side in sides)
            self.layout.label(text=f"Size: {size} {units.NAMES.get(self.ending(), 'units')}")
        super().draw(context)

    def steps(self, context: Context) -> Steps:
        model, path = model_to_use(context), self.path()
        mesh = None if self.is_kept(model) else (yield from self.fresh_mesh(model))
        if mesh is None or any(m.show_viewport and not overlay.is_ours(m) for m in model.modifiers):
            mesh = _as_seen(model, mesh)
        if model.data.uv_layers:
            self.report({"WARNING"}, "UVs are left out; for them, use Blender's own exporters")
        mesh = yield from self.reduced(mesh)
        if self.use_transform:
            mesh = meshes.transformed(mesh, np.array(model.matrix_world))
        slots = model.material_slots[materials.own_slot(tree.mesh(model)) :]
        own, factor = slots[0].material if slots else None, self.factor(context, path.suffix)
        write_mesh(finishing.polygons(mesh, own, factor), path)
        self.report({"INFO"}, f"Wrote {path.name}: {len(mesh.faces):,} faces")


def _sides(model: Object, in_world: bool) -> Any:
    depsgraph: Any = bpy.context.view_layer.depsgraph  # as it is: drawing must not evaluate
    now: Any = model.evaluated_get(depsgraph)
    points = meshes.positions(now.data if now.data.vertices else tree.mesh(model))
    points = points @ np.array(model.matrix_world.to_3x3()).T if in_world else points
    return np.ptp(points, axis=0) if len(points) else np.zeros(3)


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
        model = model_to_use(context)
        scene = reading.read_scene(model)
        if matrix := tree.applied(model):
            scene = replace(scene, shape=scene.shape.transform(np.array(matrix)))
        save_scene(scene, path)
        self.report({"INFO"}, f"Wrote {path.name}")


CLASSES = (GRIDHOP_OT_bake, GRIDHOP_OT_export_mesh, GRIDHOP_OT_export_scene)
