"""Models as artists build them: whole meshes against the first release, and single edits."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import gridhop as gh
from benchmarks.measure import best, geometric_mean, table
from benchmarks.release import Job, released_example, side_by_side
from benchmarks.scenes import SCENES
from gridhop.steps import Steps

Models = dict[str, Job]

EXAMPLES: dict[str, dict[str, Any]] = {
    "axolotl": {"resolution": 192},
    "camera": {"resolution": 256, "style": "sharp"},
}
_ROUNDS = 3  # of edits, of which each one's quickest counts
_RUN = 4  # moves of one shape, as in an animation


def real_models(files: list[str], quick: bool) -> Models:
    """The two examples as they were released, and each FILE:RESOLUTION."""
    found = {name: Job(released_example(name), {**own}) for name, own in EXAMPLES.items()}
    for file, _, resolution in (text.rpartition(":") for text in files):
        found[Path(file).stem] = Job(str(Path(file).resolve()), {"resolution": int(resolution)})
    for job in found.values():
        job.options["resolution"] //= 2 if quick else 1
    return {f"{name}, {job.options['resolution']}": job for name, job in found.items()}


def against_release(models: Models) -> str:
    backends = [name for name in ("numpy", "numba") if find_spec(name)]
    rows, ratios = [], []
    for name, job in models.items():
        jobs = {b: job._replace(options={**job.options, "backend": b}) for b in backends}
        timed = side_by_side({"release": jobs["numpy"]._replace(released=True), **jobs}, 9)
        ratios.append([timed["release"].seconds / timed[b].seconds for b in backends])
        seconds = [result.seconds for result in timed.values()]
        rows.append([name, f"{timed['numpy'].faces:,}", *seconds, *ratios[-1]])
    rows.append(["Mean", *[""] * (2 + len(backends)), *map(geometric_mean, np.transpose(ratios))])
    header = ["Model, N", "Faces", "Release (s)", *(f"{b} (s)" for b in backends)]
    return table([*header, *(f"{b}, × release" for b in backends)], rows)


def small_scenes() -> str:
    return against_release({f"{name}, 128": Job(name, {"resolution": 128}) for name in SCENES})


def networks_against_release(files: list[Path], n: int) -> str:
    sources = {file.name: str(file.resolve()) for file in files} or {"neural": "neural"}
    return against_release({f"{k}, {n}": Job(v, {"resolution": n}) for k, v in sources.items()})


def serial_share(models: Models) -> str:
    """The threads' work is done in turn, and timed. Python within it is not told apart."""
    if not find_spec("numba"):
        return "Needs Numba.\n"
    shared = [0.0]

    def in_turn(
        work: Callable[[Any, Any], Any], items: Sequence[Any], tools: Sequence[Any], *_: float
    ) -> Steps[list[Any]]:
        start = time.perf_counter()
        results = [work(item, tools[0]) for item in items]
        shared[0] += (time.perf_counter() - start) * (len(items) > 1 and len(tools) > 1)
        yield 1.0
        return results

    def run(shape: gh.Shape, options: dict[str, Any]) -> tuple[float, float]:
        shared[0] = 0.0
        seconds, _ = best(partial(gh.polygonize, shape, backend="numba", **options), 1)
        return seconds, 100 * (1 - shared[0] / seconds)

    jobs = {name: (gh.load(job.source), job.options) for name, job in models.items()}
    jobs |= {f"{name}, 512": (gh.example(name), {"resolution": 512}) for name in SCENES}
    with (
        patch("gridhop.steps.with_tools", in_turn),
        patch("gridhop.field.field.with_tools", in_turn),
        patch.dict(os.environ, GRIDHOP_THREADS="8"),
    ):
        rows = [[name, *min(run(*job) for _ in range(5))] for name, job in jobs.items()]
    return table(["Numba, split for 8 threads", "On one (s)", "Serial (%)"], rows)


def paths_in(shape: Any) -> Iterator[tuple[int, ...]]:
    for index, child in enumerate(shape.children):
        if child.kind == "group":
            yield from ((index, *path) for path in paths_in(child))
        else:
            yield (index,)


def moved(shape: Any, path: tuple[int, ...], offset: Any) -> Any:
    if not path:
        return replace(shape, location=np.add(shape.location, offset))
    children = list(shape.children)
    children[path[0]] = moved(children[path[0]], path[1:], offset)
    return replace(shape, children=children)


def _updates(shape: Any, options: dict[str, Any], paths: list[tuple[int, ...]]) -> Iterator[float]:
    """Move each of these shapes in turn, by about two cells."""
    remesher = gh.Remesher(**options)
    offset = np.array([1.3, 0.9, 0.7]) * remesher.update(shape).stats.cell_size
    for path in paths:
        shape = moved(shape, path, offset)
        yield best(partial(remesher.update, shape), 1)[0]


def _tenfold(shape: Any, grouped: bool = False) -> Any:
    """Side by side, as ten groups or in one list. The first copy is not among the outermost."""
    step = 1.1 * np.ptp(shape.bounding_box(), axis=0)
    places = [(0, 0), *((i, j) for i in range(-2, 3) for j in (0, 1) if i or j)]
    parts = [shape] if grouped else shape.children
    children = [part.translate(step * (i, j, 0)) for i, j in places for part in parts]
    return gh.group(tuple(children)) if grouped else replace(shape, children=children)


def edits(models: Models, quick: bool) -> str:
    rows = []
    for name, job in models.items():
        shape = gh.load(job.source)
        paths = list(paths_in(shape))[:: 8 if quick else 1]
        for backend in (b for b in ("numpy", "numba") if find_spec(b)):
            options = {**job.options, "backend": backend}
            wholes, released, rounds, runs = [], [], [], []
            for _ in range(_ROUNDS):
                wholes.append(best(partial(gh.polygonize, shape, **options), 2)[0])
                rounds.append(list(_updates(shape, options, paths)))
                runs.append(list(_updates(shape, options, [p for p in paths for _ in range(_RUN)])))
                release = Job(job.source, options, released=True)
                released.append(side_by_side({name: release}, 2)[name].seconds)
            whole, (median, most) = min(wholes), np.quantile(np.min(rounds, axis=0), [0.5, 0.9])
            ratios = whole / median, min(released) / median, whole / np.median(np.min(runs, axis=0))
            rows.append([name, backend, 1e3 * whole, 1e3 * median, 1e3 * most, *ratios])
    header = ["Model, N", "Backend", "Whole (ms)", "Median update (ms)", "Nine in ten (ms)"]
    header += ["× a whole mesh", "× the release's", f"× a whole mesh, {_RUN} moves running"]
    return table(header, rows) + "\n" + _growth(*list(models.items())[-1])


def _growth(name: str, job: Job) -> str:
    shape = gh.load(job.source)
    paths = list(paths_in(shape))
    options = {**job.options, "backend": "numpy"}
    options["cell_size"] = gh.polygonize(shape, **options).stats.cell_size
    some = paths[:: 1 + len(paths) // 25]
    within = [(0, *path) for path in some]
    forms = (shape, some), (_tenfold(shape, True), within), (_tenfold(shape), some)
    rounds = [  # edit by edit, they take turns
        list(zip(*(_updates(form, options, own) for form, own in forms), strict=True))
        for _ in range(_ROUNDS)
    ]
    one, *tens = (1e3 * np.median(np.min(rounds, axis=0), axis=0)).tolist()
    header = ["The same edits, NumPy", "One copy (ms)", "Ten groups, ×", "Ten in one list, ×"]
    return table(header, [[name, one, *(ten / one for ten in tens)]])
