"""`blender -c gridhop`: the core's command line, with Blender's files and decimation."""

import os
import sys
from typing import Any

import bpy

_handles: list[Any] = []


def main(argv: list[str], program: str = "blender -c gridhop") -> int:
    from gridhop.host import run_command

    from .host import BlenderHost

    # Blender and its exporters print as they work. Only results belong on standard output, so
    # all else goes to standard error from here on, Blender's parting words included.
    sys.stdout.flush()
    with open(os.dup(1), "w", encoding=sys.stdout.encoding) as results:
        os.dup2(2, 1)
        return run_command(argv, BlenderHost(program), results)


def register() -> None:
    utils = bpy.utils  # whose stub omits the handle
    _handles.append(utils.register_cli_command("gridhop", main))


def unregister() -> None:
    while _handles:
        bpy.utils.unregister_cli_command(_handles.pop())
