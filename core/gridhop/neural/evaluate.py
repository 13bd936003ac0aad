"""Runs a graph on NumPy, in place, in batches that stay in the cache.

Values are stored as (features + 1, points) with a last row of ones, so that a layer's bias rides
in its matrix product and costs no pass of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.neural.graph import LATENT, POINT, Encoder, Floats, Graph, Step
from gridhop.neural.operations import BINARY, PARTIAL, UNARY, Work
from gridhop.neural.products import careful_product, one_blas_thread, product_for

MAX_FLOATS = 64_000_000  # in all the values of a batch
_LANES = 64  # whole vectors only, so that a point rounds alike wherever it falls in a batch
_SMALL_PRODUCT = 1_000_000  # up to this many multiplications, OpenBLAS multiplies in place
_USUAL_BATCH = 512
_KEPT_FLOATS = 100_000  # a small batch keeps its memory, since setting up is much of its cost
_NOTHING = np.zeros(0, np.float32)

_Bound = tuple[list[Array], list[Callable[[], object]]]


class Instruction(NamedTuple):
    """A step made ready to run, on NumPy or torch."""

    op: str  # the step's; a linear step with a diagonal is "scale"
    sources: tuple[int, ...]  # values
    target: int
    spent: tuple[int, ...] = ()  # the sources that nothing reads afterwards
    parameter: float = 0.0
    weights: tuple[Floats, ...] = ()  # a matrix for each source, or one diagonal for all
    bias: Floats = _NOTHING
    careful: bool = False  # a zero weight must not pass on a source's NaN
    features: Encoder | None = None


def lower(graph: Graph, latent: Floats) -> list[Instruction]:
    """The graph's steps with the latent code folded in."""
    last_read = {i: number for number, step in enumerate(graph.steps) for i in step.inputs}
    program: list[Instruction] = []
    if any(LATENT in s.inputs and s.weight.ndim == 1 for s in graph.steps):
        nothing = np.zeros((len(latent), 3), np.float32)
        program.append(
            Instruction("linear", (POINT,), LATENT, weights=(nothing,), bias=_flushed(latent))
        )
    wild: set[int] = set()  # values that may hold NaN or infinity
    for number, step in enumerate(graph.steps):
        spent = tuple(i for i in set(step.inputs) if last_read[i] == number and i > LATENT)
        made = Instruction(step.op, step.inputs, number + 2, spent, step.parameter)
        if step.op == "linear" and step.weight.ndim == 1:
            weights = (_flushed(step.weight),)
            made = made._replace(op="scale", weights=weights, bias=_flushed(step.bias))
        elif step.op == "linear":
            blocks, bias = _blocks(step, graph.widths, latent)
            careful = any(i in wild and not block.all() for i, block in blocks.items())
            weights = tuple(map(_flushed, blocks.values()))  # type: ignore[assignment]
            made = made._replace(sources=(*blocks,), weights=weights, bias=bias, careful=careful)
        if step.op in PARTIAL or wild.intersection(step.inputs):
            wild.add(made.target)
        program.append(made._replace(features=step.features))
    return program


