"""Run schedules on a torch device. A batch goes up whole, and only its values come back."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.field.evaluator import Evaluator
from gridhop.field.schedule import Schedule, leaves_alone
from gridhop.field.table import Table
from gridhop.field.tape import Tape

Tensor = Any

_NAMES = {"min": "minimum", "max": "maximum"}  # torch's other names are ours
_TRUSTED = ("cpu",)
_CHECKED = 64  # points along a batch's last axis
_TOLERANCE = 0.005  # of the largest value; a GPU may multiply matrices with 10-bit fractions
_OUTLIERS = 0.02  # the share of points that may round to the other side of a jump


class TorchEvaluator(Evaluator):
    def __init__(self, torch: Any, device: Any) -> None:
        super().__init__()
        self.torch, self.device = torch, device
        self.batch = 2.0 if device.type == "cpu" else 32.0
        self._splits = 1  # of a batch; doubles when memory runs out
        self._functions: dict[Any, Callable[..., Tensor]] = {}
        self._checked: set[Tape] = set()

    def leaves(self, table: Table, nodes: Array, regions: Array, points: Sequence[Array]) -> Array:
        """Of the boxes, only a network's are enough work to repay the journey."""
        work = leaves_alone(table, nodes, regions)
        return self.fill(work, points) if table.trusted else self.run(work, points)

    def run(self, schedule: Schedule, points: Sequence[Array]) -> Array:
        if any(call.may_be_undefined for call in schedule.leaves):  # that takes double precision
            return super().run(schedule, points)
        count = len(schedule.nodes if isinstance(schedule.results, slice) else schedule.results)
        shape = count, *np.broadcast_shapes(*(axis.shape[1:] for axis in points))
        values = np.empty(shape, np.float32)
        done = 0
        while done < shape[-1]:
            piece = slice(done, done + -(-shape[-1] // self._splits))
            try:
                part = [axis[..., piece] if axis.shape[-1] > 1 else axis for axis in points]
                values[..., piece] = self._evaluate(schedule, part)
                done = piece.stop
            except RuntimeError as error:
                if not _is_out_of_memory(error):
                    raise
                if self._splits >= shape[-1]:
                    raise GridhopError(
                        f"device '{self.device}' has too little free memory for the smallest "
                        "batch; free some, or use the numpy backend"
                    ) from error
                self._splits *= 2
        if self.device.type not in _TRUSTED:
            self._check(schedule, points, values)
        return values

    def _check(self, schedule: Schedule, points: Sequence[Array], values: Array) -> None:
        """Hold each tape's first results against the CPU's: some drivers are silently wrong."""
        tapes = {call.tape for call in schedule.leaves}
        tapes |= {call.tape for level in schedule.levels for call in level.joints}
        if tapes <= self._checked:
            return
        some = slice(None, None, -(-values.shape[-1] // _CHECKED))
        wanted = Evaluator().run(schedule, [axis[..., some] for axis in points])
        size = float(abs(wanted[np.isfinite(wanted)]).max(initial=0))
        close = np.isclose(values[..., some], wanted, 0, _TOLERANCE * size, equal_nan=True)
        if np.count_nonzero(~close) > max(1, _OUTLIERS * close.size):
            raise GridhopError(
                f"device '{self.device}' gives other values than the CPU does, so its mesh would "
                "be wrong; update torch, or use device='cpu' or the numpy backend"
            )
        self._checked |= tapes

    def _evaluate(self, schedule: Schedule, points: Sequence[Array]) -> Array:
        up = self._upload
        axes = [up(axis) for axis in points]
        leaves = [(self._prepare(c.tape, c.constants), up(c.regions)) for c in schedule.leaves]
        calls = [call for level in schedule.levels for call in level.joints]
        joints = iter([(self._prepare(c.tape, c.constants), up(c.a), up(c.b)) for c in calls])
        levels = [(up(own.negated), up(own.heads), own) for own in schedule.levels]
        results = up(schedule.results)

        _, *shape = np.broadcast_shapes(*(axis.shape for axis in points))
        filled = [
            run(*(a[regions] for a in axes)).expand(len(regions), *shape) for run, regions in leaves
        ]
        room = axes[0].new_empty(schedule.slots - len(schedule.nodes), *shape)
        slots = self.torch.cat([*filled, room])
        for negated, heads, level in levels:
            slots[negated] = -slots[negated]
            slots[level.folds] = slots[heads]
            for run, a, b in islice(joints, len(level.joints)):
                slots[a] = run(slots[a], slots[b])
        return np.asarray(slots[results].cpu())

    def _upload(self, array: Array | slice) -> Tensor:
        if isinstance(array, slice):
            return array
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64, order="C")
        return self.torch.from_numpy(array).to(self.device)

    def _prepare(self, tape: Tape, constants: Array) -> Callable[..., Tensor]:
        fixed = [
            *self._upload(constants.T[:, :, None, None]),
            *self._upload(np.array(tape.literals)),
        ]
        functions = [self._function(step.payload or step.op) for step in tape.instructions]

        def run(*inputs: Tensor) -> Tensor:
            registers = [*inputs, *fixed, *tape.temporaries]
            for function, (_, out, args, _) in zip(functions, tape.instructions, strict=True):
                registers[out] = function(*[registers[arg] for arg in args])
            return registers[tape.output]

        return run

    def _function(self, op: Any) -> Callable[..., Tensor]:
        torch = self.torch
        if op == "less":
            return lambda a, b: (a < b).float()
        if isinstance(op, str):
            return getattr(torch, _NAMES.get(op, op))  # type: ignore[no-any-return]
        if op not in self._functions:
            native = op.on(self.device) if hasattr(op, "on") else None

            def call(*axes: Tensor) -> Tensor:
                if native is None:  # it takes NumPy arrays only
                    return self._upload(op(*(np.asarray(a.cpu()) for a in axes)).astype(np.float32))
                stacked = torch.stack(torch.broadcast_tensors(*axes), dim=-1)
                return native(stacked.reshape(-1, 3)).reshape(stacked.shape[:-1])

            self._functions[op] = call
        return self._functions[op]


def _is_out_of_memory(error: RuntimeError) -> bool:
    # CUDA has a class for it; MPS and the CPU say it only in words.
    return "out of memory" in str(error).lower() or "allocate memory" in str(error)
