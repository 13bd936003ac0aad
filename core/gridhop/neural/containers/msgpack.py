"""MessagePack, plain or deflated: instant-ngp's snapshots, and Flax's checkpoints."""

import re
import struct
import zlib
from typing import Any

import numpy as np

from gridhop.arrays import spans
from gridhop.errors import GridhopError
from gridhop.neural.containers.contents import (
    PIECE_BYTES,
    Allowance,
    Contents,
    Data,
    array_from,
    check_fits,
)
from gridhop.steps import Steps

CONTAINER = "MessagePack"

_MAX_DEPTH, _MAX_OBJECTS = 40, 1_000_000
_ANY_FRAMING = 47  # for zlib: gzip's header or its own
_FLAX_ARRAY = 1
_CONSTANTS = {0xC0: None, 0xC2: False, 0xC3: True}
_NUMBERS = dict(zip(range(0xCA, 0xD4), "fdBHIQbhiq", strict=True))
# Tags that are followed by a length: what they hold, and the length's format.
_SIZED = {0xC4 + n: ("bytes", size) for n, size in enumerate("BHI")}
_SIZED |= {0xC7 + n: ("extension", size) for n, size in enumerate("BHI")}
_SIZED |= {0xD9 + n: ("text", size) for n, size in enumerate("BHI")}
_SIZED |= {0xDC: ("list", "H"), 0xDD: ("list", "I"), 0xDE: ("map", "H"), 0xDF: ("map", "I")}


def matches(head: bytes) -> bool:
    """There is no magic number, but a model is a map whose first key is a short word."""
    if _is_deflated(head):
        try:
            head = zlib.decompressobj(_ANY_FRAMING).decompress(head, 64)
        except zlib.error:
            return False
    return re.match(rb"(?s)([\x81-\x8f]|\xde..)[\xa1-\xbf]\w", head) is not None


def reading(data: Data) -> Steps[Contents]:
    """Binary entries become tensors of bytes."""
    if _is_deflated(bytes(data[:2])):
        data = yield from _inflating(data)
    contents = Contents(CONTAINER)
    _flatten(_Parser(memoryview(data)).value(), "", contents)
    return contents


def _is_deflated(head: bytes) -> bool:
    return head[:2] in (b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")


def _inflating(data: Data) -> Steps[bytearray]:
    inflater, allowance, whole = zlib.decompressobj(_ANY_FRAMING), Allowance(len(data)), bytearray()
    for span in spans(len(data), PIECE_BYTES):
        waiting = bytes(data[span])
        while waiting and (piece := inflater.decompress(waiting, PIECE_BYTES)):
            allowance.spend(len(piece), "the snapshot")
            check_fits(len(whole) + len(piece), "unpacking the snapshot")
            whole += piece
            waiting = inflater.unconsumed_tail
            if inflater.eof:  # a writer that flushes starts a new stream
                waiting, inflater = inflater.unused_data, zlib.decompressobj(_ANY_FRAMING)
            yield None
    whole += inflater.flush()
    return whole


def _flatten(thing: Any, name: str, contents: Contents) -> None:
    if isinstance(thing, dict | list):
        for key, item in thing.items() if isinstance(thing, dict) else enumerate(thing):
            if key not in ("optimizer", "opt_state", "dataset"):
                _flatten(item, f"{name}.{key}" if name else str(key), contents)
    elif isinstance(thing, memoryview | np.ndarray):
        contents.tensors[name] = np.asarray(thing)
    elif thing is not None:
        contents.settings[name] = thing


class _Parser:
    def __init__(self, data: memoryview) -> None:
        self._data, self._position, self._objects = data, 0, 0

    def value(self, depth: int = 0) -> Any:
        self._objects += 1
        if depth > _MAX_DEPTH or self._objects > _MAX_OBJECTS:
            raise GridhopError("the file holds too many objects, or nests them too deeply")
        tag = self._take(1)[0]
        if tag < 0x80 or tag >= 0xE0:
            return tag if tag < 0x80 else tag - 256
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _NUMBERS:
            return self._number(_NUMBERS[tag])
        kind, size = self._heading(tag)
        match kind:
            case "map":
                pairs = [(self.value(depth + 1), self.value(depth + 1)) for _ in range(size)]
                return {str(key)[:200]: value for key, value in pairs}
            case "list":
                return [self.value(depth + 1) for _ in range(size)]
            case "text":
                return bytes(self._take(size)).decode(errors="replace")
            case "bytes":
                return self._take(size)
        code, payload = self._take(1)[0], self._take(size)
        if code != _FLAX_ARRAY:
            return None
        shape, dtype, raw = _Parser(payload).value(depth + 1)
        if not re.fullmatch(r"bool|b?float\d+|u?int\d+|complex\d+", dtype):
            raise ValueError(f"an array holds {dtype[:20]} values")
        return array_from(raw, dtype, shape, "an array")

    def _heading(self, tag: int) -> tuple[str, int]:
        if tag < 0xC0:
            return ("text", tag & 31) if tag >= 0xA0 else ("list" if tag & 16 else "map", tag & 15)
        if 0xD4 <= tag <= 0xD8:
            return "extension", 1 << (tag - 0xD4)
        if tag not in _SIZED:
            raise ValueError("an entry is of no known type")
        return _SIZED[tag][0], self._number(_SIZED[tag][1])

    def _number(self, form: str) -> Any:
        return struct.unpack(f">{form}", self._take(struct.calcsize(f">{form}")))[0]

    def _take(self, size: int) -> memoryview:
        self._position += size
        if self._position > len(self._data):
            raise ValueError("an entry runs past its end")
        return self._data[self._position - size : self._position]
