"""A mesh becomes a neural shape."""

from typing import Any

import numpy as np
from bpy.props import BoolProperty, FloatProperty, IntProperty
from bpy.types import Context, Event
from mathutils import Matrix

from gridhop import GridhopError
from gridhop.host import FitJob, Neural, Scene

from ..model import meshes, tree
from .adding import start_model
from .base import Stepped, Steps
from .meshing import mesh_soon


class GRIDHOP_OT_fit(Stepped):
    """Train a small network on the active mesh, to blend and cut it like any other shape"""

    bl_idname = "gridhop.fit"
    bl_label = "Fit Neural Shape"
    bl_options = {"UNDO"}

    width: IntProperty(
        name="Width",
        description="Neurons in each layer. More hold finer detail, and are slower to mesh",
        default=64,
        min=4,
        max=1024,
        soft_max=256,
    )
    layers: IntProperty(name="Layers", description="Depth of the network", default=8, min=2, max=32)
    effort: FloatProperty(
        name="Effort",
        description="How long to train: 2 takes twice as long as 1, and fits more closely",
        default=1.0,
        min=0.001,
        max=1000,
        soft_min=0.1,
        soft_max=10,
    )
    hide_source: BoolProperty(
        name="Hide Source",
        description="Hide the mesh, which is in the same place as the result",
        default=True,
    )

    @classmethod
    def poll(cls, context: Context) -> bool:
        obj = tree.active(context)
        usable = obj and obj.type == "MESH" and not tree.is_shape(obj)
        return super().poll(context) and cls.require(usable, "Select a mesh to fit")

    def invoke(self, context: Context, event: Event) -> set[Any]:
        return context.window_manager.invoke_props_dialog(self, confirm_text="Fit")

    def steps(self, context: Context) -> Steps:
        source = tree.active(context)
        mesh = meshes.download(source.evaluated_get(context.evaluated_depsgraph_get()).data)
        if not len(mesh.faces):
            raise GridhopError(f"{source.name} has no faces to fit")
        # Scale and shear go into the vertices, so that distances are true ones.
        location, rotation, _ = source.matrix_world.decompose()
        place = Matrix.LocRotScale(location, rotation, None)
        mesh = meshes.transformed(mesh, np.array(place.inverted() @ source.matrix_world))
        chosen = {name: getattr(self, name) for name in ("width", "layers", "effort")}
        job = FitJob(mesh.vertices, mesh.faces, **chosen)
        yield from job
        shape = Neural(job.network, name=f"{source.name} network")
        model = start_model(context, Scene(shape), f"{source.name} fitted")
        model.matrix_world = place
        if self.hide_source and source.visible_get():
            source.hide_set(True)
            source.hide_render = True
        mesh_soon(self, model)
        self.report({"INFO"}, f"Surface error: {job.error}")


CLASSES = (GRIDHOP_OT_fit,)
