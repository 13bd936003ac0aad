"""Files in and out: scenes, formulas, networks, meshes and volumes. `writers` writes results.

text, lenient_json   bytes → text → JSON, as people really save and type them
scene                what a scene is, and the names that its format uses
scene_reader, scene_writer, schema
surfaces, volumes    meshes and sampled volumes as input; `arrays` opens their containers
"""

import re
import warnings
from pathlib import Path
from typing import Any

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.files.scene import Scene
from gridhop.files.scene_reader import SceneReader
from gridhop.files.scene_writer import write_scene
from gridhop.files.surfaces import is_mesh, load_mesh
from gridhop.files.text import read_text
from gridhop.files.volumes import VOLUME_OVERRIDES, is_volume, load_volume
from gridhop.neural import OVERRIDES, is_network, load_network
from gridhop.neural.overrides import as_text
from gridhop.paths import PathLike, as_path, atomic_file
from gridhop.shapes.formula import Formula
from gridhop.shapes.meshed import FromMesh
from gridhop.shapes.sampled import Neural
from gridhop.shapes.shape import Shape
from gridhop.shapes.volume import FromVolume

__all__ = ["Scene", "load", "load_scene", "save", "save_scene"]

# A formula may open with a brace too, but it never holds a quote or a colon outside a comment.
_JSON = re.compile(r"""\s*(?:/[/*]|[{\[][^#"“':]*["“':]|\{\s*\})""")


def load(path: PathLike, **network_overrides: Any) -> Shape:
    """Open a scene, a formula, a network, a mesh or a volume.

    Overrides say what the file of a network or a volume does not; a mesh takes `thickness`.
    """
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
            stream.writelines(shape.network.pieces())


def load_scene(path: PathLike, **network_overrides: Any) -> Scene:
    """Any input file, with the meshing settings that it holds."""
    file = as_path(path)
    if is_mesh(file):
        thickness = network_overrides.pop("thickness", None) or 0.0
        _warn_unused(file, as_text(network_overrides))
        return Scene(FromMesh(load_mesh(file), thickness))
    if is_volume(file) or network_overrides.get("array"):
        names = [name for name in network_overrides if name not in VOLUME_OVERRIDES]
        unused = {name: network_overrides.pop(name) for name in names if name in OVERRIDES}
        _warn_unused(file, as_text(unused))
        return Scene(FromVolume(load_volume(file, **network_overrides)))
    overrides = as_text(network_overrides)
    if is_network(file):
        return Scene(Neural(load_network(file, **overrides)))
    reader = SceneReader(file.parent, overrides)
    try:
        scene = _read_text_file(file, reader)
    except GridhopError as error:
        raise GridhopError(f"{file}: {error}") from None
    if not reader.networks:
        _warn_unused(file, overrides)
    return scene


def save_scene(scene: Scene, path: PathLike) -> None:
    """Write a scene file, and beside it the networks, meshes and volumes that it uses."""
    write_scene(scene, as_path(path))


def formula_scene(text: str) -> Scene:
    try:
        return Scene(Formula(text))
    except GridhopError as error:
        raise GridhopError(str(error).replace("formula: text", "the formula", 1)) from None


def _warn_unused(file: Path, overrides: dict[str, str]) -> None:
    if overrides:
        unused = f"{file} holds no network, so {', '.join(overrides)} had no effect"
        warnings.warn(unused, GridhopWarning, stacklevel=3)


def _read_text_file(file: Path, reader: SceneReader) -> Scene:
    text = read_text(file)
    if file.suffix.lower() == ".json" or _JSON.match(text):
        return reader.read(text)
    return formula_scene(text.rstrip())
