"""Finds an auto-decoder's latent codes, in the checkpoint or in a file beside it."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.neural import containers
from gridhop.neural.containers.contents import Array
from gridhop.neural.graph import Floats

_CODES = re.compile(r"latent|(?<![a-z])(lat|codes?|embeddings?|z)(?![a-z])", re.I)
_NO_CODES = re.compile(r"hash|grid|table|plane|appearance|camera|pose|time|freq|\d\.weight$", re.I)
_MAX_CODES = 100_000  # more than any set of shapes, and fewer than a hash table's rows


def find_codes(tensors: Mapping[str, Array], path: Path | None, inputs: int) -> Floats:
    """(count, size) codes that leave room for a point in `inputs` features, else (0, 0)."""
    for name, tensor in _candidates(tensors, path) if inputs > 3 else ():
        size = tensor.shape[-1] if tensor.ndim else 0
        rest = inputs - size  # the point, perhaps encoded
        if 3 in tensor.shape and tensor.size * 2 / 3 in (inputs, inputs - 3) and size != inputs - 3:
            continue  # a Fourier matrix, which is often called an embedding too
        if tensor.dtype.kind == "f" and tensor.size and size and rest >= 3 and rest % 6 in (0, 3):
            if not np.isfinite(tensor).all():
                raise GridhopError(f"the latent codes in '{name}' hold NaN or infinite numbers")
            return tensor.reshape(-1, size).astype(np.float32)
    return np.zeros((0, 0), np.float32)


def _candidates(tensors: Mapping[str, Array], path: Path | None) -> Iterator[tuple[str, Array]]:
    for name, tensor in tensors.items():
        listed = tensor.ndim > 1 and tensor.size == len(tensor) * tensor.shape[-1]
        named = _CODES.search(name) and not _NO_CODES.search(name)
        if listed and named and len(tensor) < _MAX_CODES:
            yield name, tensor
    for side in _code_files(path) if path else ():
        try:
            stored = containers.read_file(side).tensors
        except GridhopError as error:
            warnings.warn(f"no latent codes were read from {side}: {error}", GridhopWarning, 2)
            continue
        for name, tensor in stored.items():
            if len(stored) == 1 or _CODES.search(name):
                yield side.name, tensor


def _code_files(path: Path) -> list[Path]:
    """DeepSDF's layout, then files named after the model, then those named only as codes."""
    found = [path.absolute().parent.parent / "LatentCodes" / path.name]
    named = [side for side in sorted(path.parent.glob("*")) if side != path]
    named = [side for side in named if _CODES.search(side.stem.removeprefix(path.stem))]
    found += [side for side in named if side.name.startswith(path.stem)]
    found += [side for side in named if _CODES.match(side.name)]
    return [side for side in dict.fromkeys(found) if containers.announces_itself(side)]
