"""torch's ATen operators, on constants and on traced values alike.

Optional parameters have the names that torch's schemas give them.
"""

from collections.abc import Sequence
from functools import cache
from inspect import signature
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.exact.arithmetic import cast, tensor
from gridhop.neural.exact.aten.elementwise import ELEMENTWISE
from gridhop.neural.exact.aten.operators import CONSTRUCTORS, OPERATORS, is_mask
from gridhop.neural.exact.aten.views import VIEWS
from gridhop.neural.exact.values import Traced

__all__ = ["CONSTRUCTORS", "ELEMENTWISE", "VIEWS", "is_mask", "parse", "run", "typed"]

# The result's type is declared, and is given to it afterwards; the rest say where it is stored.
_IDLE = {"dtype", "layout", "device", "pin_memory", "memory_format", "non_blocking", "implicit"}
_IDLE |= {"cudnn_enable", "cudnn_enabled", "momentum", "half_to_float", "sparse_grad"}
_IDLE |= {"padding_idx", "scale_grad_by_freq", "sparse", "copy"}
_SAME = {"true_divide": "div", "clip": "clamp", "absolute": "abs", "negative": "neg", "sgn": "sign"}
_SAME |= {"concat": "cat", "concatenate": "cat", "_unsafe_view": "view", "reshape": "view"}
_SAME |= {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor", "arctan": "atan"}
_SAME |= {"lshift": "bitwise_left_shift", "rshift": "bitwise_right_shift", "tile": "repeat"}
_SAME |= {"mm": "matmul", "bmm": "matmul", "mv": "matmul", "dot": "matmul", "swapaxes": "transpose"}
_SAME |= {"_softmax": "softmax", "_log_softmax": "log_softmax", "moveaxis": "movedim"}
_SAME |= {"split_with_sizes": "split", "unsafe_split": "split", "_prelu_kernel": "broadcast_prelu"}
_SAME |= {"grid_sampler_2d": "grid_sampler", "grid_sampler_3d": "grid_sampler"}
_SAME |= {"broadcast_to": "expand", "_unsafe_index": "index", "linalg_cross": "cross"}
_SAME |= dict.fromkeys(("conv1d", "conv2d", "conv3d"), "convolution")
_SAME |= dict.fromkeys(("native_batch_norm", "_native_batch_norm_legit"), "batch_norm")
_SAME |= {"_native_batch_norm_legit_no_training": "batch_norm", "cudnn_batch_norm": "batch_norm"}


def parse(name: str) -> tuple[str, bool]:
    """The operator's name in `OPERATORS`, and whether it writes into its first argument."""
    if name.startswith("__"):
        writes, name = name.startswith("__i"), name.strip("_").removeprefix("i")
    else:
        writes, name = name.endswith("_"), name.removesuffix("_")
    if name not in OPERATORS and name not in _SAME:
        name = name.removesuffix("_copy")  # of a view
    return _SAME.get(name, name), writes


def run(name: str, arguments: Sequence[tuple[str, Any]]) -> Any:
    """`arguments` are named as in the schema, and in its order."""
    if name not in OPERATORS:
        raise GridhopError("Gridhop runs the operators of MLPs and grids, and this is not one")
    kept = [(key, value) for key, value in arguments if key not in _IDLE]
    named = {key: value for key, value in kept if key in _optional(name)}
    return OPERATORS[name](*(value for key, value in kept if key not in named), **named)


def typed(value: Any, dtype: Any) -> Any:
    """A result in the type that torch declares for it. Truth is traced as 1 or 0 already."""
    value = tensor(value)
    return value if isinstance(value, Traced) and dtype == np.dtype(bool) else cast(value, dtype)


@cache
def _optional(name: str) -> set[str]:
    parameters = signature(OPERATORS[name]).parameters.values()
    return {each.name for each in parameters if each.default is not each.empty}
