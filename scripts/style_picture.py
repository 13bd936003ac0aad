"""Render docs/images/styles.png: one part in the three styles, shaded and with its edges."""

import sys
from pathlib import Path
from typing import Any

import bpy
import studio

import gridhop as gh

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from gridhop_addon.model.meshes import new_mesh  # noqa: E402


def main() -> None:
    body = gh.box((1, 1, 0.5)) | gh.cylinder(0.32, 1) | gh.box((1.5, 0.4, 0.08))
    part = body - gh.cylinder(0.17, 2) - gh.sphere(0.3).translate((0.5, -0.5, 0.25))
    part = part.rotate(-35).rotate(-55, "x")
    bpy.ops.wm.read_homefile(use_empty=True)
    scene: Any = bpy.context.scene
    for column, style in enumerate(("triangles", "quads", "sharp")):
        mesh = gh.polygonize(part, 28, style=style)
        for row, wire in ((1, False), (-1, False), (-1, True)):
            obj = studio.place(new_mesh(style, mesh, sharp=style == "sharp"))
            obj.location = 1.65 * (column - 1), 0.72 * row, 0
            obj.color = (0.02, 0.03, 0.06, 1) if wire else (0.75, 0.82, 0.95, 1)
            if wire:
                obj.modifiers.new("Edges", "WIREFRAME").thickness = 0.005
                obj.modifiers["Edges"].use_even_offset = False
    scene.camera = camera = studio.place(bpy.data.cameras.new("Camera"))
    camera.location.z, camera.data.type, camera.data.ortho_scale = 5, "ORTHO", 5
    scene.display.shading.color_type, scene.view_settings.view_transform = "OBJECT", "Standard"
    render = scene.render
    render.engine, render.film_transparent, render.dither_intensity = "BLENDER_WORKBENCH", True, 0
    render.resolution_x, render.resolution_y, render.image_settings.compression = 1100, 640, 100
    render.filepath = str(ROOT / "docs/images/styles.png")
    bpy.ops.render.render(write_still=True)


if __name__ == "__main__":
    main()
