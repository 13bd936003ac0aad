"""Results on standard output; errors, warnings and the progress bar on standard error."""

import json
import os
import time
from typing import Any, TextIO

_BAR = 24  # characters
_PAUSE = 0.1  # seconds between redraws


class Console:
    def __init__(self, out: TextIO, err: TextIO) -> None:
        self.out, self.err = out, err
        self.shows_progress = _columns(err) > 0
        self._drawn, self._next_draw = 0, 0.0

    def print(self, text: str) -> None:
        self._write(self.out, text)

    def record(self, fields: dict[str, Any]) -> None:
        self._write(self.out, json.dumps(fields))

    def note(self, text: str) -> None:
        self._write(self.err, one_line(text))

    def progress(self, share: float, label: str) -> None:
        if not self.shows_progress or time.monotonic() < self._next_draw:
            return
        bar = "#" * round(share * _BAR)
        line = _encodable(f"[{bar:-<{_BAR}}] {share:4.0%} {one_line(label)}", self.err)
        line = line[: _columns(self.err) - 1]
        self.err.write(f"\r{line:{self._drawn}}")
        self.err.flush()
        self._drawn, self._next_draw = max(len(line), self._drawn), time.monotonic() + _PAUSE

    def _write(self, stream: TextIO, text: str) -> None:
        if self._drawn:
            self.err.write(f"\r{'':{self._drawn}}\r")
            self.err.flush()
            self._drawn, self._next_draw = 0, 0.0
        stream.write(_encodable(text, stream) + "\n")
        stream.flush()


def _columns(stream: TextIO) -> int:
    """0 if it is no terminal. `isatty` is not enough: on Windows it is true of NUL too."""
    try:
        return (os.get_terminal_size(stream.fileno()).columns or 80) if stream.isatty() else 0
    except (OSError, ValueError):
        return 0


def one_line(text: str) -> str:
    """A name or a message from a file may hold line breaks, or a terminal's control codes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _encodable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
