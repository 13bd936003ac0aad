"""Meshing between Blender's redraws: a patch at once, and at rest the whole mesh in slices.

One timer does the work, and exists only while there is some.
"""

import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

import bpy
from bpy.types import Depsgraph, Object

from gridhop import GridhopError
from gridhop.host import MeshJob, coarse_settings

from ..model import edits, reading, tree, upkeep
from . import display, following, interface, overlay, remeshing
from .following import Steps
from .remeshing import Target, statuses

SLICE = 0.03  # seconds; a step is started only if one like the last would end in time
REST = 0.2  # seconds without an edit before the whole mesh is made
_FOLLOWING = 3  # slices that a patch may take without a redraw, which would show nothing new
_PAUSE = 0.4  # of `REST`, before a coarse patch is refined
_PATIENCE = 0.4  # seconds, after which work shows its progress
_POLL, _BUSY_POLL = 0.01, 0.25


class Stage(IntEnum):
    """Most urgent first."""

    FIRST_LOOK = 0  # a coarse mesh for a model that has none
    FOLLOW = 1
    REFINE = 2
    WAIT = 3  # for the hand to come to rest
    FINISH = 4
    PREPARE = 5  # for the next edit


@dataclass
class Work:
    stage: Stage
    target: Target
    steps: Steps = field(default_factory=lambda: iter(()))
    job: MeshJob | None = None
    start: float = 0.0  # not before this time
    done: float = 0.0
    spent: float = 0.0

    @property
    def outlives_edits(self) -> bool:
        """If each edit cancelled the patch of a slow model, a drag would show nothing."""
        return self.stage <= Stage.FOLLOW


# All by the model's session_uid: undo invalidates references to Blender's data.
works: dict[int, Work] = {}
_touched: set[int] = set()
_asked: set[int] = set()  # to be meshed once although not live
_open: set[int] = set()  # in Edit, Sculpt or a paint mode
_behind: set[int] = set()  # opened before their last edit had reached their mesh
_ALL = -1


def touch(models: Iterable[Object]) -> None:
    """These may have changed."""
    _touched.update(model.session_uid for model in models)
    _wake()


def touch_all() -> None:
    """This reads no data, so it is safe while the add-on is being enabled."""
    _touched.add(_ALL)
    _wake()


def ask(model: Object) -> None:
    """Start on the full mesh, live or not, even if it was stopped."""
    _asked.add(model.session_uid)
    statuses[model.session_uid].stopped = None
    touch([model])


def note_mode(model: Object, depsgraph: Depsgraph) -> None:
    """To be told before `touch`, while edits made in a mode can be told from those before it."""
    uid = model.session_uid
    if not remeshing.is_paused(model):
        _open.discard(uid)
    elif uid not in _open:
        _open.add(uid)
        if (uid in _touched or uid in works) and tree.data(model).live:
            target = _read(model, depsgraph)
            if target and not target.is_met_by(model) and target.key != statuses[uid].stopped:
                _behind.add(uid)


def busy() -> list[Work]:
    """What the artist is waiting for."""
    return [work for work in works.values() if work.spent and work.stage != Stage.PREPARE]


def stop() -> None:
    """Give up the work in hand until the next edit."""
    for uid, model in _by_uid(works).items():
        if (work := works[uid]).stage != Stage.PREPARE:
            statuses[uid].stopped = work.target.key
            following.end(model)
    works.clear()
    _asked.clear()
    overlay.purge()
    display.refresh()


def drop_work() -> None:
    """Blender's data has been replaced, by undo or by opening a file."""
    for state in (works, _open, _behind, following.runs):
        state.clear()
    overlay.sweep()


def reset() -> None:
    for state in (works, _touched, _asked, _open, _behind, following.runs, following.paces):
        state.clear()
    remeshing.reset()
    if bpy.app.timers.is_registered(tick):
        bpy.app.timers.unregister(tick)
        display.refresh()


def tick() -> float | None:
    """One slice. Returns the seconds until the next, or None when all is done."""
    if interface.is_locked():
        return _BUSY_POLL
    try:
        _slice()
    finally:  # whatever went wrong, a model that nothing is being done for shows its own mesh
        overlay.keep_only(works.keys() | _touched)
        overlay.purge()
    if slow := [work for work in busy() if work.spent > _PATIENCE]:
        display.progress("Gridhop: meshing", slow[0].done)
    elif display.is_announcing() or all(work.stage == Stage.PREPARE for work in works.values()):
        display.refresh()
    if _touched:
        return 0.0
    waits = [max(work.start - time.perf_counter(), 0.0) for work in works.values()]
    return min(*waits, _POLL) if waits else None  # an edit cannot shorten a timer's wait


