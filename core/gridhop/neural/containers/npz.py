"""NumPy's .npy and .npz. `np.load` would allocate whatever size a header claims."""

import io
import re
import tokenize
import warnings
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.containers.contents import Archive, Array, Contents, Module, array_from

MAGIC = b"\x93NUMPY"
_MAX_HEADER_BYTES = 1 << 16


def read(archive: Archive) -> Contents:
    contents = Contents("NumPy archive")
    for member in archive.names:
        if not member.endswith(".npy"):
            continue
        name = member.removesuffix(".npy").replace("/", ".")
        array = read_array(archive.view(member), name)
        if array.dtype.kind not in "SU":
            contents.tensors[name] = array
        elif array.size == 1:
            contents.settings[name] = str(array.astype(str).item())
    # Some writers list the steps in the names: 0000.dense.A, 0000.dense.b, 0001.relu._
    for name in sorted(contents.tensors):
        if step := re.fullmatch(r"(\d+\.(\w+))\.\w+", name):
            contents.modules[step[1]] = Module(step[2], {})
    return contents


def read_array(data: bytes | memoryview, name: str) -> Array:
    stream = io.BytesIO(data[:_MAX_HEADER_BYTES])
    npy: Any = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    try:
        with warnings.catch_warnings(action="ignore"):  # about the header's age or spelling
            header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    except (SyntaxError, tokenize.TokenError, MemoryError) as error:
        raise ValueError(f"'{name}' has an unreadable header") from error
    shape, fortran, dtype = header
    if dtype.kind not in "biufcSU":
        raise GridhopError(
            f"'{name}' holds {dtype.name} values, not plain numbers; save each weight as an array"
        )
    array = array_from(data[stream.tell() :], dtype.str, shape[::-1] if fortran else shape, name)
    return array.T if fortran else array
