"""Translate a table's tapes into the interpreter's code."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.interpreter import FIRST, LANES, OPCODES, RESULT, SECOND
from gridhop.field.joints import joint_tape, share_tape
from gridhop.field.table import PAINT, Table
from gridhop.field.tape import Tape

Shape = tuple[int, int]  # of a register: each side is the region's, or 1

# One code serves any row of loose points up to this long: more would not stay in the cache.
FLAT = (1, 1024)
_COMMUTES = ("add", "mul", "min", "max", "fmin")


class Code(NamedTuple):
    """All that the interpreter needs of a table, for points of one form."""

    lines: (
        Array  # (lines, 5): opcode, target, a, b, count (0: all). Places are offsets of registers
    )
    # (nodes, 3, 3): for its leaf, its joint and its share, the first line, the one after the last,
    # and where its numbers start. A leaf that calls Python has no lines.
    routines: Array
    numbers: Array
    flags: Array  # (nodes, 2): whether its joint negates it, and whether that only paints
    width: int  # of a register
    size: int  # of all those that the lines name


def register_width(shape: Shape) -> int:
    """Whole vectors, and one more, so that a row may be written as whole vectors too."""
    return -(-math.prod(shape) // LANES) * LANES + LANES


class _Assembler:
    """Places registers so that no line writes where it reads: that would not vectorise."""

    def __init__(self, full: Shape) -> None:
        self.width = register_width(full)
        self.size = 3 * self.width  # x, y and z come first
        self.free: list[int] = []
        self.lines: list[list[int]] = []

    def emit(self, op: str, a: int, b: int, shape: Shape) -> int:
        if not self.free:
            self.free.append(self.size)
            self.size += self.width
        rows = op in ("tile", "repeat", "outer_add")
        count = shape[0] << 32 | shape[1] if rows else register_width(shape) - LANES
        count = 0 if shape == FLAT else count
        self.lines.append([OPCODES[op], target := self.free.pop(), a, b, count])
        return target

    def spread(self, place: int, shape: Shape | None, to: Shape) -> int:
        """A copy in the larger shape. With no shape, `place` numbers a constant."""
        if shape is None:
            return self.emit("fill", 0, place, to)
        return self.emit(
            "copy" if shape == to else "tile" if shape[0] == 1 else "repeat", place, 0, to
        )


@lru_cache(maxsize=1024)
def _assemble(tape: Tape, inputs: tuple[Shape, ...], full: Shape) -> tuple[Array, int]:
    """Lines that leave the result at `RESULT`, and the size of their registers."""
    code = _Assembler(full)
    places = (FIRST, SECOND) if len(inputs) == 2 else range(0, 3 * code.width, code.width)
    held: dict[int, tuple[int, Shape | None]] = dict(enumerate(zip(places, inputs, strict=True)))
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
        if op == "add" and not by_number and shape not in (operands[0][1], operands[1][1]):
            op, vectors, operands = "outer_add", [], sorted(operands, key=lambda o: o[1] or shape)
        spare = {o: code.spread(*o, shape) for o in dict.fromkeys(vectors) if o[1] != shape}
        a, *_, b = 2 * [spare.get(operand, operand[0]) for operand in operands]
        target = code.emit(f"{op}_number" if by_number else op, a, b, shape)
        code.free += [*spare.values(), *held.get(out, ())[:1]]
        held[out] = target, shape
    place, last = held[tape.output]
    if last != full or not code.lines or code.lines[-1][1] != place:
        code.spread(place, last, full)
    code.lines[-1][1] = RESULT
    return np.array(code.lines, np.int64), code.size


def assemble(table: Table, inputs: tuple[Shape, ...], full: Shape) -> Code:
    routines, width = np.zeros((len(table.steps), 3, 3), np.int64), register_width(full)
    lines, numbers, size = [np.empty((0, 5), np.int64)], [np.empty(0, np.float32)], 3 * width

    def add(tape: Tape, constants: Array, nodes: Array, role: int) -> None:
        nonlocal size
        own, needed = _assemble(tape, (full, full) if role else inputs, full)
        rows = np.empty((len(nodes), tape.constant_count + len(tape.literals)), np.float32)
        rows[:, : tape.constant_count], rows[:, tape.constant_count :] = constants, tape.literals
        first, start = sum(map(len, lines)), sum(map(len, numbers))
        routines[nodes, role, :2] = first, first + len(own)
        routines[nodes, role, 2] = start + rows.shape[1] * np.arange(len(nodes), dtype=np.int64)
        lines.append(own)
        numbers.append(rows.ravel())
        size = max(size, needed)

    with np.errstate(over="ignore"):
        for index, leaves in enumerate(table.leaves):
            if not leaves.tape.calls_python:
                add(leaves.tape, leaves.constants, np.flatnonzero(table.kind == index), 0)
        for index, joint in enumerate(table.joints):
            nodes = np.flatnonzero(table.joint == index)
            add(joint_tape(joint), table.joint_constants[index][nodes], nodes, 1)
            add(share_tape(joint), table.share_constants[index][nodes], nodes, 2)
    flags = np.column_stack([table.negates, table.op == PAINT])
    return Code(np.concatenate(lines), routines, np.concatenate(numbers), flags, width, size)
