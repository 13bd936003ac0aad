"""File formats, told apart by content. No reader runs code from a file."""

from pathlib import Path

from gridhop.errors import GridhopError
from gridhop.neural.containers import keras, npz, onnx, pytorch, safetensors
from gridhop.neural.containers.contents import MAX_FILE_BYTES, Archive, Contents, damaged
from gridhop.steps import Steps, finish

HEAD_BYTES = 64


def identify(head: bytes) -> str | None:
    """The format that a file's first bytes announce."""
    found = {
        "zip": head.startswith(b"PK\x03\x04"),
        "HDF5": head.startswith(keras.MAGIC),
        "NumPy": head.startswith(npz.MAGIC),
        "PyTorch": head.startswith(b"\x80") and pytorch.LEGACY_MAGIC in head[:32],
        "safetensors": safetensors.matches(head),
        "ONNX": onnx.matches(head),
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
    yield None
    try:
        if not path.is_file():
            raise GridhopError("this is not a file" if path.exists() else "there is no such file")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise GridhopError(
                f"the file is too large: {size >> 20:,} MB, and the limit is {MAX_FILE_BYTES >> 20}"
            )
        with path.open("rb") as stream:
            head = stream.read(HEAD_BYTES)
        data = path.read_bytes() if identify(head) else head
    except OSError as error:
        raise GridhopError(f"the file cannot be read: {error.strerror}") from error
    return read(data, path.parent)


def read(data: bytes, folder: Path | None = None) -> Contents:
    kind = identify(data[:HEAD_BYTES])
    if data.startswith(b"version https://git-lfs"):
        raise GridhopError("this is a Git LFS pointer, not the model; run `git lfs pull`")
    if kind is None:
        raise GridhopError(
            ("this is not a network file" if data else "the file is empty")
            + "; Gridhop reads PyTorch, safetensors, npz, ONNX and Keras HDF5"
        )
    with damaged(kind):
        match kind:
            case "zip":
                return _read_zip(data)
            case "HDF5":
                return keras.read(data)
            case "NumPy":
                return Contents("NumPy array", {"array": npz.read_array(data, "array")})
            case "PyTorch":
                return pytorch.read_legacy(data)
            case "safetensors":
                return safetensors.read(data)
            case _:
                return onnx.read(data, folder)


def _read_zip(data: bytes) -> Contents:
    archive = Archive(data)
    for name in archive.names:
        if name.split("/")[1:] == ["data.pkl"]:
            return pytorch.read_zip(archive, name, len(data))
    if keras.ARCHIVED_WEIGHTS in archive.names:
        return keras.read_archive(archive)
    if any(name.endswith(".npy") for name in archive.names):
        return npz.read(archive)
    raise GridhopError("this zip archive holds no PyTorch, NumPy or Keras weights")