def follow_now(model: Object, depsgraph: Depsgraph) -> None:
    """For playback, where each frame must be drawn with its own surface."""
    uid = model.session_uid
    if uid not in works or not works[uid].outlives_edits:
        _plan(model, depsgraph)
    if uid in works and works[uid].outlives_edits:
        _advance(model, time.perf_counter() + _PATIENCE, in_handler=True)


def _wake() -> None:
    idle = not bpy.app.background and not bpy.app.timers.is_registered(tick)
    if idle and _touched and threading.current_thread() is threading.main_thread():
        bpy.app.timers.register(tick)


def _by_uid(uids: Iterable[int]) -> dict[int, Object]:
    """From every scene: work goes on when the window turns to another."""
    wanted = set(uids)
    found = (obj for obj in bpy.data.objects if _ALL in wanted or obj.session_uid in wanted)
    return {obj.session_uid: obj for obj in found if tree.is_model(obj) and tree.is_editable(obj)}


def _slice() -> None:
    began = time.perf_counter()
    upkeep.purge()
    if _touched:
        bpy.context.evaluated_depsgraph_get()  # first, because its handler may touch more
    models = _by_uid(works.keys() | _touched | _behind)
    if _ALL in _touched:
        _touched.update(models)
    _touched.intersection_update(models)
    for uid in works.keys() - models.keys():
        del works[uid]
    for uid, model in models.items():
        if uid in _behind or (overlay.is_up(model) and interface.is_about_to_export()):
            _catch_up(model)
        waiting = uid in works and works[uid].outlives_edits and not remeshing.is_paused(model)
        if uid in _touched and not waiting:
            _touched.remove(uid)
            _plan(model)
    _behind.clear()
    for uid in sorted(works, key=lambda uid: works[uid].stage):
        deadline = began + SLICE * (_FOLLOWING if works[uid].outlives_edits else 1)
        if works[uid].stage == Stage.WAIT and works[uid].start <= time.perf_counter():
            _wait(models[uid])
        if (
            uid in works
            and works[uid].stage != Stage.WAIT
            and works[uid].start <= time.perf_counter()
        ):
            _advance(models[uid], deadline)
            if time.perf_counter() > deadline:
                break


def _catch_up(model: Object) -> None:
    """The artist is about to use the mesh, so it cannot wait for its turn."""
    works.pop(model.session_uid, None)
    _behind.discard(model.session_uid)
    try:
        if model.mode == "OBJECT":
            remeshing.remesh(model)
        else:
            with interface.in_object_mode(model):
                remeshing.remesh(model)
    except GridhopError as error:
        print(f"Gridhop: {model.name} keeps its last mesh: {error}")  # the panel says so too
    touch([model])


def _read(model: Object, depsgraph: Depsgraph | None, fresh: bool = False) -> Target | None:
    if depsgraph is None:
        depsgraph = bpy.context.evaluated_depsgraph_get()
        if not model.evaluated_get(depsgraph).is_evaluated:
            if not model.users_scene:
                return None
            depsgraph = reading.evaluate(model)
    try:
        return remeshing.read_target(model, depsgraph, fresh=fresh)
    except GridhopError as error:
        remeshing.note_error(model, error)
        statuses[model.session_uid].stopped = None
        return None


def _plan(model: Object, depsgraph: Depsgraph | None = None, resting: bool = False) -> None:
    uid = model.session_uid
    status, running, asked = statuses[uid], works.pop(uid, None), uid in _asked
    _asked.discard(uid)
    before = status.error, status.outdated, status.edited
    target = _read(model, depsgraph, fresh=resting or asked)
    work = None
    if target and target.key != status.stopped:
        remeshing.note_error(model, None)
        status.stopped, status.edited, status.outdated = None, [], not target.is_met_by(model)
        if remeshing.is_paused(model):
            pass
        elif not status.outdated:
            work = _grab(model, target) or _prepare(model, target)
        elif running and running.target.key == target.key and not resting and not asked:
            work = running if running.stage != Stage.PREPARE else _next(model, target)
        elif (asked or tree.data(model).live) and _is_free(model):
            work = _next(model, target, resting or asked)
    if work:
        works[uid] = work
    else:
        following.end(model)
    if before != (status.error, status.outdated, status.edited):
        display.refresh()


def _is_free(model: Object) -> bool:
    """While pieces are up, the mesh under them is checked only before it is replaced."""
    run = following.run_of(model)
    return (
        overlay.is_up(model) or bool(run and run.is_unedited) or not remeshing.has_hand_edits(model)
    )


def _grab(model: Object, target: Target) -> Work | None:
    """Put the pieces up when a shape is grabbed, in the moment before the hand moves."""
    run, active = following.run_of(model), tree.active(bpy.context)
    held = active != model and tree.model_of(active) == model and interface.is_dragging()
    ready = run and (run.is_unedited or overlay.is_up(model)) and tree.data(model).live
    if not (held and run and ready and run.drag.is_local and not run.drag.has_moved):
        return None
    overlay.show(model, run.drag.pieces)
    return Work(Stage.WAIT, target)


