"""The Numba backend. Its kernels take tapes and tables as data, so no edit ever recompiles them.

They are cached on disk, and release Python's lock, so the mesher's threads use every core.
"""

from gridhop.backends.compiled.duals import link, moves, triangulate
from gridhop.backends.compiled.evaluator import NumbaEvaluator
from gridhop.backends.compiled.marching import Keys, march

__all__ = ["Keys", "NumbaEvaluator", "link", "march", "moves", "triangulate"]
