"""Runs a graph on NumPy or torch, in place, in batches that stay in the cache.

Values are stored as (features + 1, points) with a last row of ones, so that a layer's bias rides
in its matrix product and costs no pass of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridhop.neural.graph import LATENT, POINT, Floats, Graph, Step
from gridhop.neural.operations import UNARY, Tensor, Work
from gridhop.neural.products import product_for

_LANES = 64  # whole vectors only, so that a point rounds alike wherever it falls in a batch
# Up to this many multiplications, OpenBLAS multiplies in place and on the calling thread.
_SMALL_PRODUCT = 1_000_000
_USUAL_BATCH = 512
_MAX_FLOATS = 64_000_000  # in all the values of a batch


class _Instruction(NamedTuple):
    op: str
    sources: tuple[int, ...]  # slots
    target: int
    parameter: float
    weights: tuple[Tensor, ...]


class Evaluator:
    """A graph, its latent code folded in, ready to run on one library and device."""

    def __init__(self, graph: Graph, latent: Floats, xp: Any = np, device: Any = None) -> None:
        self._xp = xp
        self._where: dict[str, Any] = {"dtype": xp.float32}
        if device is not None:
            self._where["device"] = device
        self._slot_widths = [3]
        self._program: list[_Instruction] = []
        self._compile(graph, latent)
        largest = max(step.weight.size + step.bias.size for step in graph.steps)
        small = _SMALL_PRODUCT // max(largest, 1024) // _LANES * _LANES
        self._batch = small if small >= 3 * _LANES else _USUAL_BATCH
        if device is not None:  # torch pays more for each call, and spreads it over threads
            self._batch = 8192 if device.type == "cpu" else 1 << 20
        self._batch = min(self._batch, max(_MAX_FLOATS // sum(self._slot_widths), 1))

    def __call__(self, points: Tensor) -> Tensor:
        count = len(points)
        result = self._xp.empty(count, **self._where)
        if not count:
            return result
        batches = -(-count // self._batch)
        size = -(-count // (batches * _LANES)) * _LANES
        slots, calls = self._bind(size)
        entry, output = slots[0], slots[self._program[-1].target][0]
        with np.errstate(all="ignore"):  # NaN is the caller's to judge
            for start in range(0, count, size):
                used = min(size, count - start)
                entry[:3, :used] = points[start : start + used].T
                for call in calls:
                    call()
                result[start : start + used] = output[:used]
        return result

    def _compile(self, graph: Graph, latent: Floats) -> None:
        """Give each value a slot, reusing those of values that are no longer read."""
        last_read = {i: number for number, step in enumerate(graph.steps) for i in step.inputs}
        slot_of: dict[int, int] = {POINT: 0}
        free: list[int] = []
        if any(LATENT in s.inputs and s.weight.ndim == 1 for s in graph.steps):
            slot_of[LATENT] = self._slot(len(latent), free)
            constant = np.column_stack([np.zeros((len(latent), 3)), latent])
            self._add("linear", (0,), slot_of[LATENT], 0.0, [constant])
        for number, step in enumerate(graph.steps):
            dying = [slot_of[i] for i in set(step.inputs) if last_read[i] == number and i > LATENT]
            if step.op in UNARY and dying:
                target = dying.pop()
            else:
                target = self._slot(graph.widths[number + 2], free)
            op, inputs, weights = step.op, step.inputs, []
            if op == "linear" and step.weight.ndim == 1:
                op, weights = "scale", [step.weight[:, None], step.bias[:, None]]
            elif op == "linear":
                blocks = _blocks(step, graph.widths, latent)
                inputs, weights = tuple(blocks), list(blocks.values())
            self._add(op, tuple(slot_of[i] for i in inputs), target, step.parameter, weights)
            slot_of[number + 2] = target
            free += dying

    def _slot(self, width: int, free: list[int]) -> int:
        for slot in free:
            if self._slot_widths[slot] == width:
                free.remove(slot)
                return slot
        self._slot_widths.append(width)
        return len(self._slot_widths) - 1

    def _add(
        self, op: str, sources: tuple[int, ...], target: int, parameter: float, weights: list[Any]
    ) -> None:
        # Weight decay leaves denormal weights, which slow a product many times over.
        flushed = (np.where(np.abs(w) < 1e-20, 0, w).astype(np.float32, order="C") for w in weights)
        placed = tuple(self._xp.asarray(weight, **self._where) for weight in flushed)
        self._program.append(_Instruction(op, sources, target, parameter, placed))

    def _bind(self, size: int) -> tuple[list[Tensor], list[Callable[[], object]]]:
        """Memory for one batch, and the calls that fill it. Nothing is shared between threads."""
        xp, product = self._xp, product_for(self._xp)

        def empty(rows: int) -> Tensor:  # torch's products are faster with each point contiguous
            return (
                xp.empty((rows, size), **self._where)
                if xp is np
                else xp.empty((size, rows), **self._where).T
            )

        slots = [empty(width + 1) for width in self._slot_widths]
        slots[0][:] = 0
        for slot in slots:
            slot[-1] = 1
        zero, spare = empty(max(self._slot_widths)), empty(max(self._slot_widths))
        zero[:] = 0
        calls: list[Callable[[], object]] = []
        for op, sources, target, parameter, weights in self._program:
            out = slots[target][:-1]
            work = Work(xp, zero[: len(out)], spare[: len(out)], parameter)
            values = [slots[source][:-1] for source in sources]
            if op == "linear":
                calls.append(partial(product, weights[0], slots[sources[0]], out=out))
                for weight, value in zip(weights[1:], values[1:], strict=True):
                    calls.append(partial(product, weight, value, out=work.spare))
                    calls.append(partial(xp.add, out, work.spare, out=out))
            elif op == "scale":
                row = 0
                for value in values:
                    rows = slice(row, row + len(value))
                    calls.append(partial(xp.multiply, value, weights[0][rows], out=out[rows]))
                    row = rows.stop
                calls.append(partial(xp.add, out, weights[1], out=out))
            elif op in UNARY:
                if target != sources[0]:
                    calls.append(partial(out.__setitem__, Ellipsis, values[0]))
                calls.append(partial(UNARY[op], out, work))
            else:
                calls.append(partial(getattr(xp, op), *values, out=out))
        return slots, calls


def _blocks(step: Step, widths: list[int], latent: Floats) -> dict[int, Any]:
    """A dense step's matrix for each distinct input; the first ends in a column of biases."""
    blocks: dict[int, Any] = {}
    bias, column = step.bias.astype(np.float64), 0
    for value in step.inputs:
        block = step.weight[:, column : column + widths[value]]
        column += widths[value]
        if value == LATENT:
            bias += block @ latent.astype(np.float64)
        else:
            blocks[value] = blocks[value] + block if value in blocks else block
    blocks = blocks or {POINT: np.zeros((len(bias), 3))}
    first = next(iter(blocks))
    blocks[first] = np.column_stack([blocks[first], bias.astype(np.float32)])
    return blocks
