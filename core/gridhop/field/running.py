"""Run a tape on NumPy arrays."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.field.ops import HUGE, OPERATIONS
from gridhop.field.tape import Instruction, Tape

_LIMITS = ("min", "max", "fmin")
_COMMON = (0.0, HUGE, -HUGE)
_FILLED = range(1000, 512 * 1024)  # values

# What to call, and the registers of its result and its one or two arguments; -1 for none.
_Line = tuple[Callable[..., Array], int, int, int]


def run(tape: Tape, inputs: Sequence[Array], constants: Sequence[Any], out: Any = None) -> Any:
    """The tape's output, in `out` if that is given. It may be one of the inputs.

    The constants must broadcast to the shape of each input. Each temporary is made once and then
    written over, so that it stays in the cache.
    """
    kind = inputs[0].dtype
    lines, rest = tape.programs.get(kind) or tape.programs.setdefault(kind, _program(tape, kind))
    r = [*inputs, *constants, *rest, out]
    for function, target, a, b in lines:
        if b >= 0:
            r[target] = function(r[a], r[b], out=r[target])
        else:
            r[target] = function(r[a] if a >= 0 else r, out=r[target])
    if lines:
        return r[-1]
    if out is None:
        return r[tape.output]
    out[...] = r[tape.output]
    return out


def _program(tape: Tape, kind: Any) -> tuple[list[_Line], list[Any]]:
    """Its lines, whose last writes to the last register; and its literals and temporaries."""
    first = tape.inputs + tape.constant_count
    literals, lines = dict(enumerate(tape.literals, first)), list[_Line]()
    for step in tape.instructions:
        op, out, args, payload = step
        out = -1 if step is tape.instructions[-1] else out
        if payload:
            lines.append((partial(_call, step, kind), out, -1, -1))
        elif op in _LIMITS and literals.get(args[1]) in _COMMON and kind == np.float32:
            lines.append((partial(_limit, OPERATIONS[op], literals[args[1]]), out, args[0], -1))
        else:
            lines.append((OPERATIONS[op], out, args[0], args[1] if len(args) > 1 else -1))
    with np.errstate(over="ignore"):
        return lines, [*(np.array(x, kind) for x in tape.literals), *[None] * len(tape.temporaries)]


def _call(step: Instruction, kind: Any, registers: list[Any], out: Array | None) -> Array:
    values = step.payload(*[registers[arg] for arg in step.args])
    if out is None:
        return np.array(values, kind)  # a copy, as it will be written over
    out[...] = values
    return out


def _limit(function: Callable[..., Array], limit: float, a: Array, out: Array | None) -> Array:
    """NumPy compares two arrays several times faster than an array and a number."""
    filled = _filled(limit)
    b = filled[: a.size].reshape(a.shape) if a.size in _FILLED else filled[0, ...]
    return function(a, b, out=out)


@cache
def _filled(value: float) -> Array:
    return np.full(_FILLED.stop, value, np.float32)


class Scratch:
    """Memory that is used again and again, so that it stays in cache. For one thread."""

    def __init__(self) -> None:
        self._stores: dict[Any, Array] = {}

    def array(
        self, key: Any, shape: tuple[int, ...], dtype: Any, fill: float | None = None
    ) -> Array:
        size, store = math.prod(shape), self._stores.get(key)
        if store is None or store.size < size or store.dtype != dtype:
            store = self._stores[key] = np.empty(size + size // 4, dtype)
            if fill is not None:
                store.fill(fill)
        return store[:size].reshape(shape)
