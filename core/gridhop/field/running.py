"""Run a tape on NumPy arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.field.ops import HUGE, OPERATIONS
from gridhop.field.tape import Tape


def run(tape: Tape, inputs: Sequence[Array], constants: Sequence[Any]) -> Any:
    """The tape's output, in a new array. For small jobs, and any shapes that broadcast."""
    registers = [*inputs, *constants, *tape.literals, *tape.temporaries]
    for op, out, args, payload in tape.instructions:
        if payload:  # rounded as in `Scratch.run`, so that a value never depends on its batch
            values = payload(*[registers[arg] for arg in args])
            registers[out] = np.asarray(values, inputs[0].dtype)
        elif len(args) == 2:
            registers[out] = OPERATIONS[op](registers[args[0]], registers[args[1]])
        else:
            registers[out] = OPERATIONS[op](*[registers[arg] for arg in args])
    return registers[tape.output]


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

    def run(
        self, tape: Tape, inputs: Sequence[Array], constants: Sequence[Any], out: Array
    ) -> None:
        """Write the tape's output to `out`, which shares no memory with the inputs."""
        shapes = {bits: _broadcast(inputs, bits) for bits in set(tape.temporaries)}
        fixed = [*inputs, *constants, *tape.literals]
        registers: list[Any] = fixed + [
            self.array(index, shapes[bits], out.dtype)
            for index, bits in enumerate(tape.temporaries)
        ]
        result = tape.output
        direct = (
            result >= len(fixed) and registers[result].shape == out.shape and out.flags.c_contiguous
        )
        if direct:
            registers[result] = out
        for op, target, args, payload in tape.instructions:
            operands, into = [registers[arg] for arg in args], registers[target]
            if payload:
                into[...] = payload(*operands)
                continue
            if op in _LIMITS and isinstance(operands[1], float) and operands[1] in _COMMON:
                # NumPy compares two arrays several times faster than an array and a number.
                operands[1] = self.array((operands[1],), into.shape, into.dtype, operands[1])
            OPERATIONS[op](*operands, out=into)
        if not direct:
            out[...] = registers[result]


_LIMITS = ("min", "max", "fmin")
_COMMON = (0.0, HUGE, -HUGE)


def _broadcast(inputs: Sequence[Array], bits: int) -> tuple[int, ...]:
    shapes = [array.shape for index, array in enumerate(inputs) if bits >> index & 1]
    return tuple(map(max, zip(*shapes, strict=True)))
