"""Scene text → Scene. Every complaint gives its line and its place in the tree."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from gridhop.errors import GridhopError, suggest
from gridhop.files import lenient_json
from gridhop.files.lenient_json import Pairs, Place
from gridhop.files.scene import VERSION, Scene, keys_of
from gridhop.files.surfaces import load_mesh
from gridhop.files.text import read_text
from gridhop.files.volumes import VOLUME_OVERRIDES, load_volume
from gridhop.jobs.settings import Settings
from gridhop.neural import OVERRIDES, load_network
from gridhop.shapes import MODIFIERS, SHAPES, Shape
from gridhop.shapes.declare import REQUIRED, Declared
from gridhop.shapes.shape import MAX_DEPTH, MAX_SHAPES

Kind = TypeVar("Kind", bound=Declared)
Entries = dict[str, tuple[Any, Place]]  # by their proper keys: each value, and where it stands

_EXTRA_KEYS = {"formula": ("file",), "neural": ("overrides",), "from_volume": ("overrides",)}
_JOINS = ("union", "difference", "subtract", "intersection", "intersect")


class _Fault(Exception):
    def __init__(self, place: Place, cause: str) -> None:
        self.place, self.cause = place, cause


class SceneReader:
    """Paths are relative to `folder`. `overrides` win over those of its networks and volumes."""

    def __init__(self, folder: Path, overrides: Mapping[str, str]) -> None:
        self.folder, self.overrides = folder, overrides
        self.networks = False  # whether anything in the scene took the overrides
        self._loaded: dict[tuple[str, Path, str], Any] = {}

    def read(self, text: str) -> Scene:
        document = lenient_json.parse(text)
        try:
            return self._scene(document)
        except _Fault as fault:
            line = lenient_json.line_of(text, fault.place)
            steps = [f"[{s}]" if isinstance(s, int) else f".{s:.40}" for s in fault.place]
            path = "".join(steps if len(steps) < 14 else [*steps[:3], "..", *steps[-5:]])
            where = f"line {line}, {path.removeprefix('.')}" if path else f"line {line}"
            raise GridhopError(f"{where}: {fault.cause}") from None

    def _scene(self, document: Any) -> Scene:
        _check_version(*_peek(document, (), "version"))  # first: a newer file has newer keys
        if _peek(document, (), "type")[0] is not None:
            raise _Fault((), 'a scene holds its shape in a key: {"version": 1, "shape": {...}}')
        entries = _entries(document, (), ("$schema", "version", "mesh", "shape"))
        if "shape" not in entries:
            raise _Fault((), 'this is not a scene: it has no "shape"')
        if _count(entries["shape"][0]) > MAX_SHAPES:
            raise _Fault((), f"the scene has over {MAX_SHAPES:,} shapes; split the model")
        block, place = entries.get("mesh", (Pairs(), ()))
        settings = _build(Settings, _entries(block, place, keys_of(Settings)), place)
        return Scene(self._shape(*entries["shape"], depth=1), settings)

    def _shape(self, block: Any, place: Place, depth: int) -> Shape:
        kind, entries = _typed(block, place, SHAPES)
        items = _items(*entries.get("modifiers", ([], ())))
        depth += len(items)
        if depth > MAX_DEPTH:
            raise _Fault(place, f"groups and modifiers nest over {MAX_DEPTH} deep; flatten them")
        if items:
            modifiers = [_build(*_typed(item, at, MODIFIERS), at) for item, at in items]
            entries["modifiers"] = modifiers, entries["modifiers"][1]
        if "children" in entries:
            children = [self._shape(*item, depth + 1) for item in _items(*entries["children"])]
            entries["children"] = children, entries["children"][1]
        if kind.kind == "formula":
            self._fetch_formula(entries)
        if "network" in entries:
            self._fetch(entries, "network", load_network, OVERRIDES)
        if "volume" in entries:
            self._fetch(entries, "volume", load_volume, VOLUME_OVERRIDES)
        if "mesh" in entries:
            self._fetch(entries, "mesh", load_mesh, ())
        return _build(kind, entries, place)

    def _fetch_formula(self, entries: Entries) -> None:
        if "file" in entries:
            name, place = entries.pop("file")
            if "text" in entries:
                raise _Fault(place, 'a formula takes "text" or "file", not both')
            file = self._locate(name, place)
            try:
                entries["text"] = read_text(file).rstrip(), place
            except GridhopError as error:
                raise _Fault(place, f"{file}: {error}") from None
        lines, place = entries.get("text", (None, ()))
        if isinstance(lines, list) and all(isinstance(line, str) for line in lines):
            entries["text"] = "\n".join(lines), place

    def _fetch(
        self, entries: Entries, key: str, load: Callable[..., Any], settings: Collection[str]
    ) -> None:
        """Put what a file holds in place of its name. Each is loaded once."""
        name, place = entries[key]
        file = self._locate(name, place)
        stated = _entries(*entries.pop("overrides", (Pairs(), ())), settings)
        given = {k: v for k, v in self.overrides.items() if k in settings}
        self.networks |= bool(given)
        overrides = {k: v for k, (v, _) in stated.items()} | given
        known = key, file, repr(sorted(overrides.items()))
        try:
            if known not in self._loaded:
                self._loaded[known] = load(file, **overrides)
        except GridhopError as error:
            raise _Fault(place, str(error)) from None
        entries[key] = self._loaded[known], place

    def _locate(self, name: Any, place: Place) -> Path:
        """Find a file as the system that the scene was written on would have."""
        if not isinstance(name, str) or not name or re.search("[\0-\x1f\ud800-\udfff]", name):
            raise _Fault(place, f"must be the path of a file, written with /, not {name!r:.60}")
        path = self.folder
        for part in Path(name.replace("\\", "/")).parts:
            if not os.path.exists(path / part) and os.access(path, os.R_OK) and path.is_dir():
                alike = [entry for entry in os.listdir(path) if _folded(entry) == _folded(part)]
                if len(alike) > 1:
                    raise _Fault(place, f"'{part}' could be any of {', '.join(sorted(alike))}")
                part = alike[0] if alike else part
            path /= part
        if not os.path.exists(path):
            raise _Fault(place, f"there is no file {path} (paths start from the scene's folder)")
        return path


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


@lru_cache(maxsize=1024)
def _bare(name: str) -> str:
    """What is left of a name however it is styled: top_radius, Top Radius, topRadius."""
    return re.sub(r"[\s_-]", "", _folded(name))


def _proper(name: Any, known: Collection[str], place: Place, what: str) -> str:
    if isinstance(name, str):
        if name in known:
            return name
        for candidate in known:
            if _bare(candidate) == _bare(name):
                return candidate
    hint = suggest(f"{name!s:.60}", known)
    if what == "type" and "group" in known and str(name).lower() in _JOINS:
        hint = 'use a "group", and give each of its later "children" an "operation"'
    raise _Fault(place, f"unknown {what} {name!r:.60}; {hint}")


def _pairs(block: Any, place: Place) -> Pairs:
    if not isinstance(block, Pairs):
        raise _Fault(place, f"must be an object in braces, not {block!r:.60}")
    return block


def _items(value: Any, place: Place) -> list[tuple[Any, Place]]:
    if not isinstance(value, list):
        raise _Fault(place, f"must be a list in square brackets, not {value!r:.60}")
    return [(item, (*place, index)) for index, item in enumerate(value)]


def _peek(block: Any, place: Place, wanted: str) -> tuple[Any, Place]:
    for key, value in _pairs(block, place):
        if _bare(key) == wanted:
            return value, (*place, key)
    return None, place


def _entries(block: Any, place: Place, known: Collection[str]) -> Entries:
    entries: Entries = {}
    for written, value in _pairs(block, place):
        at = (*place, written)
        key = _proper(written, known, at, "key")
        if key in entries:
            raise _Fault(at, f"'{key}' is given twice; keep one")
        entries[key] = value, at
    return entries


def _typed(block: Any, place: Place, kinds: Mapping[str, type[Kind]]) -> tuple[type[Kind], Entries]:
    name, at = _peek(block, place, "type")
    if name is None:
        # A misspelt "type" is the likelier fault, and the more useful one to hear of.
        _entries(block, place, {"type"}.union(*map(keys_of, kinds.values()), *_EXTRA_KEYS.values()))
        raise _Fault(place, f'"type" is missing; choose from: {", ".join(kinds)}')
    kind = kinds[_proper(name, kinds, at, "type")]
    entries = _entries(block, place, ("type", *keys_of(kind), *_EXTRA_KEYS.get(kind.kind, ())))
    del entries["type"]
    return kind, entries


def _build(kind: type[Kind], entries: Entries, place: Place) -> Kind:
    params = keys_of(kind)
    for key, declared in params.items():
        if declared.default is REQUIRED and key not in entries:
            raise _Fault(place, f'"{key}" is missing, and type {kind.kind} needs it')
    values = {}
    for key, (value, at) in entries.items():
        if isinstance(value, Pairs):
            raise _Fault(at, "cannot be an object in braces")
        values[params[key].name] = value
    try:
        return kind(**values)
    except GridhopError as whole:
        for key, (value, at) in entries.items():  # only now is it worth finding which one
            try:
                params[key].clean(value)
            except GridhopError as error:
                raise _Fault(at, str(error)) from None
        raise _Fault(place, str(whole)) from None


def _check_version(version: Any, place: Place) -> None:
    if version is None:
        return
    if type(version) not in (int, float) or not version >= 1:
        raise _Fault(place, f"must be a number from 1 to {VERSION}, not {version!r:.60}")
    if version > VERSION:
        raise _Fault(
            place,
            f"this scene is from a newer Gridhop (format {version}; this one reads up to "
            f"{VERSION}). Update Gridhop to open it",
        )


def _count(block: Any) -> int:
    """The shapes in a tree, counted before any is built, so that a refusal is quick."""
    blocks = [block]
    for each in blocks:
        if len(blocks) > MAX_SHAPES:
            break
        children = _peek(each, (), "children")[0] if isinstance(each, Pairs) else None
        if isinstance(children, list):
            blocks += children
    return len(blocks)
