"""Volumes inside the .blend: each is a text block that carries the samples as a property."""

import json
import tempfile
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Object

from gridhop import GridhopError
from gridhop.host import VOLUME_OVERRIDES, VolumeData, load_volume, remember_volume

from . import tree

MAX_SAMPLES = 640**3  # a property's size is a 32-bit number, and undo keeps copies
_NOTE = "This block holds the samples of a Gridhop volume. Deleting it loses them.\n"
_KEPT = 4

_decoded: dict[tuple[str, str], VolumeData] = {}
_filling: set[int] = set()  # shapes whose fields are being filled in, not edited


def check(volume: VolumeData) -> None:
    if volume.values.size > MAX_SAMPLES:
        raise GridhopError(
            f"the volume has {volume.values.size:,} samples, and a .blend holds at most 640³; "
            "use fewer of them, or mesh it with the command"
        )


def store(obj: Object, volume: VolumeData) -> None:
    check(volume)
    facts = json.dumps(volume.facts)
    local: Any = (text for text in bpy.data.texts if not text.library)
    key = volume.digest, facts
    block = next((t for t in local if (t.get("gridhop_key"), t.get("gridhop_facts")) == key), None)
    if block is None:
        block = bpy.data.texts.new(f".{obj.name} samples")
        block.use_fake_user = False
        block.write(_NOTE)
        block["gridhop_key"], block["gridhop_facts"] = key
        block["gridhop_volume"] = volume.to_bytes()
    tree.data(obj).from_volume.samples = block
    _keep((volume.digest + facts, "{}"), volume)


def set_source(obj: Object, path: Path) -> None:
    """Note the file that the stored volume came from, and the answers that it was read with."""
    held = tree.data(obj).from_volume
    _filling.add(obj.session_uid)
    try:
        held.filepath = str(path)
        for name, (text, source) in read(obj).facts.items():
            if source == "set":
                setattr(held.overrides, name, text)
    finally:
        _filling.remove(obj.session_uid)


def read(obj: Object) -> VolumeData:
    """The stored volume, under those of the shape's answers that it was not stored with."""
    held = tree.data(obj.original).from_volume
    if held.problem:
        raise GridhopError(held.problem)
    block = held.samples
    if block is None or "gridhop_volume" not in block:
        raise GridhopError("this shape has no samples; choose its file")
    facts = json.loads(block["gridhop_facts"])
    given = {n: text for n, text in _answers(obj).items() if text and [text, "set"] != facts.get(n)}
    key = block["gridhop_key"] + block["gridhop_facts"], json.dumps(given)
    if key not in _decoded:
        if given.get("array", "") not in ("", facts.get("array", [""])[0]):
            raise GridhopError(f"another array needs the file, and {held.filepath} is missing")
        _keep(key, _decode(block["gridhop_volume"], facts, given))
    return _decoded[key]


def reload(obj: Object) -> None:
    """Read the file again with the shape's answers, if it is there. A failure is kept."""
    if obj.session_uid in _filling:
        return
    held, answers = tree.data(obj).from_volume, _answers(obj)
    path, held.problem = Path(bpy.path.abspath(held.filepath)), ""
    try:
        if path.is_file():
            _remember(path, answers)
            store(obj, load_volume(path, **answers))
    except GridhopError as error:
        held.problem = str(error)
    obj.update_tag()


def _answers(obj: Object) -> dict[str, str]:
    overrides = tree.data(obj.original).from_volume.overrides
    return {name: getattr(overrides, name).strip() for name in VOLUME_OVERRIDES}


def _remember(path: Path, answers: dict[str, str]) -> None:
    if any(answers.values()) or path.with_name(f"{path.name}.gridhop.json").exists():
        try:
            remember_volume(path, **answers)
        except GridhopError as error:
            if not isinstance(error.__cause__, OSError):
                raise
            print(f"Gridhop: {error}; the answers are kept in the .blend alone")


def _decode(content: bytes, facts: dict[str, list[str]], given: dict[str, str]) -> VolumeData:
    settings = {name: text for name, text in given.items() if name != "array"}
    stored, wanted = facts.get("axes", ["xyz"])[0], given.get("axes", "").lower().replace(",", "")
    if sorted(wanted) == sorted(stored):  # the stored samples are turned already
        settings["axes"] = "".join(wanted[stored.index(axis)] for axis in "xyz")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "volume.npz")
        path.write_bytes(content)
        try:
            volume = load_volume(path, **settings)
        except GridhopError as error:
            raise GridhopError(str(error).removeprefix(f"{path}: ")) from None
    volume.facts = {name: (text, source) for name, (text, source) in facts.items()}
    volume.facts |= {name: (text, "set") for name, text in given.items()}
    return volume


def _keep(key: tuple[str, str], volume: VolumeData) -> None:
    _decoded[key] = volume
    if len(_decoded) > _KEPT:
        del _decoded[next(iter(_decoded))]
