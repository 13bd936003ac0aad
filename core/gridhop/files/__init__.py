"""Files in and out: scenes, formulas and networks. Meshes are written by `writers`.

text, lenient_json   bytes → text → JSON, as people really save and type them
scene                what a scene is, and the names that its format uses
scene_reader, scene_writer, schema
"""

import os
import re
import warnings
from pathlib import Path
from typing import Any

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.files.scene import Scene
from gridhop.files.scene_reader import SceneReader
from gridhop.files.scene_writer import write_scene
from gridhop.files.text import read_text
from gridhop.neural import is_network, load_network
from gridhop.neural.overrides import as_text
from gridhop.paths import PathLike, as_path, atomic_file
from gridhop.shapes.formula import Formula
from gridhop.shapes.sampled import Neural
from gridhop.shapes.shape import Shape

__all__ = ["Scene", "load", "load_scene", "save", "save_scene"]

# A formula may open with a brace too, but it never holds a quote or a colon outside a comment.
_JSON = re.compile(r"""\s*(?:/[/*]|[{\[][^#"“':]*["“':]|\{\s*\})""")
_MESH_ENDINGS = (".stl", ".obj", ".ply", ".glb", ".gltf", ".3mf", ".fbx", ".off")


def load(path: PathLike, **network_overrides: Any) -> Shape:
    """Open a scene, a formula or a network. Overrides say what a network's file does not."""
    return load_scene(path, **network_overrides).shape


def save(shape: Shape, path: PathLike) -> None:
    """Write a shape as a scene (.json), or a loaded or fitted network alone (.safetensors)."""
    file = as_path(path)
    if not isinstance(shape, Shape):
        hint = "; a mesh has its own save method" if hasattr(shape, "faces") else ""
        raise GridhopError(f"expected a shape to save, not {type(shape).__name__}{hint}")
    if file.suffix.lower() == ".json":
        save_scene(Scene(shape), file)
    elif file.suffix.lower() != ".safetensors":
        raise GridhopError(
            f"cannot save a shape as {file.name}: end the name in .json, or in .safetensors for a "
            "network; for a mesh file, use polygonize(shape).save(path)"
        )
    elif not isinstance(shape, Neural) or shape.changed().keys() - {"network", "name"}:
        raise GridhopError(
            f"{file.name} can hold only a network as it was loaded or fitted; save this "
            f"{shape.label} as .json, which keeps all of it"
        )
    else:
        with atomic_file(file) as stream:
            stream.write(shape.network.to_bytes())


def load_scene(path: PathLike, **network_overrides: Any) -> Scene:
    """Any input file, with the meshing settings that it holds."""
    file, overrides = as_path(path), as_text(network_overrides)
    if is_network(file):
        return Scene(Neural(load_network(file, **overrides)))
    reader = SceneReader(file.parent, overrides)
    try:
        scene = _read_text_file(file, reader)
    except GridhopError as error:
        raise GridhopError(f"{file}: {error}") from None
    if overrides and not reader.networks:
        unused = f"{file} holds no network, so {', '.join(overrides)} had no effect"
        warnings.warn(unused, GridhopWarning, stacklevel=2)
    return scene


def save_scene(scene: Scene, path: PathLike) -> None:
    """Write a scene file, and beside it the networks that it uses."""
    write_scene(scene, as_path(path))


def formula_scene(text: str) -> Scene:
    try:
        return Scene(Formula(text))
    except GridhopError as error:
        raise GridhopError(str(error).replace("formula: text", "the formula", 1)) from None


def _read_text_file(file: Path, reader: SceneReader) -> Scene:
    ending = file.suffix.lower()
    if ending in _MESH_ENDINGS and os.path.isfile(file):
        raise GridhopError("this is a mesh already; `gridhop fit` turns one into a network")
    text = read_text(file)
    if ending == ".json" or _JSON.match(text):
        return reader.read(text)
    return formula_scene(text.rstrip())
