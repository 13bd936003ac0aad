"""Grids whose tables are ordinary torch tensors: torch-ngp's, plain hash tables, and volumes."""

import json
import re
from collections.abc import Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.neural.body import Choice
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Contents, check_fits
from gridhop.neural.exact import WAY_IN
from gridhop.neural.grids import decoder, layouts
from gridhop.neural.grids.decoder import Reading, in_unit_cube, with_point
from gridhop.neural.grids.spec import Knowledge, Spec, number
from gridhop.neural.layers import Dense
from gridhop.neural.tables import Table
from gridhop.neural.volume_sampling import FeatureVolume

Settings = Mapping[str, Any]

_UNIT: Spec = {"low": -1, "high": 1}
_FEWEST_ROWS, _MOST_FEATURES = 256, 8  # of a hash table's level
_CONFIG_NAMES = {
    "base": "base_res(olution)?|min_res(olution)?|n_min",
    "finest": "(finest|max|desired)_res(olution)?|n_max",
    "growth": "per_level_scale",
    "high": "bound",
}


def torch_ngp(contents: Contents, settings: Settings, given: Choice) -> Reading | None:
    tensors = contents.tensors
    owners = [name.removesuffix("offsets") for name in tensors if name.endswith("offsets")]
    owners = [owner for owner in owners if f"{owner}embeddings" in tensors]
    if not owners:
        return None
    owner = min(owners, key=lambda owner: ("sdf" not in owner, "ema" in owner))
    name, offsets = f"{owner}embeddings", tensors[f"{owner}offsets"].tolist()
    table = Table(tensors[name], f"'{name}'")
    levels = len(offsets) - 1
    layers, orders = _decoder(contents, levels * table.features, name, given)
    knowledge = Knowledge(_configured(settings) | {"levels": levels}, given)
    choices = product((0, 1), layouts.SIZES, layouts.BASES, orders)
    readings = knowledge.readings(
        _UNIT | size | order | {"base": base, "aligned": aligned, "smooth": 0}
        for aligned, size, base, order in choices
    )
    specs = [spec for spec in readings if layouts.torch_ngp(spec, offsets)]
    if not specs or offsets[-1] != table.count:
        raise GridhopError(
            f"'{name}' is a torch-ngp grid whose levels fit none of the usual sizes; set `grid`, "
            "as in base=16,finest=2048"
        )
    # The project's own SDF network has no settings but its defaults.
    own = layers[0].name.endswith("backbone.0") and specs[0] == readings[0] and len(orders) == 1

    def encode(point: Features, spec: Spec) -> Features:
        unit = in_unit_cube(point, spec)
        # The original gives zeros outside its cube, a jump that would only slow the meshing.
        found = layouts.torch_ngp(spec, offsets) or ()
        return with_point(decoder.sampled(decoder.clamped(unit), table, found, spec), point, spec)

    return Reading(
        "torch-ngp",
        layers,
        encode,
        knowledge,
        specs[:1] if own else specs,
        [] if own else knowledge.open("finest", "smooth", "low", "high"),
        "relu" if own else None,
        used=None if own else frozenset([name, f"{owner}offsets"]),
    )


