"""What does the heavy work: NumPy, Numba or torch. All three run the same tapes."""

import os
from collections.abc import Callable
from dataclasses import dataclass

from gridhop.arrays import Array
from gridhop.field.schedule import Evaluator, NumpyEvaluator
from gridhop.meshing import march as numpy_march
from gridhop.meshing.cases import Table
from gridhop.meshing.grid import Grid
from gridhop.meshing.march import Patch


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Backend:
    name: str
    evaluator: Callable[[], Evaluator] = NumpyEvaluator
    march: Callable[[Grid, Table, Array, Array], Patch] = numpy_march.march
    threads: int = 1
    batch: float = 0.5  # as a share of `STEP_WORK`
    batches_per_step: int = 2  # for each thread


def choose(name: str, device: str | None) -> Backend:
    return Backend("numpy", threads=min(cores(), int(os.environ.get("T", 2))))
