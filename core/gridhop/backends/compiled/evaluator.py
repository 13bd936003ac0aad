"""Translate tapes into the interpreter's code, and run schedules with it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import OPCODES, interpret
from gridhop.field.evaluator import Evaluator
from gridhop.field.schedule import JointCall, LeafCall
from gridhop.field.tape import Tape

Shape = tuple[int, int]  # of a register: each side is the region's, or 1

_LANES = 16  # registers are padded to whole vectors
_COMMUTES = ("add", "mul", "min", "max", "fmin")


class _Code(NamedTuple):
    rows: Array  # (opcode, target, a, b, count): places are offsets into the registers
    size: int  # of all the registers
    result: int


class _Assembler:
    """Places registers so that no instruction writes where it reads: that would not vectorise."""

    def __init__(self, width: int) -> None:
        self.width, self.size = -(-width // _LANES) * _LANES, 0
        self.free: list[int] = []
        self.rows: list[tuple[int, ...]] = []

    def emit(self, op: str, a: int, b: int, shape: Shape) -> int:
        if not self.free:
            self.free.append(self.size)
            self.size += self.width
        count = math.prod(shape)
        count = count if op in ("tile", "repeat") else -(-count // _LANES) * _LANES
        self.rows.append((OPCODES[op], target := self.free.pop(), a, b, count))
        return target

    def spread(self, place: int, shape: Shape | None, to: Shape) -> int:
        """A copy in the larger shape. With no shape, `place` numbers a constant."""
        if shape is None:
            return self.emit("fill", 0, place, to)
        if shape[0] == 1:
            return self.emit("tile", place, shape[1], to)
        return self.emit("repeat", place, to[1], to)


@lru_cache(maxsize=1024)
def _assemble(tape: Tape, inputs: tuple[Shape, ...], full: Shape) -> _Code:
    code = _Assembler(math.prod(full))
    held: dict[int, tuple[int, Shape | None]] = {}
    for index, shape in enumerate(inputs):
        held[index] = code.emit("load", index, math.prod(shape), shape), shape
    for index in range(tape.constant_count + len(tape.literals)):
        held[len(inputs) + index] = index, None
    for op, out, args, _ in tape.instructions:
        operands = [held[arg] for arg in args]
        rows, columns = map(max, zip(*(shape for _, shape in operands if shape), strict=True))
        shape = rows, columns
        if operands[0][1] is None and op in (*_COMMUTES, "sub"):
            op, operands = "rsub" if op == "sub" else op, operands[::-1]
        by_number = operands[-1][1] is None and f"{op}_number" in OPCODES
        vectors = operands[:1] if by_number else operands
        spare = {
            operand: code.spread(*operand, shape) for operand in vectors if operand[1] != shape
        }
        places = [spare.get(operand, operand[0]) for operand in operands]
        target = code.emit(f"{op}_number" if by_number else op, places[0], places[-1], shape)
        code.free += [*spare.values(), *held.get(out, ())[:1]]
        held[out] = target, shape
    place, last = held[tape.output]
    result = place if last == full else code.spread(place, last, full)
    return _Code(np.array(code.rows, np.uint64), code.size, result)


class NumbaEvaluator(Evaluator):
    batch = 4.0

    def fill_leaves(self, call: LeafCall, points: Sequence[Array], slots: Array) -> None:
        if call.tape.calls_python or slots.dtype != np.float32:
            super().fill_leaves(call, points, slots)
        else:
            targets = np.arange(len(call.regions))
            self._run(call.tape, call.constants, points, [call.regions] * 3, slots, targets)

    def join(self, call: JointCall, slots: Array) -> None:
        self._run(call.tape, call.constants, [slots, slots], [call.a, call.b], slots, call.a)

    def _run(
        self,
        tape: Tape,
        constants: Array,
        sources: Sequence[Array],
        rows: list[Array],
        slots: Array,
        targets: Array,
    ) -> None:
        code = _assemble(tape, tuple(s.shape[1:] for s in sources), slots.shape[1:])
        numbers = np.empty((len(constants), tape.constant_count + len(tape.literals)), np.float32)
        numbers[:, : tape.constant_count], numbers[:, tape.constant_count :] = (
            constants,
            tape.literals,
        )
        store = self.scratch.array("registers", (code.size + _LANES,), np.float32, fill=0)
        registers = store[-store.ctypes.data % 64 // 4 :]  # on a cache line
        x, y, z = (np.ascontiguousarray(sources[i % len(sources)]).ravel() for i in range(3))
        interpret(
            code.rows,
            numbers,
            (x, y, z),
            np.array(rows),
            registers,
            code.result,
            slots.reshape(len(slots), -1),
            targets,
        )
