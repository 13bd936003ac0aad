"""Run the benchmarks on an otherwise idle machine: `python -m benchmarks [--quick] [PART...]`."""

import argparse
import os
import platform
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path

import gridhop as gh
from benchmarks import models, networks, paper, peers, reduction, scans, walls, workloads


def _machine() -> str:
    installed = {d.name: d.version for d in metadata.distributions()}
    names = [name for name in ("numpy", "numba", "bpy", "torch") if name in installed]
    versions = ", ".join(f"{name} {installed[name]}" for name in names)
    system = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    return f"{system}, Python {platform.python_version()}, {versions}.\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="run only these, such as: peers styles")
    parser.add_argument("--quick", action="store_true", help="small sizes")
    parser.add_argument("--network", type=Path, action="append", help="in place of the example")
    parser.add_argument(
        "--model", action="append", default=[], metavar="FILE:N", help="beside the two examples"
    )
    parser.add_argument("--output", type=Path, default=Path("build/bench"))
    options = parser.parse_args()
    quick, output = options.quick, options.output
    shapes = {path.name: gh.load(path) for path in options.network or ()}
    shapes = shapes or {"neural": gh.example("neural")}
    n, limit = (128, 0.5) if quick else (512, 12.0)
    sizes = [64, 128, 256] if quick else [64, 128, 256, 512, 1024, 2048]
    network_sizes = [size for size in sizes if size <= n]

    real = partial(models.real_models, options.model, quick)
    parts: dict[str, Callable[[], str]] = {
        "machine": _machine,
        "models": lambda: models.against_release(real()),
        "edits": lambda: models.edits(real(), quick),
        "live": lambda: workloads.live_edits(options.model, quick),
        "serial": lambda: models.serial_share(real()),
        "small": models.small_scenes,
        "scans": lambda: scans.compare(quick),
        "walls": lambda: walls.against_solids(quick),
        "reduction": lambda: reduction.compare(64 if quick else 192),
        "peers": lambda: peers.compare(n),
        "network": lambda: workloads.network(*next(iter(shapes.items())), n),
        "exact": lambda: models.networks_against_release(options.network or [], n),
        "interpolated": lambda: networks.interpolated(shapes, [n, 2 * n]),
        "crowds": lambda: workloads.crowds(quick),
        "styles": lambda: workloads.styles(n // 2),
        "memory": lambda: workloads.memory(sizes[-1]),
        "starts": workloads.cold_starts,
        "scenes": lambda: paper.experiment(paper.scenes(), sizes, limit, output / "scenes.png"),
        "networks": lambda: paper.experiment(shapes, network_sizes, limit, output / "networks.png"),
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part named {', '.join(sorted(unknown))}; choose from {', '.join(parts)}")
    output.mkdir(parents=True, exist_ok=True)
    with (output / "results.md").open("w", encoding="utf-8") as report:
        for name in options.parts or parts:
            section = f"## {name}\n\n{parts[name]()}"
            print(section, flush=True)
            print(section, file=report, flush=True)


if __name__ == "__main__":
    main()
