"""Gridhop's command line inside Blender, straight from a checkout:

    blender -b --python scripts/batch.py -- mesh INPUT... -o OUTPUT [options]

If the Gridhop extension is enabled in that Blender it does the work, since two copies cannot be
registered at once. Blender's --factory-startup leaves it off.
"""

import sys
import traceback
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = "blender -b --python scripts/batch.py --"


def main() -> int:
    import bpy

    words = sys.argv[1:] if not bpy.app.binary_path else []  # with bpy as a module, or in Blender
    if "--" in sys.argv:
        words = sys.argv[sys.argv.index("--") + 1 :]
    for name, module in list(sys.modules.items()):
        if name.endswith(".gridhop") and getattr(module, "__addon_enabled__", False):
            return int(import_module(f"{name}.command").main(words, PROGRAM))
    sys.path[:0] = [str(ROOT / "core"), str(ROOT)]
    addon = import_module("gridhop_addon")
    addon.register()
    try:
        return int(import_module("gridhop_addon.command").main(words, PROGRAM))
    finally:
        addon.unregister()


if __name__ == "__main__":
    try:
        code = main()
    except BaseException:  # noqa: BLE001 - Blender would print it too, but then exit with 0
        traceback.print_exc()
        code = 1
    sys.exit(code)
