"""What Blender's events mean for the models."""

import inspect
import threading
from typing import Any

import bpy
from bpy.types import Depsgraph, Object, Scene

from gridhop import GridhopError

from ..model import cages, motion, tree, upkeep
from . import remeshing, scheduler


def _on_change(scene: Scene, depsgraph: Depsgraph) -> None:
    if depsgraph.mode == "RENDER" or bpy.app.is_job_running("RENDER"):
        return
    updated = (update.id.original for update in depsgraph.updates if isinstance(update.id, Object))
    owners = {tree.model_of(obj) for obj in updated if tree.role(obj) != "NONE"}
    # A shape that is in no model may just have left one.
    changed = set(tree.models(scene) if None in owners else filter(None, owners))
    if depsgraph.id_type_updated("COLLECTION") or depsgraph.id_type_updated("SCENE"):
        models = tree.models(scene)
        changed.update(upkeep.tidy(models))
        changed.update(model for model in models if cages.are_stale(model, depsgraph.view_layer))
    for model in filter(tree.is_editable, changed):
        motion.track(model)
        # Remeshing for a render is safe only while the window keeps off the scene.
        if not scene.render.use_lock_interface and _changes_in_renders(model):
            scene.render.use_lock_interface = True
    scheduler.touch(changed)


def _changes_in_renders(model: Object) -> bool:
    held = tree.data(model)
    return bool(held.settings.render_resolution or not held.live or model.animation_data)


def _before_render(scene: Scene, *_: Any) -> None:
    """A script may have set keyframes since the scene was last evaluated."""
    upkeep.tidy(tree.models(scene))
    for model in tree.models(scene):
        motion.track(model)


def _on_frame(scene: Scene, depsgraph: Depsgraph) -> None:
    render = depsgraph.mode == "RENDER"
    # A script or an exporter that sets the frame reads the mesh next. A person can wait for it.
    frame = inspect.currentframe()
    exact = render or bool(frame and frame.f_back) or _is_for_output()
    for model in tree.models(scene):
        if not (render or bpy.app.background or model.animation_data or motion.moving(model)):
            continue
        if render and not model.evaluated_get(depsgraph).is_evaluated:
            continue
        if exact and (render or tree.data(model).live):
            _finish(model, depsgraph, render)
        elif tree.data(model).live and _is_playing():
            scheduler.preview_now(model, depsgraph)
        scheduler.touch([model])


def _is_playing() -> bool:
    return any(window.screen.is_animation_playing for window in bpy.context.window_manager.windows)


def _is_for_output() -> bool:
    if bpy.app.background or threading.current_thread() is not threading.main_thread():
        return True
    manager = bpy.context.window_manager
    running = (op.bl_idname for window in manager.windows for op in window.modal_operators if op)
    return manager.is_interface_locked or "RENDER_OT_opengl" in running


def _finish(model: Object, depsgraph: Depsgraph | None, render: bool = False) -> None:
    try:
        remeshing.remesh(model, depsgraph, render=render)
    except GridhopError as error:
        print(f"Gridhop: {model.name} keeps its last mesh: {error}")


def _after_render(scene: Scene, *_: Any) -> None:
    """Back to the viewport's resolution."""
    scheduler.touch(tree.models(scene))


def _before_save(*_: Any) -> None:
    """A file must not keep a preview: it may be opened without the add-on."""
    for model in tree.models(bpy.context.scene):
        status = remeshing.statuses[model.session_uid]
        if tree.data(model).live and not status.stopped and not remeshing.is_paused(model):
            _finish(model, None)
    upkeep.purge()


def _before_load(*_: Any) -> None:
    scheduler.reset()


def _after_load(*_: Any) -> None:
    upkeep.reset()
    _after_undo()


def _after_undo(*_: Any) -> None:
    scheduler.works.clear()
    scheduler.touch(obj for obj in bpy.data.objects if tree.is_model(obj))


_HANDLERS: dict[str, Any] = {
    "depsgraph_update_post": _on_change,
    "frame_change_post": _on_frame,
    "render_init": _before_render,
    "render_complete": _after_render,
    "render_cancel": _after_render,
    "save_pre": _before_save,
    "load_pre": _before_load,
    "load_post": _after_load,
    "undo_post": _after_undo,
    "redo_post": _after_undo,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(bpy.app.handlers.persistent(handler))


def unregister() -> None:
    for event, handler in _HANDLERS.items():
        if handler in (installed := getattr(bpy.app.handlers, event)):
            installed.remove(handler)
    scheduler.reset()
