"""Correcting a network's guesses: reading its file again, or choosing a candidate."""

from collections.abc import Generator
from contextlib import closing
from typing import Any, TypeVar

from bpy.props import IntProperty
from bpy.types import Context, Object

from gridhop import GridhopError
from gridhop.host import steps

from ..model import candidates, networks, tree
from .base import Stepped, Steps

T = TypeVar("T")
_USUAL_STEPS = 1500


def shown(work: steps.Steps[T], low: float = 0, high: float = 1) -> Generator[float, None, T]:
    """A search cannot tell how long it has to go, so its progress creeps toward the end."""
    count = 0
    with closing(work):
        while True:
            try:
                next(work)
            except StopIteration as end:
                result: T = end.value
                return result
            count += 1
            yield low + (high - low) * count / (count + _USUAL_STEPS)


def _shape(context: Context) -> Object:
    if (obj := tree.active_of_kind(context, "NEURAL")) is None:
        raise GridhopError("select a neural shape")
    return obj


class GRIDHOP_OT_read_network(Stepped):
    """Read the network's file again, with the settings below"""

    bl_idname = "gridhop.read_network"
    bl_label = "Read Again"
    bl_options = {"UNDO"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return True  # a field can be edited in any mode

    def steps(self, context: Context) -> Steps:
        started = networks.unfinished
        yield from shown(started.pop() if started else networks.rereading(_shape(context)))


class GRIDHOP_OT_choose_network(Stepped):
    """Use this reading of the network's file, and remember it for the file"""

    bl_idname = "gridhop.choose_network"
    bl_label = "Choose Candidate"
    bl_options = {"UNDO"}

    index: IntProperty(name="Candidate", min=0, options={"SKIP_SAVE"})

    @classmethod
    def description(cls, context: Context, properties: Any) -> str:
        obj = tree.active_of_kind(context, "NEURAL")
        offered = candidates.listed(obj)[properties.index :] if obj else []
        lines = [
            f"{name} = {text:.60}" for one in offered[:1] for name, text in one.settings.items()
        ]
        return "\n".join([cls.__doc__ or "", *lines])

    def steps(self, context: Context) -> Steps:
        obj = _shape(context)
        if self.index >= len(offered := candidates.listed(obj)):
            raise GridhopError(f"'{obj.name}' has {len(offered)} candidates, counted from 0")
        yield from shown(networks.choosing(obj, offered[self.index].settings))


CLASSES = (GRIDHOP_OT_read_network, GRIDHOP_OT_choose_network)
