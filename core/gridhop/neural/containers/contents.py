"""What every reader returns, and the limits that all of them keep."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridhop.errors import GridhopError

Array = NDArray[Any]

MAX_FILE_BYTES = 1 << 30
MAX_TENSORS = 20_000


@dataclass
class Module:
    """A layer object that a file describes: its class's name and its plain attributes."""

    kind: str
    attributes: dict[str, Any]


@dataclass
class Contents:
    """A file's tensors, settings and layer objects, by dotted name, in the file's order."""

    container: str
    tensors: dict[str, Array] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    modules: dict[str, Module] = field(default_factory=dict)


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Report whatever malformed bytes make a parser raise as the damage that it is."""
    try:
        with np.errstate(all="ignore"):  # values are checked for NaN afterwards
            yield
    except MemoryError as error:
        raise GridhopError(f"there is not enough memory to open this {kind} file") from error
    except (
        ArithmeticError,
        AttributeError,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
        struct.error,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise GridhopError(f"this {kind} file is truncated or damaged: {reason[:200]}") from error


class Allowance:
    """The bytes that a file may unpack to: weights barely compress, so few more than it has."""

    def __init__(self, file_size: int) -> None:
        self._left = min(8 * file_size + (64 << 20), 2 * MAX_FILE_BYTES)

    def spend(self, size: int, name: str) -> None:
        self._left -= size
        if self._left < 0:
            raise GridhopError(f"'{name}' claims {size:,} bytes, far more than the file can hold")


class Archive:
    """A zip file whose members cannot inflate without bound."""

    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._allowance = Allowance(len(data))
        self.names = self._zip.namelist()
        if len(self.names) > MAX_TENSORS:
            raise GridhopError(f"the archive has {len(self.names):,} members, too many for a model")

    def read(self, name: str) -> bytes:
        member = self._zip.getinfo(name)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise GridhopError(f"'{name}' is compressed in a way that no model writer uses")
        self._allowance.spend(member.file_size, name)
        with self._zip.open(member) as stream:
            return stream.read(member.file_size)


def item_size(dtype: str) -> int:
    return 2 if dtype == "bfloat16" else np.dtype(dtype).itemsize


def array_from(data: bytes | memoryview, dtype: str, shape: Sequence[int], name: str) -> Array:
    """The array that fills `data` exactly. NumPy has no bfloat16, so that becomes float32."""
    if len(shape) > 16 or not all(isinstance(side, int) and side >= 0 for side in shape):
        raise ValueError(f"'{name}' has no valid shape")
    if math.prod(shape) * item_size(dtype) != len(data):
        raise ValueError(f"'{name}' has shape {tuple(shape)} but {len(data):,} bytes")
    if dtype == "bfloat16":
        bits: Array = np.frombuffer(data, "<u2").astype("<u4") << 16
        return bits.view("<f4").reshape(shape)
    return np.frombuffer(data, dtype).reshape(shape)
