"""`gridhop fit`: a mesh file → a small network."""

import os
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridhop.batch import outputs
from gridhop.batch.hooks import Host
from gridhop.batch.source import Source
from gridhop.batch.task import collecting
from gridhop.cli.arguments import Parser
from gridhop.cli.console import Console, one_line
from gridhop.errors import GridhopError
from gridhop.files import save
from gridhop.neural import FitJob
from gridhop.shapes.sampled import Neural

_EPILOG = """\
examples:
  {program} statue.obj -o statue.safetensors
  {program} statue.obj -o statue.safetensors --width 128 --effort 3"""
_SETTINGS: dict[str, tuple[Callable[[str], Any], str]] = {
    "width": (int, "neurons in each layer (default: 64)"),
    "layers": (int, "number of layers (default: 8)"),
    "effort": (float, "how long to train, as a multiple of the usual (default: 1)"),
    "seed": (int, "picks other random samples (default: 0)"),
    "backend": (str.lower, "auto, numpy or torch (default: auto)"),
    "device": (str, "for torch: cuda, mps or cpu"),
}


def run(words: list[str], host: Host, console: Console) -> int:
    summary = "Fit a small neural network to a mesh."
    flags = Parser(f"{host.program} fit", "MESH -o MODEL [options]", summary, _EPILOG, console)
    flags.add_argument("mesh", metavar="MESH", help="an OBJ, STL, PLY or glTF file")
    flags.add_argument("-o", "--output", required=True, metavar="MODEL", help="a .safetensors file")
    for name, (kind, text) in _SETTINGS.items():
        flags.add_argument(f"--{name}", type=kind, help=text)
    given = flags.read(words)
    path, output = Path(os.path.expanduser(given.mesh)), Path(os.path.expanduser(given.output))
    if output.suffix.lower() not in (".safetensors", ".json") or output.is_dir():
        raise GridhopError(f"cannot write {output}: name a .safetensors file, or a .json scene")
    outputs.check([(Source(given.mesh, path.stem, path), output)], [path])

    notes: list[str] = []
    record: dict[str, Any] = {"input": given.mesh, "output": str(output), "warnings": notes}
    try:
        with collecting(notes):
            record |= {"status": "ok", "error": None} | _fit(path, output, given, host, console)
    except GridhopError as error:
        record |= {"status": "failed", "error": str(error).removeprefix(f"{path}: ")}
        console.note(f"error: {given.mesh}: {record['error']}")
    for note in notes:
        console.note(f"warning: {given.mesh}: {note}")
    if given.json:
        console.record(record)
    return int(record["status"] != "ok")


def _fit(
    path: Path, output: Path, given: Namespace, host: Host, console: Console
) -> dict[str, Any]:
    start = time.perf_counter()
    vertices, faces = host.mesh_to_fit(path)
    settings = {name: value for name in _SETTINGS if (value := getattr(given, name)) is not None}
    job = FitJob(vertices, faces, **settings)
    outputs.make_folder(output)  # now, and not after minutes of training
    if not os.access(output.parent, os.W_OK):
        raise GridhopError(f"cannot write {output}: its folder is read-only")
    for done in job:
        console.progress(done, given.mesh)
    save(Neural(job.network), output)
    seconds, weights = time.perf_counter() - start, job.network.graph.weights
    if not given.json:
        console.print(one_line(f"{given.mesh} -> {output}: {weights:,} weights, {seconds:.0f} s"))
        console.print(f"surface error: {job.error}")
    return {"seconds": round(seconds, 4), "weights": weights, "surface_error": asdict(job.error)}
