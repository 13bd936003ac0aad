"""Brings one model's mesh up to date, and keeps what the panel says about it."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from bpy.types import Depsgraph, Object

from gridhop import GridhopError, Shape
from gridhop.jobs.polygonize import MeshJob
from gridhop.jobs.settings import Settings

from ..model import cages, colors, edits, meshes, reading, tree


@dataclass
class Status:
    error: str = ""
    culprit: int = 0  # the session_uid of the object that caused it
    edited: bool = False  # a remesh is waiting for a decision about hand edits
    outdated: bool = False
    stopped: tuple[str, str] | None = None  # the target that failed or was cancelled


# By session_uid, which outlasts renaming and undo.
statuses: dict[int, Status] = defaultdict(Status)


@dataclass(frozen=True)
class Target:
    """A mesh to be made. It holds no Blender data, so it stays valid through undo."""

    shape: Shape
    settings: Settings
    key: tuple[str, str]

    def is_met_by(self, model: Object) -> bool:
        stamp = tree.data(model.data)
        return (stamp.shape, stamp.settings) == self.key


def digest(value: object) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=12).hexdigest()


def read_target(model: Object, depsgraph: Depsgraph, render: bool = False) -> Target:
    """What the model's mesh should be. The shapes' cages are redrawn on the way."""
    seen: list[tuple[Object, Shape]] = []
    reader = reading.Reader(depsgraph, visit=lambda obj, shape: seen.append((obj, shape)))
    try:
        scene = reader.scene(model, render)
    finally:
        if not render:
            cages.redraw(model, seen, depsgraph.view_layer)
    return Target(scene.shape, scene.settings, (digest(scene.shape), digest(scene.settings)))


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
    statuses[model.session_uid].edited = edited = bool(edits.found(model))
    return bool(edited)


def forget_hand_edits(model: Any) -> None:
    """Let the next remesh overwrite them."""
    edits.discard(model)
    tree.data(model.data).shape = ""
    statuses[model.session_uid].edited = False


def deliver(model: Any, job: MeshJob, target: Target) -> None:
    """Upload a finished job's mesh, which may be a preview of the target."""
    mesh, made = model.data, job.mesh
    stamp = tree.data(mesh)
    if mesh.polygons:
        stamp.flat = not mesh.polygons[0].use_smooth
    gains_color = made.colors is not None and meshes.COLOR not in mesh.attributes
    meshes.upload(made, mesh, sharp=job.settings.style == "sharp", smooth=not stamp.flat)
    if gains_color:
        colors.show(mesh)
    final = job.settings == target.settings
    stamp.shape, stamp.settings = target.key[0], digest(job.settings)
    edits.stamp(mesh)
    stamp.doubts = "\n".join(job.warnings) if final else ""
    how = f"in {made.stats.seconds:.2f} s" if final else f"(preview at {job.settings.resolution})"
    stamp.report = f"{len(made.faces):,} faces {how}"
    statuses[model.session_uid].outdated = not final


def remesh(model: Object, depsgraph: Depsgraph | None = None, *, render: bool = False) -> list[str]:
    """Finish the model's mesh now, and return any doubts about it.

    On an error, which the panel then shows too, the last good mesh stays.
    """
    try:
        if not tree.is_editable(model):
            raise GridhopError(f"{model.name} is linked from another file; append it to edit it")
        target = read_target(model, depsgraph or reading.evaluate(model), render)
        if not target.is_met_by(model):
            _check_free(model)
            job = MeshJob(target.shape, target.settings, interactive=False)
            for _ in job:
                pass
            deliver(model, job, target)
    except HandEdits:
        raise
    except GridhopError as error:
        note_error(model, error)
        raise
    statuses[model.session_uid] = Status()
    return str(tree.data(model.data).doubts).splitlines()


class HandEdits(GridhopError):
    """The mesh is not Gridhop's to overwrite."""


def _check_free(model: Object) -> None:
    if is_paused(model):
        raise HandEdits(f"{model.name} is being edited by hand; go back to Object mode first")
    if has_hand_edits(model):
        raise HandEdits(
            f"{model.name} has hand edits, which a remesh would lose; keep or discard them in the "
            "Gridhop panel, or call gridhop.remesh with hand_edits='KEEP' or 'DISCARD'"
        )
