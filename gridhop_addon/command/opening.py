"""Inputs that only Blender reads: the models in a .blend file, and meshes."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Object

from gridhop import GridhopError
from gridhop.host import BLEND_MARKS, Look, MeshData, Selection, Source, signals, suggest

from ..live import remeshing
from ..model import looks, meshes, reading, tree, units
from . import session

_AS_STORED = {"forward_axis": "Y", "up_axis": "Z"}
_IMPORTERS: dict[str, tuple[str, dict[str, Any]]] = {
    ".obj": ("wm.obj_import", _AS_STORED),
    ".stl": ("wm.stl_import", _AS_STORED),
    ".ply": ("wm.ply_import", _AS_STORED),
    ".glb": ("import_scene.gltf", {}),
    ".gltf": ("import_scene.gltf", {}),
    ".fbx": ("import_scene.fbx", {}),
}


def is_blend(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(8).startswith(BLEND_MARKS) or path.suffix.lower() == ".blend"
    except OSError:
        return False  # and the attempt to load it will say why


def models_in(file: Source, selection: Selection) -> list[Source]:
    """Each model at each frame, read at once: a shape is small, and opening a file is not."""
    assert file.path
    session.run("wm.open_mainfile", filepath=str(file.path.absolute()), load_ui=False)
    scene = bpy.context.scene
    every = {model.name: model for model in scene.objects if tree.is_model(model)}
    if not every:
        raise GridhopError(f"its scene '{scene.name}' holds no Gridhop model")
    bases, scales = {}, {ending: units.export_scale(scene, ending) for ending in units.NAMES}
    for name in selection.models or sorted(every):
        model = every[_spelt(name, list(every))]
        safe = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", model.name)
        stem = f"{file.name}-{safe}" if len(every) > 1 else file.name
        bases[model] = replace(
            file, name=stem, model=model.name, warnings=_left_out(model), scales=scales
        )
    for model in tree.models(scene):
        tree.data(model).live = False  # or each change of frame would mesh it too
    frames: list[int | None] = [None]
    if selection.frames is not None:
        own = range(scene.frame_start, scene.frame_end + 1, scene.frame_step)
        frames = list(dict.fromkeys(f for each in selection.frames or [own] for f in each))
    sources = []
    for frame in frames:
        if frame is not None:
            scene.frame_set(frame)
            signals.check()
        sources += [_read(m, replace(base, frame=frame), selection) for m, base in bases.items()]
    sources.sort(key=lambda source: source.model)  # so that each frame follows its like
    if bpy.app.autoexec_fail:
        note = "its Python drivers or scripts were not run; if you trust it, start Blender with -y"
        sources = [replace(source, warnings=(*source.warnings, note)) for source in sources]
    return sources


def _spelt(name: str, names: list[str]) -> str:
    alike = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
    if len(alike) != 1:
        raise GridhopError(f"it has no model '{name}'; {suggest(name, names)}")
    return alike[0]


def _left_out(model: Object) -> tuple[str, ...]:
    added = [f"its {modifier.name} modifier" for modifier in model.modifiers]
    added += ["its hand edits"] if remeshing.has_hand_edits(model) else []
    return (f"the mesh is made from the shapes alone, without {', '.join(added)}",) * bool(added)


def _read(model: Object, source: Source, selection: Selection) -> Source:
    try:
        scene = reading.read_scene(model, render=selection.render)
    except GridhopError as error:
        return replace(source, error=str(error))
    matrix = np.array(
        (tree.applied(model) or tree.IDENTITY) if selection.local_space else tree.frame(model)
    )
    unmoved = (matrix == np.eye(4)).all()
    return replace(source, scene=scene, matrix=None if unmoved else matrix, looks=_looks(model))


def _looks(model: Object) -> dict[str, Look]:
    """The shapes' materials by name, and under no name the model's own."""
    given = filter(None, (tree.data(obj).material for obj in tree.members(model)))
    found = {material.name: looks.look(material) for material in given}
    slots = (slot.material for slot in model.material_slots if slot.material)
    own = next((material for material in slots if material.name not in found), None)
    return found | ({"": looks.look(own)} if own else {})


def can_import(path: Path) -> bool:
    return path.suffix.lower() in _IMPORTERS


def imported(path: Path) -> MeshData:
    if not path.is_file():
        raise GridhopError("there is no such file")
    operator, arguments = _IMPORTERS[path.suffix.lower()]
    session.empty_file()
    session.run(operator, filepath=str(path.absolute()), **arguments)
    context = bpy.context
    context.view_layer.update()
    parts = [
        meshes.transformed(meshes.download(obj.data), np.array(obj.matrix_world))
        for obj in context.scene.objects
        if obj.type == "MESH" and obj.data.polygons
    ]
    if not parts:
        raise GridhopError("the file holds no faces")
    starts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])], dtype=np.int64)
    faces = np.vstack([p.triangles() + start for p, start in zip(parts, starts, strict=True)])
    colors = [np.full(p.vertices.shape, 0.8) if p.colors is None else p.colors for p in parts]
    painted = np.vstack(colors) if any(part.colors is not None for part in parts) else None
    return MeshData(np.vstack([part.vertices for part in parts]), faces, painted)
