"""What `torch.save`, `torch.jit.save` and `pickle.dump` write: a pickle, and its storages."""

import io
import math
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.containers import pickles
from gridhop.neural.containers.contents import (
    MAX_TENSORS,
    Allowance,
    Archive,
    Array,
    Contents,
    Data,
    Module,
    array_from,
    item_size,
    stream_of,
)
from gridhop.neural.containers.pickles import Name, Record

LEGACY_MAGIC = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")

_DTYPES = {"Float": "f4", "Double": "f8", "Half": "f2", "BFloat16": "bfloat16", "Bool": "?"}
_DTYPES |= {"Long": "i8", "Int": "i4", "Short": "i2", "Char": "i1", "Byte": "u1"}
_DTYPES |= {"ComplexFloat": "c8", "ComplexDouble": "c16"}
_NUMPY_DTYPES = ("f2", "f4", "f8", "i4", "i8", "c8", "c16")
_MAX_DEPTH, _MAX_OBJECTS = 40, 100_000
_OPTIMIZER = re.compile(r"optimi[sz]er|^opt(im)?(_state.*)?$|scheduler|^param_groups$", re.I)
_SCRIPTED_CALL = re.compile(
    r"torch\.(relu|leaky_relu|elu|selu|gelu|silu|mish|softplus|tanh|sin)_?"
    r"\((?:\w+, ([0-9.e-]{1,30})[,)])?"
)


def read_zip(archive: Archive, pickle_name: str, file_size: int) -> Contents:
    folder = pickle_name.removesuffix("data.pkl")
    if folder + "byteorder" in archive.names and archive.read(folder + "byteorder") != b"little":
        raise GridhopError("this PyTorch file is big-endian; save it again on a common machine")
    root = pickles.read(io.BytesIO(archive.read(pickle_name)))
    scripts = [name for name in archive.names if re.search(r"/code/.*\.py$", name)]
    contents = Contents("TorchScript" if scripts else "PyTorch")
    _Walker(contents, lambda key: archive.view(f"{folder}data/{key}"), file_size).visit(root, "")
    # The code is only searched, as text, for its activations and constants.
    source = "\n".join(archive.read(name).decode(errors="replace") for name in scripts)
    for number, (function, parameter) in enumerate(dict.fromkeys(_SCRIPTED_CALL.findall(source))):
        contents.settings[f"code.{number}.activation"] = f"{function}:{parameter}".rstrip(":")
    for name, constant in re.findall(r"  (\w{1,30}) : Final\[\w+\] = ([0-9.e-]{1,30})", source):
        contents.settings[f"code.{name}"] = constant
    return contents


def read_legacy(data: Data) -> Contents:
    root, storages = _legacy(data)
    contents = Contents("PyTorch (legacy)")
    _Walker(contents, storages.__getitem__, len(data)).visit(root, "")
    return contents


def read_pickle(data: Data) -> Contents:
    """NumPy or JAX arrays, or torch tensors that each hold their own storage."""
    contents = Contents("pickle")
    storages: dict[str, memoryview] = {}
    _Walker(contents, storages.__getitem__, len(data)).visit(pickles.read(stream_of(data)), "")
    return contents


def _legacy(data: Data) -> tuple[Any, dict[str, memoryview]]:
    stream = stream_of(data)
    for _ in ("magic number", "version", "system"):
        pickles.read(stream)
    persistent: list[Record] = []
    root = pickles.read(stream, persistent)
    named = (record.arguments for record in persistent if record.arguments[0] == "storage")
    dtypes = {_key(storage[2]): _dtype(storage[1]) for storage in named}
    keys, storages = pickles.read(stream), {}
    rest = memoryview(data)[stream.tell() :]
    for key in map(_key, keys):
        size = int.from_bytes(rest[:8], "little") * item_size(dtypes[key])
        if len(rest) < 8 + size:
            raise ValueError("its weights end early")
        storages[key], rest = rest[8 : 8 + size], rest[8 + size :]
    return root, storages


def _raw(thing: Any) -> bytes:
    text = thing.arguments[0] if isinstance(thing, Record) else thing  # protocol 2 has no bytes
    return text.encode("latin-1") if isinstance(text, str) else text


def _key(key: Any) -> str:
    if not isinstance(key, str):
        raise ValueError("a storage has no name")
    return key


def _dtype(storage_class: Name) -> str:
    kind = storage_class.name.removesuffix("Storage")
    if kind not in _DTYPES:
        raise GridhopError(f"{kind} tensors are not supported; save the weights as real numbers")
    return _DTYPES[kind]


