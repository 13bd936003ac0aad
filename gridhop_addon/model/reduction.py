"""Fewer faces by Blender's decimation, checked: the result is a solid within the tolerance."""

import math
import warnings
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import bpy
import numpy as np

from gridhop import GridhopError, GridhopWarning, Mesh
from gridhop.arrays import Array

from . import meshes

_FEWEST = 4
_FIRST_STEP, _LAST_STEP = 0.25, 0.9  # shares of the faces that one pass keeps
_CONTRAST = 0.03  # a change of colour across a face that is worth keeping its corners for
_FACES_PER_PIN = 3  # that a vertex which must stay keeps with it
_CHUNK = 5_000  # distances measured in one step


def reduce_mesh(mesh: Mesh, tolerance: float = 0.0, max_faces: int = 0) -> Mesh:
    """Triangles within `tolerance` of the mesh, and no more than `max_faces`; 0 sets no limit.

    Where both are given and conflict, the budget wins.
    """
    steps = reducing(mesh, tolerance, max_faces)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            reduced: Mesh = end.value
            return reduced


def reducing(mesh: Mesh, tolerance: float, max_faces: int) -> Generator[float, None, Mesh]:
    """`reduce_mesh` in steps, each giving a rough share of the work done."""
    if not tolerance >= 0 or max_faces < 0 or 0 < max_faces < _FEWEST:
        raise GridhopError(f"a tolerance cannot be negative, nor a face budget under {_FEWEST}")
    if not len(mesh.faces) or not (tolerance or 0 < max_faces < len(mesh.faces)):
        return mesh
    best = original = replace(mesh, faces=mesh.triangles(), normals=None)
    if tolerance:
        best = yield from _to_tolerance(original, tolerance)
    if 0 < max_faces < len(best.faces):
        best = yield from _to_budget(best, max_faces)
    if mesh.normals is not None:
        best = replace(best, normals=_carried_normals(mesh, original, best))
    return best


def _to_tolerance(original: Mesh, tolerance: float) -> Generator[float, None, Mesh]:
    """Each pass starts from the last good one, so all but the first are cheap."""
    surface, best, share = meshes.bvh_tree(original), original, _FIRST_STEP
    while share <= _LAST_STEP and len(best.faces) > _FEWEST:
        done = 1 - math.log(share) / math.log(_FIRST_STEP) * 0.9
        yield done
        pins = np.flatnonzero(_contrast(best) > _CONTRAST)
        held = min(_FACES_PER_PIN * len(pins), 0.8 * len(best.faces))
        trial = _decimated(best, held + share * (len(best.faces) - held), pins)
        good = len(trial.faces) < len(best.faces) and _is_solid(trial)
        if good:
            corners = trial.vertices[trial.faces]
            middles = (corners + np.roll(corners, 1, axis=1)).reshape(-1, 3) / 2
            probes = np.concatenate([trial.vertices, corners.mean(axis=1), middles])
            good = yield from _within(surface, probes, tolerance, done)
        if good:
            good = yield from _within(meshes.bvh_tree(trial), original.vertices, tolerance, done)
        best, share = (trial, share) if good else (best, math.sqrt(share))
    return best


def _to_budget(best: Mesh, budget: int) -> Generator[float, None, Mesh]:
    aim = budget
    for attempt in range(12):
        yield 0.5
        contrast = _contrast(best)
        pins = np.argsort(-contrast)[: int(0.6 * aim / _FACES_PER_PIN / (attempt + 1))]
        trial = _decimated(best, aim, pins[contrast[pins] > _CONTRAST])
        if len(trial.faces) < len(best.faces) and _is_solid(trial):
            best, aim = trial, budget
        else:
            aim = int(math.sqrt(aim * len(best.faces)))
        if len(best.faces) <= budget:
            return best
    warnings.warn(
        f"the mesh keeps {len(best.faces):,} faces: with {budget:,} it would not be a solid",
        GridhopWarning,
        stacklevel=2,
    )
    return best


def _decimated(mesh: Mesh, faces: float, pins: Array) -> Mesh:
    """About so many faces, among which the vertices `pins` stay."""
    # Blender's thresholds are absolute, so it gets every mesh at one size. A power of two is exact.
    scale = 2.0 ** round(math.log2(256 / np.ptp(mesh.vertices, axis=0).max()))
    source = meshes.new_mesh("Gridhop reduction", replace(mesh, vertices=mesh.vertices * scale))
    obj = bpy.data.objects.new(source.name, source)
    scene = bpy.data.scenes.new(source.name)  # so that the user's is not evaluated
    try:
        scene.collection.objects.link(obj)
        modifier: Any = obj.modifiers.new("Decimate", "DECIMATE")
        modifier.ratio, modifier.use_collapse_triangulate = faces / len(mesh.faces), True
        if len(pins):
            obj.vertex_groups.new(name="Pins").add(pins.tolist(), 1.0, "REPLACE")
            modifier.vertex_group, modifier.invert_vertex_group = "Pins", True
        layer: Any = scene.view_layers[0]
        layer.update()
        found = meshes.download(obj.evaluated_get(layer.depsgraph).data)
    finally:
        bpy.data.scenes.remove(scene)
        bpy.data.objects.remove(obj)
        bpy.data.meshes.remove(source)
    colors = None if found.colors is None else found.colors.clip(0, 1)
    return replace(mesh, vertices=found.vertices / scale, faces=found.faces, colors=colors)


def _contrast(mesh: Mesh) -> Array:
    """How much the colour changes around each vertex. Decimation itself sees only the form."""
    contrast = np.zeros(len(mesh.vertices), np.float32)
    if mesh.colors is not None:
        across = np.ptp(mesh.colors[mesh.faces], axis=1).max(axis=1)
        varied = np.flatnonzero(across)
        np.maximum.at(contrast, mesh.faces[varied], across[varied, None])
    return contrast


def _is_solid(mesh: Mesh) -> bool:
    """Collapsing keeps the topology, but can flatten a small part or land on another vertex."""
    faces, count = mesh.faces.astype(np.int64), len(mesh.vertices)
    ahead = np.roll(faces, -1, axis=1)
    leaving, arriving = np.sort(faces * count + ahead, None), np.sort(ahead * count + faces, None)
    a, b, c = mesh.vertices[faces].astype(float).transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    return bool(
        np.array_equal(leaving, arriving)
        and np.diff(leaving).all()
        and np.bincount(faces.ravel(), minlength=count).min() >= 3
        and normals.any(axis=1).all()
        and np.sum((a - mesh.vertices[0]) * normals) > 0
        and len(np.unique(mesh.vertices, axis=0)) == count
    )


def _within(tree: Any, points: Array, reach: float, done: float) -> Generator[float, None, bool]:
    stride = len(points) // _CHUNK + 1  # spread out, so that a failure shows in the first step
    for start in range(stride):
        if any(tree.find_nearest(p, reach)[0] is None for p in points[start::stride].tolist()):
            return False
        yield done
    return True


def _carried_normals(mesh: Mesh, original: Mesh, reduced: Mesh) -> Array:
    """For each vertex, the normal of the nearest corner of the nearest original face."""
    assert mesh.normals is not None
    surface = meshes.bvh_tree(original)
    corners = original.faces[[surface.find_nearest(p)[2] for p in reduced.vertices.tolist()]]
    gaps = np.linalg.norm(original.vertices[corners] - reduced.vertices[:, None], axis=2)
    return np.asarray(mesh.normals[corners[np.arange(len(corners)), gaps.argmin(axis=1)]])
