"""Meshing between Blender's redraws: a coarse preview at once, then the full mesh in slices.

One timer does the work, and exists only while there is some.
"""

import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import bpy
import numpy as np
from bpy.types import Depsgraph, Object

from gridhop import GridhopError
from gridhop.jobs.polygonize import MeshJob

from ..model import tree, upkeep
from . import display, remeshing
from .remeshing import Target, statuses

SLICE = 0.03  # seconds; a step is started only if one like the last would end in time
REST = 0.15  # seconds without an edit before refining
_PREVIEW_SECONDS = (0.028, 0.08)  # what a preview may take: above, and below, its usual resolution
_USUAL_PREVIEW, _COARSEST = 48, 32
_PATIENCE = 0.4  # seconds for which a preview outlives a newer edit
_BUSY_POLL = 0.25


@dataclass
class Work:
    target: Target
    job: MeshJob
    start: float  # not before this time
    done: float = 0.0
    spent: float = 0.0

    @property
    def is_preview(self) -> bool:
        return self.job.settings != self.target.settings


# All by the model's session_uid: undo invalidates references to Blender's data.
works: dict[int, Work] = {}
_touched: set[int] = set()
_asked: set[int] = set()  # to be meshed once although not live
_previews: dict[int, int] = {}


def touch(models: Iterable[Object]) -> None:
    """These may have changed."""
    _touched.update(model.session_uid for model in models)
    wake()


def ask(model: Object) -> None:
    """Start on the full mesh, live or not, even if it was stopped."""
    _asked.add(model.session_uid)
    statuses[model.session_uid].stopped = None
    touch([model])


def wake() -> None:
    idle = not bpy.app.background and not bpy.app.timers.is_registered(tick)
    if idle and _touched and threading.current_thread() is threading.main_thread():
        bpy.app.timers.register(tick)


def stop() -> None:
    """Give up the work in hand until the next edit."""
    for uid, work in works.items():
        statuses[uid].stopped = work.target.key
    works.clear()
    _asked.clear()
    display.refresh()


def reset() -> None:
    for state in (works, _touched, _asked, _previews, statuses):
        state.clear()
    if bpy.app.timers.is_registered(tick):
        bpy.app.timers.unregister(tick)
        display.refresh()


def tick() -> float | None:
    """One slice. Returns the seconds until the next, or None when all is done."""
    if bpy.app.is_job_running("RENDER") or bpy.context.window_manager.is_interface_locked:
        return _BUSY_POLL
    deadline = time.perf_counter() + SLICE
    models = {model.session_uid: model for model in tree.models(bpy.context.scene)}
    if _touched - {uid for uid, work in works.items() if _outlives_edits(work)}:
        _plan_touched(models)
        display.refresh()
    for uid in sorted(works, key=lambda uid: not works[uid].is_preview):
        if uid not in models or remeshing.is_paused(models[uid]):
            del works[uid]
        elif works[uid].start <= time.perf_counter():
            _advance(models[uid], deadline)
            if time.perf_counter() > deadline:
                break
    if slow := [work for work in works.values() if work.spent > _PATIENCE]:
        display.progress("Gridhop: meshing", slow[0].done)
    elif not works:
        display.refresh()
    if _touched:
        return 0.0
    waits = [max(work.start - time.perf_counter(), 0.0) for work in works.values()]
    return min(*waits, 0.01) if waits else None  # an edit cannot shorten a timer's wait


def preview_now(model: Object, depsgraph: Depsgraph) -> None:
    """For playback, where each frame must be drawn with its own mesh."""
    works.pop(model.session_uid, None)
    _plan(model, depsgraph)
    work = works.get(model.session_uid)
    if work and work.start <= time.perf_counter():
        _advance(model, time.perf_counter() + _PATIENCE)
    touch([model])


def preview_resolution(model: Object) -> int:
    return _previews.get(model.session_uid, _USUAL_PREVIEW)


def _outlives_edits(work: Work) -> bool:
    """If every edit cancelled the preview of a slow model, a drag would show nothing."""
    return work.is_preview and work.spent < _PATIENCE


def _plan_touched(models: dict[int, Object]) -> None:
    _touched.update(model.session_uid for model in upkeep.tidy(list(models.values())))
    upkeep.purge()
    depsgraph = bpy.context.evaluated_depsgraph_get()
    for uid in list(_touched):
        if uid not in works or not _outlives_edits(works[uid]):
            _touched.remove(uid)
            if uid in models:
                _plan(models[uid], depsgraph)


def _plan(model: Object, depsgraph: Depsgraph) -> None:
    uid = model.session_uid
    status, running, asked = statuses[uid], works.pop(uid, None), uid in _asked
    _asked.discard(uid)
    try:
        target = remeshing.read_target(model, depsgraph)
    except GridhopError as error:
        remeshing.note_error(model, error)
        status.stopped = None
        return
    if target.key == status.stopped:
        return
    remeshing.note_error(model, None)
    status.stopped, status.edited, status.outdated = None, False, not target.is_met_by(model)
    if not status.outdated or remeshing.is_paused(model):
        return
    if running and running.target.key == target.key:
        works[uid] = running
    elif (asked or tree.data(model).live) and not remeshing.has_hand_edits(model):
        works[uid] = _first_work(model, target)


def _first_work(model: Object, target: Target) -> Work:
    settings, now = target.settings, time.perf_counter()
    resolution = preview_resolution(model)
    if tree.data(model.data).shape == target.key[0]:  # the right form is already showing
        return Work(target, MeshJob(target.shape, settings), now + REST)
    if settings.cell_size:
        across = float(np.ptp(np.array(model.bound_box), axis=0).max()) / settings.cell_size
    else:
        across = settings.resolution
    if not 0 < across <= resolution:
        coarse = {"resolution": resolution, "cell_size": None, "normals": False}
        settings = replace(settings, **coarse, method="gridhop")  # type: ignore[arg-type]
    return Work(target, MeshJob(target.shape, settings), now)


def _advance(model: Object, deadline: float) -> None:
    # Out of the table while it runs, so that no failure can leave it there to fail again.
    uid, began = model.session_uid, time.perf_counter()
    work = works.pop(uid)
    now = began
    try:
        for done in work.job:
            before, now = now, time.perf_counter()
            if done < 1 and now + (now - before) > deadline:
                work.done, work.spent = done, work.spent + now - began
                works[uid] = work
                return
    except GridhopError as error:
        remeshing.note_error(model, error)
        statuses[uid].stopped = work.target.key
        return
    if remeshing.has_hand_edits(model):
        return
    remeshing.deliver(model, work.job, work.target)
    resolution = max(work.job.mesh.stats.cells)
    if 0 < resolution <= preview_resolution(model) + 1:  # a preview, or a mesh too coarse for one
        _adapt(uid, resolution, work.spent + time.perf_counter() - began)
    if work.is_preview:
        job = MeshJob(work.target.shape, work.target.settings)
        works[uid] = Work(work.target, job, time.perf_counter() + REST)


def _adapt(uid: int, resolution: int, seconds: float) -> None:
    """Time goes as the square of the resolution. Small steps ride out a single slow frame."""
    fluid, bearable = (resolution * (goal / seconds) ** 0.5 for goal in _PREVIEW_SECONDS)
    before = _previews.get(uid, _USUAL_PREVIEW)
    wanted = max(fluid, min(bearable, _USUAL_PREVIEW), _COARSEST)
    if abs(wanted / before - 1) > 0.1 or wanted in (_USUAL_PREVIEW, _COARSEST):
        _previews[uid] = round(min(max(wanted, 0.8 * before), 1.2 * before))
