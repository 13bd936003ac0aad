"""The one place where a file that someone typed becomes text."""

import codecs
import re
import stat
import warnings
from pathlib import Path

from gridhop.errors import GridhopError, GridhopWarning

MAX_BYTES = 64_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
BLEND_MARKS = (b"BLENDER", b"\x28\xb5\x2f\xfd")  # plain, and compressed with Zstandard


def read_text(path: Path) -> str:
    """The file's text, with plain newlines. An error's text does not repeat the path."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise GridhopError("this is a folder or a device, not a file")
        if status.st_size > MAX_BYTES:
            raise GridhopError(
                f"the file has {status.st_size / 1e6:,.0f} MB, and the limit for a scene or a "
                f"formula is {MAX_BYTES / 1e6:.0f} MB; split the model"
            )
        data = path.read_bytes()
    except FileNotFoundError:
        raise GridhopError("there is no such file") from None
    except OSError as error:
        raise GridhopError(f"the file cannot be read: {error.strerror}") from None
    text = _decode(data, path).lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with ^Z
    if not text.strip():
        raise GridhopError("the file is empty")
    if text.startswith("version https://git-lfs"):
        raise GridhopError("this is a Git LFS pointer, not the file itself; run `git lfs pull`")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: Path) -> str:
    encoding = _evident_encoding(data)
    if data.startswith(BLEND_MARKS):
        raise GridhopError("only Blender opens a .blend file: use `blender -c gridhop mesh`")
    if not encoding and _BINARY.search(data):
        raise GridhopError("this is not a scene, a formula, or a network in a known format")
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise GridhopError(f"the file is damaged {encoding} at byte {error.start}") from None
        line = data.count(b"\n", 0, error.start) + 1
    lossy = data.decode("utf-8", "replace")
    if 2 * lossy.count("\ufffd") < len(lossy) - len(lossy.encode("ascii", "ignore")):
        raise GridhopError(f"the file is mostly UTF-8, but line {line} is not; retype that line")
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise GridhopError(f"line {line} is in an unknown code page; save it as UTF-8") from None
    # Nothing in a file says which code page it is in, so the guess is made aloud.
    caveat = f"{path}: line {line} is not UTF-8, and was read as Windows-1252; save it as UTF-8"
    warnings.warn(caveat, GridhopWarning, stacklevel=2)
    return text


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: most characters are ASCII, which leaves every other byte zero.
    even, odd = data[0:4096:2], data[1:4096:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 50:
            return encoding
    return None