class Evaluator:
    """A graph, its latent code folded in, as a function from (n, 3) points to (n,) values."""

    def __init__(self, graph: Graph, latent: Floats) -> None:
        self._slot_widths = [3]
        self._idle: dict[int, _Bound] = {}  # by batch size; a thread takes one out to use it
        self._program = self._in_slots(lower(graph, latent), graph.widths)
        largest = max(step.weight.size + step.bias.size for step in graph.steps)
        small = _SMALL_PRODUCT // max(largest, 1024) // _LANES * _LANES
        batch = small if small >= 3 * _LANES else _USUAL_BATCH
        self._batch = min(batch, max(MAX_FLOATS // (sum(self._slot_widths) + graph.scratch), 1))
        self._samplers = {
            s.features: s.features.sampler(np, None) for s in graph.steps if s.features
        }

    def __call__(self, points: Array) -> Floats:
        count = len(points)
        result = np.empty(count, np.float32)
        if not count:
            return result
        batches = -(-count // self._batch)
        size = -(-count // (batches * _LANES)) * _LANES
        slots, calls = bound = self._idle.pop(size, None) or self._bind(size)
        entry, output = slots[0], slots[self._program[-1].target][0]
        with np.errstate(all="ignore"), one_blas_thread():  # NaN is the caller's to judge
            for start in range(0, count, size):
                used = min(size, count - start)
                entry[:3, :used] = points[start : start + used].T
                for call in calls:
                    call()
                result[start : start + used] = output[:used]
        if size * sum(self._slot_widths) <= _KEPT_FLOATS:
            self._idle[size] = bound
        return result

    def _in_slots(self, program: list[Instruction], widths: list[int]) -> list[Instruction]:
        """Give each value a slot, reusing those of values that are no longer read."""
        slot_of, placed = {POINT: 0}, []
        free: list[int] = []
        for step in program:
            spent = [slot_of[value] for value in step.spent]
            in_place = step.op in UNARY and spent
            slot_of[step.target] = (
                spent.pop() if in_place else self._slot(widths[step.target], free)
            )
            free += spent
            if step.op == "linear":
                first = np.column_stack([step.weights[0], step.bias])
                step = step._replace(weights=(first, *step.weights[1:]))
            sources = tuple(slot_of[value] for value in step.sources)
            placed.append(step._replace(sources=sources, target=slot_of[step.target]))
        return placed

    def _slot(self, width: int, free: list[int]) -> int:
        for slot in free:
            if self._slot_widths[slot] == width:
                free.remove(slot)
                return slot
        self._slot_widths.append(width)
        return len(self._slot_widths) - 1

    def _bind(self, size: int) -> _Bound:
        """Memory for one batch, and the calls that fill it."""
        slots = [_aligned(width + 1, size) for width in self._slot_widths]
        slots[0][:] = 0
        for slot in slots:
            slot[-1] = 1
        zero, spare = (_aligned(max(self._slot_widths), size) for _ in range(2))
        zero[:] = 0
        calls: list[Callable[[], object]] = []
        for step in self._program:
            out, weights = slots[step.target][:-1], step.weights
            work = Work(np, zero[: len(out)], spare[: len(out)], step.parameter)
            values = [slots[source][:-1] for source in step.sources]
            if step.op == "linear":
                product = _careful if step.careful else product_for(np)
                calls.append(partial(product, weights[0], slots[step.sources[0]], out=out))
                for weight, value in zip(weights[1:], values[1:], strict=True):
                    calls.append(partial(product, weight, value, out=work.spare))
                    calls.append(partial(np.add, out, work.spare, out=out))
            elif step.op == "scale":
                row = 0
                for value in values:
                    rows = slice(row, row + len(value))
                    calls.append(partial(np.multiply, value, weights[0][rows, None], out=out[rows]))
                    row = rows.stop
                calls.append(partial(np.add, out, step.bias[:, None], out=out))
            elif step.features:
                calls.append(partial(_store, self._samplers[step.features], values[0], out))
            elif step.op in UNARY:
                if step.target != step.sources[0]:
                    calls.append(partial(np.copyto, out, values[0]))
                calls.append(partial(UNARY[step.op], out, work))
            else:
                calls.append(partial(BINARY[step.op], np, values[0], values[1], out))
        return slots, calls


def _aligned(rows: int, columns: int) -> Array:
    """NumPy aligns to 16 bytes only, which would split every wide vector over two cache lines."""
    raw = np.empty(rows * columns + 16, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + rows * columns].reshape(rows, columns)


def _store(sample: Callable[[Array], Array], value: Array, out: Array) -> None:
    out[...] = sample(value)


def _careful(weight: Array, value: Array, out: Array) -> None:
    out[...] = careful_product(np, weight, value)


def _flushed(weight: Array) -> Floats:
    """Weight decay leaves denormal weights, which slow a product many times over."""
    return np.where(np.abs(weight) < 1e-20, 0, weight).astype(np.float32, order="C")


def _blocks(step: Step, widths: list[int], latent: Floats) -> tuple[dict[int, Array], Floats]:
    """A dense step's matrix for each distinct input, and its biases."""
    blocks: dict[int, Array] = {}
    bias, column = step.bias.astype(np.float64), 0
    for value in step.inputs:
        block = step.weight[:, column : column + widths[value]]
        column += widths[value]
        if value == LATENT:
            bias += block @ latent.astype(np.float64)
        else:
            blocks[value] = blocks[value] + block if value in blocks else block
    return blocks or {POINT: np.zeros((len(bias), 3))}, _flushed(bias)
