"""Evaluate a plan one region at a time, with registers that stay in the fastest cache.

Each instruction is a plain loop, which the compiler vectorises. Offsets are unsigned, because
Numba's check for a negative index would prevent that.
"""

# ruff: noqa: E701

import math
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.backends.compiled.jit import inline, kernel

f32: Any = np.float32
u64: Any = np.uint64

LANES = 16  # registers are padded to whole vectors
FIRST, SECOND, RESULT = -1, -2, -3  # in place of an offset: a joint's two sides, and what is made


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


_NAMES = """tile repeat outer_add fill add_number sub_number rsub_number mul_number min_number
max_number fmin_number copy add sub mul div min max fmin less neg abs square sqrt floor sin cos
atan2 pow asin exp log tanh"""
OPCODES = {name: code for code, name in enumerate(_NAMES.split())}
(
    TILE, REPEAT, OUTER_ADD, FILL, ADD_N, SUB_N, RSUB_N, MUL_N, MIN_N, MAX_N, FMIN_N, COPY, ADD,
    SUB, MUL, DIV, MIN, MAX, FMIN, LESS, NEG, ABS, SQUARE, SQRT, FLOOR, SIN, COS, ATAN2, POW, ASIN,
    EXP, LOG, TANH,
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
    if op == COPY:
        for i in range(n): r[o + i] = r[a + i]
    elif op == ADD:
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


@inline
def _by_rows(op: Any, r: Array, o: Any, a: Any, b: Any, rows: Any, n: Any) -> None:
    """Each row is written as whole vectors, and the next writes over what that leaves."""
    whole = (n + u64(LANES - 1)) & ~u64(LANES - 1)
    for j in range(rows):
        start = o + j * n
        if op == TILE:
            for i in range(whole): r[start + i] = r[a + i]
        elif op == REPEAT:
            value = r[a + j]
            for i in range(whole): r[start + i] = value
        else:
            value = r[b + j]
            for i in range(whole): r[start + i] = r[a + i] + value


@inline
def _place(place: int, first: int, second: int) -> Any:
    return u64(place if place >= 0 else first if place == FIRST else second)


@inline
def _execute(
    lines: Array, routine: tuple[int, int, int], numbers: Array, r: Array,
    first: int, second: int, result: int, lanes: int,
) -> None:
    for line in range(u64(routine[0]), u64(routine[1])):
        op, n = lines[line, 0], u64(lines[line, 4] or lanes)
        o = u64(result if lines[line, 1] == RESULT else lines[line, 1])
        a, b = _place(lines[line, 2], first, second), _place(lines[line, 3], first, second)
        if op <= OUTER_ADD:
            _by_rows(op, r, o, a, b, n >> u64(32), n & u64(0xFFFFFFFF))
        elif op <= FMIN_N:
            _with_number(op, r, o, a, numbers[u64(routine[2]) + b], n)
        else:
            _with_registers(op, r, o, a, b, n)


@kernel
def interpret(
    code: tuple[Array, Array, Array, Array, int, int], plan: tuple[Array, Array, Array, Array, int],
    points: tuple[Array, Array, Array], rows: Array, given: Array, slots: Array,
    channels: Array, shows: Array, r: Array, out: Array,
) -> None:
    """Walk each region's tree, at the points in its one of `rows`.

    `code` is a `Code`, and `plan` a plan's node, count, first and roots, and its depth. An entry
    with one of `slots` has its values `given`. `out` is (1, regions, n) for the values; or,
    where nodes have `channels`, (channels, regions, n) for their mixture, as in `field.colors`.
    """
    lines, routines, numbers, flags, width, size = code
    node, count, first, roots, depth = plan
    mixing, n, stride = u64(channels.shape[1]), u64(out.shape[2]), u64(width)
    lanes = (out.shape[2] + LANES - 1) & -LANES
    # A value and its channels take one buffer. Each fold that is open holds one.
    buffers = size + width * (1 + channels.shape[1]) * np.arange(depth + 3)
    cursor, end = np.empty(depth + 1, np.int64), np.empty(depth + 1, np.int64)
    for region in range(len(rows)):
        for axis in range(3):
            source, start = points[axis], u64(axis) * stride
            for i in range(u64(source.shape[1])): r[start + i] = source[u64(rows[region]), i]
        level, cursor[0], end[0], task, heading = 0, roots[region], roots[region] + 1, 0, True
        # The running value of the fold at `level` is in buffers[level], and an operand in the next.
        while True:
            while task == 0 and count[cursor[level]]:
                entry = cursor[level]
                level, heading = level + 1, True
                cursor[level], end[level] = first[entry], first[entry] + count[entry]
            entry = cursor[level]
            own, a, b, c = node[entry], buffers[level], buffers[level + 1], buffers[level + 2]
            if task == 0 and slots[entry] >= 0:
                for i in range(n): r[u64(b) + i] = given[u64(slots[entry]), i]
            else:
                routine = routines[own, task, 0], routines[own, task, 1], routines[own, task, 2]
                _execute(lines, routine, numbers, r, a, b, c if task else b, lanes)
            a, b, c = u64(a), u64(b), u64(c)
            if task == 2:  # the share is in c
                for k in range(u64(1), mixing + u64(1)):
                    p, q = a + k * stride, b + k * stride
                    for i in range(n): r[p + i] += r[c + i] * (r[q + i] - r[p + i])
                task = 1
                continue
            if task == 1:
                for k in range(u64(1), mixing + u64(1)):
                    p, q = c + k * stride, a + k * stride
                    for i in range(n): r[p + i] = r[q + i]
                buffers[level], buffers[level + 2] = c, a
            else:
                for k in range(mixing):
                    p, value = b + (k + u64(1)) * stride, channels[own, k]
                    for i in range(n): r[p + i] = value
            # An operand is ready, or has just been joined. Close each fold that this ends.
            while True:
                if task == 0:
                    own = node[cursor[level]]
                    if not heading:
                        task = 2 if mixing and shows[own] else 1
                        break
                    b = u64(buffers[level + 1])
                    if level and flags[own, 0]:
                        for i in range(n): r[b + i] = -r[b + i]
                    buffers[level], buffers[level + 1] = b, buffers[level]
                task, heading = 0, False
                cursor[level] += 1
                while not mixing and cursor[level] < end[level] and flags[node[cursor[level]], 1]:
                    cursor[level] += 1
                if cursor[level] < end[level] or not level:
                    break
                level -= 1
                heading = not level or cursor[level] == first[cursor[level - 1]]
            if not level and cursor[0] == end[0]:
                break
        for k in range(u64(len(out))):
            p = u64(buffers[0]) + (k + u64(mixing > 0)) * stride
            for i in range(n): out[k, region, i] = r[p + i]
# fmt: on
