"""JSON as people type and paste it, and the way back from a value to its line."""

import json
import re
from typing import Any

from gridhop.errors import GridhopError

Place = tuple[str | int, ...]  # the keys and indices that lead to a value

_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT = r"//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)"
_LAPSE = re.compile(
    rf"""{_STRING}
    |(?P<curly>[“”„][^"“”„\n]*+[“”"])
    |(?P<minus>[−–])
    |(?P<blank>{_COMMENT}|[^\S \t\n]|[\ufeff\u200b]|,(?=(?:\s|{_COMMENT})*+[\]}}]))""",
    re.VERBOSE,
)
_TOKEN = re.compile(rf"{_STRING}|[{{}}\[\],]|[^\s{{}}\[\],:\"]+")


class Pairs(tuple[tuple[str, Any], ...]):
    """An object's entries in order, so that a repeated key is seen and not dropped."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "{...}"


def parse(text: str) -> Any:
    """Strict JSON, or else JSON with comments, trailing commas, and pasted signs and quotes."""
    try:
        try:
            return json.loads(text, object_pairs_hook=Pairs)
        except json.JSONDecodeError:
            return json.loads(_mended(text), object_pairs_hook=Pairs)
    except json.JSONDecodeError as error:
        raise GridhopError(f"line {error.lineno}, column {error.colno}: {_cause(error)}") from None
    except RecursionError:
        raise GridhopError("its brackets nest too deep; flatten the model") from None
    except ValueError:
        raise GridhopError("a number has thousands of digits") from None


def line_of(text: str, place: Place) -> int:
    """The line on which the entry at `place` starts; of a repeated key, the last."""
    path: list[str | int | None] = []  # None in an object, where a key is due
    wanted, found, previous = list(place), 0, ""
    for match in _TOKEN.finditer(_mended(text)):
        token = match.group()
        if token in ("}", "]"):
            path.pop()
        elif token == ",":
            path[-1] = path[-1] + 1 if isinstance(path[-1], int) else None
        else:
            if path and path[-1] is None:
                path[-1] = json.loads(token)
            if previous in ("{", "[", ",") and path == wanted:
                found = match.start()
            if token in ("{", "["):
                path.append(None if token == "{" else 0)
        previous = token
    return text.count("\n", 0, found) + 1


def _mended(text: str) -> str:
    """Every character keeps its position, so that errors point into the file as it is."""

    def mend(match: re.Match[str]) -> str:
        if match.lastgroup == "curly":
            return f'"{match.group()[1:-1]}"'
        if match.lastgroup == "blank":
            return re.sub(r"[^\n]", " ", match.group())
        return "-" if match.lastgroup == "minus" else match.group()

    return _LAPSE.sub(mend, text)


def _cause(error: json.JSONDecodeError) -> str:
    rest = error.doc[error.pos :].strip()
    if not rest:
        return "the file ends too early; a closing bracket is missing, or it was cut short"
    if "escape" in error.msg:
        return "a lone backslash in text; write paths with /"
    if "control character" in error.msg:
        return "a line break or tab in text; close the quote, or give a formula as a list of lines"
    if error.msg == "Extra data":
        return f"the scene has ended, but {rest.splitlines()[0][:20]!r} follows"
    hints = {
        r"'": "text takes double quotes",
        r"-?\.\d": "a number needs a digit before its point",
        r"(True|False|None)\b": "JSON spells these true, false and null",
        r"[×·*/^²³]": "a number here cannot be a calculation; write its value",
    }
    hint = next((f"; {hint}" for start, hint in hints.items() if re.match(start, rest)), "")
    complaint = error.msg.lower().removesuffix(" starting at")
    return f"not valid JSON: {complaint} at {rest.splitlines()[0][:20]!r}{hint}"
