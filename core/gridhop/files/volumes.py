"""Sampled volumes: .npy, .npz, HDF5, SDFGen's text, and OpenVDB where its module is at hand."""

import math
import re
import sys
import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError, GridhopWarning, suggest
from gridhop.files.arrays import Entry, container_of, head_of, is_ours, opened
from gridhop.neural.answers import recall, store
from gridhop.neural.overrides import parse_domain, parse_level, parse_sign
from gridhop.paths import PathLike, as_path
from gridhop.shapes.values import corners
from gridhop.volumes.data import VolumeData, check_size

VOLUME_OVERRIDES: Mapping[str, str] = {
    "domain": "The box: 1 for ±1, low,high for a cube, or the six numbers of two corners",
    "level": "The value at the surface",
    "sign": "1 if the inside is below the level (a distance), -1 if above (an occupancy)",
    "axes": "What the array's three indices run along: xyz, zyx, or another order",
    "array": "The name of the array or grid, in a file that holds several",
}
VOLUME_ENDINGS = (".npy", ".npz", ".h5", ".hdf5", ".sdf", ".vdb")

_VDB = b" BDV"
_SDFGEN = re.compile(r"\s*\d+[ \t]+\d+[ \t]+\d+\s")
_FIELD_NAMES = re.compile(r"sdf|dist|level|surface|occ|dens|vol|vox|grid|field|values|phi", re.I)
_STATED = {
    "box": ("bounds", "bbox", "aabb", "bounding_box", "domain"),
    "origin": ("origin", "vol_origin", "bbox_min", "bounds_min", "bound_min"),
    "end": ("bbox_max", "bounds_max", "bound_max"),
    "spacing": ("spacing", "voxel_size", "dx", "pitch"),
    "level": ("level", "iso", "isovalue", "iso_level", "threshold"),
    "sign": ("sign",),
}


class _Read(NamedTuple):
    """What a file says. A box is known from `box`, or from `spacing` and perhaps `origin`."""

    values: Array
    stated: dict[str, Array]
    facts: dict[str, tuple[str, str]]


def is_volume(path: PathLike) -> bool:
    """Whether the file holds a sampled volume, and not a network. A damaged one may not say."""
    file = Path(path)
    try:
        head = head_of(file)
        kind = container_of(head)
        if kind in (".npz", "HDF5"):
            with opened(file, kind) as entries:
                return "gridhop_volume" in entries or _is_sampled(entries)
    except GridhopError:  # whichever reader is tried will name the fault
        return file.suffix.lower() in (".npy", ".vdb")
    sdfgen = file.suffix.lower() == ".sdf" and _SDFGEN.match(_decoded(head))
    return bool(kind or sdfgen or head.startswith(_VDB) or file.suffix.lower() in (".npy", ".vdb"))


def load_volume(path: PathLike, **overrides: Any) -> VolumeData:
    """`VOLUME_OVERRIDES` lists the settings. They win over what `remember_volume` stored."""
    file = as_path(path)
    return _load(file, recall(file, _as_text) | _as_text(overrides))


def remember_volume(path: PathLike, **overrides: Any) -> Path:
    """Store settings beside the file for later loads, as for a network. None forgets one."""
    file = as_path(path)
    answers = {k: v for k, v in recall(file, _as_text).items() if k not in overrides} | _as_text(
        overrides
    )
    _load(file, answers)
    return store(file, answers)


def _as_text(overrides: Mapping[str, Any]) -> dict[str, str]:
    texts = {}
    for given, value in overrides.items():
        name = "domain" if given == "bounds" else given
        if name not in VOLUME_OVERRIDES:
            raise GridhopError(
                f"a volume has no setting '{name}'; {suggest(name, VOLUME_OVERRIDES)}"
            )
        if value is not None:
            texts[name] = ",".join(map(str, np.array(value, object).ravel())).strip()
    return {name: text for name, text in texts.items() if text}


def _load(path: Path, given: dict[str, str]) -> VolumeData:
    try:
        volume = _settled(_read(path, given.get("array")), given)
    except GridhopError as error:
        raise GridhopError(f"{path}: {error}") from error
    inside = (
        volume.values.min() < volume.level
        if volume.sign > 0
        else volume.values.max() > volume.level
    )
    if not inside:
        span = f"{volume.values.min():g} to {volume.values.max():g}"
        caveat = f"{path}: nothing is inside at level {volume.level:g}; the values go from {span}"
        warnings.warn(caveat, GridhopWarning, stacklevel=3)
    return volume


