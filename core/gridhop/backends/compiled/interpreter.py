"""Run code over one region at a time, with registers that stay in the fastest cache.

Each instruction is a plain loop, which the compiler vectorises. Offsets are unsigned, because
Numba's check for a negative index would prevent that.
"""

# ruff: noqa: E701

import math
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.jit import inline, kernel

f32, u64 = np.float32, np.uint64


@inline
def _sine(angle: Any, quarters: float) -> Any:
    """sin(angle + quarters × π/2). The C library's would not vectorise."""
    half_turns = np.floor(angle * (1 / math.pi) + (0.5 * quarters + 0.5))
    x = f32(angle - (half_turns - 0.5 * quarters) * math.pi)
    x = x if half_turns * 0.5 == np.floor(half_turns * 0.5) else -x
    s = x * x
    series = f32(1 / 362880) + s * (f32(-1 / 39916800) + s * f32(1 / 6227020800))
    series = f32(-1 / 6) + s * (f32(1 / 120) + s * (f32(-1 / 5040) + s * series))
    return _least(_most(x + x * s * series, f32(-1)), f32(1))


@inline
def _angle(y: Any, x: Any) -> Any:
    """atan2, folded to within an eighth of a half turn, where its series is short."""
    small, large = _least(abs(x), abs(y)), _most(_most(abs(x), abs(y)), f32(1e-37))
    wide = small > f32(math.sqrt(2) - 1) * large
    t = (small - large if wide else small) / (small + large if wide else large)
    s = t * t
    series = f32(1 / 9) + s * (f32(-1 / 11) + s * (f32(1 / 13) + s * f32(-1 / 15)))
    series = f32(-1 / 3) + s * (f32(1 / 5) + s * (f32(-1 / 7) + s * series))
    angle = t + t * s * series + (f32(math.pi / 4) if wide else f32(0))
    angle = f32(math.pi / 2) - angle if abs(y) > abs(x) else angle
    return math.copysign(f32(math.pi) - angle if x < 0 else angle, y)


@inline
def _least(a: Any, b: Any) -> Any:
    return a if (a < b) | (a != a) else b  # NaN wins, as in NumPy


@inline
def _most(a: Any, b: Any) -> Any:
    return a if (a > b) | (a != a) else b


@inline
def _least_defined(a: Any, b: Any) -> Any:
    return a if (a < b) | (b != b) else b


_NAMES = """load fill tile repeat add_number sub_number rsub_number mul_number min_number max_number
fmin_number add sub mul div min max fmin less neg abs square sqrt floor sin cos atan2 pow asin exp
log tanh"""
OPCODES = {name: code for code, name in enumerate(_NAMES.split())}
(
    LOAD, FILL, TILE, REPEAT, ADD_N, SUB_N, RSUB_N, MUL_N, MIN_N, MAX_N, FMIN_N, ADD, SUB, MUL,
    DIV, MIN, MAX, FMIN, LESS, NEG, ABS, SQUARE, SQRT, FLOOR, SIN, COS, ATAN2, POW, ASIN, EXP, LOG,
    TANH,
) = OPCODES.values()  # fmt: skip


# fmt: off
@inline
def _with_number(op: Any, r: Array, o: Any, a: Any, k: Any, n: Any) -> None:
    if op == FILL:
        for i in range(n): r[o + i] = k
    elif op == ADD_N:
        for i in range(n): r[o + i] = r[a + i] + k
    elif op == SUB_N:
        for i in range(n): r[o + i] = r[a + i] - k
    elif op == RSUB_N:
        for i in range(n): r[o + i] = k - r[a + i]
    elif op == MUL_N:
        for i in range(n): r[o + i] = r[a + i] * k
    elif op == MIN_N:
        for i in range(n): r[o + i] = _least(r[a + i], k)
    elif op == MAX_N:
        for i in range(n): r[o + i] = _most(r[a + i], k)
    elif op == FMIN_N:
        for i in range(n): r[o + i] = _least_defined(r[a + i], k)


@inline
def _with_registers(op: Any, r: Array, o: Any, a: Any, b: Any, n: Any) -> None:
    if op == ADD:
        for i in range(n): r[o + i] = r[a + i] + r[b + i]
    elif op == SUB:
        for i in range(n): r[o + i] = r[a + i] - r[b + i]
    elif op == MUL:
        for i in range(n): r[o + i] = r[a + i] * r[b + i]
    elif op == DIV:
        for i in range(n): r[o + i] = r[a + i] / r[b + i]
    elif op == MIN:
        for i in range(n): r[o + i] = _least(r[a + i], r[b + i])
    elif op == MAX:
        for i in range(n): r[o + i] = _most(r[a + i], r[b + i])
    elif op == FMIN:
        for i in range(n): r[o + i] = _least_defined(r[a + i], r[b + i])
    elif op == LESS:
        for i in range(n): r[o + i] = f32(1) if r[a + i] < r[b + i] else f32(0)
    elif op == NEG:
        for i in range(n): r[o + i] = -r[a + i]
    elif op == ABS:
        for i in range(n): r[o + i] = abs(r[a + i])
    elif op == SQUARE:
        for i in range(n): r[o + i] = r[a + i] * r[a + i]
    elif op == SQRT:
        for i in range(n): r[o + i] = np.sqrt(r[a + i])
    elif op == FLOOR:
        for i in range(n): r[o + i] = np.floor(r[a + i])
    elif op in (SIN, COS):
        for i in range(n): r[o + i] = _sine(r[a + i], 1.0 if op == COS else 0.0)
    elif op == ATAN2:
        for i in range(n): r[o + i] = _angle(r[a + i], r[b + i])
    elif op == POW:
        for i in range(n): r[o + i] = np.power(r[a + i], r[b + i])
    elif op == ASIN:
        for i in range(n): r[o + i] = np.arcsin(r[a + i])
    elif op == EXP:
        for i in range(n): r[o + i] = np.exp(r[a + i])
    elif op == LOG:
        for i in range(n): r[o + i] = np.log(r[a + i])
    elif op == TANH:
        for i in range(n): r[o + i] = np.tanh(r[a + i])


@kernel
def interpret(
    code: Array, numbers: Array, sources: tuple[Array, Array, Array], rows: Array,
    r: Array, result: int, slots: Array, targets: Array,
) -> None:
    """For each target slot, run the code on the sources' rows, with its own row of numbers."""
    for region in range(len(targets)):
        own = min(region, len(numbers) - 1)
        for line in range(len(code)):
            op = np.int64(code[line, 0])
            o, a, b, n = code[line, 1], code[line, 2], code[line, 3], code[line, 4]
            if op == LOAD:
                source, start = sources[a], u64(rows[a, region]) * b
                for i in range(b): r[o + i] = source[start + i]
            elif op == TILE:
                for j in range(n // b):
                    for i in range(b): r[o + j * b + i] = r[a + i]
            elif op == REPEAT:
                for j in range(n // b):
                    value = r[a + j]
                    for i in range(b): r[o + j * b + i] = value
            elif op <= FMIN_N:
                _with_number(op, r, o, a, numbers[own, b], n)
            else:
                _with_registers(op, r, o, a, b, n)
        target = u64(targets[region])
        for i in range(u64(slots.shape[1])): slots[target, i] = r[u64(result) + i]
# fmt: on
