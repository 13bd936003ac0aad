"""The flags of `gridhop mesh`, and what they ask for."""

import re
from argparse import Namespace

from gridhop import examples
from gridhop.batch.hooks import Host, Selection
from gridhop.batch.task import UP_AXES, Options
from gridhop.cli.arguments import Parser, add_overrides, add_param, overrides_of
from gridhop.cli.console import Console
from gridhop.errors import GridhopError
from gridhop.jobs.settings import Settings
from gridhop.reduction import Target
from gridhop.shapes import Param
from gridhop.shapes.sampled import Neural

MAX_FRAMES = 100_000

_EPILOG = """\
examples:
  {program} knot -o knot.stl
  {program} "x^4 + y^4 + z^4 = 1" -o cushion.obj --style quads
  {program} part.json -o part.3mf -r 256 --style sharp --tolerance 0.001
  {program} bunny.pth -o bunny.glb --set activation=sine --up-axis y
  {program} scan.obj -o print.stl -r 256 --hollow 2
  {program} scenes/ -o meshes/ --format ply --jobs 4 --skip-existing --json
  {program} "runs/*/model.pth" -o "meshes/{folder}.stl"
  blender -c gridhop mesh shot.blend -o frames/ --frames 1-24

The exit code is 0 if all went well, 1 if an input failed, and 2 if the command was refused.
Built-in shapes: """
_JOBS = Param("count", "Worker processes; 0 for one on each core", 1, "jobs", 1, 0, 1024)
_SOLID = [
    Param("length", text, None, name, minimum=0, nonzero=True)
    for name, text in {
        "thicken": "Make an open mesh a wall this thick; grow a solid by half of it on each side",
        "hollow": "Keep only a wall this thick, within the surface",
    }.items()
]
_UP = Param("choice", "The input's axis that should point up", "z", "up_axis", choices=(*UP_AXES,))


def parser(host: Host, console: Console) -> Parser:
    flags = Parser(
        f"{host.program} mesh",
        "INPUT... -o OUTPUT [options]",
        "Turn scenes, formulas, networks, scans and volumes into watertight meshes.",
        _EPILOG + ", ".join(examples.names()),
        console,
    )
    flags.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="a file, a folder, a pattern, a built-in shape, or a formula in quotes",
    )
    flags.add_argument(
        "-o",
        "--output",
        required=True,
        help="a file, a folder, or a name that holds {name}, {folder} or {frame}",
    )
    formats = ", ".join(ending[1:] for ending in host.endings())
    flags.add_argument("-f", "--format", help=f"for a folder (default: stl): {formats}")
    flags.add_argument("-q", "--quiet", action="store_true", help="print only errors and warnings")

    group = flags.add_argument_group("meshing (each wins over what a scene file says)")
    for declared in Settings.params():
        add_param(group, declared, *(("-r", "--resolution") * (declared.name == "resolution")))
    add_param(group, _UP)

    group = flags.add_argument_group("for printing")
    for declared in _SOLID:
        add_param(group, declared)

    group = flags.add_argument_group("reduction (where the two conflict, the budget wins)")
    tolerance, faces = Target.params()
    add_param(group, tolerance)
    add_param(group, faces, "--max-faces")

    group = flags.add_argument_group("networks and volumes")
    add_overrides(group)
    add_param(group, next(p for p in Neural.params() if p.name == "offset"))

    group = flags.add_argument_group("running")
    add_param(group, _JOBS, "-j", "--jobs")
    group.add_argument("--scheduler", metavar="ADDRESS", help="mesh on this Dask cluster")
    group.add_argument("--skip-existing", action="store_true", help="keep outputs that are there")
    group.add_argument("--strict", action="store_true", help="fail an input that has a warning")

    group = flags.add_argument_group(".blend inputs (in Blender)")
    group.add_argument(
        "--frames", type=_frames, metavar="RANGE", help="such as 1-24, 1-99x2, 5,10-12 or all"
    )
    group.add_argument(
        "--model", action="append", default=[], metavar="NAME", help="only this one; may repeat"
    )
    group.add_argument("--render", action="store_true", help="use the render resolution")
    group.add_argument("--local-space", action="store_true", help="leave out a model's transform")
    return flags


def options_of(given: Namespace) -> Options:
    values = {p.name: getattr(given, p.name) for p in Settings.params()}
    settings = {name: value for name, value in values.items() if value is not None}
    if "resolution" in settings:
        if "cell_size" in settings:
            raise GridhopError("give --resolution or --cell-size, not both")
        settings["cell_size"] = None  # or a scene's own would win over the flag
    if given.scheduler is not None and given.jobs is not None:
        raise GridhopError("give --jobs or --scheduler, not both")
    target = Target(given.tolerance, given.faces) if given.tolerance or given.faces else None
    overrides = {name: text for name, text in overrides_of(given.set).items() if text}
    up_axis, offset = given.up_axis or "z", given.offset or 0.0
    thicken, hollow = given.thicken or 0.0, given.hollow or 0.0
    return Options(settings, overrides, up_axis, offset, target, given.strict, thicken, hollow)


def selection_of(given: Namespace) -> Selection:
    return Selection(tuple(given.model), given.frames, given.render, given.local_space)


def _frames(text: str) -> tuple[range, ...]:
    if text.lower() == "all":
        return ()
    ranges = []
    for part in re.sub("[−–]", "-", text).replace(" ", "").split(","):
        found = re.fullmatch(
            r"(-?\d{1,6})(?:(?:-|:|\.\.)(-?\d{1,6})(?:[x:]([1-9]\d{0,5}))?)?", part
        )
        frames = found and range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1))
        if not frames:
            raise GridhopError(f"--frames takes the likes of 1-24, 1-99x2 or all, not '{part}'")
        ranges.append(frames)
    if sum(map(len, ranges)) > MAX_FRAMES:
        raise GridhopError(f"--frames names over {MAX_FRAMES:,} frames; split the run")
    return tuple(ranges)
