"""Blender's operators, run without their chatter and with errors that name a cause."""

import contextlib
import ctypes
import os
import sys
import tempfile
from typing import Any

import bpy

from gridhop import GridhopError
from gridhop.host import signals


def exists(name: str) -> bool:
    """Whether this build has the operator, and its add-on is on."""
    area, _, action = name.partition(".")
    return action in dir(getattr(bpy.ops, area))


def run(name: str, **arguments: Any) -> None:
    area, _, action = name.partition(".")
    # The USDZ exporter of Blender 4.2 can leave the process in another folder.
    with tempfile.TemporaryFile() as log, contextlib.chdir(os.getcwd()):
        _flush()
        streams = {number: os.dup(number) for number in (1, 2)}
        try:
            for number in streams:
                os.dup2(log.fileno(), number)
            result = getattr(getattr(bpy.ops, area), action)(**arguments)
        except RuntimeError as error:
            raise GridhopError(_last_line(str(error))) from error
        finally:
            _flush()
            for number, saved in streams.items():
                os.dup2(saved, number)
                os.close(saved)
            signals.check()
        if "FINISHED" not in result:
            log.seek(0)
            raise GridhopError(_last_line(log.read().decode(errors="replace")))


def empty_file() -> None:
    run("wm.read_homefile", use_empty=True, use_factory_startup=True)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)  # Blender's own buffers


def _last_line(report: str) -> str:
    """An add-on's failure comes as a whole traceback, and then where it was called from."""
    lines = [line for line in report.splitlines() if line.strip() and line[:9] != "Location:"]
    return "Blender says: " + (lines[-1].removeprefix("Error: ") if lines else "cancelled")
