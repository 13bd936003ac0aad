"""The Numba backend. Its kernels take tapes and tables as data, so no edit ever recompiles them.

They are cached on disk, and release Python's lock, so the mesher's threads use every core.
"""

from gridhop.backends.compiled import (  # these register their twins
    distances,
    duals,
    intersections,
    kinks,
    marching,
)
from gridhop.backends.compiled.evaluator import NumbaEvaluator
from gridhop.backends.compiled.jit import TWINS

__all__ = ["TWINS", "NumbaEvaluator", "distances", "duals", "intersections", "kinks", "marching"]
