"""Meshing as a job of short steps, for progress, cancellation and Blender's time slices."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from gridhop.arrays import Array
from gridhop.backends import numba_state
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.jobs.preparing import (
    History,
    as_mesh,
    backend_for,
    empty_mesh,
    fills,
    held_lattice,
    lay_out,
    lower,
    model_of,
    options_of,
    slack_advice,
)
from gridhop.jobs.settings import Settings
from gridhop.mesh import Mesh, Stats
from gridhop.meshing.local import remesh
from gridhop.meshing.pipeline import Model, Outcome, mesh_all
from gridhop.meshing.styles.parts import without_small_parts
from gridhop.meshing.thin import advise
from gridhop.shapes.shape import Shape
from gridhop.shapes.values import table
from gridhop.steps import Steps, timed, within


class MeshJob:
    """Iterate it: each step is short, and gives the share that is done. Drop it to cancel.

    At the end, `mesh` is the result, and `warnings` holds what `polygonize` would warn of.
    With no interface to keep alive, `interactive=False` takes longer steps and less time.
    Given a `history`, it redoes only what has changed since the last job that finished with it.
    """

    mesh: Mesh

    def __init__(
        self,
        shape: Shape,
        settings: Settings,
        seeds: Any = None,
        interactive: bool = True,
        history: History | None = None,
    ) -> None:
        if not isinstance(shape, Shape):
            hint = "; wrap a function in from_function" if callable(shape) else ""
            raise GridhopError(f"expected a shape, not {type(shape).__name__}{hint}")
        self.shape, self.settings, self._interactive = shape, settings, interactive
        self.seeds = None if seeds is None else checked_seeds(seeds, settings.method)
        self.warnings: list[str] = []
        self.advised_resolution: int | None = None  # one that would keep what is too thin
        self._history = history
        self._steps = self._timed(numba_state.with_fallback(settings.backend, self._run))

    def __iter__(self) -> Iterator[float]:
        return self._steps

    def _timed(self, steps: Steps[Mesh]) -> Iterator[float]:
        done, timing = 0.0, timed(steps)
        while True:
            try:
                done = max(done, next(timing) or 0.0)
            except StopIteration as end:
                mesh, seconds = end.value
                break
            yield done
        self.mesh = replace(mesh, stats=replace(mesh.stats, seconds=seconds))
        yield 1.0

    def _run(self, hopeful: bool = True) -> Steps[Mesh]:
        settings, history, self.warnings = self.settings, self._history, []
        root = lower(self.shape, history)
        held = held_lattice(root, settings, history) if hopeful else None
        root, grid = (root, held) if held else (yield from lay_out(root, settings))
        backend = backend_for(settings, self._interactive, root, grid)
        stats = Stats(method=settings.method, backend=backend.name)
        if root is None or grid is None:
            return self._empty(stats, "the shape holds nothing")
        options = options_of(settings, backend, self._interactive)
        advised: list[int] = []
        model = yield from model_of(root, grid, options, history, self.warnings, advised)
        outcome = yield from within(0, 0.98, self._mesh(model))
        piece, recovered = outcome.piece, outcome.recovered
        if held and not fills(root, grid, piece):
            proper = (yield from lay_out(root, settings))[1]
            if not (proper and proper.matches(held)):
                return (yield from self._run(hopeful=False))
        if too_steep := bool(recovered or outcome.excess > 1):
            self.warnings.append(_too_steep(outcome.excess, recovered))
        advice = advise(outcome.evidence, grid, settings.min_part)
        if piece and not (advice or advised or settings.min_part or self.seeds is not None):
            advice = slack_advice(root, grid, piece, settings)
        if advice:
            self.warnings.append(advice.text)
            advised.append(advice.resolution)
        self.advised_resolution = max(advised, default=None)
        stats = replace(stats, too_steep=too_steep, recovered=recovered)
        stats = replace(stats, evaluations=outcome.evaluations)
        low, high = map(tuple, grid.box.tolist())
        stats = replace(stats, cells=grid.cells, cell_size=grid.cell, bounds=(low, high))
        if piece is None:
            cause = "the field is negative at no lattice point"
            return self._empty(stats, f"{cause}; check its sign, the bounds and the resolution")
        if settings.min_part:
            piece = yield from without_small_parts(piece, settings.min_part)
            if not len(piece.faces):
                return self._empty(stats, f"every part is under min_part, {settings.min_part:g}")
        return as_mesh(piece, model, stats)

    def _mesh(self, model: Model) -> Steps[Outcome]:
        if self._history is None or self.settings.method != "gridhop":
            return (yield from mesh_all(model, self.seeds))
        outcome, self._history.kept, _ = yield from remesh(self._history.kept, model)
        return outcome

    def _empty(self, stats: Stats, cause: str) -> Mesh:
        self.warnings.append(f"no surface was found, so the mesh is empty: {cause}")
        return empty_mesh(self.settings, stats)

    def finish(self, progress: Callable[[float], object] | None = None) -> Mesh:
        """Run to the end, and give the warnings to the caller's caller."""
        for done in self:
            if progress:
                progress(done)
        for text in self.warnings:
            warnings.warn(text, GridhopWarning, stacklevel=3)
        return self.mesh


def polygonize(
    shape: Shape,
    resolution: int = 128,
    *,
    bounds: Any = None,
    cell_size: float | None = None,
    method: str = "gridhop",
    backend: str = "auto",
    style: str = "triangles",
    progress: Callable[[float], object] | None = None,
    device: Any = None,
    normals: bool = False,
    min_part: float = 0.0,
    seeds: Any = None,
    interpolate: bool = False,
) -> Mesh:
    """Mesh a shape into a solid.

    `resolution` counts cubic cells along the longest side of `bounds`, a low and a high corner.
    `progress` is called with the share that is done; whatever it raises cancels the work.
    `seeds` are points near the parts that the continuation method should find.
    `interpolate` samples networks coarsely wherever that is within a twentieth of a cell.
    """
    how = method, backend, str(device or ""), interpolate
    settings = Settings(resolution, bounds, cell_size, style, normals, min_part, *how)
    return MeshJob(shape, settings, seeds, interactive=False).finish(progress)


def _too_steep(excess: float, recovered: int) -> str:
    how = f"at least {excess:.3g} times " if excess > 1 else ""
    followed = (
        f", and the surface was followed into {recovered:,} skipped cells" if recovered else ""
    )
    return (
        f"the field is {how}steeper than its stated slope{followed}; the mesh is closed, but a "
        "small separate part may be missing: raise lipschitz (for a network, slope)"
    )


def checked_seeds(seeds: Any, method: str) -> Array:
    if method != "continuation":
        raise GridhopError(f"seeds are for method='continuation', not '{method}'")
    try:
        return table(seeds, 3, "a list of points")
    except GridhopError as error:
        raise GridhopError(f"seeds {error}") from None
