"""Outputs that only Blender writes. Each starts from an empty file."""

import base64
import json
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import bpy
from bpy.types import Object
from mathutils import Matrix

from gridhop import GridhopError, Mesh
from gridhop.host import Array, Look, MeshJob, Scene, atomic_file, plain_name

from ..live import remeshing
from ..model import building, colors, looks, meshes, reading
from . import session

_EXPORTERS: dict[str, tuple[str, dict[str, Any]]] = {
    ".blend": ("wm.save_as_mainfile", {"copy": True}),
    ".gltf": ("export_scene.gltf", {"export_format": "GLTF_SEPARATE"}),
    ".fbx": ("export_scene.fbx", {}),
    **dict.fromkeys((".usd", ".usda", ".usdc", ".usdz"), ("wm.usd_export", {})),
    ".abc": ("wm.alembic_export", {"start": 1, "end": 1}),
}


def endings() -> list[str]:
    return [ending for ending, (operator, _) in _EXPORTERS.items() if session.exists(operator)]


def save_model(scene: Scene, mesh: Mesh, matrix: Array | None, path: Path) -> None:
    """A .blend whose model can be edited further, and has its mesh already."""
    session.empty_file()
    model = building.new_model(scene, plain_name(path.stem))
    if matrix is not None:
        model.matrix_world = Matrix(matrix.tolist())
    target = remeshing.read_target(model, reading.evaluate(model))
    done = MeshJob(target.shape, target.settings, interactive=False)
    done.mesh = mesh
    remeshing.deliver(model, done, target)
    _write(model, path)


def export(mesh: Mesh, sharp: bool, known: Mapping[str, Look], path: Path) -> None:
    session.empty_file()
    for name in filter(None, mesh.material_names):
        _restore(looks.named(name), known.get(name))
    data = meshes.new_mesh(plain_name(path.stem), mesh, sharp=sharp)
    if mesh.colors is not None:
        colors.show(data)
    obj = bpy.data.objects.new(data.name, data)
    context = bpy.context
    context.scene.collection.objects.link(obj)
    _write(obj, path)


def _restore(material: bpy.types.Material, look: Look | None) -> None:
    """The input's own materials went with its file, and only their plain values are known."""
    if look is None:
        return
    nodes = material.node_tree
    inputs = next(node for node in nodes.nodes if node.type == "BSDF_PRINCIPLED").inputs
    values = {
        "Metallic": look.metallic,
        "Roughness": look.roughness,
        "Transmission Weight": look.transmission,
        "IOR": look.ior,
        "Alpha": look.alpha,
        "Emission Color": (*look.emission, 1),
        "Emission Strength": 1,
    }
    if look.color:
        values["Base Color"] = (*look.color, 1)
        for link in inputs["Base Color"].links:
            nodes.links.remove(link)
    for key, value in values.items():
        inputs[key].default_value = value


def _write(obj: Object, path: Path) -> None:
    context = bpy.context
    context.view_layer.objects.active = obj
    obj.select_set(True)
    operator, arguments = _EXPORTERS[path.suffix.lower()]
    # Not every exporter notices a full disk, so each writes to a scratch folder, and the copy to
    # the user's disk is ours.
    with tempfile.TemporaryDirectory() as scratch:
        main = Path(scratch, path.stem + path.suffix.lower())
        try:
            session.run(operator, filepath=str(main), **arguments)
            if not main.is_file() or shutil.disk_usage(scratch).free < 1_000_000:
                raise GridhopError(
                    f"Blender's exporter failed; is there room in {main.parent.parent}?"
                )
        except GridhopError as error:
            raise GridhopError(f"cannot write {path}: {error}") from error
        if path.suffix.lower() == ".gltf":
            _embed_buffers(main)
        with atomic_file(path) as stream, main.open("rb") as written:
            shutil.copyfileobj(written, stream)


def _embed_buffers(file: Path) -> None:
    """Two files cannot be replaced at one stroke, so the .bin goes inside."""
    document = json.loads(file.read_bytes())
    for buffer in document.get("buffers", ()):
        data = base64.b64encode(file.with_name(unquote(buffer["uri"])).read_bytes())
        buffer["uri"] = "data:application/octet-stream;base64," + data.decode()
    file.write_text(json.dumps(document), "utf-8")
