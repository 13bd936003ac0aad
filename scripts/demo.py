"""Build the extension, install it into a scratch profile, and mesh and render an example.

Run it with a Python that has the bpy module. It leaves demo.blend and demo.png in build/demo.
"""

import argparse
import os
import tempfile
from pathlib import Path
from typing import Any

import build_extension

MODULE = "bl_ext.user_default.gridhop"


def demo(archive: Path, example: str, output: Path, size: int) -> None:
    import bpy  # only now, because it reads the place of its profile as it is imported
    import studio

    ops: Any = bpy.ops
    ops.extensions.package_install_files(
        filepath=str(archive), repo="user_default", enable_on_install=True
    )
    try:
        ops.wm.read_homefile(use_empty=True)
        ops.gridhop.add_example(name=example)
        model: Any = bpy.context.object
        print(f"{model.name}: {model.data.gridhop.report}")
        studio.stage(model, turn=22, height=18)
        studio.render(output / "demo.png", size * 5 // 4, size, samples=24)
        ops.wm.save_as_mainfile(filepath=str(output / "demo.blend"), compress=True)
    finally:
        ops.preferences.addon_disable(module=MODULE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="axolotl")
    parser.add_argument("-o", "--output", type=Path, default=build_extension.ROOT / "build/demo")
    parser.add_argument("--size", type=int, default=640, help="the picture's height in pixels")
    options = parser.parse_args()
    output = options.output.absolute()
    output.mkdir(parents=True, exist_ok=True)
    (archive,) = build_extension.build(output)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        os.environ["BLENDER_USER_RESOURCES"] = profile
        demo(archive, options.example, output, options.size)
    print(f"\nExtension  {archive}\nScene      {output}/demo.blend\nPicture    {output}/demo.png")


if __name__ == "__main__":
    main()
