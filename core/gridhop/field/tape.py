"""Turn a function written in `ops` into a list of instructions over numbered registers."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.field.ops import OPERATIONS, Recording, Term, Value


class Instruction(NamedTuple):
    op: str
    out: int
    args: tuple[int, ...]
    payload: Any


@dataclass(frozen=True, eq=False)
class Tape:
    """Registers are numbered: inputs, constants, literals, then temporaries.

    Inputs vary from point to point. Constants vary from shape to shape, so one tape serves every
    shape of a kind, and editing a shape's numbers makes no new tape.
    """

    inputs: int
    literals: tuple[float, ...]
    # For each temporary, a bit for each input that it depends on: that gives its broadcast shape.
    temporaries: tuple[int, ...]
    instructions: tuple[Instruction, ...]
    output: int
    _setup: tuple[tuple[int, Term], ...]
    _constants: tuple[int, ...]

    @property
    def constant_count(self) -> int:
        return len(self._constants)

    @cached_property
    def programs(self) -> dict[Any, Any]:
        """What `running` has made of it, for each type of number."""
        return {}

    @cached_property
    def calls_python(self) -> bool:
        return any(instruction.op == "call" for instruction in self.instructions)

    def constants(self, parameters: Array) -> Array:
        """Do the work that depends on no input: (shapes, parameters) to (shapes, constants)."""
        known: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for index, (op, args, payload) in self._setup:
                if op == "parameter":
                    known[index] = parameters[:, payload]
                elif op == "literal":
                    known[index] = payload
                else:
                    known[index] = OPERATIONS[op](*(known[arg] for arg in args))
        table = np.empty((len(parameters), len(self._constants)))
        for column, index in enumerate(self._constants):
            table[:, column] = known[index]
        return table


Traced = Callable[[list[Value], list[Value]], Value]


def trace(function: Traced, inputs: int, parameters: int) -> Tape:
    """Record `function(inputs, parameters) -> output`."""
    recording = Recording()
    result = function(
        [recording.add(Term("input", (), i)) for i in range(inputs)],
        [recording.add(Term("parameter", (), i)) for i in range(parameters)],
    )
    output = recording.index(result)
    terms = list(recording.terms)

    reach: list[int] = []  # the bits of the inputs that each term depends on
    for index, term in enumerate(terms):
        bits = 1 << index if term.op == "input" else 0
        for arg in term.args:
            bits |= reach[arg]
        reach.append(bits)

    last_use = {output: len(terms)}
    for index in reversed(range(len(terms))):
        if index in last_use:
            for arg in terms[index].args:
                last_use.setdefault(arg, index)
    live = sorted(last_use)
    body = [i for i in live if reach[i] and i >= inputs]
    fixed = sorted({i for i in [output] + [a for b in body for a in terms[b].args] if not reach[i]})
    constants = [i for i in fixed if terms[i].op != "literal"]
    literals = [i for i in fixed if terms[i].op == "literal"]
    register = {term: r for r, term in enumerate([*range(inputs), *constants, *literals])}

    first_temporary = len(register)
    temporaries: list[int] = []
    free: dict[int, list[int]] = defaultdict(list)
    instructions = []
    for index in body:
        op, args, payload = terms[index]
        for arg in set(args):
            if last_use[arg] == index and register[arg] >= first_temporary:
                free[reach[arg]].append(register[arg])
        if not free[reach[index]]:
            free[reach[index]].append(first_temporary + len(temporaries))
            temporaries.append(reach[index])
        register[index] = free[reach[index]].pop()
        instructions.append(
            Instruction(op, register[index], tuple(register[arg] for arg in args), payload)
        )

    return Tape(
        inputs=inputs,
        literals=tuple(terms[i].payload for i in literals),
        temporaries=tuple(temporaries),
        instructions=tuple(instructions),
        output=register[output],
        _setup=tuple((i, terms[i]) for i in live if not reach[i]),
        _constants=tuple(constants),
    )