class _Walker:
    """Flattens the pickled objects into dotted names, as a state dict would have them."""

    def __init__(
        self, contents: Contents, storage: Callable[[str], memoryview], file_size: int
    ) -> None:
        self._contents = contents
        self._allowance = Allowance(file_size)
        self._open: list[int] = []
        self._visited = 0

        @cache
        def flat(key: str, dtype: str) -> Array:
            data = storage(key)
            return array_from(data, dtype, [len(data) // item_size(dtype)], f"storage {key}")

        self._flat = flat

    def visit(self, thing: Any, path: str) -> None:
        self._visited += 1
        if self._visited > _MAX_OBJECTS or len(self._contents.tensors) > MAX_TENSORS:
            raise GridhopError("the file holds too many objects to be a model")
        if len(self._open) > _MAX_DEPTH or len(path) > 1000:
            raise GridhopError("the file's objects are nested too deeply to be a model")
        if (plain := _plain(thing)) is not None:
            self._contents.settings[path] = plain
        elif id(thing) not in self._open:  # a layer may well refer back to its owner
            self._open.append(id(thing))
            self._enter(thing, path)
            self._open.pop()

    def _enter(self, thing: Any, path: str) -> None:
        if isinstance(thing, dict):
            for key, value in thing.items():
                if key in ("_parameters", "_buffers", "_modules"):
                    self.visit(value, path)
                elif not (_OPTIMIZER.search(name := str(key)[:200]) or "_hooks" in name):
                    self.visit(value, f"{path}.{name}" if path else name)
        elif isinstance(thing, list):
            if len(thing) < 1000 or _plain(thing[0]) is None:  # else a history of losses
                self._enter(dict(enumerate(thing)), path)
        elif not isinstance(thing, Record):
            return
        elif thing.kind in ("_rebuild_tensor", "_rebuild_tensor_v2"):
            self._contents.tensors[path] = self._tensor(path, *thing.arguments[:4])
        elif thing.kind.startswith("_rebuild_parameter"):
            self.visit(thing.arguments[0], path)
        elif thing.kind == "_rebuild_from_type_v2":
            self.visit(Record(thing.arguments[0].name, thing.arguments[2]), path)
        elif thing.kind == "_reconstruct":
            self._numpy_array(path, *thing.state[1:])
        elif thing.kind == "_reconstruct_array":  # JAX's wraps NumPy's
            self.visit(Record("_reconstruct", state=thing.arguments[2]), path)
        elif thing.kind == "_frombuffer":
            raw, dtype, shape, order = thing.arguments[:4]
            self._numpy_array(path, shape, dtype, order == "F", raw)
        elif thing.kind == "scalar" and thing.arguments[0].arguments[0] in _NUMPY_DTYPES:
            dtype, raw = thing.arguments
            self.visit(array_from(_raw(raw), dtype.arguments[0], (), path).item(), path)
        elif thing.kind == "OrderedDict" and thing.arguments:  # as Python 2 pickled it
            self._enter({_key(key): value for key, value in thing.arguments[0]}, path)
        else:
            state = thing.state if isinstance(thing.state, dict) else {}
            if "training" in state:
                plain = {str(k): p for k, v in state.items() if (p := _plain(v)) is not None}
                self._visited += len(state)
                self._contents.modules[path] = Module(thing.kind, plain)
            self._enter(thing.items, path)
            self._enter({k: v for k, v in state.items() if k != "_metadata"}, path)

    def _tensor(self, path: str, storage: Record, offset: int, shape: Any, strides: Any) -> Array:
        if storage.kind == "_load_from_bytes":
            storage, inner = _legacy(_raw(storage.arguments[0]))
            data, dtype = inner[storage.arguments[2]], _dtype(storage.arguments[1])
            flat = array_from(data, dtype, [len(data) // item_size(dtype)], path)
        else:
            flat = self._flat(_key(storage.arguments[2]), _dtype(storage.arguments[1]))
        return strided(flat, offset, shape, strides, path, self._allowance)

    def _numpy_array(self, path: str, shape: Any, dtype: Record, fortran: bool, raw: Any) -> None:
        code = _key(dtype.arguments[0])
        if code not in _NUMPY_DTYPES:
            return
        data = _raw(raw)
        self._allowance.spend(len(data), path)
        array = array_from(data, code, shape[::-1] if fortran else shape, path)
        self._contents.tensors[path] = array.T if fortran else array


def strided(
    flat: Array, offset: int, shape: Any, strides: Any, name: str, allowance: Allowance
) -> Array:
    """A tensor as torch lays it over its storage."""
    layout = [offset, *shape[:17], *strides[:17]]
    if len(shape) > 16 or not all(type(n) is int and 0 <= n < 1 << 40 for n in layout):
        raise ValueError(f"'{name}' has no valid shape")
    if not math.prod(shape):
        return flat[:0]
    if offset + sum((n - 1) * s for n, s in zip(shape, strides, strict=True)) >= len(flat):
        raise ValueError(f"'{name}' has shape {tuple(shape)} but too few numbers")
    allowance.spend(math.prod(shape) * flat.itemsize, name)
    steps = [stride * flat.itemsize for stride in strides]
    return np.lib.stride_tricks.as_strided(flat[offset:], shape, steps, writeable=False)


def _plain(thing: Any) -> float | str | None:
    """A setting's value: a number, a short text, or the name of a function."""
    if isinstance(thing, Name):
        thing = thing.name
    if isinstance(thing, int | float) and abs(thing) < 1e30:
        return thing
    if not isinstance(thing, str):
        return None
    return thing[: 20_000 if thing.startswith("{") else 200]  # a config may be kept as JSON
