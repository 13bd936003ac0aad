"""The fastest way to multiply matrices in the library at hand."""

from collections.abc import Callable
from functools import cache, partial
from timeit import repeat
from typing import Any

import numpy as np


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
    return min(ways, key=lambda way: min(repeat(partial(way, a, b), number=1, repeat=4)))
