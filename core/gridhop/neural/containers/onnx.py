"""ONNX: a graph of operators, with its weights inside the file or beside it."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.containers.contents import (
    MAX_TENSORS,
    Allowance,
    Array,
    Contents,
    array_from,
    item_size,
)
from gridhop.neural.containers.protobuf import Message

DTYPES = {1: "<f4", 2: "u1", 3: "i1", 5: "<i2", 6: "<i4", 7: "<i8", 9: "?", 10: "<f2", 11: "<f8"}
DTYPES |= {4: "<u2", 12: "<u4", 13: "<u8", 16: "bfloat16"}
_OWN = ("", "ai.onnx")  # the standard's domains


@dataclass
class Node:
    op: str
    inputs: list[str]
    outputs: list[str]
    attributes: dict[str, Any]


@dataclass
class OnnxContents(Contents):
    nodes: list[Node] = field(default_factory=list)
    inputs: dict[str, list[int]] = field(default_factory=dict)  # shapes, 0 for a free size
    outputs: list[str] = field(default_factory=list)
    opset: int = 0


def matches(head: bytes) -> bool:
    """There is no magic number, but a model opens with its small version, then a known field."""
    return re.match(rb"\x08[\x01-\x1f][\x12\x1a\x22\x28\x32\x3a\x42]", head) is not None


def read(data: memoryview, folder: Path | None) -> OnnxContents:
    model = Message(data)
    if 1 not in model.child(7) or 12 not in model.child(7):
        raise ValueError("it has no graph")
    opset = max((own.integer(2) for own in model.children(8) if own.text(1) in _OWN), default=13)
    contents = _graph(model.child(7), _Tensors(folder), opset)
    contents.settings = {entry.text(1): entry.text(2) for entry in model.children(14)}
    return contents


def _graph(graph: Message, tensors: "_Tensors", opset: int) -> OnnxContents:
    if any(len(graph.chunks(number)) > MAX_TENSORS for number in (1, 5, 11, 12)):
        raise GridhopError(f"the ONNX graph is too large: the limit is {MAX_TENSORS:,} nodes")
    contents = OnnxContents("ONNX", opset=opset)
    contents.tensors = {tensor.text(8): tensors.read(tensor) for tensor in graph.children(5)}
    for node in graph.children(1):
        attributes = {each.text(1): _attribute(each, tensors, opset) for each in node.children(5)}
        op = node.text(4) if node.text(7) in _OWN else f"{node.text(7)}.{node.text(4)}"
        contents.nodes.append(Node(op, node.texts(1), node.texts(2), attributes))
    for value in graph.children(11):
        if value.text(1) not in contents.tensors:
            sides = value.child(2).child(1).child(2).children(1)
            contents.inputs[value.text(1)] = [max(side.integer(1), 0) for side in sides]
    contents.outputs = [value.text(1) for value in graph.children(12)]
    return contents


def _attribute(entry: Message, tensors: "_Tensors", opset: int) -> Any:
    if 6 in entry:
        return _graph(entry.child(6), tensors, opset)
    if 2 in entry:
        return float(np.frombuffer(entry.data(2), "<f4")[0])
    if 4 in entry:
        return entry.text(4)
    if 5 in entry:
        return tensors.read(entry.child(5))
    if 7 in entry:
        return np.frombuffer(entry.data(7), "<f4")
    return entry.integers(8) if 8 in entry or entry.integer(20) == 7 else entry.integer(3)


class _Tensors:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._allowances: dict[Path, Allowance] = {}

    def read(self, tensor: Message) -> Array:
        name, shape, code = tensor.text(8), tensor.integers(1), tensor.integer(2)
        if code not in DTYPES:
            raise GridhopError(f"'{name}' has the unsupported ONNX number type {code}")
        dtype = DTYPES[code]
        if tensor.integer(14) == 1:
            place = {entry.text(1): entry.text(2) for entry in tensor.children(13)}
            data = self._external(place, math.prod(shape[:16]) * item_size(dtype), name)
        elif 5 in tensor or 7 in tensor or 11 in tensor:  # half floats are stored as their bits
            whole = np.array([n for kind in (5, 7, 11) for n in tensor.integers(kind)], np.int64)
            data = whole.astype(f"<u{item_size(dtype)}").tobytes()
        else:
            data = tensor.data(9) or tensor.data(4) or tensor.data(10)
        return array_from(data, dtype, shape, name)

    def _external(self, place: dict[str, str], size: int, name: str) -> bytes:
        location = Path(place["location"])
        if self._folder is None or location.anchor or ".." in location.parts:
            raise GridhopError(f"the weights are said to be in '{location}', outside the folder")
        path = self._folder / location
        if not path.is_file():
            raise GridhopError(f"the weights are in '{location}', which must lie beside the model")
        offset, available = int(place.get("offset", 0)), path.stat().st_size
        if not 0 <= offset <= offset + size <= available:
            raise ValueError(f"'{location}' is too short for '{name}'")
        self._allowances.setdefault(path.resolve(), Allowance(available)).spend(size, name)
        with path.open("rb") as stream:
            stream.seek(offset)
            return stream.read(size)
