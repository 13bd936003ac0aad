"""One source to one file. A job is data, so it can go to another process between its stages."""

import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridhop.batch import signals
from gridhop.batch.outputs import make_folder
from gridhop.batch.source import Source
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.files import Scene, load_scene
from gridhop.jobs.polygonize import MeshJob
from gridhop.mesh import Mesh, Stats
from gridhop.reduction import Target, doubts_of
from gridhop.shapes.sampled import Neural

if TYPE_CHECKING:
    from gridhop.batch.host import Host

# The turn that brings each axis of a file to point up.
UP_AXES = {
    "z": (0, "z"), "y": (90, "x"), "x": (-90, "y"),
    "-z": (180, "x"), "-y": (-90, "x"), "-x": (90, "y"),
}  # fmt: skip

Progress = Callable[[float], None]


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


@dataclass
class Job:
    source: Source
    output: Path | None
    options: Options
    stage: Stage = Stage.PLANNED
    scene: Scene | None = None
    mesh: Mesh | None = None
    skipped: bool = False
    error: str = ""
    trace: str = ""
    doubts: list[str] = field(default_factory=list)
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


def advance(job: Job, host: "Host", until: Stage, progress: Progress | None = None) -> Job:
    """A copy of the job, taken as far as `until` or its first failure."""
    job, start = replace(job, doubts=[*job.doubts]), time.perf_counter()
    try:
        while job.stage < until and not job.is_over:
            signals.check()
            with collecting(job.doubts):
                _step(job, host, progress)
            job.stage = Stage(job.stage + 1)
    except Exception as error:  # noqa: BLE001 - reported with its job, so that the others go on
        signals.check()
        job.fail(error)
    if job.is_over:
        job.scene = job.mesh = None  # so that they neither travel back nor pile up
    job.seconds += time.perf_counter() - start
    return job


def _step(job: Job, host: "Host", progress: Progress | None) -> None:
    if job.scene is None:
        job.scene = _load(job)
    elif job.mesh is None:
        meshing = MeshJob(job.scene.shape, job.scene.settings, interactive=False)
        for done in meshing:
            if progress:
                progress(done * (0.3 if job.options.target else 0.9))
        job.mesh = meshing.mesh
        job.doubts += meshing.warnings
    elif job.stage == Stage.MESHED:
        if target := job.options.target:
            full, job.mesh = job.mesh, host.reduce(job.mesh, target)
            job.doubts += doubts_of(full, job.mesh)
    else:
        assert job.output
        if job.options.strict and job.doubts:
            doubts, job.doubts[:] = "; ".join(job.doubts), []
            raise GridhopError(f"{doubts} (refused because of --strict)")
        make_folder(job.output)
        host.write(job, job.scene, job.mesh, job.output)
        job.size, job.stats = (len(job.mesh.vertices), len(job.mesh.faces)), job.mesh.stats


def _load(job: Job) -> Scene:
    source, options = job.source, job.options
    scene = scene_of(source, options.overrides)
    shape = scene.shape
    if isinstance(shape, Neural):
        job.guesses = shape.network.guesses
        shape = replace(shape, offset=shape.offset + options.offset)
    elif options.offset:
        job.doubts.append("this is not a network, so --offset had no effect")
    if options.up_axis != "z":
        shape = shape.rotate(*UP_AXES[options.up_axis])
    return Scene(shape, replace(scene.settings, **options.settings))


def scene_of(source: Source, overrides: Mapping[str, str]) -> Scene:
    if source.error:
        raise GridhopError(source.error)
    if source.scene is None:
        assert source.path
        return load_scene(source.path, **overrides)
    if overrides:
        warnings.warn("--set had no effect: it is for files of networks", GridhopWarning, 2)
    return source.scene


def cause_of(error: BaseException) -> str:
    if isinstance(error, GridhopError):
        return str(error)
    if isinstance(error, MemoryError):
        return "memory ran out; lower the resolution, or the number of jobs"
    return f"unexpected {type(error).__name__}: {error} (--traceback shows where)"


@contextmanager
def collecting(doubts: list[str]) -> Iterator[None]:
    """Add the text of Gridhop's warnings to `doubts`, in place of showing them."""
    if threading.current_thread() is not threading.main_thread():
        yield  # on a cluster: the filters belong to the process, and its other jobs share them
        return
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if not issubclass(category, GridhopWarning):
            show(message, category, *rest)
        elif str(message) not in doubts:
            doubts.append(str(message))

    with warnings.catch_warnings(action="always", category=GridhopWarning):
        warnings.showwarning = note  # type: ignore[assignment]
        yield
