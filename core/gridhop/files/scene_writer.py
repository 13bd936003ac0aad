"""Scene → scene text that a person would be glad to edit."""

import itertools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridhop.errors import GridhopError
from gridhop.files.scene import Scene, keys_of, version_for
from gridhop.files.text import MAX_BYTES
from gridhop.neural import Network
from gridhop.paths import atomic_file
from gridhop.shapes import MODIFIERS, SHAPES, Param
from gridhop.shapes.declare import Declared
from gridhop.shapes.shape import MAX_DEPTH, MAX_SHAPES, Shape
from gridhop.shapes.values import rgb
from gridhop.srgb import srgb_bytes
from gridhop.surfaces.data import MeshData
from gridhop.volumes.data import VolumeData

Bulk = Network | MeshData | VolumeData  # each is kept in a file beside the scene

_WIDTH = 100


def write_scene(scene: Scene, path: Path) -> None:
    encoder = _Encoder(path)
    settings = {"mesh": encoder.entries(scene.settings, 0)} if scene.settings.changed() else {}
    shape = encoder.typed(scene.shape, 0)
    document = {"version": encoder.version, **settings, "shape": shape}
    # A lone surrogate, as from an undecodable file name, becomes the JSON escape for itself.
    text = (layout(document) + "\n").encode("utf-8", "backslashreplace")
    if len(text) > MAX_BYTES:
        raise GridhopError(f"the scene would be over {MAX_BYTES / 1e6:.0f} MB; split the model")
    with atomic_file(path) as stream:
        stream.write(text)
        for data, file in encoder.files.items():  # in place before the scene names them
            if not file.exists():
                with atomic_file(file) as side:
                    side.writelines(_pieces(data))


class _Encoder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[Bulk, Path] = {}
        self.shapes = 0
        self.version = 1

    def typed(self, item: Declared, depth: int) -> dict[str, Any]:
        if type(item) not in (SHAPES.get(item.kind), MODIFIERS.get(item.kind)):
            raise GridhopError(
                f"{item.label} cannot be saved, as a scene holds no Python code; "
                "write it as a formula, or make a shape of its mesh with from_mesh"
            )
        if isinstance(item, Shape):
            depth += 1 + len(item.modifiers)
            self.shapes += 1
        if depth > MAX_DEPTH or self.shapes > MAX_SHAPES:
            raise GridhopError(
                f"a scene holds up to {MAX_SHAPES:,} shapes, nested up to {MAX_DEPTH} deep; "
                "split or flatten the model"
            )
        return {"type": item.kind, **self.entries(item, depth)}

    def entries(self, item: Declared, depth: int) -> dict[str, Any]:
        changed = item.changed()
        params = [(key, p) for key, p in keys_of(type(item)).items() if p.name in changed]
        params.sort(key=lambda pair: {"name": -1, "children": 1}.get(pair[0], 0))
        entries = {key: self._value(p, changed[p.name], depth) for key, p in params}
        self.version = max(self.version, version_for(item.kind, entries))
        return entries

    def _value(self, declared: Param, value: Any, depth: int) -> Any:
        if declared.name in ("children", "modifiers"):
            return [self.typed(item, depth) for item in value]
        if isinstance(value, Bulk):
            return self._file_for(value).name
        if declared.unit == "color":
            text = "#" + srgb_bytes(value).tobytes().hex()
            return text if rgb(text) == value and not set(value) <= {0, 1} else plain(value)
        if declared.name == "text" and "\n" in value:
            return value.split("\n")
        return plain(value)

    def _file_for(self, data: Bulk) -> Path:
        """A name beside the scene that is free, or that holds this very data."""
        if data not in self.files:
            stem = f"{self.path.stem:.50}-{data.digest[:8]}"
            suffix = ".safetensors" if isinstance(data, Network) else ".npz"
            endings = (f"-{number}" if number > 1 else "" for number in itertools.count(1))
            files = (self.path.with_name(f"{stem}{ending}{suffix}") for ending in endings)
            self.files[data] = next(file for file in files if _suits(file, data))
        return self.files[data]


def _pieces(data: Bulk) -> Iterable[bytes]:
    return data.pieces() if isinstance(data, Network) else [data.to_bytes()]


def _suits(file: Path, data: Bulk) -> bool:
    if not file.exists():
        return True
    try:
        with file.open("rb") as stream:
            same = all(stream.read(len(piece)) == piece for piece in _pieces(data))
            return same and not stream.read(1)
    except OSError as error:
        raise GridhopError(f"cannot write {file}: {error.strerror}") from error


def plain(value: Any) -> Any:
    """A stored value as JSON would have it, with 2 in place of 2.0."""
    if isinstance(value, tuple):
        return [plain(part) for part in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def layout(value: Any, indent: str = "", taken: int = 0) -> str:
    """JSON with each innermost object or table on one line, where it fits."""
    parts = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(parts, list) or not parts:
        return json.dumps(value, ensure_ascii=False)
    if not any(map(_holds_objects, parts)):
        line = json.dumps(value, ensure_ascii=False)
        if len(indent) + taken + len(line) < _WIDTH or all(type(p) in (int, float) for p in parts):
            return line
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + layout(part, inner) for part in value) + f"\n{indent}]"
    lines = (f'{inner}"{key}": {layout(part, inner, len(key) + 4)}' for key, part in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _holds_objects(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, list) and value else value, dict)
