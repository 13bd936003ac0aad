"""Meshing as a job of short steps, for progress, cancellation and Blender's time slices."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gridhop import backends
from gridhop.arrays import Array
from gridhop.backends import numba_state
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.field.colors import colors_at, has_colors
from gridhop.field.field import Field
from gridhop.field.nodes import Fold, Node, bounding_box
from gridhop.jobs.settings import Settings
from gridhop.mesh import Mesh, Stats
from gridhop.meshing import cases
from gridhop.meshing.dual import dualize
from gridhop.meshing.grid import Grid
from gridhop.meshing.normals import field_normals
from gridhop.meshing.parts import without_small_parts
from gridhop.meshing.search import Search
from gridhop.meshing.sharp import sharpen
from gridhop.meshing.weld import Surface
from gridhop.shapes.shape import Shape, lower_root
from gridhop.shapes.values import corners, table
from gridhop.steps import Steps, within

_SEARCH_SHARE = {"triangles": 0.95, "quads": 0.75, "sharp": 0.4}  # of the time, for progress


class MeshJob:
    """Iterate it: each step is short, and gives the share that is done. Drop it to cancel.

    At the end, `mesh` is the result, and `warnings` holds what `polygonize` would warn of.
    With no interface to keep alive, `interactive=False` takes longer steps and less time.
    """

    mesh: Mesh

    def __init__(
        self, shape: Shape, settings: Settings, seeds: Any = None, interactive: bool = True
    ) -> None:
        if not isinstance(shape, Shape):
            hint = "; wrap a function in from_function" if callable(shape) else ""
            raise GridhopError(f"expected a shape, not {type(shape).__name__}{hint}")
        self.shape, self.settings, self._interactive = shape, settings, interactive
        self.seeds = None if seeds is None else _checked_seeds(seeds, settings.method)
        self.warnings: list[str] = []
        self._steps = self._timed(numba_state.with_fallback(settings.backend, self._run))

    def __iter__(self) -> Iterator[float]:
        return self._steps

    def _timed(self, steps: Steps[Mesh]) -> Iterator[float]:
        done = seconds = 0.0
        while True:
            start = time.perf_counter()
            try:
                done = max(done, next(steps) or 0.0)
            except StopIteration as end:
                mesh: Mesh = end.value
                break
            finally:
                seconds += time.perf_counter() - start
            yield done
        self.mesh = replace(mesh, stats=replace(mesh.stats, seconds=seconds))
        yield 1.0

    def _run(self) -> Steps[Mesh]:
        settings, self.warnings = self.settings, []
        choose = partial(backends.choose, settings.backend, settings.device, self._interactive)
        stats = Stats(method=settings.method, backend=choose().name)
        root, grid = _lay_out(lower_root(self.shape), settings)
        if root is None or grid is None:
            return self._empty(stats, "the shape holds nothing")
        rows = cases.triangles() if settings.style == "triangles" else cases.crossings()
        search = Search(Field(root, interactive=self._interactive), grid, rows, choose)
        yield 0.0
        searched = _SEARCH_SHARE[settings.style]
        surface = yield from within(0, searched, search.surface(settings.method, self.seeds))
        too_steep = bool(search.recovered or search.excess > 1)
        if too_steep:
            self.warnings.append(_too_steep(search.excess, search.recovered))
        if surface is None:
            cause = "the field is negative at no lattice point"
            mesh = self._empty(stats, f"{cause}; check its sign, the bounds and the resolution")
        else:
            mesh = yield from within(searched, 0.99, self._finish(root, search, surface))
        stats = replace(stats, backend=search.backend.name, evaluations=search.field.evaluations)
        stats = replace(stats, too_steep=too_steep, recovered=search.recovered)
        stats = replace(stats, cells=grid.cells, cell_size=grid.cell, bounds=corners(grid.box))
        return replace(mesh, stats=stats)

    def _finish(self, root: Node, search: Search, surface: Surface) -> Steps[Mesh]:
        settings, field, grid, backend = self.settings, search.field, search.grid, search.backend
        vertices, faces = surface.vertices, surface.rows
        field.focus = 3 * grid.cell  # as far as any style's vertices stray
        if settings.style != "triangles":
            dual = yield from within(0, 0.2, dualize(surface, grid, backend.link, backend.threads))
            vertices, faces = dual.centres, dual.quads
            if settings.style == "sharp":
                steps = sharpen(field, grid, surface.vertices, dual, backend)
                vertices, faces = yield from within(0.2, 0.9, steps)
        if settings.min_part:
            vertices, faces = yield from without_small_parts(vertices, faces, settings.min_part)
            if not len(faces):
                return self._empty(Stats(), f"every part is under min_part, {settings.min_part:g}")
        colors = (yield from colors_at(root, vertices.T, grid.cell)) if has_colors(root) else None
        normals = (
            (yield from field_normals(field, grid, vertices, faces)) if settings.normals else None
        )
        return Mesh(vertices, faces, colors, normals)

    def _empty(self, stats: Stats, cause: str) -> Mesh:
        self.warnings.append(f"no surface was found, so the mesh is empty: {cause}")
        sides = 4 if self.settings.style == "quads" else 3
        return Mesh(np.empty((0, 3), np.float32), np.empty((0, sides), np.int32), stats=stats)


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
) -> Mesh:
    """Mesh a shape into a solid.

    `resolution` counts cubic cells along the longest side of `bounds`, a low and a high corner.
    `progress` is called with the share that is done; whatever it raises cancels the work.
    `seeds` are points near the parts that the continuation method should find.
    """
    settings = Settings(
        resolution, bounds, cell_size, style, normals, min_part, method, backend, str(device or "")
    )
    job = MeshJob(shape, settings, seeds, interactive=False)
    for done in job:
        if progress:
            progress(done)
    for text in job.warnings:
        warnings.warn(text, GridhopWarning, stacklevel=2)
    return job.mesh


def _too_steep(excess: float, recovered: int) -> str:
    how = f"at least {excess:.3g} times " if excess > 1 else ""
    followed = (
        f", and the surface was followed into {recovered:,} skipped cells" if recovered else ""
    )
    return (
        f"the field is {how}steeper than its stated slope{followed}; the mesh is closed, but a "
        "small separate part may be missing: raise lipschitz (for a network, slope)"
    )


def _checked_seeds(seeds: Any, method: str) -> Array:
    if method != "continuation":
        raise GridhopError(f"seeds are for method='continuation', not '{method}'")
    try:
        return table(seeds, 3, "a list of points")
    except GridhopError as error:
        raise GridhopError(f"seeds {error}") from None


def _lay_out(root: Node | None, settings: Settings) -> tuple[Node | None, Grid | None]:
    """The node to mesh, and its lattice."""
    if root is None:
        return None, None
    box = None if settings.bounds is None else np.array(settings.bounds)
    if isinstance(root, Fold) and (window := root.window) is not None:
        box = window if box is None else box
        slack = 1e-6 * (window[1] - window[0])
        if (box[0] >= window[0] - slack).all() and (box[1] <= window[1] + slack).all():
            root = root.steps[0].node  # the lattice's own caps do the cutting, and do it exactly
    if box is not None:
        longest = float((box[1] - box[0]).max())
        return root, Grid(box, settings.cell_size or longest / settings.resolution)
    box = bounding_box(root)
    if (box[0] > box[1]).any() or (box[0] == box[1]).all():
        return root, None
    if endless := [axis for axis, side in zip("xyz", box.T, strict=True) if np.isinf(side).any()]:
        raise GridhopError(
            f"no end to the shape was found along {', '.join(endless)}; "
            "give bounds, or intersect it with a finite shape"
        )
    return root, Grid.around(box, settings.resolution, settings.cell_size)
