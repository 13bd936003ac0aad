"""A user's answers about a network or a volume, remembered in `NAME.gridhop.json` beside it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridhop.errors import GridhopError
from gridhop.paths import atomic_file

_VERSION = 1


def _side_file(path: Path) -> Path:
    return path.parent / f"{path.name}.gridhop.json"


def recall(path: Path, as_text: Callable[[dict[str, Any]], dict[str, str]]) -> dict[str, str]:
    """`as_text` checks the answers' names and values."""
    side = _side_file(path)
    try:
        if not side.is_file():
            return {}
        stored = json.loads(side.read_bytes())
        if stored["version"] > _VERSION:
            raise GridhopError("a newer Gridhop wrote it")
        return as_text(dict(stored["overrides"]))
    except (OSError, ValueError, KeyError, TypeError, RecursionError, GridhopError) as error:
        raise GridhopError(f"{side} cannot be used ({error}); mend or delete it") from error


def store(path: Path, answers: dict[str, str]) -> Path:
    """Returns the file that holds them."""
    with atomic_file(_side_file(path)) as stream:
        document = {"version": _VERSION, "overrides": answers}
        stream.write(json.dumps(document, indent=2).encode() + b"\n")
    return _side_file(path)
