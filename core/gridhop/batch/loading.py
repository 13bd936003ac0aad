"""A source → the scene to mesh, with what the command line asks of every input."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridhop.batch.hooks import Host
from gridhop.batch.source import Source
from gridhop.batch.task import UP_AXES, Options
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.files import Scene, load_scene
from gridhop.files.surfaces import is_mesh
from gridhop.files.volumes import is_volume
from gridhop.neural import OVERRIDES
from gridhop.shapes import Shape
from gridhop.shapes.meshed import FromMesh
from gridhop.shapes.sampled import Neural
from gridhop.shapes.volume import FromVolume
from gridhop.shapes.walls import Offset, Shell
from gridhop.surfaces.data import MeshData


def scene_of(source: Source, overrides: Mapping[str, str], host: Host) -> Scene:
    if source.error:
        raise GridhopError(source.error)
    if source.path and source.scene is None and not is_mesh(source.path):
        if not (is_volume(source.path) or "array" in overrides):
            _warn_unused([name for name in overrides if name not in OVERRIDES], "volumes")
            overrides = {name: text for name, text in overrides.items() if name in OVERRIDES}
        return load_scene(source.path, **overrides)
    _warn_unused(list(overrides), "files of networks and volumes")
    if source.scene:
        return source.scene
    assert source.path
    return Scene(FromMesh(host.read_mesh(source.path)))


def guesses_of(shape: Shape) -> Mapping[str, str]:
    if isinstance(shape, FromVolume):
        return {name: text for name, (text, how) in shape.volume.facts.items() if how == "guessed"}
    return shape.network.guesses if isinstance(shape, Neural) else {}


def altered(scene: Scene, options: Options) -> Scene:
    shape = scene.shape
    if isinstance(shape, Neural):
        shape = replace(shape, offset=shape.offset + options.offset)
    elif options.offset:
        warnings.warn("this is not a network, so --offset had no effect", GridhopWarning, 2)
    if options.thicken:
        shape = _thickened(shape, options.thicken)
    if options.hollow:
        shape = shape.modify(Shell(options.hollow))
    if options.up_axis != "z":
        shape = shape.rotate(*UP_AXES[options.up_axis])
    return Scene(shape, replace(scene.settings, **options.settings))


def _thickened(shape: Shape, thickness: float) -> Shape:
    """Half goes to each side: of the faces of an open mesh, or else of the solid."""
    if isinstance(shape, FromMesh) and shape.changed().keys() == {"mesh"} and _is_open(shape.mesh):
        return replace(shape, thickness=thickness)
    return shape.modify(Offset(thickness / 2))


def _is_open(mesh: MeshData) -> bool:
    """Whether it has a rim, or is a sheet with faces on both sides, once it is welded."""
    points, welded = np.unique(mesh.vertices, axis=0, return_inverse=True)
    faces = np.unique(np.sort(welded.ravel().astype(np.int64)[mesh.faces], axis=1), axis=0)
    faces = faces[(faces[:, 0] < faces[:, 1]) & (faces[:, 1] < faces[:, 2])]
    edges = faces[:, [0, 0, 1]] * len(points) + faces[:, [1, 2, 2]]
    return bool((np.unique(edges, return_counts=True)[1] == 1).any())


def _warn_unused(names: list[str], use: str) -> None:
    if names:
        warnings.warn(f"--set had no effect: {', '.join(names)} is for {use}", GridhopWarning, 3)
