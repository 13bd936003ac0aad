"""safetensors: the length of a JSON header, the header, then the tensors' bytes."""

import json
from collections.abc import Iterator, Mapping

from gridhop.errors import GridhopError
from gridhop.neural.containers.contents import Allowance, Array, Contents, Data, array_from
from gridhop.neural.tables import Table

_MAX_HEADER_BYTES = 4 << 20
_DTYPES = {"BF16": "bfloat16", "BOOL": "?", "C64": "<c8"}
_DTYPES |= {f"F{bits}": f"<f{bits // 8}" for bits in (16, 32, 64)}
_DTYPES |= {f"{k}{bits}": f"<{k.lower()}{bits // 8}" for k in "IU" for bits in (8, 16, 32, 64)}


def matches(head: bytes) -> bool:
    return head[4:9] == b"\0\0\0\0{"


def read(data: Data) -> Contents:
    start = 8 + int.from_bytes(data[:8], "little")
    if start > len(data):
        raise ValueError("its header runs past its end")
    if start > _MAX_HEADER_BYTES:
        raise GridhopError(f"its header is {start:,} bytes long, too long for a shape's network")
    header = json.loads(data[8:start])
    contents = Contents("safetensors", settings=dict(header.pop("__metadata__", None) or {}))
    allowance = Allowance(len(data))
    for name, entry in header.items():
        if entry["dtype"] not in _DTYPES:
            raise GridhopError(f"'{name}' has the unsupported number type {entry['dtype']}")
        begin, end = entry["data_offsets"]
        if not 0 <= begin <= end <= len(data) - start:
            raise ValueError(f"'{name}' runs past its end")
        allowance.spend(end - begin, name)
        raw = memoryview(data)[start + begin : start + end]
        contents.tensors[name] = array_from(raw, _DTYPES[entry["dtype"]], entry["shape"], name)
    return contents


def write(tensors: Mapping[str, Array], metadata: Mapping[str, str]) -> bytes:
    return b"".join(pieces(tensors, metadata))


def pieces(tensors: Mapping[str, Array | Table], metadata: Mapping[str, str]) -> Iterator[bytes]:
    """A file of float32 tensors, and of tables in their own precision."""
    header: dict[str, object] = {"__metadata__": metadata}
    arrays = {k: t.array if isinstance(t, Table) else t.astype("<f4") for k, t in tensors.items()}
    order, end = sorted(arrays, key=lambda name: -arrays[name].itemsize), 0  # keeps all aligned
    for name in order:
        array = arrays[name]
        span = [end, end := end + array.nbytes]
        header[name] = {
            "dtype": f"F{8 * array.itemsize}",
            "shape": array.shape,
            "data_offsets": span,
        }
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    yield len(text).to_bytes(8, "little") + text
    for name in order:
        tensor = tensors[name]
        for piece in tensor.pieces() if isinstance(tensor, Table) else [arrays[name]]:
            yield piece.tobytes()
