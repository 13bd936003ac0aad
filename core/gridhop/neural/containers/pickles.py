"""Reads a pickle into inert records: nothing is imported, called or constructed."""

import pickletools
import warnings
from dataclasses import dataclass, field
from typing import IO, Any

from gridhop.errors import GridhopError

_MAX_INSTRUCTIONS = 1_000_000
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_TUPLES = {"EMPTY_TUPLE": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}
_LITERALS = {
    *("INT", "BININT", "BININT1", "BININT2", "LONG", "LONG1", "LONG4", "FLOAT", "BINFLOAT"),
    *("STRING", "BINSTRING", "SHORT_BINSTRING", "BINBYTES", "SHORT_BINBYTES", "BINBYTES8"),
    *("UNICODE", "BINUNICODE", "SHORT_BINUNICODE", "BINUNICODE8", "BYTEARRAY8"),
}


@dataclass(frozen=True)
class Name:
    """A class or function that the pickle mentions."""

    module: str
    name: str


@dataclass(eq=False, repr=False)
class Record:
    """An object that the pickle would have made: what it would have called, and with what."""

    kind: str  # the callable's bare name; "persistent" for data kept outside the pickle
    arguments: Any = ()
    state: Any = None
    items: dict[str | int, Any] = field(default_factory=dict)


def read(stream: IO[bytes], persistent: list[Record] | None = None) -> Any:
    """The next pickle in `stream`. Its persistent records are also added to `persistent`."""
    machine = _Machine([] if persistent is None else persistent)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # bad escapes
        for count, (opcode, argument, _) in enumerate(pickletools.genops(stream)):
            if count > _MAX_INSTRUCTIONS:
                raise GridhopError("the file's pickle holds too many objects to be a model")
            machine.run(opcode.name, argument)
    return machine.stack.pop()


class _Machine:
    def __init__(self, persistent: list[Record]) -> None:
        self.stack: list[Any] = []
        self._marks: list[int] = []
        self._memo: dict[int, Any] = {}
        self._persistent = persistent

    def run(self, op: str, argument: Any) -> None:
        stack = self.stack
        match op:
            case "BINPUT" | "LONG_BINPUT" | "PUT" | "MEMOIZE":
                self._memo[len(self._memo) if op == "MEMOIZE" else argument] = stack[-1]
            case "BINGET" | "LONG_BINGET" | "GET":
                stack.append(self._memo[argument])
            case _ if op in _LITERALS:
                stack.append(argument)
            case _ if op in _CONSTANTS:
                stack.append(_CONSTANTS[op])
            case _ if op in _TUPLES:
                stack.append(self._last(_TUPLES[op]))
            case "MARK":
                self._marks.append(len(stack))
            case "TUPLE" | "LIST" | "FROZENSET":
                stack.append(self._marked())
            case "EMPTY_LIST" | "EMPTY_SET":
                stack.append([])
            case "EMPTY_DICT":
                stack.append({})
            case "DICT":
                stack.append(_pairs(self._marked()))
            case "APPEND" | "APPENDS" | "ADDITEMS":
                values = self._last(1) if op == "APPEND" else self._marked()
                if isinstance(stack[-1], Record):
                    stack[-1].items.update(enumerate(values, len(stack[-1].items)))
                else:
                    stack[-1].extend(values)
            case "SETITEM" | "SETITEMS":
                pairs = _pairs(self._last(2) if op == "SETITEM" else self._marked())
                (stack[-1].items if isinstance(stack[-1], Record) else stack[-1]).update(pairs)
            case "GLOBAL":
                stack.append(Name(*argument.split(" ", 1)))
            case "STACK_GLOBAL":
                words = self._last(2)
                if not all(isinstance(word, str) for word in words):
                    raise ValueError("a class has no name")
                stack.append(Name(*words))
            case "REDUCE" | "NEWOBJ" | "NEWOBJ_EX":
                stack.append(_record(*self._last(3 if op == "NEWOBJ_EX" else 2)[:2]))
            case "BUILD":
                state = stack.pop()
                if isinstance(stack[-1], Record):
                    stack[-1].state = state
            case "BINPERSID":
                stack.append(Record("persistent", stack.pop()))
                self._persistent.append(stack[-1])
            case "POP":
                stack.pop()
            case "POP_MARK":
                self._marked()
            case "DUP":
                stack.append(stack[-1])
            case "PROTO" | "FRAME" | "STOP" | "READONLY_BUFFER":
                pass
            case _:
                raise ValueError(f"its pickle uses {op}, which no model writer does")

    def _marked(self) -> list[Any]:
        return self._last(len(self.stack) - self._marks.pop())

    def _last(self, count: int) -> list[Any]:
        start = len(self.stack) - count
        if start < 0 or count < 0:
            raise ValueError("its pickle takes more values than it gave")
        values = self.stack[start:]
        del self.stack[start:]
        return values


def _record(maker: Any, arguments: Any) -> Record:
    if isinstance(maker, Record) and maker.kind == "persistent":  # a class in a legacy torch file
        maker = maker.arguments[1]
    return Record(maker.name if isinstance(maker, Name) else "object", arguments)


def _pairs(flat: list[Any]) -> dict[str | int, Any]:
    """Only plain keys are kept, since hashing a nested one can take for ever."""
    pairs = zip(flat[::2], flat[1::2], strict=True)
    return {k: v for k, v in pairs if isinstance(k, str) or (type(k) is int and abs(k) < 1 << 60)}
