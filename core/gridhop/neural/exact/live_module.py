"""Traces a torch module by running it on one point, and watching each operation that torch does.

Whatever does not depend on the point is left to torch, so it may be any code at all.
"""

from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.neural.builder import Builder, Features
from gridhop.neural.exact import aten
from gridhop.neural.exact.storages import Storage, View
from gridhop.neural.exact.tracing import Trace, joined
from gridhop.neural.exact.values import Traced, Value, check_growth
from gridhop.neural.operations import Tensor

_LARGE = 1 << 16  # numbers: such a constant is copied once, and is taken not to change meanwhile


def trace_module(function: Callable[[Tensor], Any], point: Tensor, builder: Builder) -> Features:
    """`point` is (1, 3)."""
    torch = import_module("torch")
    watcher = _Watcher(torch)
    watcher.write(point, Traced(builder.point, (1, 3)))

    class Watching(import_module("torch.utils._python_dispatch").TorchDispatchMode):  # type: ignore[misc]
        def __torch_dispatch__(
            self, op: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            return watcher.run(op, args, kwargs or {})

    with torch.no_grad(), Watching():
        outputs = function(point)
    return joined([watcher.read(tensor) for tensor in tensors_in(outputs, torch)], builder)


def tensors_in(thing: Any, torch: Any) -> Iterator[Tensor]:
    if isinstance(thing, torch.Tensor):
        yield thing
    elif isinstance(thing, list | tuple | Mapping):
        for item in thing.values() if isinstance(thing, Mapping) else thing:
            yield from tensors_in(item, torch)


class _Watcher:
    def __init__(self, torch: Any) -> None:
        self._torch, self._trace = torch, Trace(set(), 0)
        # By address, each with its tensor, so that no other can take that address.
        self._storages: dict[int, tuple[Storage | GridhopError, Tensor]] = {}
        self._copies: dict[Any, tuple[Array, Tensor]] = {}

    def run(self, op: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        schema = op._schema
        inputs = list(tensors_in([args, kwargs], self._torch))
        name, writes = aten.parse(schema.name.partition("::")[2])
        varying = any(map(self._varies, inputs))
        if not varying or op.is_view or name in aten.VIEWS:
            return op(*args, **kwargs)
        keys = [argument.name for argument in schema.arguments]
        named = [*zip(keys, args, strict=False), *kwargs.items()]
        # An operation that cannot be traced matters only if its result reaches the output.
        found: Value | GridhopError
        try:
            arguments = [(key, self._given(value)) for key, value in named if key != "out"]
            with self._trace.running(f"the operation {schema.name}"):
                found = aten.run(name, arguments)
        except GridhopError as error:
            found = error
        else:
            # A mask over the points is traced as if it picked this one, whether it does or not.
            if name in ("index", "index_put") and aten.is_mask(arguments[1][1]):
                stand_in = args[0] if writes else args[0].reshape(found.shape).clone()
                self.write(stand_in, found)
                return stand_in
        result = op(*args, **kwargs)
        for tensor in tensors_in(result, self._torch):
            if isinstance(found, GridhopError):
                self._storages[self._address(tensor)] = found, tensor
            else:
                with self._trace.running(f"the operation {schema.name}"):
                    self.write(tensor, found)
                found = GridhopError(f"Gridhop traces only the first result of {schema.name}")
        return result

    def read(self, tensor: Tensor) -> Value:
        if self._varies(tensor):
            return self._view(tensor).read()
        if tensor.numel() < _LARGE:
            return _array(tensor)
        key = (tensor.data_ptr(), tensor.shape, tensor.stride(), tensor.dtype)
        if key not in self._copies:
            self._copies[key] = _array(tensor), tensor
        return self._copies[key][0]

    def write(self, tensor: Tensor, value: Value) -> None:
        if self._address(tensor) not in self._storages:
            count = tensor.untyped_storage().nbytes() // tensor.element_size()
            check_growth([count])
            before = _array(tensor.as_strided((count,), (1,), 0))
            # What `empty` left there may be anything, NaN too.
            before = np.where(np.abs(before) < 1e30, before, 0).astype(before.dtype)
            self._storages[self._address(tensor)] = Storage(before), tensor
        self._view(tensor).write(aten.typed(value, _array(tensor.new_zeros(0)).dtype))

    def _given(self, argument: Any) -> Any:
        if isinstance(argument, list | tuple):
            return [self._given(each) for each in argument]
        return self.read(argument) if isinstance(argument, self._torch.Tensor) else argument

    def _view(self, tensor: Tensor) -> View:
        storage = self._storages[self._address(tensor)][0]
        if isinstance(storage, GridhopError):
            raise storage
        steps = zip(np.indices(tensor.shape, np.int64), tensor.stride(), strict=True)
        return View(storage, np.asarray(sum((n * s for n, s in steps), tensor.storage_offset())))

    def _varies(self, tensor: Tensor) -> bool:
        return bool(tensor.numel()) and self._address(tensor) in self._storages

    def _address(self, tensor: Tensor) -> int:
        return int(tensor.untyped_storage().data_ptr())


def _array(tensor: Tensor) -> Array:
    plain = tensor.detach().cpu()
    plain = plain.float() if "bfloat16" in str(plain.dtype) else plain
    return np.array(plain.resolve_conj().numpy())
