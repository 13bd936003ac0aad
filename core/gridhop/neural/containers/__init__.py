"""File formats, told apart by content. No reader runs code from a file."""

import re
from mmap import PAGESIZE
from pathlib import Path

from gridhop.arrays import spans
from gridhop.errors import GridhopError
from gridhop.neural.containers import exported, keras, msgpack, npz, onnx, pytorch, safetensors
from gridhop.neural.containers.contents import (
    MAX_FILE_BYTES,
    PIECE_BYTES,
    Archive,
    Contents,
    Data,
    check_fits,
    damaged,
)
from gridhop.neural.tables import MappedFile
from gridhop.steps import Steps, finish

HEAD_BYTES = 1024
_MAPPED_FROM = 16 << 20


def identify(head: bytes) -> str | None:
    """The format that a file's first bytes announce."""
    found = {
        "zip": head.startswith(b"PK\x03\x04"),
        "HDF5": head.startswith(keras.MAGIC),
        "NumPy": head.startswith(npz.MAGIC),
        "PyTorch": head.startswith(b"\x80") and pytorch.LEGACY_MAGIC in head[:32],
        "safetensors": safetensors.matches(head),
        "ONNX": onnx.matches(head),
        "pickle": re.match(rb"\x80[\x02-\x05]", head) is not None,
        "MessagePack": msgpack.matches(head),
    }
    return next((kind for kind, matches in found.items() if matches), None)


def announces_itself(path: Path) -> bool:
    """Whether `path` is a readable file that starts as one of the formats does."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return identify(stream.read(HEAD_BYTES)) is not None
    except OSError:
        return False


def read_file(path: Path) -> Contents:
    return finish(reading(path))


def reading(path: Path) -> Steps[Contents]:
    """A large file is mapped: its tensors are not copied, and its optimizer is never read."""
    try:
        if not path.is_file():
            raise GridhopError("this is not a file" if path.exists() else "there is no such file")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise GridhopError(
                f"the file is too large: {size / 2**30:.1f} GB, and the limit for a network is "
                f"{MAX_FILE_BYTES >> 30} GB; save the model without its optimizer"
            )
        with path.open("rb") as stream:
            data: Data = stream.read(HEAD_BYTES)
        if identify(bytes(data)):
            data = MappedFile.open(path) if size >= _MAPPED_FROM else path.read_bytes()
    except OSError as error:
        raise GridhopError(f"the file cannot be read: {error.strerror}") from error
    contents = yield from _parsing(data, path.parent)
    if isinstance(data, MappedFile):
        yield from _paging_in(contents)
    return contents


def _paging_in(contents: Contents) -> Steps[None]:
    """A hash grid's first use reads all over its table, which from a cold disk would take long."""
    for tensor in contents.tensors.values():
        if tensor.nbytes >= _MAPPED_FROM and tensor.flags.c_contiguous:
            pages = tensor.reshape(-1).view("u1")[::PAGESIZE]
            for span in spans(len(pages), 2 * PIECE_BYTES // PAGESIZE):
                pages[span].max()
                yield None


def read(data: bytes, folder: Path | None = None) -> Contents:
    return finish(_parsing(data, folder))


def _parsing(data: Data, folder: Path | None) -> Steps[Contents]:
    head = bytes(data[:HEAD_BYTES])
    if head.startswith(b"version https://git-lfs"):
        raise GridhopError("this is a Git LFS pointer, not the model; run `git lfs pull`")
    if (kind := identify(head)) is None:
        raise GridhopError(
            ("this is not a network file" if head else "the file is empty")
            + "; Gridhop reads PyTorch, safetensors, npz, ONNX, Keras and instant-ngp files"
        )
    if kind in ("HDF5", "ONNX", "pickle"):  # their readers copy what they find
        check_fits(3 * len(data), f"this {kind} file")
    yield None
    with damaged(kind, arithmetic=False):
        if kind == "MessagePack":
            return (yield from msgpack.reading(data))
        if kind == "zip":
            archive = Archive(data)
            yield from archive.inflating()
    with damaged(kind):
        match kind:
            case "zip":
                return _read_zip(archive, len(data))
            case "HDF5":
                return keras.read(bytes(data[:]))
            case "NumPy":
                return Contents("NumPy array", {"array": npz.read_array(memoryview(data), "array")})
            case "PyTorch":
                return pytorch.read_legacy(data)
            case "pickle":
                return pytorch.read_pickle(data)
            case "safetensors":
                return safetensors.read(data)
            case _:
                return onnx.read(memoryview(data), folder)


def _read_zip(archive: Archive, size: int) -> Contents:
    if program := exported.find(archive):
        return exported.read(archive, program, size)
    for name in archive.names:
        if name.split("/")[1:] == ["data.pkl"]:
            return pytorch.read_zip(archive, name, size)
    if keras.ARCHIVED_WEIGHTS in archive.names:
        return keras.read_archive(archive)
    if any(name.endswith(".npy") for name in archive.names):
        return npz.read(archive)
    raise GridhopError("this zip archive holds no PyTorch, NumPy or Keras weights")
