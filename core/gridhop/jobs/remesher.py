"""Mesh a shape again and again as it is edited, redoing only what each edit can reach."""

from collections.abc import Callable
from typing import Any

from gridhop.jobs.polygonize import MeshJob, checked_seeds
from gridhop.jobs.preparing import History
from gridhop.jobs.settings import Settings
from gridhop.mesh import Mesh
from gridhop.shapes.shape import Shape


class Remesher:
    """Takes the options of `polygonize`. It keeps the last mesh. For one thread at a time."""

    def __init__(
        self,
        resolution: int = 128,
        *,
        progress: Callable[[float], object] | None = None,
        seeds: Any = None,
        device: Any = None,
        **options: Any,
    ) -> None:
        self._settings = Settings(resolution, device=str(device or ""), **options)
        self._seeds = None if seeds is None else checked_seeds(seeds, self._settings.method)
        self._progress, self._history = progress, History()

    def update(self, shape: Shape) -> Mesh:
        """The mesh that `polygonize` gives. Its arrays are the caller's own.

        What changed is found by comparing this shape with the last. If the lattice has moved, as
        automatic bounds do with the outermost shapes, everything is redone.
        """
        job = MeshJob(shape, self._settings, self._seeds, False, self._history)
        return job.finish(self._progress)

    def job(self, shape: Shape, settings: Settings, interactive: bool = True) -> MeshJob:
        """For hosts: the same in short steps, with any settings. It may be dropped unfinished."""
        return MeshJob(shape, settings, None, interactive, self._history)


def history_of(remesher: Remesher) -> History:
    """For other work on its model. The samples are shared, and its mesh is left to it."""
    return History(remesher._history.lowered, calls=remesher._history.calls)
