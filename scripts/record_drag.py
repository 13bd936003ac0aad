"""Record a drag in Blender's window, for the README. Needs ImageMagick, and the add-on installed.

    xvfb-run -a -s "-screen 0 1100x800x24" python scripts/record_drag.py docs/images/drag.webp

Each picture waits for Blender, so the recording shows what is drawn, and not how quickly.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

FRAMES = 20
CROP = "906x640+0+80"  # the 3D view


def record(output: Path) -> None:
    """Blender's own screenshots are black on a software display, so they are taken from here."""
    with tempfile.TemporaryDirectory() as folder:
        window = ["--enable-event-simulate", "-p", "0", "0", "1100", "800"]
        script = ["--python", __file__, "--", folder]
        with subprocess.Popen([os.environ.get("BLENDER", "blender"), *window, *script]) as blender:
            while blender.poll() is None:
                for request in Path(folder).glob("*.wanted"):
                    picture = request.with_suffix(".png")
                    subprocess.run(["import", "-window", "root", picture], check=True)
                    request.unlink()
                time.sleep(0.05)
        if blender.returncode:
            sys.exit(blender.returncode)
        pictures = sorted(map(str, Path(folder).glob("*.png")))
        looping = ["-delay", "7", "-loop", "0", *pictures, "-crop", CROP, "+repage"]
        subprocess.run(["convert", *looping, "-quality", "80", output], check=True)


def session(folder: Path, bpy: Any, window: Any) -> Iterator[None]:
    yield from window.press("ESC")  # the splash screen
    bpy.data.batch_remove(list(bpy.data.objects))
    bpy.context.preferences.system.viewport_aa = "FXAA"
    yield from window.open_sidebar()
    with window.in_view():
        bpy.ops.gridhop.add_example(name="axolotl")
        model = bpy.context.view_layer.objects.active
        bpy.ops.gridhop.add_shape(kind="SPHERE", blend=0.12)
    ball = bpy.context.view_layer.objects.active
    ball.location, ball.gridhop.sphere.radius = (-0.25, -0.3, 1.62), 0.13
    ball.gridhop.color = (1.0, 0.55, 0.05)
    yield from window.idle()
    view = window.view().spaces.active.region_3d
    view.view_rotation = import_module("mathutils").Euler((1.3, 0, 0.35)).to_quaternion()
    view.view_location, view.view_distance = (0.35, 0, 0.85), 1.5 * max(model.dimensions)
    yield from window.turns()

    x, y = window.on_screen(ball.matrix_world.translation)
    works = sys.modules["bl_ext.user_default.gridhop.live.scheduler"].works
    yield from window.move(x, y)
    yield from window.press("G")
    for frame in range(FRAMES):
        angle = 2 * math.pi * (frame + 0.5) / FRAMES
        yield from window.move(x + 85 * (math.cos(angle) - 1), y + 45 * math.sin(angle))
        yield from window.until(
            lambda: not any(work.stage.name in ("FOLLOW", "REFINE") for work in works.values()),
            "the surface has followed",
        )
        yield from window.turns(2)
        (folder / f"{frame:03}.wanted").touch()
        yield from window.until(lambda: not any(folder.glob("*.wanted")), "the picture is taken")


if "--" in sys.argv:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/addon/inside"))
    driver = import_module("window")
    driver.run(session(Path(sys.argv[-1]), import_module("bpy"), driver))
else:
    record(Path(sys.argv[1]))