def _prepare(model: Object, target: Target) -> Work | None:
    """Cut the mesh that is likely to be edited next into pieces, while nothing else is to do."""
    following.end(model)
    run, active = following.run_of(model), tree.model_of(tree.active(bpy.context))
    if run is None and active in (model, None) and tree.data(model).live:
        crowd = active is None and following.runs
        if not crowd and not remeshing.has_hand_edits(model):
            run = following.begin(model, target)
        statuses[model.session_uid].edited = []  # they matter only once a remesh is due
    return Work(Stage.PREPARE, target, run.prepare()) if run and not run.is_ready else None


def _next(model: Object, target: Target, resting: bool = False) -> Work:
    """What to do for a model whose mesh is out of date."""
    now, run = time.perf_counter(), following.run_of(model)
    made_of = remeshing.key_of(model)[0]
    coarse = coarse_settings(target.settings, following.paces[model.session_uid])
    if not model.data.vertices and not overlay.is_up(model) and made_of != target.key[0]:
        job = MeshJob(target.shape, coarse)
        return Work(Stage.FIRST_LOOK, target, iter(job), job)
    if made_of == target.key[0]:  # only the settings differ
        following.end(model)
    elif not tree.data(model).live:
        pass
    elif not run or run.shape != target.key[0] or not overlay.is_up(model):
        run = run or following.begin(model, target)
        return Work(Stage.FOLLOW, target, run.follow(target))
    elif run.drag.is_rough and (interface.is_dragging() or run.drag.seconds_to_refine < _PATIENCE):
        return Work(
            Stage.REFINE, target, run.drag.refine(), start=now + _PAUSE * REST * (not resting)
        )
    if not resting and tree.data(model).live:
        return Work(Stage.WAIT, target, start=now + REST)
    job = remeshing.start(model, target)
    return Work(Stage.FINISH, target, iter(job), job)


def _wait(model: Object) -> None:
    """The whole mesh would have a lattice of its own, so it waits for the end of a drag."""
    run = following.run_of(model)
    if run and run.drag.is_local and overlay.is_up(model) and interface.is_dragging():
        works[model.session_uid].start = time.perf_counter() + _POLL
    else:
        _plan(model, resting=True)


def _advance(model: Object, deadline: float, in_handler: bool = False) -> None:
    # Out of the table while it runs, so that no failure can leave it there to fail again.
    uid, began = model.session_uid, time.perf_counter()
    work, now = works.pop(uid), began
    try:
        for done in work.steps:
            before, now = now, time.perf_counter()
            if done != 1 and now + (now - before) > deadline:
                work.done, work.spent = done or work.done, work.spent + now - began
                works[uid] = work
                # There is time now to convert or copy the model, which must have faces then.
                if work.stage == Stage.FINISH and work.spent > _PATIENCE and _is_selected(model):
                    overlay.fuse(model)
                return
    except GridhopError as error:
        following.runs.pop(uid, None)
        if work.stage != Stage.PREPARE:  # or else the next edit meets it again, and reports it
            remeshing.note_error(model, error)
            statuses[uid].stopped = work.target.key
            following.end(model)
        return
    except Exception as error:  # Blender only prints it, and the mesh would lag for no known reason
        remeshing.note_error(model, GridhopError(f"Gridhop failed with {error!r}; try Remesh"))
        display.refresh()
        raise
    if after := _conclude(model, work, in_handler):
        works[uid] = after


def _conclude(model: Object, work: Work, in_handler: bool) -> Work | None:
    """Hand Blender the result, and say what comes next."""
    if work.job:
        following.end(model)
        if remeshing.is_paused(model) or remeshing.has_hand_edits(model):
            return None
        remeshing.deliver(model, work.job, work.target)
        if work.target.is_met_by(model):
            return _prepare(model, work.target)
    elif work.stage == Stage.PREPARE:
        # Between drags, so that the first step of the next need not look.
        if (run := following.run_of(model)) and not interface.is_dragging():
            run.is_unedited = not edits.found(model)
        return None
    elif run := following.run_of(model):
        (overlay.show if in_handler else overlay.show_unnoticed)(model, run.drag.pieces)
    elif work.target.is_met_by(model):  # a script or a save has finished it meanwhile
        return None
    after = _next(model, work.target, resting=not tree.data(model).live)
    if work.stage == after.stage == Stage.REFINE:
        after.start = 0.0
    return after


def _is_selected(model: Object) -> bool:
    layer = bpy.context.view_layer
    return bool(layer and model in layer.objects.selected.values())
