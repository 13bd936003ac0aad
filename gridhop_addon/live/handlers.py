"""What Blender's events mean for the models."""

import inspect
from collections.abc import Callable

import bpy
from bpy.types import Depsgraph, Object, Scene

from gridhop import GridhopError

from ..model import events, motion, tree, upkeep
from . import following, interface, overlay, remeshing, scheduler


def _on_change(scene: Scene, depsgraph: Depsgraph) -> None:
    if depsgraph.mode == "RENDER" or overlay.is_echo:
        return
    changed = [model for model in events.updated(depsgraph) if tree.is_editable(model)]
    if bpy.app.is_job_running("RENDER"):
        return
    for model in events.converting(depsgraph):  # Convert is about to take its mesh
        if tree.data(model).live and not remeshing.has_hand_edits(model):
            _finish(model, depsgraph)
            events.expect(model)
    for model in changed:
        scheduler.note_mode(model, depsgraph)
        following.note_update(model, depsgraph)
        if not overlay.is_up(model):  # or it can wait for the end of the drag
            motion.track(model)
        # Remeshing for a render is safe only while the window keeps off the scene.
        if not scene.render.use_lock_interface and _changes_in_renders(model):
            scene.render.use_lock_interface = True
    if depsgraph.id_type_updated("SCENE"):  # a newly active model gets ready to be edited
        changed += filter(None, [tree.model_of(depsgraph.view_layer.objects.active)])
    scheduler.touch(changed)


def _changes_in_renders(model: Object) -> bool:
    held = tree.data(model)
    return bool(held.settings.render_resolution or not held.live or model.animation_data)


def _all_models() -> list[Object]:
    """A scene also shows those of its background scene, and of the collections it instances."""
    found = [model for scene in bpy.data.scenes for model in tree.models(scene)]
    found += [obj for obj in bpy.data.objects if tree.is_model(obj) and obj.users_collection]
    return [model for model in dict.fromkeys(found) if tree.is_editable(model)]


def _before_render(*_: object) -> None:
    """A script may have set keyframes since the scene was last evaluated."""
    models = _all_models()
    upkeep.tidy(models)
    for model in models:
        motion.track(model)


def _on_frame(scene: Scene, depsgraph: Depsgraph) -> None:
    render = depsgraph.mode == "RENDER"
    if not render:
        events.updated(depsgraph)
    # A script or an exporter that sets the frame reads the mesh next. A person can wait for it.
    frame = inspect.currentframe()
    exact = render or bool(frame and frame.f_back) or interface.is_making_output()
    for model in _all_models():
        if not (render or bpy.app.background or model.animation_data or motion.moving(model)):
            continue
        evaluated = model.evaluated_get(depsgraph).is_evaluated
        if not evaluated and (render or scene not in model.users_scene):
            continue
        if exact and (render or tree.data(model).live):
            _finish(model, depsgraph, render)
        elif tree.data(model).live and interface.is_playing():
            scheduler.follow_now(model, depsgraph)
        scheduler.touch([model])


def _finish(model: Object, depsgraph: Depsgraph | None, render: bool = False) -> None:
    try:
        remeshing.remesh(model, depsgraph, render=render)
    except GridhopError as error:
        print(f"Gridhop: {model.name} keeps its last mesh: {error}")


def _after_render(*_: object) -> None:
    """Back to the viewport's resolution."""
    scheduler.touch_all()


def _before_save(*_: object) -> None:
    """A file must have its finished meshes: it may be opened without the add-on."""
    for model in _all_models():
        status = remeshing.statuses[model.session_uid]
        free = not status.stopped and not remeshing.is_paused(model)
        wanted = tree.data(model).live or model.session_uid in scheduler.works
        if wanted and free and model.users_scene:
            _finish(model, None)
    scheduler.drop_work()
    scheduler.touch_all()
    events.saving()


def _before_load(*_: object) -> None:
    scheduler.reset()
    overlay.sweep()  # the windows may be kept


def _after_load(*_: object) -> None:
    events.opened()
    _after_undo()


def _after_undo(*_: object) -> None:
    events.reset()
    scheduler.drop_work()
    scheduler.touch_all()


_HANDLERS: dict[str, Callable[..., None]] = {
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
    events.reset()
    scheduler.touch_all()  # shapes may have been edited while the add-on was off


def unregister() -> None:
    for event, handler in _HANDLERS.items():
        if handler in (installed := getattr(bpy.app.handlers, event)):
            installed.remove(handler)
    scheduler.reset()
    if isinstance(bpy.data, bpy.types.BlendData):  # it is withheld while add-ons are loading
        overlay.sweep()
