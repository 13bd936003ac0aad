"""Paths as callers give them, and writing that leaves the whole new file or the earlier one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gridhop.errors import GridhopError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise GridhopError(f"expected the path of a file, not {path!r:.60}")
    return Path(path)


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes take the name `path` only once they are all on the disk."""
    target = Path(os.path.realpath(path))  # write through a link, as `open` would
    draft = target.parent / f".gridhop-{os.urandom(6).hex()}.part"
    try:
        if target.exists() and not target.is_file():
            raise GridhopError(f"cannot write {path}: a folder or a device has that name")
        if not target.parent.is_dir():
            raise GridhopError(f"cannot write {path}: there is no folder {path.parent}")
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())  # some file systems report a full disk only here
        if target.exists() and target.stat().st_mode != draft.stat().st_mode:
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise GridhopError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if os.path.exists(draft):
            draft.unlink()
