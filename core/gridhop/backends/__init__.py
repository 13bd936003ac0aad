"""What does the heavy work: NumPy, Numba or torch. All three run the same tapes."""

import os
from functools import partial

from gridhop.backends import numba_state
from gridhop.errors import GridhopError
from gridhop.field.evaluator import Evaluator
from gridhop.meshing.backend import Backend

_NUMPY_THREADS = 2  # more only queue for Python's lock, as two do on small batches
_WORTH_THREADS = 0.2  # seconds
_SHARED_PIECE = 400 * 1024  # values in a call: with fewer, threads would queue
# Seconds of NumPy work past which Numba wins even so: importing it, and compiling the kernels.
_WORTH_IMPORTING, _WORTH_COMPILING = 1.5, 25.0


def choose(
    name: str, device: str, interactive: bool, seconds: float = 0.0, costly: bool = False
) -> Backend:
    """`seconds` is about how long NumPy would take, not counting any `costly` functions."""
    if device and name not in ("auto", "torch"):
        raise GridhopError(f"device '{device}' needs backend='torch', not '{name}'")
    if name == "torch" or device:
        from gridhop.backends.tensors import TorchEvaluator
        from gridhop.neural.devices import torch_device

        evaluator = partial(TorchEvaluator, *torch_device(device or None))
        return Backend("torch", evaluator, on_device=True)
    if name == "numba" or (name == "auto" and _numba_wins(seconds)):
        threads = _threads()
        try:
            return _numba(threads)
        except Exception as error:  # a broken install raises anything
            if name == "numba":
                raise GridhopError(
                    f"the numba backend needs a working Numba ({numba_state.summary(error)}); "
                    "install gridhop[fast], or in Blender the fast zip for your platform"
                ) from error
            numba_state.give_up(error)
    threads = min(_threads(), _NUMPY_THREADS)
    if interactive or threads == 1 or not (costly or seconds >= _WORTH_THREADS):
        return Backend()
    return Backend("numpy", partial(Evaluator, _SHARED_PIECE), threads)


def _numba(threads: int) -> Backend:
    from gridhop.backends import compiled

    return Backend("numba", compiled.NumbaEvaluator, threads, compiled.TWINS)


def _numba_wins(seconds: float) -> bool:
    if numba_state.is_loaded():
        return True
    if seconds < _WORTH_IMPORTING or not numba_state.is_usable():
        return False
    return seconds >= _WORTH_COMPILING or numba_state.is_cached()


def _threads() -> int:
    if text := os.environ.get("GRIDHOP_THREADS"):
        if not text.isdecimal() or not int(text):
            raise GridhopError(f"GRIDHOP_THREADS must be a whole number above 0, not {text!r}")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
