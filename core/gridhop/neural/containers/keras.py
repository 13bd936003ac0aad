"""Keras: HDF5 weights or whole models, and the .keras archive, read through pyfive."""

import io
import math
import re
import zlib
from collections import Counter
from importlib import import_module
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.containers.contents import MAX_TENSORS, Allowance, Archive, Contents

MAGIC = b"\x89HDF\r\n\x1a\n"
ARCHIVED_WEIGHTS = "model.weights.h5"

_BATCH_NORM = ("gamma", "beta", "moving_mean", "moving_variance")
_ONE_OF_TWO = "gamma_or_beta"  # a norm with `center` or `scale` off


def read_archive(archive: Archive) -> Contents:
    contents = read(archive.read(ARCHIVED_WEIGHTS))
    contents.settings["model_config"] = archive.read("config.json").decode()
    return contents


def read(data: bytes) -> Contents:
    try:
        pyfive = import_module("pyfive")
    except ImportError as error:
        raise GridhopError("reading HDF5 needs pyfive: pip install 'gridhop[keras]'") from error
    contents = Contents("Keras HDF5")
    try:
        root = pyfive.File(_Metered(data))
        for key, value in root.attrs.items():
            if isinstance(value, bytes | str):
                contents.settings[key] = _text(value)
        _Walker(contents, len(data)).visit(root, ())
    except GridhopError:
        raise
    except Exception as error:  # pyfive meets damage with assertions and exceptions of any kind
        raise ValueError(f"{type(error).__name__} {error}") from error
    return contents


def saved_names(layers: list[dict[str, Any]]) -> list[str]:
    """Keras 3 files each layer's weights under its class and a count, not under its name."""
    seen: Counter[str] = Counter()
    names = []
    for layer in layers:
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", layer["class_name"]).lower()
        names.append(f"layers.{name}_{seen[name]}" if seen[name] else f"layers.{name}")
        seen[name] += 1
    return names


class _Metered(io.BytesIO):
    """Stops the endless reading that a file whose structures point at themselves would cause."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._reads = 50_000 + min(len(data) // 8, 500_000)
        self._allowance = Allowance(len(data))

    def read(self, size: int | None = -1, /) -> bytes:
        self._reads -= 1
        if self._reads < 0:
            raise GridhopError("this HDF5 file is damaged: its structures refer to themselves")
        data = super().read(size)
        self._allowance.spend(len(data), "the HDF5 structure")
        return data


class _Walker:
    def __init__(self, contents: Contents, file_size: int) -> None:
        self._tensors = contents.tensors
        self._allowance = Allowance(file_size)
        self._visited = 0

    def visit(self, node: Any, path: tuple[str, ...]) -> None:
        self._visited += 1
        if len(path) > 16 or self._visited > MAX_TENSORS:
            raise GridhopError("this HDF5 file's groups refer to themselves, or are too many")
        if hasattr(node, "keys"):
            listed = [_text(name) for name in np.ravel(node.attrs.get("layer_names", []))]
            names = [name for name in dict.fromkeys([*listed, *node]) if name in set(node)]
            for name in names:
                if not name.startswith("optimizer"):
                    label = _variable(path, name, len(names)) if path[-1:] == ("vars",) else name
                    self.visit(node[name], (*path, label.removesuffix(":0")))
        elif np.dtype(node.dtype).kind == "f":
            # Old files repeat the layer's name, and the model's, between a layer and its weights.
            parts = [part for part in path if part not in ("model_weights", "vars")]
            name = ".".join(parts[: -1 if "vars" in path else 1] if len(parts) > 1 else [])
            if len(parts) > 2 and "vars" not in path and parts[-2] != parts[0]:
                name += "." + parts[-2]
            name = f"{name}.{parts[-1]}".lstrip(".")
            self._allowance.spend(math.prod(map(int, node.shape)) * 8, name)
            if node.chunks:
                self._check_chunks(node, name)
            tensor = np.array(node[()])
            # Gains start at 1 and shifts at 0. A whole model's config has the last word.
            likelier = "gamma" if tensor.size and tensor.mean() > 0.5 else "beta"
            self._tensors[name.replace(_ONE_OF_TWO, likelier)] = tensor

    def _check_chunks(self, dataset: Any, name: str) -> None:
        """pyfive would inflate a chunk to any size."""
        size = math.prod(map(int, dataset.chunks)) * 8
        for number in range(dataset.id.get_num_chunks()):
            self._allowance.spend(size, name)
            if dataset.compression == "gzip":
                place = dataset.id.get_chunk_info(number).chunk_offset
                packed = dataset.id.read_direct_chunk(place)[1]
                if len(zlib.decompressobj().decompress(packed, size + 9)) > size + 8:
                    raise GridhopError(f"a chunk of '{name}' inflates beyond its stated size")


def _variable(path: tuple[str, ...], index: str, count: int) -> str:
    """Keras 3 numbers a layer's weights; these are the names that Keras 2 gave them."""
    layer = path[-2] if len(path) > 1 else ""
    names: tuple[str, ...] = ("kernel", "bias")
    if layer.startswith("batch_normalization"):
        names = _BATCH_NORM if count > 2 else _BATCH_NORM[2:]
        names = names if count != 3 else (_ONE_OF_TWO, *_BATCH_NORM[2:])
    elif layer.startswith("layer_normalization"):
        names = _BATCH_NORM[:2] if count > 1 else (_ONE_OF_TWO,)
    elif layer.startswith("normalization"):
        names = ("mean", "variance")
    return names[int(index)] if index.isdecimal() and int(index) < len(names) else index


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
