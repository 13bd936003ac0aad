"""Runs on any system's bpy: installs zips in turn into a scratch profile, and meshes with each.

inside.py OUT MODEL,... STYLE,... ZIP...
"""

import os
import sys
from pathlib import Path

import numpy as np

out, models, styles, *zips = sys.argv[1:]
profile = Path(out, "profile").absolute()
profile.mkdir(parents=True)
os.environ["BLENDER_USER_RESOURCES"] = str(profile)
sys.path[:] = [folder for folder in sys.path if not Path(folder, "gridhop").is_dir()]

import bpy  # noqa: E402 - it reads the place of its profile as it is imported


def record(name, model):
    vertices = np.empty((len(model.data.vertices), 3), np.float32)
    corners = np.empty(len(model.data.loops), np.int32)
    model.data.vertices.foreach_get("co", vertices.ravel())
    model.data.loops.foreach_get("vertex_index", corners)
    faces = corners.reshape(len(model.data.polygons), -1)
    np.savez(Path(out, name), vertices=vertices, faces=faces)


bpy.ops.wm.read_homefile(use_empty=True)
for archive in zips:
    bpy.ops.extensions.package_install_files(
        filepath=os.path.abspath(archive), repo="user_default", enable_on_install=True
    )
    core = sys.modules["gridhop"]
    assert Path(core.__file__).is_relative_to(profile), core.__file__
    for name in models.split(","):
        # After an update, the model that the earlier version made is meshed again.
        if archive == zips[0] and os.path.isfile(name):
            bpy.ops.gridhop.import_file(filepath=name)
        elif archive == zips[0]:
            bpy.ops.gridhop.add_example(name=name)
        model = bpy.context.object
        model.gridhop.settings.resolution = 96 + zips.index(archive)
        for style in styles.split(","):
            model.gridhop.settings.style = style.upper()
            bpy.ops.gridhop.remesh()
            record(f"{core.__version__}-{Path(name).stem}-{style}.npz", model)
bpy.ops.preferences.addon_disable(module="bl_ext.user_default.gridhop")
