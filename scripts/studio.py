"""A camera, lights and a floor for pictures of a model, rendered headless with Cycles."""

import math
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils import Euler, Vector

_LENS = 70  # millimetres, on a sensor of 36


def stage(subject: Any, turn: float = 30, height: float = 20, floor: bool = True) -> None:
    """Frame an object, as seen from so many degrees to the right of the front, and above."""
    scene: Any = bpy.context.scene
    scene.view_layers[0].update()
    local = np.empty((len(subject.data.vertices), 3), np.float32)
    subject.data.vertices.foreach_get("co", local.ravel())
    matrix = np.array(subject.matrix_world)
    points = local @ matrix[:3, :3].T + matrix[:3, 3]

    scene.camera = camera = _aimed(bpy.data.cameras.new("Camera"), turn, height)
    camera.data.lens, camera.data.sensor_fit = _LENS, "VERTICAL"
    camera.data.sensor_height = 36
    axes = np.array(camera.rotation_euler.to_matrix())
    seen = points @ axes
    middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
    seen -= middle
    distance = (abs(seen[:, :2]).max(axis=1) * 1.12 * _LENS / 18 + seen[:, 2]).max()
    camera.location = Vector(axes @ (middle + (0, 0, distance)))

    # One sun and an even sky: more lights would need a denoiser, which not every build has.
    sun = _aimed(bpy.data.lights.new("Sun", "SUN"), turn - 40, 50)
    sun.data.energy, sun.data.angle = 2.3, math.radians(25)
    world = _with_nodes(bpy.data.worlds.new("Studio"))
    world.cycles.sampling_method = "NONE"
    world.node_tree.nodes["Background"].inputs["Color"].default_value = 0.42, 0.44, 0.5, 1
    scene.world, scene.render.film_transparent = world, not floor
    if floor:
        _floor(float(points[:, 2].min()), 100 * float(distance))


def render(path: Path, width: int, height: int, samples: int) -> None:
    scene: Any = bpy.context.scene
    scene.render.engine, scene.render.filepath = "CYCLES", str(path.absolute())
    scene.render.resolution_x, scene.render.resolution_y = width, height
    scene.render.image_settings.file_format = path.suffix[1:].upper()
    scene.render.image_settings.color_mode, scene.render.dither_intensity = "RGBA", 0
    scene.cycles.samples, scene.cycles.use_denoising, scene.cycles.max_bounces = samples, False, 3
    scene.view_settings.view_transform = "Standard"
    bpy.ops.render.render(write_still=True)


def place(data: Any) -> Any:
    """An object in the scene for a mesh, a camera or a light."""
    scene: Any = bpy.context.scene
    obj = bpy.data.objects.new(data.name, data)
    scene.collection.objects.link(obj)
    return obj


def _aimed(data: Any, turn: float, height: float) -> Any:
    obj = place(data)
    obj.rotation_euler = Euler((math.radians(90 - height), 0, math.radians(turn)))
    return obj


def _floor(level: float, reach: float) -> None:
    mesh = bpy.data.meshes.new("Floor")
    corners = [(x * reach, y * reach, level) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    mesh.from_pydata(corners, [], [(0, 1, 2, 3)])
    paint: Any = _with_nodes(bpy.data.materials.new("Floor"))
    surface = paint.node_tree.nodes["Principled BSDF"].inputs
    surface["Base Color"].default_value = 0.3, 0.38, 0.48, 1
    surface["Specular IOR Level"].default_value = 0
    mesh.materials.append(paint)
    place(mesh)


def _with_nodes(block: Any) -> Any:
    if block.node_tree is None:  # before Blender 5.0
        block.use_nodes = True
    return block
