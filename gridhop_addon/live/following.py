"""One model while it is being edited: from its mesh at rest to the pieces that stand in for it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Depsgraph, Object

from gridhop import GridhopError, Mesh, Remesher
from gridhop.host import Drag, Pace

from ..model import meshes, stamp, tree
from . import overlay, remeshing
from .remeshing import Target

Steps = Iterator[float | None]


@dataclass
class Run:
    """A run of edits, from one finished mesh to the next. It holds no Blender data."""

    drag: Drag
    basis: tuple[object, ...]  # the mesh that it began with
    shape: str  # the digest of the one that its pieces show
    preparing: Steps
    is_ready: bool = False
    is_spare: bool = True  # no edit has called on it, so it is only kept in reserve
    is_unedited: bool = False  # the mesh was found to have no hand edits, and has not changed since

    def prepare(self) -> Steps:
        # Not `yield from`: if these steps are dropped, the next ones take over where they were.
        for _ in self.preparing:
            yield None
        self.is_ready = True

    def follow(self, target: Target) -> Steps:
        self.is_spare = False  # at once, though its steps may have to wait for another model's
        return self._follow(target)

    def _follow(self, target: Target) -> Steps:
        yield from self.prepare()
        self.shape = ""
        try:
            yield from self.drag.follow(target.shape)
        except GridhopError:
            if not self.drag.is_local:
                raise
            # It may only have outgrown the lattice. If not, the whole model has the error too.
            self.drag = Drag(target.settings, self.drag.pace)
            yield from self.drag.follow(target.shape)
        self.shape = target.key[0]


# By the model's session_uid.
runs: dict[int, Run] = {}
paces: dict[int, Pace] = defaultdict(Pace)


def run_of(model: Object) -> Run | None:
    """Its run, if that is sound and the mesh is still the one that it began with."""
    run = runs.get(model.session_uid)
    return run if run and run.shape and run.basis == _basis(model) else None


def begin(model: Object, target: Target) -> Run:
    """The mesh must have no hand edits."""
    origin = remeshing.origin(model)
    drag = Drag((origin or target).settings, paces[model.session_uid])
    preparing: Steps = iter(())
    if origin and model.data.polygons:
        preparing = _rest_on(drag, origin, _download(model), remeshing.remesher_of(model))
    run = Run(drag, _basis(model), remeshing.key_of(model)[0] or "none", preparing)
    # Pieces take as much memory again as the mesh, so only one model keeps them in reserve.
    for uid in [uid for uid, other in runs.items() if other.is_spare]:
        del runs[uid]
    runs[model.session_uid] = run
    return run


def end(model: Object) -> None:
    """Show its own mesh. A run that has not left that mesh yet stays ready."""
    overlay.remove(model)
    run = run_of(model)
    if not run or run.shape != run.basis[0] or run.drag.has_moved:
        runs.pop(model.session_uid, None)
    else:
        run.is_spare = True


def note_update(model: Object, depsgraph: Depsgraph) -> None:
    if (run := runs.get(model.session_uid)) and run.is_unedited:
        reshaped = (
            update.id.original for update in depsgraph.updates if update.is_updated_geometry
        )
        run.is_unedited = model not in reshaped


def _basis(model: Object) -> tuple[object, ...]:
    return *remeshing.key_of(model), tree.data(model.data).checksum


def _download(model: Any) -> Mesh | None:
    """None for a mesh from before its lattice was recorded."""
    lattice = stamp.lattice(model.data)
    if lattice is None:
        return None
    mesh = meshes.as_uploaded(model.data, lattice)
    matrix = tree.applied(model)
    return mesh if matrix is None else meshes.transformed(mesh, np.array(matrix.inverted_safe()))


def _rest_on(drag: Drag, origin: Target, mesh: Mesh | None, remesher: Remesher) -> Steps:
    if mesh is None:
        job = remesher.job(origin.shape, origin.settings)
        yield from job
        mesh = job.mesh
    yield from drag.rest_on(origin.shape, mesh, remesher)
