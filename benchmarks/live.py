"""How quickly an edit, and a finished mesh, reach Blender. Needs bpy.

    python benchmarks/live.py [--quick] [--rounds 1] [--backend numba] [--scene FILE:RESOLUTION ...]

Runs the add-on's own timer function as the window would, without the drawing between its slices.
A step lasts from moving a shape until Blender has evaluated the changed pieces.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any
from unittest.mock import patch

import bpy
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import gridhop_addon  # noqa: E402
from benchmarks.measure import table  # noqa: E402
from benchmarks.models import EXAMPLES  # noqa: E402
from gridhop.host import MeshJob, Scene, examples, load_scene  # noqa: E402
from gridhop_addon.live import following, interface, remeshing, scheduler  # noqa: E402
from gridhop_addon.model import building, reading, tree  # noqa: E402

STEPS = 4  # of each shape's drag
# The cells that a step moves it, and whether it is grabbed first.
HANDS = {"Grabbed": (1.5, True), "Grabbed, quick": (6.0, True), "By a slider": (1.5, False)}


def scenes(files: list[str]) -> Iterator[tuple[str, Scene]]:
    for name, options in EXAMPLES.items():
        scene = load_scene(Path(examples.__file__).with_name(f"{name}.json"))
        yield name, _at(scene, options["resolution"])
    for file in files:
        path, _, number = file.rpartition(":")
        yield Path(path).stem, _at(load_scene(Path(path)), int(number))


def _at(scene: Scene, resolution: int) -> Scene:
    return Scene(scene.shape, replace(scene.settings, resolution=resolution, cell_size=None))


def tick(model: Any) -> float | None:
    layer: Any = bpy.context.view_layer
    layer.update()
    wait = scheduler.tick()
    layer.update()
    if error := remeshing.statuses[model.session_uid].error:
        sys.exit(error)
    return wait


def settle(model: Any) -> None:
    while (wait := tick(model)) is not None or tick(model) is not None:
        time.sleep(wait or 0)


def drag(model: Any, shape: Any, stride: float, grabbed: bool) -> list[tuple[float, bool, bool]]:
    """From rest and back: each step's seconds, and whether it had full resolution, and style.

    A shape that is `grabbed` is held for a moment before it moves, as after pressing G.
    """
    home = shape.location.copy()
    tree.select(bpy.context, shape)
    settle(model)
    with patch.object(interface, "is_dragging", lambda: grabbed):
        shape.location = home
        for _ in range(2):
            tick(model)
        steps = [step(model, shape, stride) for _ in range(STEPS)]
    shape.location = home
    settle(model)
    return steps


def step(model: Any, shape: Any, stride: float) -> tuple[float, bool, bool]:
    uid, start = model.session_uid, time.perf_counter()
    shape.location.x += stride
    tick(model)
    while uid in scheduler.works and scheduler.works[uid].outlives_edits:
        tick(model)
    seconds, run = time.perf_counter() - start, following.runs[uid]
    return seconds, run.drag.coarseness == 1, run.drag.is_local and not run.drag.is_rough


def upload(model: Any) -> tuple[float, float]:
    """Seconds to mesh it afresh, and from there to a finished and stamped Blender mesh."""
    target, times = remeshing.read_target(model, reading.evaluate(model)), []
    for _ in range(5):
        start = time.perf_counter()
        job = MeshJob(target.shape, target.settings, interactive=False)
        for _ in job:
            pass
        meshed = time.perf_counter()
        if remeshing.has_hand_edits(model):
            sys.exit("the mesh was taken for edited")
        remeshing.deliver(model, job, target)
        reading.evaluate(model)
        times.append((meshed - start, time.perf_counter() - meshed))
    meshing, uploading = np.min(times, axis=0)
    return meshing, uploading


def measure(
    name: str, scene: Scene, most: int, rounds: int
) -> tuple[list[list[object]], list[object]]:
    bpy.ops.wm.read_homefile(use_empty=True)
    model: Any = building.new_model(scene, name)
    tree.select(bpy.context, model)
    remeshing.remesh(model)
    meshing, uploading = upload(model)
    settle(model)
    shapes = [shape for shape in tree.members(model) if not tree.is_group(shape)]
    shapes = shapes[:: -(-len(shapes) // most)]
    cell, rows = max(model.dimensions) / scene.settings.resolution, []
    label = f"{name}, {scene.settings.resolution}"
    # Hands take turns, so that a slow spell of the machine falls on all alike.
    drags = np.array(
        [
            [[drag(model, s, n * cell, g) for n, g in HANDS.values()] for s in shapes]
            for _ in range(rounds)
        ]
    )  # (rounds, shapes, hands, steps, 3)
    quickest = drags[..., 0].sum(axis=-1).argmin(axis=0)
    drags = np.take_along_axis(drags, quickest[None, :, :, None, None], 0)[0]
    for hand, steps in zip(HANDS, drags.swapaxes(0, 1), strict=True):
        times, shares = 1000 * steps[..., 0], steps[..., 1:].mean(axis=(0, 1))
        spread = map(float, (np.median(times), np.percentile(times, 90), np.median(times[:, 0])))
        rows.append([label, len(shapes), hand, *spread, *(f"{share:.0%}" for share in shares)])
    whole = 1000 * meshing, 1000 * uploading, 1 + uploading / meshing
    return rows, [label, f"{len(model.data.polygons):,}", *whole]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="numpy", help="numpy is what the usual zip has")
    parser.add_argument("--scene", action="append", default=[], help="FILE:RESOLUTION, to add")
    parser.add_argument("--quick", action="store_true", help="only five shapes of each model")
    parser.add_argument("--rounds", type=int, default=3, help="each drag's quickest counts")
    options = parser.parse_args()
    gridhop_addon.register()
    try:
        rows = []
        for name, scene in scenes(options.scene):
            settings = replace(scene.settings, backend=options.backend)
            size = (5, 1) if options.quick else (1000, options.rounds)
            rows.append(measure(name, Scene(scene.shape, settings), *size))
    finally:
        gridhop_addon.unregister()
    edits, uploads = zip(*rows, strict=True)
    print(f"From an edit to changed data in Blender {bpy.app.version_string}, {options.backend}:\n")
    spread = [
        "Median, ms",
        "Nine in ten, ms",
        "First step, ms",
        "At full resolution",
        "And in its style",
    ]
    print(table(["Model", "Shapes moved", "Drag", *spread], chain(*edits)))
    print("To a finished Blender mesh:\n")
    print(table(["Model", "Faces", "Meshing, ms", "Upload, ms", "× the meshing"], uploads))


if __name__ == "__main__":
    main()
