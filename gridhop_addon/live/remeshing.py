"""Brings one model's mesh up to date, and keeps what the panel says about it."""

import threading
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import bpy
import numpy as np
from bpy.types import Depsgraph, Object

from gridhop import GridhopError, Remesher, Shape
from gridhop.host import MeshJob, Settings

from ..model import applied, colors, edits, materials, meshes, reading, stamp, tree
from . import overlay

_REMEMBERED = 64  # targets, for the meshes that undo can bring back
_REMESHERS = 3  # models whose work is kept, besides those that are animated

Key = tuple[str, str]  # the digests of a shape and of its settings


@dataclass
class Status:
    error: str = ""
    culprit: int = 0  # the session_uid of the object that caused it
    edited: list[str] = field(default_factory=list)  # hand edits, for which a remesh is waiting
    outdated: bool = False
    stopped: Key | None = None  # the target that failed or was cancelled


@dataclass(frozen=True)
class Target:
    """A mesh to be made. It holds no Blender data, so it stays valid through undo."""

    shape: Shape
    settings: Settings
    key: Key

    def is_met_by(self, model: Object) -> bool:
        return key_of(model) == self.key


# By session_uid, which outlasts renaming and undo.
statuses: dict[int, Status] = defaultdict(Status)
_remeshers: dict[int, Remesher] = {}
_origins: dict[Key, Target] = {}


def reset() -> None:
    for state in (statuses, _remeshers, _origins):
        state.clear()
    stamp.forget()


def key_of(model: Object) -> Key:
    held = tree.data(model.data)
    return held.shape, held.settings


def read_target(
    model: Object, depsgraph: Depsgraph, render: bool = False, fresh: bool = True
) -> Target:
    """What the model's mesh should be. Unless `fresh`, only shapes known to differ are read."""
    scene = reading.current(model, depsgraph, render=render, fresh=fresh)
    key = stamp.digest(scene.shape), stamp.digest(scene.settings)
    target = Target(scene.shape, scene.settings, key)
    if target.is_met_by(model):
        _remember(target)
    return target


def origin(model: Object) -> Target | None:
    """What its present mesh was made from, if that has been seen since the file was opened."""
    return _origins.get(key_of(model))


def _remember(target: Target) -> None:
    _origins.pop(target.key, None)
    _origins[target.key] = target
    if len(_origins) > _REMEMBERED:
        del _origins[next(iter(_origins))]


def note_error(model: Object, error: GridhopError | None) -> None:
    status = statuses[model.session_uid]
    if isinstance(error, reading.ObjectError):
        status.error, status.culprit = error.cause, error.culprit
    else:
        status.error, status.culprit = str(error or ""), model.session_uid if error else 0


def is_paused(model: Any) -> bool:
    """In Edit, Sculpt and the paint modes, the mesh is the user's."""
    return bool(model.mode != "OBJECT" or model.data.is_editmode)


def has_hand_edits(model: Object) -> bool:
    statuses[model.session_uid].edited = found = edits.found(model)
    return bool(found)


def forget_hand_edits(model: Object) -> None:
    """Let the next remesh overwrite them."""
    edits.discard(model)
    applied.witness(model)
    tree.data(model.data).shape = ""
    statuses[model.session_uid].edited = []


def remesher_of(model: Object) -> Remesher:
    uid = model.session_uid
    _remeshers[uid] = _remeshers.pop(uid) if uid in _remeshers else Remesher()
    if len(_remeshers) > _REMESHERS and not model.animation_data:
        del _remeshers[next(iter(_remeshers))]
    return _remeshers[uid]


def start(model: Object, target: Target, interactive: bool = True) -> MeshJob:
    """A job that reuses what it can of the model's last."""
    return remesher_of(model).job(target.shape, target.settings, interactive)


def deliver(model: Any, job: MeshJob, target: Target) -> None:
    """Upload a finished job's mesh: the target's, or for a new model a first look at it."""
    mesh, made, held = model.data, job.mesh, tree.data(model.data)
    if (matrix := tree.applied(model)) is not None:
        made = meshes.transformed(made, np.array(matrix))
    bare = held.unpainted or colors.COLOR not in mesh.attributes
    materials.upload(made, mesh, sharp=job.settings.style == "sharp")
    held.unpainted = bare and made.colors is None
    if bare and made.colors is not None:
        colors.show(mesh)
    held.shape, held.settings = target.key[0], stamp.digest(job.settings)
    _remember(Target(target.shape, job.settings, key_of(model)))
    edits.stamp(mesh)
    stamp.note_lattice(mesh, made.stats)
    applied.witness(model)
    final = job.settings == target.settings
    held.doubts = "\n".join(job.warnings) if final else ""
    held.advised = final and job.advised_resolution or 0
    how = f"in {made.stats.seconds:.2f} s" if final else f"(preview at {job.settings.resolution})"
    held.report = f"{len(made.faces):,} faces {how}"
    statuses[model.session_uid].outdated = not final


def remesh(model: Object, depsgraph: Depsgraph | None = None, *, render: bool = False) -> list[str]:
    """Finish the model's mesh now, and return any warnings about it.

    On an error, which the panel then shows too, the last good mesh stays. Only a handler of
    Blender's evaluation gives a depsgraph.
    """
    try:
        if not tree.is_editable(model):
            raise GridhopError(f"{model.name}: {why_locked(model)}")
        if depsgraph is None:
            _finish_used(model)
        target = read_target(model, depsgraph or reading.evaluate(model), render)
        if not target.is_met_by(model):
            _check_free(model)
            job = start(model, target, interactive=False)
            for _ in job:
                pass
            deliver(model, job, target)
    except HandEdits:
        raise
    except reading.NoShapes as error:
        note_error(model, error)
        return [error.cause]
    except GridhopError as error:
        note_error(model, error)
        raise
    finally:
        if threading.current_thread() is threading.main_thread():
            overlay.remove(model)
        if depsgraph is None:
            overlay.purge()
    statuses[model.session_uid] = Status()
    return str(tree.data(model.data).doubts).splitlines()


def _finish_used(model: Object) -> None:
    """The models that it has as shapes come first. A cycle is for reading to report."""
    bpy.context.evaluated_depsgraph_get()  # whose handler lists them
    used = tree.models_used_by(model)
    for other in () if model in used else used:
        if tree.is_editable(other) and tree.data(other).live:
            with suppress(HandEdits):  # its mesh, as edited, is then the one to use
                remesh(other)


def why_locked(model: Object) -> str:
    if model.override_library:
        return (
            "a library override cannot be remeshed, because its mesh belongs to the other file; "
            "edit it there, or use Object > Relations > Make Local > All"
        )
    return "it is linked from another file, and keeps the mesh it has there; append it to edit it"


class HandEdits(GridhopError):
    """The mesh is not Gridhop's to overwrite."""


def _check_free(model: Object) -> None:
    if is_paused(model):
        raise HandEdits(f"{model.name} is being edited by hand; go back to Object mode first")
    if has_hand_edits(model):
        raise HandEdits(
            f"{model.name} has hand edits ({', '.join(statuses[model.session_uid].edited)}), which "
            "a remesh would lose; keep or discard them in the Gridhop panel, or call "
            "gridhop.remesh with hand_edits='KEEP' or 'DISCARD'"
        )