def hash_tables(contents: Contents, settings: Settings, given: Choice) -> Reading | None:
    """Every level hashed: as one tensor (levels, rows, features), or one for each, or stacked."""
    names = find_hash_tables(contents)
    if not names:
        return None
    parts = [contents.tensors[name] for name in names]
    features, size = parts[0].shape[-1], sum(part.size for part in parts)
    levels = len(parts) if len(parts) > 1 else len(parts[0]) if parts[0].ndim == 3 else 0
    prefix = names[0] if len(names) == 1 else re.sub(r"\d+(\.weight)?$", "", names[0])
    for count in [levels] if levels else [n for n in range(32, 1, -1) if size // features % n == 0]:
        rows = size // features // count
        widths = (count * features, count * features + 3)
        if rows & (rows - 1) == 0 and decoder.chain(contents, widths, prefix, given):
            levels = count
            break
    layers, orders = _decoder(contents, levels * features, prefix, given)
    if len(parts) > 1:
        check_fits(4 * size, "joining the hash tables")
    whole = np.concatenate(parts) if len(parts) > 1 else parts[0].reshape(-1, features)
    table = Table(whole, f"'{names[0]}'")
    listed = [k for k in contents.tensors if re.search(r"(resolutions|scalings)$", k)]
    listed = [name for name in listed if contents.tensors[name].shape == (levels,)]
    resolutions = contents.tensors[listed[0]].tolist() if listed else None
    # xsponenta/implicit-sdf-representation keeps its config in the file.
    config = json.loads(contents.settings["cfg"]) if "cfg" in contents.settings else {}
    own = names == ["features"] and listed == ["resolutions"] and "log2_table_size" in config
    values = _configured({**settings, **config}) | {"levels": levels}
    knowledge = Knowledge(values | ({"fewer": 1, "smooth": 0} if own else {}), given)
    sizes = [{"base": base} | size for base, size in product(layouts.BASES[:3], layouts.SIZES[:8])]
    choices = product((0, 1), [{}] if listed else sizes, orders)
    specs = knowledge.readings(_UNIT | size | o | {"fewer": fewer} for fewer, size, o in choices)

    def encode(point: Features, spec: Spec) -> Features:
        found = layouts.all_hashed(spec, table.count // levels, resolutions)
        unit = decoder.clamped(in_unit_cube(point, spec))
        return with_point(decoder.sampled(unit, table, found, spec), point, spec)

    return Reading(
        "plain torch",
        layers,
        encode,
        knowledge,
        specs,
        knowledge.open(*(() if listed else ("base", "finest")), "fewer", "low", "high"),
        "relu" if own else None,
        used=frozenset([*names, *listed]),
    )


def find_hash_tables(contents: Contents) -> list[str]:
    def is_level(shape: tuple[int, ...]) -> bool:
        rows, features = shape
        return rows >= _FEWEST_ROWS and rows & (rows - 1) == 0 and 0 < features <= _MOST_FEATURES

    families: dict[tuple[str, tuple[int, ...]], dict[int, str]] = {}
    for name, tensor in contents.tensors.items():
        if tensor.dtype.kind != "f":
            continue
        tabular = re.search(r"hash|table|embed|feature|grid|codebook", name, re.I)
        if tabular and tensor.ndim == 3 and len(tensor) > 1 and is_level(tensor.shape[1:]):
            return [name]
        if tensor.ndim == 2 and name.endswith(("hash_table", "hashtable")):
            return [name]
        numbered = re.fullmatch(r"(.*\D)(\d{1,3})(?:\.weight)?", name)
        if tabular and numbered and tensor.ndim == 2 and is_level(tensor.shape):
            families.setdefault((numbered[1], tensor.shape), {})[int(numbered[2])] = name
    for members in families.values():
        if len(members) > 1 and sorted(members) == list(range(len(members))):
            return [members[level] for level in range(len(members))]
    return []


def volumes(contents: Contents, settings: Settings, given: Choice) -> Reading | None:
    """Dense grids (1, features, z, y, x), whose features are added or stand side by side."""
    found = {name: tensor for name, tensor in contents.tensors.items() if _is_volume(name, tensor)}
    if not found:
        return None
    nglod = re.fullmatch(r"(.*)features\.\d+\.fm", first := next(iter(found)))
    counts = [tensor.shape[1] for tensor in found.values()]
    widths = [sum(counts), *counts[:1] * (len(set(counts)) == 1)]
    layers = decoder.named(contents, re.escape(f"{nglod[1]}louts."))[-2:] if nglod else []
    layers = layers or decoder.chain(contents, [*widths, *(n + 3 for n in widths)], first, given)
    if not layers:
        return None
    inputs = layers[0].inputs
    added = sum(counts) not in (inputs, inputs - 3)
    orders = (0,) if inputs in widths else (1,) if nglod else (1, -1)
    knowledge = Knowledge(_UNIT | {"aligned": 1} if nglod else {}, given)
    choices = product((1, 0), orders)
    specs = knowledge.readings(_UNIT | {"aligned": a, "point": order} for a, order in choices)
    grids = [FeatureVolume(tensor[0], name) for name, tensor in found.items()]

    def encode(point: Features, spec: Spec) -> Features:
        at = in_unit_cube(point, spec).scaled(2).shifted(-1)
        parts = [grid(at, bool(spec["aligned"]), "border") for grid in grids]
        if added:
            parts = [reduce(lambda total, part: total.combine("add", part), parts)]
        return with_point(point.builder.join(parts), point, spec)

    swapped = "the grid's first coordinate is taken to run along its last axis, as in grid_sample"
    return Reading(
        "NGLOD" if nglod else "a dense volume",
        layers,
        encode,
        knowledge,
        specs,
        knowledge.open("aligned", "low", "high"),
        "relu" if nglod else None,
        used=None if nglod else frozenset(found),
        caveats=() if nglod or "grid" in given else (swapped,),
    )


def _is_volume(name: str, tensor: Array) -> bool:
    shaped = tensor.ndim == 5 and tensor.shape[0] == 1 and min(tensor.shape[1:]) > 1
    return shaped and tensor.dtype.kind == "f" and not name.endswith("weight")


def _decoder(
    contents: Contents, width: int, table: str, given: Choice
) -> tuple[list[Dense], list[Spec]]:
    """The layers, and the places that the point itself may have in their input."""
    layers = decoder.chain(contents, (width, width + 3), table, given) if width else []
    if not layers:
        raise GridhopError(
            f"'{table.rstrip('.')}' is a hash grid, but no layer takes its features alone or with "
            "the point, so only the model's code can say how it is used. " + WAY_IN
        )
    return layers, [{"point": n} for n in ((0,) if layers[0].inputs == width else (1, -1))]


def _configured(settings: Settings) -> dict[str, Any]:
    """Sizes under the names that such projects give them."""
    values: dict[str, Any] = {}
    for name, value in settings.items():
        for ours, theirs in _CONFIG_NAMES.items():
            if re.fullmatch(theirs, name.rpartition(".")[2], re.I) and number(value) > 0:
                values.setdefault(ours, value)
    if "finest" in values:
        values.pop("growth", None)
    return values | ({"low": -number(values["high"])} if "high" in values else {})
