"""What every reader returns, and the limits that all of them keep."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridhop import memory
from gridhop.errors import GridhopError
from gridhop.neural.tables import MappedFile
from gridhop.steps import Steps

Array = NDArray[Any]
Data = bytes | bytearray | MappedFile

MAX_FILE_BYTES = 8 << 30  # a checkpoint may hold an optimizer that is twice its model
PIECE_BYTES = 2 << 20  # inflated in one step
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
def damaged(kind: str, arithmetic: bool = True) -> Iterator[None]:
    """Report whatever malformed bytes make a parser raise as the damage that it is.

    `arithmetic` also silences NumPy's warnings, which must not last across a step's pause.
    """
    try:
        with np.errstate(all="ignore") if arithmetic else nullcontext():  # NaN is sought later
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
        self._left = 8 * file_size + (64 << 20)

    def spend(self, size: int, name: str) -> None:
        self._left -= size
        if self._left < 0:
            raise GridhopError(f"'{name}' claims {size:,} bytes, far more than the file can hold")


def stream_of(data: Data) -> Any:
    """A binary file that reads `data` from its start, with no copy of a mapped file."""
    if isinstance(data, MappedFile):
        data.seek(0)
        return data
    return io.BytesIO(data)


def check_fits(size: int, subject: str) -> None:
    memory.check(size, subject, "save the model as safetensors, which is read in place")


class Archive:
    """A zip file whose members cannot inflate without bound."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._zip = zipfile.ZipFile(stream_of(data))
        self._inflated: dict[str, bytearray] = {}
        self._allowance = Allowance(len(data))
        self.names = self._zip.namelist()
        if len(self.names) > MAX_TENSORS:
            raise GridhopError(f"the archive has {len(self.names):,} members, too many for a model")

    def inflating(self) -> Steps[None]:
        """Unpack the large members ahead of their use, in short steps."""
        large = [m for m in self._zip.infolist() if m.compress_type and m.file_size > PIECE_BYTES]
        for member in large:
            self._admit(member)
        check_fits(sum(member.file_size for member in large), "unpacking the archive")
        for member in large:
            whole = self._inflated[member.filename] = bytearray()
            with self._zip.open(member) as stream:
                while piece := stream.read(PIECE_BYTES):
                    whole += piece
                    yield None

    def read(self, name: str) -> bytes:
        return bytes(self.view(name))

    def view(self, name: str) -> memoryview:
        """A member's bytes. In a mapped file they stay on the disk, so their CRC goes untested."""
        if name in self._inflated:
            return memoryview(self._inflated[name])
        member = self._zip.getinfo(name)
        self._admit(member)
        with self._zip.open(member) as stream:  # which also checks the member's header
            if member.compress_type or not isinstance(self._data, MappedFile):
                return memoryview(stream.read(member.file_size))
        lengths = struct.unpack_from("<2H", self._data, member.header_offset + 26)
        start = member.header_offset + 30 + sum(lengths)
        return memoryview(self._data)[start : start + member.file_size]

    def _admit(self, member: zipfile.ZipInfo) -> None:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise GridhopError(
                f"'{member.filename}' is compressed in a way that no model writer uses"
            )
        self._allowance.spend(member.file_size, member.filename)


def item_size(dtype: str) -> int:
    return 2 if dtype == "bfloat16" else np.dtype(dtype).itemsize


def array_from(data: bytes | memoryview, dtype: str, shape: Sequence[int], name: str) -> Array:
    """The array that fills `data` exactly. NumPy has no bfloat16, so that becomes float32."""
    if len(shape) > 16 or not all(isinstance(side, int) and side >= 0 for side in shape):
        raise ValueError(f"'{name}' has no valid shape")
    if math.prod(shape) * item_size(dtype) != len(data):
        raise ValueError(f"'{name}' has shape {tuple(shape)} but {len(data):,} bytes")
    if dtype == "bfloat16":
        check_fits(2 * len(data), f"'{name}'")
        bits: Array = np.frombuffer(data, "<u2").astype("<u4") << 16
        return bits.view("<f4").reshape(shape)
    return np.frombuffer(data, dtype).reshape(shape)
