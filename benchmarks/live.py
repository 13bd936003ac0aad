"""How quickly an edit to a model of 30 blended shapes reaches Blender's mesh. Needs bpy.

    python benchmarks/live.py

Runs the add-on's own timer function as the window would, without the drawing between its slices.
"""

import argparse
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import bpy
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import gridhop_addon
from gridhop_addon.live import remeshing, scheduler

KINDS = ("SPHERE", "BOX", "CAPSULE", "CYLINDER", "ELLIPSOID", "ROUND_CONE", "TORUS", "CONE")
RESOLUTION = 256


def build(count: int, colored: bool) -> list[Any]:
    """A lumpy body: shapes strung along a random walk, every sixth of them a cut."""
    bpy.ops.wm.read_homefile(use_empty=True)
    ops: Any = bpy.ops
    random, place, shapes = np.random.default_rng(0), np.zeros(3), []
    for number in range(count):
        operation = "SUBTRACT" if number % 6 == 5 else "UNION"
        ops.gridhop.add_shape(kind=KINDS[number % len(KINDS)], operation=operation, blend=0.15)
        shape: Any = bpy.context.object
        place = 0.8 * place + random.normal(0, 0.35, 3)
        shape.location, shape.rotation_euler = place, random.uniform(0, 6, 3)
        shape.scale = (random.uniform(0.5, 0.9),) * 3
        color = random.random(3)  # drawn either way, so that both models have one form
        if colored:
            shape.gridhop.color = color
        shapes.append(shape)
    shapes[0].parent.gridhop.settings.resolution = RESOLUTION
    return shapes


def edit(shape: Any, finish: bool) -> tuple[float, list[float]]:
    """Seconds from a move to its preview, or to its full mesh, and each slice's seconds."""
    layer: Any = bpy.context.view_layer
    stamp = shape.parent.data.gridhop
    before, slices, start = stamp.shape, [], time.perf_counter()
    shape.location.x += 0.01
    while stamp.shape == before or (finish and scheduler.works):
        layer.update()
        began = time.perf_counter()
        wait = scheduler.tick()
        slices.append(time.perf_counter() - began)
        if error := remeshing.statuses[shape.parent.session_uid].error:
            sys.exit(error)
        if finish:
            time.sleep(wait or 0)
    layer.update()
    return time.perf_counter() - start, slices


def measure(count: int, colored: bool, backend: str) -> None:
    shapes = build(count, colored)
    model = shapes[0].parent
    model.gridhop.settings.backend = backend.upper()
    edit(shapes[0], finish=True)
    drags, cells = [], []
    for shape in shapes:
        cells.append(scheduler.preview_resolution(model))
        drags.append(1000 * edit(shape, finish=False)[0])
    rests = [edit(shape, finish=True) for shape in shapes[:5]]
    held = [1000 * max(slices[:-1]) for _, slices in rests]
    print(f"{count} shapes, {'coloured' if colored else 'plain'}, backend {backend}")
    print(
        f"  edit to preview    {statistics.median(drags):6.0f} ms median, {max(drags):.0f} ms"
        f" worst, at {min(cells)} to {max(cells)} cells   (target: 50 ms at 48)"
    )
    print(
        f"  edit to {RESOLUTION} cells  {1000 * statistics.median(t for t, _ in rests):6.0f} ms"
        f" median, {len(model.data.polygons):,} faces   (target: 1000 ms)"
    )
    print(
        f"  longest slice      {statistics.median(held):6.0f} ms median, {max(held):.0f} ms worst"
        "   (target: 50 ms)"
    )
    print(f"  final upload       {1000 * statistics.median(s[-1] for _, s in rests):6.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", type=int, default=30)
    parser.add_argument("--backend", default="numpy", help="numpy is what the usual zip has")
    options = parser.parse_args()
    gridhop_addon.register()
    try:
        for colored in (False, True):
            measure(options.shapes, colored, options.backend)
    finally:
        gridhop_addon.unregister()


if __name__ == "__main__":
    main()
