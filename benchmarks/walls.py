"""Measured walls: a whole mesh, an update and a step of a drag, each beside the solid's."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gridhop as gh
from benchmarks.measure import table
from benchmarks.models import moved, paths_in
from gridhop.host import Drag, Pace, Settings
from gridhop.steps import finish

_STEPS = 6  # of each drag
_STRIDE = np.array([1.1, 0.8, 0.6])  # cells that a step moves a shape
_WALL = 4  # cells

Edit = Callable[[Any, int], Any]  # from what is done to the solid, and a step, to the model


class Case(NamedTuple):
    name: str
    resolution: int
    edits: list[Edit]


def cases(resolution: int) -> Iterator[Case]:
    axolotl: Any = gh.example("axolotl")
    bottle = gh.union(
        gh.cylinder(12, 30),
        gh.cylinder(6, 16, location=(0, 0, 22)),
        gh.sphere(5, location=(7, 0, 13)),
    )
    cell, small = (np.ptp(s.bounding_box(), axis=0).max() / resolution for s in (axolotl, bottle))

    def part(shape: Any, path: tuple[int, ...], cell: float) -> Edit:
        return lambda walled, i: walled(moved(shape, path, i * cell * _STRIDE), _WALL * cell)

    def cutter(walled: Any, i: int) -> Any:
        top = axolotl.bounding_box().mean(axis=0) + (0, 0, 10 * cell)
        return walled(axolotl, _WALL * cell) - gh.sphere(
            16 * cell, location=top + i * cell * _STRIDE
        )

    def thickness(walled: Any, i: int) -> Any:
        """The solid has none, so it is moved whole: that too changes every brick."""
        shape = walled(axolotl, (_WALL + i / 4) * cell)
        return shape.translate(i * cell * _STRIDE) if shape is axolotl else shape

    parts = [part(axolotl, path, cell) for path in list(paths_in(axolotl))[1::4]]
    yield Case("axolotl, its parts", resolution, parts)
    yield Case("axolotl, a cutter", resolution, [cutter])
    yield Case("axolotl, the thickness", resolution, [thickness])
    yield Case("bottle, a lump", resolution, [part(bottle, (2,), small)])


def _timed(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return 1e3 * (time.process_time() - start)


def _times(case: Case, walled: Any) -> list[float]:
    """Milliseconds: the whole mesh, the median update and the median step."""
    rest = case.edits[0](walled, 0)
    whole = partial(gh.polygonize, rest, case.resolution, backend="numpy")
    mesh, updates, steps = whole(), [], []
    remesher = gh.Remesher(case.resolution, backend="numpy", bounds=mesh.stats.bounds)
    pace = Pace()
    for edit in case.edits:
        remesher.update(rest)
        updates += [_timed(partial(remesher.update, edit(walled, i))) for i in (1, 2)]
        drag = Drag(Settings(case.resolution, backend="numpy"), pace)
        finish(drag.rest_on(rest, mesh))
        following = (drag.follow(edit(walled, i + 1)) for i in range(_STEPS))
        steps += [_timed(partial(finish, step)) for step in following]
    return [min(_timed(whole) for _ in range(2)), *map(float, map(np.median, (updates, steps)))]


def against_solids(quick: bool = False) -> str:
    """On NumPy, in processor time, with a shell of four cells."""
    rows = []
    for case in cases(96 if quick else 192):
        solid = _times(case, lambda shape, _: shape)
        hollow = _times(case, lambda shape, thickness: shape.modify(gh.shell(thickness)))
        pairs = (
            f"{ours:.0f} ({ours / base:.1f}×)" for ours, base in zip(hollow, solid, strict=True)
        )
        rows.append([f"{case.name}, {case.resolution}", *pairs])
    return table(["Hollow: ms (× the solid)", "Whole", "Update", "Step of a drag"], rows)
