"""What `torch.export.save` writes (.pt2): a graph of ATen calls in JSON, and its tensors."""

import json
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridhop.errors import GridhopError
from gridhop.neural.containers import pytorch
from gridhop.neural.containers.contents import (
    MAX_TENSORS,
    Allowance,
    Archive,
    Array,
    Contents,
    array_from,
    item_size,
)

_DTYPES = {1: "u1", 2: "i1", 3: "<i2", 4: "<i4", 5: "<i8", 6: "<f2", 7: "<f4", 8: "<f8"}
_DTYPES |= {10: "<c8", 11: "<c16", 12: "?", 13: "bfloat16"}
_MAX_JSON_BYTES = 64 << 20
_PROGRAM = re.compile(r"(.*?)(?:models/([^/]+)|serialized_exported_program)\.json")


class Name(NamedTuple):
    """An argument that an earlier call makes."""

    text: str


class Call(NamedTuple):
    op: str
    is_aten: bool
    arguments: list[tuple[str, Any]]
    outputs: list[str]


@dataclass
class Program:
    inputs: list[str] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    outputs: list[Any] = field(default_factory=list)
    types: dict[str, tuple[str, list[int]]] = field(default_factory=dict)  # 0 for a free size


@dataclass
class ExportedContents(Contents):
    program: Program = field(default_factory=Program)
    stored: dict[str, str] = field(default_factory=dict)  # the tensor that each such input is
    inputs: dict[str, list[int]] = field(default_factory=dict)  # the others, with their shapes
    results: list[int] = field(default_factory=list)  # the outputs that the module returns


def find(archive: Archive) -> re.Match[str] | None:
    """The graph's member, if this is such an archive."""
    marked = any(re.search(r"archive_format$|^serialized_", name) for name in archive.names)
    return next(filter(None, map(_PROGRAM.fullmatch, archive.names)), None) if marked else None


def read(archive: Archive, member: re.Match[str], file_size: int) -> ExportedContents:
    module = _json(archive, member[0])["graph_module"]
    contents = ExportedContents("torch.export", program=_program(module["graph"]))
    folder, model = member[1], member[2]
    for kind, older in (("weights", "state_dict"), ("constants", "constants")):
        # torch 2.9 and later write raw storages, and earlier ones a nested `torch.save`.
        if (config := f"{folder}data/{kind}/{model}_{kind}_config.json") in archive.names:
            contents.tensors |= _tensors(archive, config, Allowance(file_size))
        for name in (f"{folder}data/{kind}/{model}.pt", f"{folder}serialized_{older}.pt"):
            if name in archive.names and (nested := archive.read(name)):
                contents.tensors |= _pickled(nested)
    for spec in module["signature"]["input_specs"]:
        kind, entry = _only(spec)
        if kind in ("parameter", "buffer", "tensor_constant"):
            contents.stored[entry["arg"]["name"]] = entry[f"{kind}_name"]
        elif kind == "user_input" and isinstance(given := _argument(entry["arg"]), Name):
            contents.inputs[given.text] = contents.program.types[given.text][1]
    outputs = enumerate(module["signature"]["output_specs"])
    contents.results = [place for place, spec in outputs if _only(spec)[0] == "user_output"]
    return contents


def _json(archive: Archive, name: str) -> Any:
    if len(data := archive.view(name)) > _MAX_JSON_BYTES:
        raise GridhopError(f"'{name}' is too large: the limit is {_MAX_JSON_BYTES >> 20} MB")
    return json.loads(bytes(data))


def _tensors(archive: Archive, config: str, allowance: Allowance) -> dict[str, Array]:
    found = {}
    for name, entry in _json(archive, config)["config"].items():
        data = archive.view(f"{config.rpartition('/')[0]}/{entry['path_name']}")
        if entry["use_pickle"]:
            raise GridhopError(f"'{name}' is an object of its author's own class, not a tensor")
        meta = entry["tensor_meta"]
        dtype, shape = _type(meta)
        flat = array_from(data, dtype, [len(data) // item_size(dtype)], name)
        offset, *strides = (n["as_int"] for n in (meta["storage_offset"], *meta["strides"]))
        found[name] = pytorch.strided(flat, offset, shape, strides, name, allowance)
    return found


def _pickled(data: bytes) -> dict[str, Array]:
    archive = Archive(data)
    name = [name for name in archive.names if name.endswith("/data.pkl")][0]
    return pytorch.read_zip(archive, name, len(data)).tensors


def _program(graph: Any) -> Program:
    if len(graph["nodes"]) > MAX_TENSORS:
        raise GridhopError(f"the graph is too large: the limit is {MAX_TENSORS:,} operations")
    program = Program(
        [name for given in graph["inputs"] for name in _names(_argument(given))],
        outputs=[_argument(output) for output in graph["outputs"]],
        types={name: _type(meta) for name, meta in graph["tensor_values"].items()},
    )
    for node in graph["nodes"]:
        *path, last = node["target"].split(".")
        is_aten = path[:3] == ["torch", "ops", "aten"]
        arguments = [(given["name"], _argument(given["arg"])) for given in node["inputs"]]
        outputs = [name for output in node["outputs"] for name in _names(_argument(output))]
        op = path[3] if len(path) > 3 else last
        program.calls.append(Call(op, is_aten, arguments, outputs))
    return program


def _type(meta: Any) -> tuple[str, list[int]]:
    if meta["dtype"] not in _DTYPES:
        raise GridhopError(f"it holds a tensor of the unsupported number type {meta['dtype']}")
    return _DTYPES[meta["dtype"]], [side.get("as_int") or 0 for side in meta["sizes"]]


def _argument(union: Any) -> Any:
    kind, value = _only(union)
    match kind:
        case "as_none":
            return None
        case "name" | "as_name":
            return Name(value)
        case "as_float":
            return float(value)  # infinity is written as text
        case "as_floats":
            return [float(number) for number in value]
        case "as_graph":
            return _program(value["graph"])
        case "as_device" | "as_complex" | "as_custom_obj" | "as_string_to_argument":
            return value
    if isinstance(value, list):
        return [_argument(each) if isinstance(each, dict) else each for each in value]
    return _argument(value) if isinstance(value, dict) else value


def _only(union: Any) -> tuple[str, Any]:
    return [(kind, value) for kind, value in union.items() if value is not None][0]


def _names(argument: Any) -> list[str]:
    listed = argument if isinstance(argument, list) else [argument]
    return [each.text if isinstance(each, Name) else "" for each in listed]
