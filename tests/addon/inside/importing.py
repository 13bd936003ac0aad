"""Runs inside headless Blender: the installed extension meshes a blend, and any files given."""

import sys
from pathlib import Path

import bpy
import numpy as np

out, *files = map(Path, sys.argv[sys.argv.index("--") + 1 :])


def record(name, model):
    faces = [face.vertices[:] for face in model.data.polygons]
    np.savez(out / name, vertices=[v.co[:] for v in model.data.vertices], faces=faces)


bpy.ops.gridhop.add_shape(kind="BOX")
bpy.ops.gridhop.add_shape(kind="SPHERE", blend=0.2)
bpy.context.object.location.z = 0.5
bpy.ops.gridhop.remesh()
record("blend", bpy.context.object.parent)

for file in files:
    bpy.ops.gridhop.import_file(filepath=str(file))
    record(file.stem, bpy.context.object)
