"""Tables of learned features: large, so they are shared, read in place and hashed in steps."""

import hashlib
import mmap
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridhop import memory
from gridhop.arrays import Array, spans
from gridhop.errors import GridhopError
from gridhop.neural.operations import Tensor
from gridhop.steps import Steps, finish

_PIECE_BYTES = 4 << 20
_KEPT_ON_DISK = 256 << 20  # smaller tables are copied, which leaves their file free to change


class MappedFile(mmap.mmap):
    """A file's bytes, which the system reads from the disk as they are used."""

    _path: Path
    _stamp: os.stat_result

    @staticmethod
    def open(path: Path) -> "MappedFile":
        with path.open("rb") as stream:
            mapped = MappedFile(stream.fileno(), 0, access=mmap.ACCESS_READ)
            mapped._path, mapped._stamp = path.absolute(), os.fstat(stream.fileno())
        return mapped

    def seekable(self) -> bool:  # type: ignore[override, unused-ignore]
        return True

    def check_unchanged(self) -> None:
        """Reading a file that was cut short would end the process, so this comes first."""
        try:
            now = self._path.stat()
        except OSError:
            return  # a file that is moved or deleted keeps its bytes for those who have it open
        then = self._stamp
        rewritten = (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns)
        if rewritten and os.path.samestat(now, then):
            raise GridhopError(f"{self._path} has changed since it was opened; load it again")


class Table:
    """Rows of features, (rows, features), in half or single precision."""

    def __init__(self, rows: Array, name: str = "the table") -> None:
        if rows.ndim != 2 or not rows.size:
            raise GridhopError(f"{name} has shape {rows.shape}, which is not rows of features")
        kind = np.float16 if rows.dtype == np.float16 else np.float32
        if rows.dtype != kind or not rows.flags.c_contiguous:
            memory.check(4 * rows.size, name, "save it as float32 or float16")
        self.name = name
        self.array: Array = np.ascontiguousarray(rows, kind)
        self.count, self.features = map(int, rows.shape)
        self._file = _file_behind(self.array)
        self._digest = ""

    @property
    def digest(self) -> str:
        return self._digest or finish(self.settling())

    def settling(self) -> Steps[str]:
        """Check and hash the numbers, once. A table of modest size also leaves its file."""
        if self._digest:
            return self._digest
        size = self.array.nbytes
        leaves = self._file is not None and size <= min(_KEPT_ON_DISK, memory.budget() / 4)
        copy = np.empty_like(self.array) if leaves else None
        content, done = hashlib.sha256(f"{self.array.dtype}{self.array.shape}".encode()), 0
        for piece in self.pieces():
            if not np.isfinite(piece).all():
                raise GridhopError(
                    f"{self.name} holds NaN or infinite features; the training may have diverged"
                )
            content.update(piece.data)
            if copy is not None:
                copy[done : done + len(piece)] = piece
            done += len(piece)
            yield done / self.count
        if copy is not None:
            self.array, self._file = copy, None
        self._digest = content.hexdigest()
        return self._digest

    def pieces(self) -> Iterator[Array]:
        """The rows, a few megabytes at a time."""
        for span in spans(self.count, max(_PIECE_BYTES // self.array[0].nbytes, 1)):
            self._check_file()
            yield self.array[span]

    def reader(self, xp: Any, device: Any) -> Callable[[Tensor], Tensor]:
        """A function from row numbers, of any shape, to their float32 features on a last axis."""
        if xp is np:
            return self._read
        self._check_file()
        with warnings.catch_warnings(action="ignore"):  # torch has no read-only tensors
            rows = xp.from_numpy(np.require(self.array, requirements="A")).to(device)

        def read(numbers: Tensor) -> Tensor:
            self._check_file()
            found = rows.index_select(0, numbers.reshape(-1)).float()
            return found.reshape(*numbers.shape, self.features)

        return read

    def _read(self, numbers: Array) -> Array:
        self._check_file()
        rows = self.array
        # As raw bytes a row moves in one piece, and NumPy does not first copy an unaligned table.
        found = rows.view(f"V{rows[0].nbytes}")[:, 0].take(numbers, mode="clip")
        return np.asarray(found[..., None].view(rows.dtype), np.float32)

    def _check_file(self) -> None:
        if (file := self._file) is not None:
            file.check_unchanged()


def _file_behind(array: Array) -> MappedFile | None:
    owner: Any = array
    while owner is not None and not isinstance(owner, MappedFile):
        owner = owner.obj if isinstance(owner, memoryview) else getattr(owner, "base", None)
    return owner
