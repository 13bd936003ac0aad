"""What the operators share: the model they act on, how they report, and work in steps."""

import time
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import bpy
from bpy.types import Context, Event, Object

from gridhop import GridhopError, GridhopWarning

from ..live import display, scheduler
from ..model import tree

Steps = Generator[float, None, None]

_NAVIGATION = ("MIDDLEMOUSE", "WHEEL", "TRACKPAD", "NDOF", "MOUSEMOVE", "INBETWEEN", "TIMER")

_last_model = 0  # its session_uid


def current_model(context: Context) -> Object | None:
    """The active object's model. With nothing active, as after a delete, the one last used."""
    global _last_model
    active = tree.active(context)
    if model := tree.model_of(active):
        _last_model = model.session_uid
    elif active is None:
        models = tree.models(context.scene)
        model = next((m for m in models if m.session_uid == _last_model), None)
        return model or (models[0] if len(models) == 1 else None)
    return model


class Operator(bpy.types.Operator):
    """Subclasses write `run`. A `GridhopError` from it becomes Blender's error report."""

    bl_options: Any = {"REGISTER", "UNDO"}

    def run(self, context: Context) -> None:
        raise NotImplementedError

    def execute(self, context: Context) -> set[Any]:
        try:
            with self.reporting_warnings():
                self.run(context)
        except GridhopError as error:
            return self.refuse(error)
        return {"FINISHED"}

    def refuse(self, error: GridhopError) -> set[Any]:
        self.report({"ERROR"}, str(error))
        return {"CANCELLED"}

    @contextmanager
    def reporting_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GridhopWarning)
            yield
        for warning in caught:
            self.report({"WARNING"}, str(warning.message))

    @classmethod
    def require(cls, condition: object, message: str) -> bool:
        if not condition:
            cls.poll_message_set(message)
        return bool(condition)

    @classmethod
    def poll(cls, context: Context) -> bool:
        return cls.require(context.mode == "OBJECT", "Switch to Object mode")


def model_to_use(context: Context) -> Object:
    """For a script's sake, a scene's only model serves even while something else is active."""
    models = tree.models(context.scene)
    model = current_model(context) or (models[0] if len(models) == 1 else None)
    if model is None:
        raise GridhopError("select a Gridhop model, or one of its shapes")
    return model


class Stepped(Operator):
    """Long work. From the interface it shows progress and Esc stops it; from a script it blocks.

    Other input waits meanwhile, so that undo cannot take Blender's data from under the steps.
    """

    running: ClassVar[Any] = None  # the one in progress. Naming its class crashes bpy 4.2 at exit
    done = 0.0

    def steps(self, context: Context) -> Steps:
        raise NotImplementedError

    def run(self, context: Context) -> None:
        for _ in self.steps(context):
            pass

    def execute(self, context: Context) -> set[Any]:
        if bpy.app.background or not self.options.is_invoke or self.options.is_repeat:
            return super().execute(context)
        self._steps = self.steps(bpy.context)
        self._timer = context.window_manager.event_timer_add(0.001, window=context.window)
        context.window_manager.modal_handler_add(self)
        Stepped.running = self
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> set[Any]:
        if Stepped.running is not self or event.type == "ESC":
            self.cancel(context)
            self.report({"INFO"}, f"{self.bl_label}: stopped")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH" if event.type.startswith(_NAVIGATION) else "RUNNING_MODAL"}
        unfinished = False
        try:
            with self.reporting_warnings():
                unfinished = self._slice()
        except GridhopError as error:
            return set(self.refuse(error))
        finally:
            if not unfinished:
                self.cancel(context)
        if unfinished:
            display.progress(self.bl_label, self.done)
        return {"RUNNING_MODAL" if unfinished else "FINISHED"}

    def _slice(self) -> bool:
        deadline = time.perf_counter() + scheduler.SLICE
        for done in self._steps:
            self.done = max(self.done, done)
            if time.perf_counter() > deadline:
                return True
        return False

    def cancel(self, context: Context) -> None:
        if Stepped.running is self:
            Stepped.running = None
            self._steps.close()
            context.window_manager.event_timer_remove(self._timer)
            display.refresh()
