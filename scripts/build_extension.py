"""Build the Blender extension: dist/gridhop-VERSION.zip. Needs only Python 3.11 and pip.

With --fast, also a zip for each platform that bundles Numba for the compiled backend.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

PURE = ["pyfive<1"]  # never NumPy: Blender has its own
PYTHONS = ("3.11", "3.13")  # of Blender 4.2 to 5.0, and of 5.1 and later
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


def fast_wheels(folder: Path, platform: str) -> list[Path]:
    tags = [f"--platform={tag}" for tag in PLATFORMS[platform]]
    for python in PYTHONS:
        options = ["--no-deps", "--only-binary=:all:", f"--python-version={python}", *tags]
        pip("download", *options, "--dest", folder, *FAST_ON.get(platform, FAST))
    return sorted(folder.glob("*.whl"))


def manifest(wheels: list[Path], platform: str | None) -> str:
    added = f"wheels = {json.dumps([f'./wheels/{wheel.name}' for wheel in wheels], indent=2)}\n"
    if platform:
        added += f'platforms = ["{platform}"]\n'
    # Before the first table, or they would be keys of that.
    head, bracket, tables = (ROOT / "blender_manifest.toml").read_text("utf-8").partition("\n[")
    return head + added + bracket + tables


def write_zip(target: Path, wheels: list[Path], platform: str | None = None) -> Path:
    addon = ROOT / "gridhop_addon"
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr("blender_manifest.toml", manifest(wheels, platform))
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
    """The zip for every platform, then one with Numba for each of these."""
    version = tomllib.loads((ROOT / "blender_manifest.toml").read_text("utf-8"))["version"]
    with tempfile.TemporaryDirectory() as scratch:
        pure = pure_wheels(Path(scratch, "pure"))
        if not any(wheel.name.startswith(f"gridhop-{version}-") for wheel in pure):
            sys.exit(f"blender_manifest.toml says version {version}, and pyproject.toml differs")
        zips = [write_zip(output / f"gridhop-{version}.zip", pure)]
        for platform in platforms:
            wheels = pure + fast_wheels(Path(scratch, platform), platform)
            target = output / f"gridhop-{version}-fast-{platform}.zip"
            zips.append(write_zip(target, wheels, platform))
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
