"""Build the Blender extension: dist/gridhop-VERSION.zip. Needs only Python 3.11 and pip.

With --fast, also zips for each platform that bundle Numba for the compiled backend.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from itertools import product
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]

PURE = ["pyfive<1", "threadpoolctl>=3.5"]  # never NumPy: Blender has its own
# Each Python gets a zip of its own: Blender 4.2.0 would install another Python's wheels as well.
PYTHONS = {
    "3.11": ("blender-4.2-to-5.0", {"blender_version_max": "5.1.0"}),  # the first that is too new
    "3.13": ("blender-5.1-and-later", {"blender_version_min": "5.1.0"}),
}
# A pair that takes every NumPy that Blender ships, from 1.24 on. Intel Macs got no later one.
FAST = ["numba==0.68.1", "llvmlite==0.50.0"]
FAST_ON = {"macos-x64": ["numba==0.62.1", "llvmlite==0.45.1"]}
PLATFORMS = {
    "linux-x64": ["manylinux_2_28_x86_64", "manylinux2014_x86_64"],
    "windows-x64": ["win_amd64"],
    "macos-arm64": ["macosx_12_0_arm64"],
    "macos-x64": ["macosx_11_0_x86_64"],
}


def pip(*arguments: str | Path) -> None:
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nThis failed: {' '.join(command)}")


def pure_wheels(folder: Path) -> list[Path]:
    pip("wheel", "--no-deps", "--wheel-dir", folder, ROOT, *PURE)
    return sorted(folder.glob("*.whl"))


def fast_wheels(folder: Path, platform: str, python: str) -> list[Path]:
    tags = [f"--platform={tag}" for tag in PLATFORMS[platform]]
    options = ["--no-deps", "--only-binary=:all:", f"--python-version={python}", *tags]
    pip("download", *options, "--dest", folder, *FAST_ON.get(platform, FAST))
    return sorted(folder.glob("*.whl"))


def manifest(wheels: list[Path], keys: dict[str, Any]) -> str:
    keys = keys | {"wheels": [f"./wheels/{wheel.name}" for wheel in wheels]}
    # Before the first table, or they would be keys of that.
    head, bracket, tables = (ROOT / "blender_manifest.toml").read_text("utf-8").partition("\n[")
    lines = [line for line in head.splitlines() if line.partition(" =")[0] not in keys]
    lines += [f"{key} = {json.dumps(value, indent=2)}" for key, value in keys.items()]
    return "\n".join(lines) + "\n" + bracket + tables


def write_zip(target: Path, wheels: list[Path], keys: dict[str, Any]) -> Path:
    addon = ROOT / "gridhop_addon"
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr("blender_manifest.toml", manifest(wheels, keys))
            archive.write(ROOT / "LICENSE", "LICENSE")
            for source in sorted(addon.rglob("*.py")):
                archive.write(source, source.relative_to(addon).as_posix())
            for wheel in wheels:
                archive.write(wheel, f"wheels/{wheel.name}", zipfile.ZIP_STORED)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    return target


def build(output: Path = ROOT / "dist", platforms: tuple[str, ...] = ()) -> list[Path]:
    """The zip for every platform, then those with Numba for each of these."""
    version = tomllib.loads((ROOT / "blender_manifest.toml").read_text("utf-8"))["version"]
    with tempfile.TemporaryDirectory() as scratch:
        pure = pure_wheels(Path(scratch, "pure"))
        if not any(wheel.name.startswith(f"gridhop-{version}-") for wheel in pure):
            sys.exit(f"blender_manifest.toml says version {version}, and pyproject.toml differs")
        zips = [write_zip(output / f"gridhop-{version}.zip", pure, {})]
        for platform, (python, (blenders, keys)) in product(platforms, PYTHONS.items()):
            wheels = pure + fast_wheels(Path(scratch, platform, python), platform, python)
            target = output / f"gridhop-{version}-fast-{platform}-{blenders}.zip"
            zips.append(write_zip(target, wheels, keys | {"platforms": [platform]}))
    return zips


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist", help="the folder")
    parser.add_argument(
        "--fast", nargs="*", choices=list(PLATFORMS), help="for these platforms, or else for all"
    )
    options = parser.parse_args()
    platforms = () if options.fast is None else tuple(options.fast or PLATFORMS)
    for path in build(options.output, platforms):
        print(path)


if __name__ == "__main__":
    main()
