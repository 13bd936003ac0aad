"""Exact 64-bit integer arithmetic on a value, whose results may pick rows from a table.

A hash grid that was traced from its author's own code arrives in this form.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gridhop.errors import GridhopError
from gridhop.neural.operations import Tensor
from gridhop.neural.tables import Table

# Both libraries' own names. They are stored in users' files: add to them, and change none.
INTEGER = (
    *("add", "subtract", "multiply", "floor_divide", "remainder", "minimum", "maximum"),
    *("bitwise_and", "bitwise_or", "bitwise_xor"),
)
MAX_INSTRUCTIONS = 50_000

# ("input", row, 0), ("constant", number, 0), or one of INTEGER and two earlier instructions
Instruction = tuple[str, int, int]


@dataclass(frozen=True, eq=False)
class Lookup:
    """Gives the table's row for each of the results in turn; with no table, the results."""

    table: Table | None
    program: tuple[Instruction, ...]
    results: tuple[int, ...]

    @staticmethod
    def from_settings(table: Table | None, settings: Any) -> "Lookup":
        program = tuple((str(op), int(a), int(b)) for op, a, b in settings["program"])
        return Lookup(table, program, tuple(map(int, settings["results"])))

    def settings(self) -> dict[str, Any]:
        return {"program": self.program, "results": self.results}

    @property
    def width(self) -> int:
        return len(self.results) * (self.table.features if self.table else 1)

    @property
    def cost(self) -> int:
        return 100 * len(self.program) + 100 * self.width

    @property
    def scratch(self) -> int:
        return 2 * len(self.program) + 4 * self.width

    def check(self, inputs: int, place: str) -> None:
        if len(self.program) > MAX_INSTRUCTIONS:
            raise GridhopError(
                f"{place} has {len(self.program):,} instructions; the limit is {MAX_INSTRUCTIONS:,}"
            )
        for number, (op, a, b) in enumerate(self.program):
            leaf = {"input": 0 <= a < inputs, "constant": -(1 << 63) <= a < 1 << 63}
            if not leaf.get(op, op in INTEGER and 0 <= a < number and 0 <= b < number):
                raise GridhopError(f"{place} has an instruction that cannot be run: {op} {a} {b}")
        if not all(0 <= result < len(self.program) for result in self.results):
            raise GridhopError(f"{place} gives a result that no instruction makes")

    def sampler(self, xp: Any, device: Any) -> Callable[[Tensor], Tensor]:
        """A function from a value (rows, n), whose fractions are dropped, to (width, n)."""
        where = {} if device is None else {"device": device}
        read = self.table and self.table.reader(xp, device)
        constants = {
            a: xp.asarray([a], dtype=xp.int64, **where)
            for op, a, _ in self.program
            if op == "constant"
        }

        def sample(value: Tensor) -> Tensor:
            inputs = xp.asarray(value, dtype=xp.int64, **where)
            made: list[Tensor] = []
            for op, a, b in self.program:
                if op in INTEGER:
                    divisor = op in ("floor_divide", "remainder")  # torch raises on a zero
                    made.append(
                        getattr(xp, op)(made[a], made[b] + (made[b] == 0) if divisor else made[b])
                    )
                else:
                    made.append(inputs[a] if op == "input" else constants[a])
            numbers = xp.stack([xp.broadcast_to(made[n], inputs[0].shape) for n in self.results])
            if not (self.table and read):
                return xp.asarray(numbers, dtype=xp.float32, **where)
            # A negative number counts from the end. None is out of range within the domain.
            return read(numbers % self.table.count).swapaxes(1, 2).reshape(self.width, -1)

        return sample
