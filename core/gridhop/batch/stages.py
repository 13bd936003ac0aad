"""Takes a task through its stages: load, mesh, reduce, write. A failure stays in its task."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

from gridhop.batch import signals
from gridhop.batch.hooks import Host
from gridhop.batch.loading import altered, guesses_of, scene_of
from gridhop.batch.outputs import make_folder
from gridhop.batch.source import Source
from gridhop.batch.task import Stage, Task, collecting
from gridhop.errors import GridhopError
from gridhop.files import Scene
from gridhop.jobs.polygonize import MeshJob
from gridhop.jobs.remesher import Remesher
from gridhop.mesh import reduction_warnings

Progress = Callable[[float], None]

_frames = threading.local()  # here and not in a task, so that it serves a worker's tasks too


def advance(task: Task, host: Host, until: Stage, progress: Progress | None = None) -> Task:
    """A copy of the task, taken as far as `until` or its first failure."""
    task, start = replace(task, warnings=[*task.warnings]), time.perf_counter()
    try:
        while task.stage < until and not task.is_over:
            signals.check()
            with collecting(task.warnings):
                _step(task, host, progress)
            task.stage = Stage(task.stage + 1)
    except Exception as error:  # noqa: BLE001 - reported with its task, so that the others go on
        signals.check()
        task.fail(error)
    if task.is_over:
        task.scene = task.mesh = None  # so that they neither travel back nor pile up
    task.seconds += time.perf_counter() - start
    return task


def _step(task: Task, host: Host, progress: Progress | None) -> None:
    if task.options.strict and task.warnings and task.scene:  # before any more work is spent
        notes, task.warnings[:] = "; ".join(task.warnings), []
        raise GridhopError(f"{notes} (refused because of --strict)")
    if task.scene is None:
        scene = scene_of(task.source, task.options.overrides, host)
        task.scene, task.guesses = altered(scene, task.options), guesses_of(scene.shape)
    elif task.mesh is None:
        meshing = _job(task.source, task.scene)
        for done in meshing:
            if progress:
                progress(done * (0.3 if task.options.target else 0.9))
        task.mesh = meshing.mesh
        task.warnings += meshing.warnings
    elif task.stage == Stage.MESHED:
        if target := task.options.target:
            full, task.mesh = task.mesh, host.reduce(task.mesh, target)
            task.warnings += reduction_warnings(full, task.mesh)
    else:
        assert task.output
        make_folder(task.output)
        host.write(task, task.scene, task.mesh, task.output)
        task.size, task.stats = (len(task.mesh.vertices), len(task.mesh.faces)), task.mesh.stats


def _job(source: Source, scene: Scene) -> MeshJob:
    """A frame of an animation redoes only what has changed since the one before."""
    if source.frame is None:
        forget_frames()
        return MeshJob(scene.shape, scene.settings, interactive=False)
    remesher: Remesher = vars(_frames).setdefault("remesher", Remesher())
    return remesher.job(scene.shape, scene.settings, interactive=False)


def forget_frames() -> None:
    vars(_frames).clear()