def _read(path: Path, name: str | None) -> _Read:
    head = head_of(path)
    if kind := container_of(head):
        with opened(path, kind) as entries:
            return _from_arrays(entries, name)
    if head.startswith(_VDB):
        return _from_vdb(path, name)
    if _SDFGEN.match(_decoded(head)):
        return _from_sdfgen(path)
    raise GridhopError("this is not a volume; Gridhop reads .npy, .npz, HDF5, SDFGen and OpenVDB")


def _settled(read: _Read, given: dict[str, str]) -> VolumeData:
    values, stated, facts = read
    if "axes" in given:
        axes = given["axes"].lower().replace(",", "")
        if sorted(axes) != list("xyz"):
            raise GridhopError(f"axes cannot be '{axes:.20}'. {VOLUME_OVERRIDES['axes']}")
        values, facts["axes"] = values.transpose([axes.index(a) for a in "xyz"]), (axes, "set")
    box = stated.get("box")
    if "origin" in stated and "end" in stated:
        box = np.array([stated["origin"], stated["end"]])
    elif box is None and "spacing" in stated:
        sides = stated["spacing"] * (np.array(values.shape) - 1)
        box = stated.get("origin", -sides / 2) + np.outer([0, 1], sides)
    settings: dict[str, Any] = {
        key: float(stated[key][0]) for key in ("level", "sign") if key in stated
    }
    if box is not None and "domain" not in given:
        try:
            settings["domain"] = corners(box.reshape(2, 3))
        except GridhopError as error:
            raise GridhopError(f"the box that the file states {error}; set domain") from None
    facts |= dict.fromkeys(settings, ("", "read"))
    for key, parse in (("domain", parse_domain), ("level", parse_level), ("sign", parse_sign)):
        if key in given:
            settings[key], facts[key] = parse(given[key]), ("", "set")
    return VolumeData(values, settings.pop("domain", None), **settings, facts=facts)


def _as_lattice(shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """The shape less its axes of one sample. A flat array may be a cube."""
    sides = tuple(side for side in shape if side != 1)
    if len(sides) == 1 and (side := round(sides[0] ** (1 / 3))) ** 3 == sides[0]:
        sides = (side,) * 3
    return sides if len(sides) == 3 and min(sides) > 1 else None


def _candidates(entries: dict[str, Entry]) -> list[str]:
    """The likeliest first."""
    names = [name for name, entry in entries.items() if _as_lattice(entry.shape)]
    largest = max((entries[name].size for name in names), default=0)
    names = [name for name in names if entries[name].size * 64 > largest]
    return sorted(names, key=lambda name: (not _FIELD_NAMES.search(name), -entries[name].size))


def _is_sampled(entries: dict[str, Entry]) -> bool:
    """A network always has a matrix of weights; a list of points is none."""
    if not (names := _candidates(entries)):
        return False
    matrices = [entry for entry in entries.values() if len(entry.shape) == 2]
    if any(min(entry.shape) > 4 for entry in matrices):
        return False
    best = entries[names[0]].size
    sides = _as_lattice(entries[names[0]].shape) or (1,)
    if max(sides) > 64 * min(sides) and any(entry.size > 6 for entry in matrices):
        return False  # the tables of a hash grid, with a linear decoder
    return bool(_FIELD_NAMES.search(names[0])) or all(entry.size <= best for entry in matrices)


def _from_arrays(entries: dict[str, Entry], name: str | None) -> _Read:
    ours, names = is_ours(entries, "volume"), _candidates(entries)
    if name is not None and name not in entries:
        raise GridhopError(f"there is no array '{name}'; {suggest(name, entries)}")
    chosen = name or next(iter(names or entries), None)
    if chosen is None:
        raise GridhopError("the file holds no array of numbers")
    if (shape := _as_lattice(entries[chosen].shape)) is None:
        raise GridhopError(
            f"'{chosen}' has shape {entries[chosen].shape}, but a volume has three axes, or is a "
            "flat list of n³ values"
        )
    check_size(math.prod(shape))
    sizes = {
        "box": (6,),
        "origin": (3,),
        "end": (3,),
        "spacing": (1, 3),
        "level": (1,),
        "sign": (1,),
    }
    stated = {}
    for label, entry in entries.items():
        for key, aliases in _STATED.items():
            if label.rpartition("/")[2].lower() in aliases and entry.size in sizes[key]:
                numbers = entry.read().astype(float)
                stated[key] = (numbers.T if numbers.shape == (3, 2) else numbers).ravel()
                if not np.isfinite(numbers).all() or (key == "sign" and abs(numbers).max() != 1):
                    raise GridhopError(f"'{label}' cannot be {numbers.ravel().tolist()}")
    if "box" in stated and (box := stated["box"])[0] < box[1] and (box[:3] >= box[3:]).any():
        stated["box"] = box.reshape(3, 2).T.ravel()  # as low and high for each axis in turn
    facts = {"axes": ("xyz", "read" if ours else "guessed")}
    if name or len(names) > 1:
        facts["array"] = chosen, "set" if name else "guessed"
    return _Read(entries[chosen].read().reshape(shape), stated, facts)


def _decoded(data: bytes) -> str:
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if wide else "utf-8-sig", "replace")


