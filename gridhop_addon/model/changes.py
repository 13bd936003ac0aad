"""What is known of each object from the last reading, and what has to be read again.

All is kept by session_uid and holds no Blender data, which undo would free.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from bpy.types import Object

from gridhop import Shape
from gridhop.host import Array, MeshData, Scene


@dataclass
class Known:
    shape: Shape  # before any shear
    shear: Array | None
    joined: Shape  # as its container holds it
    channels: Any  # all that its place depends on, or None if there is more to it


@dataclass
class Reading:
    """Of one model."""

    depsgraph: int = 0
    # For each container, its shapes: (session_uid, row in the model's list).
    layout: dict[int, list[tuple[int, int]]] | None = None
    shapes: dict[int, Known] = field(default_factory=dict)
    scene: Scene | None = None
    materials: set[str] = field(default_factory=set)
    # Blender reports no change to these: it does not evaluate them, or they are in a text block.
    unwatched: set[int] = field(default_factory=set)


readings: dict[int, Reading] = defaultdict(Reading)
stale: set[int] = set()
moved: set[int] = set()  # perhaps only along with their parents
users: dict[int, set[tuple[int, int]]] = defaultdict(set)  # (shape, its model) that read an object
meshes: dict[int, tuple[Any, MeshData]] = {}  # of objects used as shapes, and what they hold for


def mark(obj: Object) -> None:
    stale.add(obj.session_uid)


def reshaped(source: Object) -> None:
    if last := meshes.get(source.session_uid):
        meshes[source.session_uid] = None, last[1]
    stale.update(shape for shape, _ in users.get(source.session_uid, ()))


def relisted(model: Object) -> None:
    readings[model.session_uid].layout = None


def forget_all() -> None:
    """Everything is read again. What turns out equal is still the same Python object."""
    for reading in readings.values():
        reading.depsgraph, reading.layout = 0, None
    meshes.clear()


def forget() -> None:
    for state in (readings, stale, moved, users, meshes):
        state.clear()
