"""One source to one file. A task is data, so it can go to another process between its stages."""

import threading
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any

from gridhop.batch.source import Source
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.files import Scene
from gridhop.mesh import Mesh, Stats
from gridhop.reduction import Target

# The turn that brings each axis of a file to point up.
UP_AXES = {
    "z": (0, "z"), "y": (90, "x"), "x": (-90, "y"),
    "-z": (180, "x"), "-y": (-90, "x"), "-x": (90, "y"),
}  # fmt: skip


class Stage(IntEnum):
    PLANNED = 0
    LOADED = 1
    MESHED = 2
    REDUCED = 3
    WRITTEN = 4


@dataclass(frozen=True)
class Options:
    """What the command line asks of every input."""

    settings: Mapping[str, Any] = field(default_factory=dict)  # in place of each scene's own
    overrides: Mapping[str, str] = field(default_factory=dict)
    up_axis: str = "z"
    offset: float = 0.0
    target: Target | None = None
    strict: bool = False
    thicken: float = 0.0
    hollow: float = 0.0


@dataclass
class Task:
    source: Source
    output: Path | None
    options: Options
    stage: Stage = Stage.PLANNED
    scene: Scene | None = None
    mesh: Mesh | None = None
    skipped: bool = False
    error: str = ""
    trace: str = ""
    warnings: list[str] = field(default_factory=list)
    guesses: Mapping[str, str] = field(default_factory=dict)
    seconds: float = 0.0
    size: tuple[int, int] = (0, 0)  # vertices and faces, once written
    stats: Stats = Stats()

    @property
    def is_over(self) -> bool:
        return bool(self.error) or self.skipped or self.stage == Stage.WRITTEN

    def fail(self, error: BaseException) -> None:
        self.error = cause_of(error).removeprefix(f"{self.source.path}: ")
        self.trace = "".join(traceback.format_exception(error))


def cause_of(error: BaseException) -> str:
    if isinstance(error, GridhopError):
        return str(error)
    if isinstance(error, MemoryError):
        return "memory ran out; lower the resolution, or the number of jobs"
    return f"unexpected {type(error).__name__}: {error} (--traceback shows where)"


@contextmanager
def collecting(notes: list[str]) -> Iterator[None]:
    """Add the text of Gridhop's warnings to `notes`, in place of showing them."""
    if threading.current_thread() is not threading.main_thread():
        yield  # on a cluster: the filters belong to the process, and its other tasks share them
        return
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if not issubclass(category, GridhopWarning):
            show(message, category, *rest)
        elif str(message) not in notes:
            notes.append(str(message))

    with warnings.catch_warnings(action="always", category=GridhopWarning):
        warnings.showwarning = note  # type: ignore[assignment]
        yield
