"""`gridhop info`: what an input holds, and what was guessed about it."""

import math
import os
import shlex
import traceback
from collections import Counter
from collections.abc import Iterator
from typing import Any

from gridhop.batch import signals
from gridhop.batch.hooks import Host, Selection
from gridhop.batch.inputs import Finder
from gridhop.batch.loading import guesses_of, scene_of
from gridhop.batch.source import Source
from gridhop.batch.task import cause_of, collecting
from gridhop.cli.arguments import SETTABLE, Parser, add_overrides, overrides_of
from gridhop.cli.console import Console, one_line
from gridhop.errors import GridhopError
from gridhop.files import Scene
from gridhop.files.volumes import is_volume, remember_volume
from gridhop.neural import is_network, remember
from gridhop.shapes import Group, Shape
from gridhop.shapes.meshed import FromMesh
from gridhop.shapes.sampled import Neural
from gridhop.shapes.volume import FromVolume

_EPILOG = """\
examples:
  {program} scene.json
  {program} model.pth --set activation=sine --set omega=30 --remember

what --set can say:
""" + "\n".join(f"  {name:14}{text}" for name, text in SETTABLE.items()).replace("%", "%%")


def run(words: list[str], host: Host, console: Console) -> int:
    summary = "Describe scenes, formulas, networks, meshes and volumes, without meshing them."
    flags = Parser(f"{host.program} info", "INPUT... [options]", summary, _EPILOG, console)
    flags.add_argument("inputs", nargs="+", metavar="INPUT", help="as for `mesh`")
    add_overrides(flags)
    flags.add_argument(
        "--remember",
        action="store_true",
        help="keep the --set answers beside the file, for every later load; NAME= forgets one",
    )
    given = flags.read(words)
    overrides = overrides_of(given.set)
    if given.remember and not overrides:
        raise GridhopError("--remember keeps what --set says, and nothing was set")
    failed = False
    for found in Finder(opens_blend=".blend" in host.endings()).sources(given.inputs):
        for source in host.split(found, Selection()):
            notes = [*source.warnings]
            record: dict[str, Any] = {"input": source.given, "status": "ok", "error": None}
            record |= {"model": source.model} if source.model else {}
            try:
                with collecting(notes):
                    record |= _remembered(source, overrides) if given.remember else {}
                    record |= _facts(scene_of(source, overrides, host))
            except Exception as error:  # noqa: BLE001 - reported, so that the other inputs go on
                signals.check()
                if given.traceback:
                    traceback.print_exc()
                cause = cause_of(error).removeprefix(f"{source.path}: ")
                failed, record = True, record | {"status": "failed", "error": cause}
                console.note(f"error: {source.label}: {cause}")
            for note in notes:
                console.note(f"warning: {source.label}: {note.removeprefix(f'{source.path}: ')}")
            if given.json:
                console.record(record | {"warnings": notes})
            elif not record["error"]:
                console.print("\n  ".join(map(one_line, [source.label, *_lines(record)])))
    return int(failed)


def _remembered(source: Source, overrides: dict[str, str]) -> dict[str, str]:
    if source.path and (is_volume(source.path) or overrides.get("array")):
        return {"remembered": str(remember_volume(source.path, **overrides))}
    if not (source.path and is_network(source.path)):
        raise GridhopError(source.error or "--remember is for the file of a network or a volume")
    return {"remembered": str(remember(source.path, **overrides))}


def _walk(shape: Shape) -> Iterator[Shape]:
    yield shape
    for child in shape.children if isinstance(shape, Group) else ():
        yield from _walk(child)


def _facts(scene: Scene) -> dict[str, Any]:
    box, shapes = scene.shape.bounding_box(), list(_walk(scene.shape))
    networks = dict.fromkeys(shape.network for shape in shapes if isinstance(shape, Neural))
    corners = [[x if math.isfinite(x) else None for x in corner] for corner in box.tolist()]
    return {
        "shapes": dict(Counter(shape.kind for shape in shapes)),
        "modifiers": dict(Counter(each.kind for shape in shapes for each in shape.modifiers)),
        "bounds": corners if (box[0] <= box[1]).all() else None,
        "mesh": scene.settings.changed(),
        "networks": [
            {
                "description": network.describe(),
                "guesses": network.guesses,
                "candidates": [dict(rival.settings) for rival in network.rivals],
            }
            for network in networks
        ],
        "volumes": [
            {"description": shape.volume.describe(), "guesses": guesses_of(shape)}
            for shape in {s.volume: s for s in shapes if isinstance(s, FromVolume)}.values()
        ],
        "meshes": [
            {"description": mesh.describe()}
            for mesh in dict.fromkeys(s.mesh for s in shapes if isinstance(s, FromMesh))
        ],
    }


def _lines(record: dict[str, Any]) -> Iterator[str]:
    for key in ("shapes", "modifiers"):
        if record[key]:
            yield f"{key}: " + ", ".join(f"{count} {kind}" for kind, count in record[key].items())
    sides = [
        f"{axis} " + " to ".join("no end" if end is None else f"{end:.4g}" for end in ends)
        for axis, *ends in zip("xyz", *record["bounds"] or (), strict=True)
    ]
    yield "bounds: " + (", ".join(sides) if record["bounds"] else "none; the shape holds nothing")
    if record["mesh"]:
        yield "mesh: " + ", ".join(f"{name} {value}" for name, value in record["mesh"].items())
    for key, title in {"networks": "network", "volumes": "volume", "meshes": "source mesh"}.items():
        for held in record[key]:
            yield f"{title}:"
            yield from (f"  {line}" for line in held["description"])
            if candidates := held.get("candidates"):
                yield "  other candidates, the best first:"
                yield from (f"    {_as_flags(settings)}" for settings in candidates)
    if any(held["guesses"] for held in record["networks"] + record["volumes"]):
        yield "To correct a guess, add --set NAME=VALUE; to keep the answer, add --remember."
    if "remembered" in record:
        yield f"The answers are kept in {record['remembered']}."


def _as_flags(settings: dict[str, str]) -> str:
    """Ready to paste. Windows' shells know only double quotes, and PowerShell splits at a comma."""
    quote = '"{}"'.format if os.name == "nt" else shlex.quote
    return " ".join(f"--set {quote(f'{name}={value}')}" for name, value in settings.items())
