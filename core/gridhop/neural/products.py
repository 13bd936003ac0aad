"""Matrix products in NumPy: the fastest way, on one thread, and a way that is careful of NaN."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from timeit import repeat
from typing import Any

import numpy as np

from gridhop.neural.operations import Tensor


@cache
def product_for(xp: Any) -> Callable[..., Any]:
    """A function like `matmul(a, b, out=...)`.

    Some Blenders come with a NumPy that has no tuned BLAS. Its `einsum` is then several times
    faster than its `matmul`, and with a tuned one several times slower, so one look settles it.
    """
    if xp is not np:
        return xp.matmul  # type: ignore[no-any-return]
    a, b = np.ones((64, 64), np.float32), np.ones((64, 192), np.float32)
    ways: list[Callable[..., Any]] = [np.matmul, partial(np.einsum, "ij,jk->ik")]
    with one_blas_thread():
        return min(ways, key=lambda way: min(repeat(partial(way, a, b), number=1, repeat=4)))


def careful_product(xp: Any, weight: Tensor, value: Tensor) -> Tensor:
    """`weight @ value`, where a zero weight ignores even NaN: slices are folded in as zeros."""
    finite = xp.isfinite(value)
    if xp is np and finite.all():
        return product_for(np)(weight, value)
    total = weight @ xp.where(finite, value, 0.0)
    plus, minus = (xp.where(side, 1.0, 0.0) for side in (weight > 0, weight < 0))
    # NaN counts as both infinities, whose sum it is.
    up, down = (xp.where(side, 0.0, 1.0) for side in (value < np.inf, value > -np.inf))
    total = xp.where(plus @ up + minus @ down > 0, total + np.inf, total)
    return xp.where(plus @ down + minus @ up > 0, total - np.inf, total)


_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's own threads wait for each other at every product, which on a busy machine takes far
    longer than these small products do. The limit is the process's, so its users share it."""
    global _users
    with _lock:
        if not _users and (pools := _blas_pools()) is not None:
            _limit.enter_context(pools.limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _blas_pools() -> Any:
    if not find_spec("threadpoolctl"):
        return None
    return import_module("threadpoolctl").ThreadpoolController().select(user_api="blas")
