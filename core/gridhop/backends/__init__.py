"""What does the heavy work: NumPy, Numba or torch. All three run the same tapes."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.field.schedule import Evaluator, NumpyEvaluator
from gridhop.meshing import contour, dual
from gridhop.meshing.cases import Table
from gridhop.meshing.grid import Grid
from gridhop.meshing.keytable import KeyTable
from gridhop.meshing.march import Patch, march

_NUMPY_THREADS = (
    2  # more only queue for Python's lock, as two do on small batches
)
# Seconds of NumPy work past which Numba wins even so: importing it, and compiling the kernels.
_WORTH_IMPORTING, _WORTH_COMPILING = 1.5, 25.0


@dataclass(frozen=True)
class Backend:
    name: str
    evaluator: Callable[[], Evaluator] = NumpyEvaluator
    march: Callable[[Grid, Table, Array, Array], Patch] = march
    link: Callable[[dual.Loops, Array, Array, Array], None] = dual.link
    moves: Callable[[dual.Loops, Array, Array, Array], Array] = contour.moves
    triangulate: Callable[[Array, Array, Array, float], tuple[Array, Array]] = contour.triangulate
    key_table: type[KeyTable] = KeyTable
    threads: int = 1


def choose(name: str, device: str, interactive: bool, seconds: float = 0.0) -> Backend:
    """`seconds` is about how long NumPy would take, for "auto" to judge by."""
    if device and name not in ("auto", "torch"):
        raise GridhopError(f"device '{device}' needs backend='torch', not '{name}'")
    if name == "torch" or device:
        from gridhop.backends.tensors import TorchEvaluator
        from gridhop.neural.devices import torch_device

        return Backend("torch", partial(TorchEvaluator, *torch_device(device or None)))
    if name == "numba" or (name == "auto" and _numba_wins(seconds)):
        return _numba()
    return Backend("numpy", threads=min(_threads(), 1 if interactive else _NUMPY_THREADS))


def _numba() -> Backend:
    try:
        from gridhop.backends import compiled
    except ImportError as error:
        raise GridhopError(
            f"the numba backend needs Numba ({error}); install gridhop[fast], or in Blender the "
            "zip for your platform"
        ) from error
    kernels = compiled.march, compiled.link, compiled.moves, compiled.triangulate
    return Backend("numba", compiled.NumbaEvaluator, *kernels, compiled.Keys, _threads())


def _numba_wins(seconds: float) -> bool:
    if "gridhop.backends.compiled" in sys.modules:
        return True
    if seconds < _WORTH_IMPORTING or not find_spec("numba"):
        return False
    cache = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent)
    compiled = any(cache.rglob(f"marching.*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"))
    return compiled or seconds >= _WORTH_COMPILING


def _threads() -> int:
    if text := os.environ.get("GRIDHOP_THREADS"):
        if not text.isdecimal() or not int(text):
            raise GridhopError(f"GRIDHOP_THREADS must be a whole number above 0, not {text!r}")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
