"""The named arrays of an .npy, .npz or HDF5 file. Each is read only when it is asked for."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from gridhop import memory, packing
from gridhop.arrays import Array
from gridhop.errors import GridhopError

_NPY, _ZIP, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF\r\n\x1a\n"
_MOST_ENTRIES = 2000


class Entry(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], Array]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def head_of(path: Path, size: int = 256) -> bytes:
    """The first bytes of a file that has some."""
    try:
        if not path.is_file():
            raise GridhopError("this is not a file" if path.exists() else "there is no such file")
        with path.open("rb") as stream:
            head = stream.read(size)
    except OSError as error:
        raise GridhopError(f"the file cannot be read: {error.strerror}") from error
    if not head.strip():
        raise GridhopError("the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise GridhopError("this is a Git LFS pointer, not the file itself; run `git lfs pull`")
    return head


def container_of(head: bytes) -> str | None:
    marks = {".npy": _NPY, ".npz": _ZIP, "HDF5": _HDF5}
    return next((kind for kind, mark in marks.items() if head.startswith(mark)), None)


@contextmanager
def opened(path: Path, kind: str) -> Iterator[dict[str, Entry]]:
    """Its arrays of numbers. `kind` is what `container_of` says."""
    with _damage(kind):
        file = path.open("rb")
    with file:
        with _damage(kind):
            entries = {".npy": _lone, ".npz": _zipped, "HDF5": _hdf5}[kind](file)
        yield {
            name: Entry(entry.shape, partial(_read, name, entry, kind))
            for name, entry in entries.items()
        }


def is_ours(entries: dict[str, Entry], kind: str) -> bool:
    """Whether `packing` wrote the file, as a mesh or a volume."""
    mark = entries.get(f"gridhop_{kind}")
    if mark and (mark.read() > packing.VERSION).any():
        raise GridhopError(f"a newer Gridhop wrote this {kind}; update Gridhop to open it")
    return mark is not None


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    try:
        yield
    except GridhopError:
        raise
    except Exception as error:  # NumPy, zipfile and pyfive each meet damage in many ways
        reason = f"{error!s:.200}" or type(error).__name__
        raise GridhopError(f"this {kind} file is truncated or damaged: {reason}") from error


def _read(name: str, entry: Entry, kind: str) -> Array:
    memory.check(8 * entry.size, f"the array '{name}'", "make it smaller")
    with _damage(kind):
        return np.asarray(entry.read())


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool]:
    """An array's shape, and whether it holds plain numbers."""
    npy: Any = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    return shape, dtype.kind in "biuf"


def _lone(file: IO[bytes]) -> dict[str, Entry]:
    shape, plain = _header(file)
    if not plain:
        raise GridhopError("the array holds something other than plain numbers")
    file.seek(0)
    return {"array": Entry(shape, partial(np.load, file, allow_pickle=False))}


def _zipped(file: IO[bytes]) -> dict[str, Entry]:
    archive, entries = zipfile.ZipFile(file), {}

    def read(name: str) -> Array:
        with archive.open(name) as member:
            array: Array = np.lib.format.read_array(member, allow_pickle=False)
            member.read(1)  # the checksum is tested at the end
            return array

    for name in archive.namelist()[:_MOST_ENTRIES]:
        if name.endswith(".npy"):
            with archive.open(name) as member:
                shape, plain = _header(member)
            if plain:
                entries[name.removesuffix(".npy")] = Entry(shape, partial(read, name))
    return entries


def _hdf5(file: IO[bytes]) -> dict[str, Entry]:
    try:
        pyfive = import_module("pyfive")
    except ImportError as error:
        raise GridhopError("reading HDF5 needs pyfive: pip install 'gridhop[keras]'") from error
    entries, attributes, nodes = {}, {}, [("", pyfive.File(file))]
    for path, node in nodes:
        if len(nodes) > _MOST_ENTRIES:
            raise GridhopError("this HDF5 file's groups refer to themselves, or are too many")
        for name, value in node.attrs.items():
            if (array := np.asarray(value)).dtype.kind in "iuf" and array.size <= 6:
                attributes[name] = Entry(array.shape, array.copy)
        if hasattr(node, "keys"):
            nodes += [(f"{path}/{name}".lstrip("/"), node[name]) for name in node]
        elif np.dtype(node.dtype).kind in "biuf":
            entries[path] = Entry(tuple(map(int, node.shape)), partial(_dataset, node))
    return attributes | entries


def _dataset(node: Any) -> Array:
    if node.chunks and node.compression == "gzip":  # pyfive would inflate a chunk to any size
        size = math.prod(map(int, node.chunks)) * 8
        memory.check(size, "a chunk of the array", "make it smaller")
        for number in range(node.id.get_num_chunks()):
            packed = node.id.read_direct_chunk(node.id.get_chunk_info(number).chunk_offset)[1]
            if len(zlib.decompressobj().decompress(packed, size + 9)) > size + 8:
                raise ValueError("a chunk inflates beyond its stated size")
    return np.array(node[()])
