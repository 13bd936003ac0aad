"""The paper's experiments: time and evaluations against N, for all four methods."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

import gridhop as gh
from benchmarks.measure import best, slope, table
from benchmarks.scenes import AS_BOUNDS, BOUNDS, SCENES

METHODS = ("enumerate", "rays", "continuation", "gridhop")


class Run(NamedTuple):
    n: int
    seconds: float
    evaluations: int


Curves = dict[str, dict[str, list[Run]]]  # by shape, then by method


def _seeds(mesh: gh.Mesh) -> Any:
    """A point on each part: the paper hands continuation its seeds too."""
    count, edges = len(mesh.vertices), mesh.faces[:, [0, 1, 1, 2]].reshape(-1, 2).T
    links = coo_matrix((np.ones(edges.shape[1], bool), tuple(edges)), shape=(count, count))
    parts = connected_components(links, directed=False)[1]
    return mesh.vertices[np.unique(parts, return_index=True)[1]]


def _as_published(name: str, shape: gh.Shape) -> gh.Shape:
    """Rays hop by a distance bound, which a formula is not; these are the paper's own."""
    if not isinstance(shape, gh.formula):
        return shape
    return gh.from_function(lambda p: AS_BOUNDS[name](np, *p.T.astype(np.float32)), bounds=BOUNDS)


def _within(limit: float, shape: gh.Shape, n: int, **options: Any) -> gh.Mesh:
    end = time.perf_counter() + limit

    def watch(done: float) -> None:
        if time.perf_counter() > end:
            raise TimeoutError

    with warnings.catch_warnings():
        # The paper's bounds are too steep in places. `_curves` checks that the mesh is whole.
        warnings.filterwarnings("ignore", "the field is .*steeper", gh.GridhopWarning)
        return gh.polygonize(shape, n, backend="numpy", progress=watch, **options)


def _curves(name: str, shape: gh.Shape, sizes: list[int], limit: float) -> dict[str, list[Run]]:
    runs: dict[str, list[Run]] = {method: [] for method in METHODS}
    for step, n in enumerate(sizes):
        seconds, mesh = best(partial(gh.polygonize, shape, n, backend="numpy"), 3, 1)
        runs["gridhop"].append(Run(n, seconds, mesh.stats.evaluations))
        for method in METHODS[:-1]:
            # Doubling N at least quadruples the time, so some runs need not be started.
            if len(runs[method]) < step or (step and 4 * runs[method][-1].seconds > limit):
                continue
            own = _as_published(name, shape) if method == "rays" else shape
            seeds = _seeds(mesh) if method == "continuation" else None
            try:
                seconds, other = best(
                    partial(_within, limit, own, n, method=method, seeds=seeds), 3, 0.3
                )
            except TimeoutError:
                print(f"{name}: {method} stopped at N = {n}, after {limit:g} s")
                continue
            if abs(len(other.faces) - len(mesh.faces)) > 1e-3 * len(mesh.faces):
                raise AssertionError(f"{method} gives another mesh for {name} at N = {n}")
            runs[method].append(Run(n, seconds, other.stats.evaluations))
    return runs


def _fitted(runs: list[Run], measure: str) -> float:
    """Over the four largest sizes: at small ones, fixed costs hide the growth."""
    return slope([r.n for r in runs[-4:]], [getattr(r, measure) for r in runs[-4:]])


def _plot(curves: Curves, path: Path) -> None:
    figure = Figure(figsize=(3.2 * len(curves) + 0.4, 7.5), layout="constrained")
    panels = figure.subplots(2, len(curves), squeeze=False, sharey="row")
    for column, (name, methods) in zip(panels.T, curves.items(), strict=True):
        for axes, measure in zip(column, ("seconds", "evaluations"), strict=True):
            for runs in methods.values():
                label = f"{_fitted(runs, measure):.2f}" if len(runs) > 1 else "–"
                axes.loglog(
                    [r.n for r in runs], [getattr(r, measure) for r in runs], "o-", label=label
                )
            sizes = [run.n for run in methods["gridhop"]]
            axes.set_xticks(sizes, map(str, sizes))
            axes.minorticks_off()
            axes.grid(alpha=0.3)
            axes.legend(title="slope", fontsize="small", loc="lower right", handlelength=1)
            axes.set_ylabel(measure if axes.get_subplotspec().is_first_col() else "")
        column[0].set_title(name)
        column[1].set_xlabel("N")
    figure.legend(panels[0, 0].lines, METHODS, loc="outside upper center", ncols=2)
    figure.savefig(path, dpi=80)


def experiment(shapes: dict[str, gh.Shape], sizes: list[int], limit: float, plot: Path) -> str:
    curves = {name: _curves(name, shape, sizes, limit) for name, shape in shapes.items()}
    _plot(curves, plot)
    header = ["", f"Seconds at N = {sizes[-1]}", "Slope of time", "Slope of evaluations"]
    rows = [
        [name, runs[-1].seconds, _fitted(runs, "seconds"), _fitted(runs, "evaluations")]
        for name, runs in ((name, methods["gridhop"]) for name, methods in curves.items())
    ]
    span = f"Slopes are the default method's, from N = {sizes[-4:][0]} to {sizes[-1]}."
    return f"![Time and evaluations against N]({plot.name})\n\n{table(header, rows)}\n{span}\n"


def scenes() -> dict[str, gh.Shape]:
    return {name: gh.example(name) for name in SCENES}
