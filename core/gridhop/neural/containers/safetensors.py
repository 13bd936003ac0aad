"""safetensors: the length of a JSON header, the header, then the tensors' bytes."""

import json
from collections.abc import Mapping

from gridhop.errors import GridhopError
from gridhop.neural.containers.contents import Allowance, Array, Contents, array_from

_MAX_HEADER_BYTES = 4 << 20
_DTYPES = {"BF16": "bfloat16", "BOOL": "?"}
_DTYPES |= {f"F{bits}": f"<f{bits // 8}" for bits in (16, 32, 64)}
_DTYPES |= {f"{k}{bits}": f"<{k.lower()}{bits // 8}" for k in "IU" for bits in (8, 16, 32, 64)}


def matches(head: bytes) -> bool:
    return head[4:9] == b"\0\0\0\0{"


def read(data: bytes) -> Contents:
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
    """A file of float32 tensors."""
    header: dict[str, object] = {"__metadata__": metadata}
    blobs, end = [], 0
    for name, tensor in tensors.items():
        blobs.append(tensor.astype("<f4").tobytes())
        begin, end = end, end + len(blobs[-1])
        header[name] = {"dtype": "F32", "shape": tensor.shape, "data_offsets": [begin, end]}
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    return b"".join([len(text).to_bytes(8, "little"), text, *blobs])