def _from_sdfgen(path: Path) -> _Read:
    """Three counts, the origin, the spacing, then the values with x running fastest."""
    counts = [int(word) for word in _decoded(head_of(path)).split()[:3]]
    check_size(max(math.prod(counts), path.stat().st_size // 32))
    text, parts = _decoded(path.read_bytes()).rstrip("\x1a"), []
    for piece in re.finditer(r"(?s).{1,1000000}\S*", text):
        try:
            parts.append(np.array(piece[0].split(), float))
        except ValueError as error:
            raise GridhopError(f"this SDFGen file is damaged: {error!s:.100}") from None
    numbers = np.concatenate(parts)
    if len(numbers) != 7 + math.prod(counts):
        raise GridhopError(
            f"this SDFGen file is truncated or damaged: it states {' × '.join(map(str, counts))} "
            f"values, and holds {max(len(numbers) - 7, 0):,}"
        )
    stated = {
        "origin": numbers[3:6],
        "spacing": numbers[6:7],
        "level": np.zeros(1),
        "sign": np.ones(1),
    }
    return _Read(numbers[7:].reshape(counts[::-1]).T, stated, {"axes": ("xyz", "read")})


def _openvdb() -> Any:
    utils = getattr(sys.modules.get("bpy"), "utils", None)
    if hasattr(utils, "expose_bundled_modules"):  # Blender as a module hides what it bundles
        utils.expose_bundled_modules()  # type: ignore[union-attr]
    faults = []
    for name in ("openvdb", "pyopenvdb"):
        try:
            return import_module(name)
        except ImportError as error:
            faults.append(str(error))
    raise GridhopError(
        f"reading .vdb needs OpenVDB's Python module, which official builds of Blender bundle "
        f"({faults[0]}); open it there, or save the volume as .npy"
    )


def _from_vdb(path: Path, name: str | None) -> _Read:
    vdb = _openvdb()
    try:
        grids = vdb.readAllGridMetadata(str(path))
        usable = [grid for grid in grids if grid.valueTypeName in ("float", "double", "bool")]
        names = [g.name for g in sorted(usable, key=lambda grid: grid.gridClass != "level set")]
        if not names or (name and name not in names):
            wanted = f"no grid '{name}'; {suggest(name, names)}" if names else "no grid of numbers"
            raise GridhopError(f"the file holds {wanted}")
        grid = vdb.read(str(path), name or names[0])
    except GridhopError:
        raise
    except Exception as error:  # OpenVDB's own errors arrive as several of Python's
        raise GridhopError(f"this OpenVDB file is truncated or damaged: {error!s:.200}") from error
    if not grid.activeVoxelCount():
        raise GridhopError(f"the grid '{grid.name}' is empty")
    first, last = np.array(grid.evalActiveVoxelBoundingBox(), np.int64) + [[-1], [1]]
    check_size(math.prod((last - first + 1).tolist()))
    values = np.zeros(last - first + 1, np.float32)
    grid.copyToArray(values, ijk=tuple(first.tolist()))
    low, *ends = (
        np.array(grid.transform.indexToWorld(tuple(index.tolist())))
        for index in (first + 0.0, *(first + np.diag(last - first) + 0.0))
    )
    edges = np.array(ends) - low
    along = abs(edges).argmax(axis=1)
    if sorted(along) != [0, 1, 2] or (np.sort(abs(edges))[:, 1] > 1e-5 * abs(edges).max()).any():
        raise GridhopError("the grid is turned at an angle to the axes; resample it along them")
    values = np.flip(values, tuple(np.flatnonzero(edges.sum(axis=1) < 0))).transpose(
        along.argsort()
    )
    stated = {"box": np.sort([low, low + edges.sum(axis=0)], axis=0)}
    if grid.gridClass == "level set":
        stated |= {"level": np.zeros(1), "sign": np.ones(1)}
    facts = {"axes": ("xyz", "read")}
    if name or len(names) > 1:
        facts["array"] = grid.name, "set" if name else "guessed"
    return _Read(values, stated, facts)
