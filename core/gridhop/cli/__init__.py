"""The `gridhop` command. Blender runs the same one, with a host of its own."""

import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import TextIO

import gridhop
from gridhop import examples
from gridhop.batch import signals
from gridhop.batch.hooks import Host
from gridhop.batch.task import cause_of
from gridhop.cli import fit, info, mesh
from gridhop.cli.console import Console
from gridhop.errors import GridhopError, suggest
from gridhop.files.scene_writer import layout
from gridhop.files.schema import schema

_COMMANDS = {"mesh": mesh.run, "info": info.run, "fit": fit.run}
_HELP = """\
usage: {program} COMMAND ...

Fast, watertight meshes from signed distance shapes, formulas and neural networks.

commands:
  mesh INPUT... -o OUTPUT   turn scenes, formulas, networks, scans and volumes into solids
  info INPUT...             describe them, and say what was guessed
  fit MESH -o MODEL         fit a small network to a mesh
  schema                    print the JSON Schema of scene files

Each has its own --help. --version prints the version.

examples:
  {program} mesh knot -o knot.stl
  {program} mesh scenes/ -o meshes/ --resolution 256 --jobs 4

built-in shapes: {examples}"""


def main(
    argv: Sequence[str] | None = None, host: Host | None = None, out: TextIO | None = None
) -> int:
    """The exit code: 0 if all went well, 1 if an input failed, 2 if the command was refused."""
    words, host = list(sys.argv[1:] if argv is None else argv), host or Host()
    # Under pythonw, or with a stream closed, Python has None for it.
    console = Console(out or sys.stdout or io.StringIO(), sys.stderr or io.StringIO())
    try:
        with signals.unwinding():
            return _dispatch(words, host, console)
    except SystemExit as end:  # --help
        return int(end.code or 0)
    except KeyboardInterrupt as stop:
        console.note("stopped; finished files are whole, and no other was touched")
        return 128 + getattr(stop, "number", signal.SIGINT)
    except BrokenPipeError:  # as after `| head`; Python would complain again on leaving
        os.dup2(os.open(os.devnull, os.O_WRONLY), console.out.fileno())
        return 1
    except Exception as error:  # noqa: BLE001 - the last stop before the user
        if "--traceback" in words:
            traceback.print_exc()
        console.note(f"error: {cause_of(error)}")
        return 2 if isinstance(error, GridhopError) else 1


def _dispatch(words: list[str], host: Host, console: Console) -> int:
    name, *rest = words or [""]
    if name.lower() in _COMMANDS:
        return _COMMANDS[name.lower()](rest, host, console)
    if name == "schema":
        console.print(layout(schema()))
    elif name == "--version":
        console.print(f"gridhop {gridhop.__version__}")
    elif name in ("", "-h", "--help", "help"):
        console.print(_HELP.format(program=host.program, examples=", ".join(examples.names())))
    else:
        raise GridhopError(f"there is no command '{name}'; {suggest(name, [*_COMMANDS, 'schema'])}")
    return 0 if name else 2
