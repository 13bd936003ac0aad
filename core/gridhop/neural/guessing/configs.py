"""Finds the configs that training wrote near a checkpoint, and reads them as dotted names.

Blender ships no YAML or HOCON parser, and only plain assignments matter here, so one lenient
reader takes both, and argument lists too.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridhop.errors import GridhopError

_ENDINGS = (".json", ".yaml", ".yml", ".conf")
# From the checkpoint's folder, the nearest first.
_USUAL = (
    "specs.json", "config.json", "args.json", "config.yaml", "config.yml", "hparams.yaml",
    "args.txt", "settings.yaml",
    "../specs.json",  # DeepSDF
    "../recording/config.conf",  # NeuS
    "../../runconf.conf",  # VolSDF, IDR
    "../config/parsed.yaml", "../configs/parsed.yaml",  # instant-nsr-pl, threestudio
    "../config.yml", "../config.yaml", "../config.json", "../config/config.yaml",
    "../hparams.yaml",  # Lightning
    ".hydra/config.yaml", "../.hydra/config.yaml",
)  # fmt: skip
_MAX_BYTES = 1 << 20
_MAX_DEPTH = 40
_KEY = re.compile(r"""["']?([\w.]+)["']?\s*(?:[:=]\s*(.*)|(\{)\s*)""")
_TAG = re.compile(r"^(?:[!&]\S*\s*)+")
_AS_JSON = str.maketrans("'()", '"[]')


def settings_near(path: Path) -> dict[str, Any]:
    """All their settings, the nearest config's first; where two state one name, it wins."""
    settings: dict[str, Any] = {}
    for side in _side_files(path):
        try:
            text = side.read_text("utf-8-sig", errors="replace")
        except OSError as error:
            reason = error.strerror
            raise GridhopError(f"'{side.name}' beside it cannot be read: {reason}") from error
        for name, value in parse(text).items():
            settings.setdefault(name, value)
    return settings


def parse(text: str) -> dict[str, Any]:
    try:
        return dict(flattened(json.loads(text), ""))
    except (ValueError, RecursionError):
        return dict(_assignments(text))


def flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flattened(item, f"{name}.{key}" if name else str(key))
    else:
        yield name, value


def _side_files(path: Path) -> list[Path]:
    stems = [path.stem, f"{path.stem}.specs"]
    # As in run-model.pt and run-config.yml.
    stems += [re.sub(r"(?i)(model|weights|ckpt|checkpoint)$", "config", path.stem)]
    stems += [f"{path.stem}{joint}config" for joint in "_-."]
    names = [*(stem + ending for stem in stems for ending in _ENDINGS), *_USUAL]
    found = (path.absolute().parent / name for name in dict.fromkeys(names))
    return [side for side in found if side != path.absolute() and _small_file(side)]


def _small_file(path: Path) -> bool:
    try:
        return path.is_file() and path.stat().st_size <= _MAX_BYTES
    except OSError:
        return False  # a name that is too long, or a folder that we may not read


def _assignments(text: str) -> Iterator[tuple[str, Any]]:
    """Sections open by indenting, as in YAML, or by a brace, as in HOCON."""
    scopes: list[tuple[float, str]] = []  # the indentation that closes each, and its name
    counts: dict[str, int] = {}
    for whole in text.splitlines():
        line = re.sub(r"(^|\s)(#|//).*", "", whole[:2000].replace("\t", "  ")).rstrip(" ,")
        indent: float = len(line) - len(line := line.lstrip())
        if line.startswith("}"):
            while scopes and scopes.pop()[0] >= 0:
                pass
            continue
        while item := re.match(r"-(\s+|$)", line):  # an item may stand right below its list's name
            _close(scopes, indent + 0.5)
            owner = scopes[-1][1] if scopes else ""
            counts[owner] = counts.get(owner, -1) + 1
            scopes.append((indent + 0.5, f"{owner}.{counts[owner]}"))
            line, indent = line[item.end() :], indent + item.end()
            if _TAG.sub("", line) and not _KEY.fullmatch(line) and not line.startswith("- "):
                yield from flattened(_value(line), scopes[-1][1])
        if not (assignment := _KEY.fullmatch(line)):
            continue
        _close(scopes, indent)
        name = f"{scopes[-1][1]}.{assignment[1]}" if scopes else assignment[1]
        value = _TAG.sub("", assignment[2] or assignment[3] or "")
        if value in ("", "{"):
            scopes.append((-1 if value else indent, name))
        else:
            yield from flattened(_value(value), name)


def _close(scopes: list[tuple[float, str]], indent: float) -> None:
    while scopes and (scopes[-1][0] >= indent or len(scopes) > _MAX_DEPTH):
        scopes.pop()


def _value(text: str) -> Any:
    for spelling in (text, text.lower() if text.isalpha() else text.translate(_AS_JSON)):
        try:
            return json.loads(spelling)
        except (ValueError, RecursionError):
            continue
    return text.strip("\"'")
