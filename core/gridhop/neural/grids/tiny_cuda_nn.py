"""tiny-cuda-nn's flat `params`, which hold none of their own settings; and instant-ngp."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import product
from typing import Any

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.body import Choice
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Contents
from gridhop.neural.grids import decoder, layouts
from gridhop.neural.grids.decoder import Reading
from gridhop.neural.grids.spec import Knowledge, Spec, number, section, show
from gridhop.neural.layers import Dense
from gridhop.neural.tables import Table

USUAL: Spec = {"levels": 16, "features": 2, "table": 19, "base": 16, "finest": 2048, "smooth": 0}
SIZES = ("base", "finest")

_ACTIVATIONS = {name: name for name in ("relu", "sine", "sigmoid", "tanh", "silu", "none")}
_ACTIVATIONS |= {"leakyrelu": "leaky_relu", "softplus": "softplus:10"}
_SMALLEST_GRID = 512  # numbers


class FlatGrid:
    """A grid's numbers, under whichever settings they are tried."""

    def __init__(self, params: Array, name: str) -> None:
        self._size, self._name = params.size, name
        self._table = cache(lambda features: Table(params.reshape(-1, features), f"'{name}'"))

    def __call__(self, unit: Features, spec: Spec) -> Features:
        table = self._table(int(spec["features"]))
        return decoder.sampled(unit, table, layouts.tiny_cuda_nn(spec, table.count) or (), spec)

    def fitting(self, knowledge: Knowledge, usual: Spec, width: int) -> list[Spec]:
        """The settings that give this many numbers, and `width` features; the usual ones if so."""
        for assumptions in ([usual], self._others(usual, width)):
            readings = knowledge.readings(assumptions)
            if found := [spec for spec in readings if self._fits(spec, width)]:
                return found
        known = f"The settings {show(knowledge.known)}" if knowledge.known else "The usual settings"
        raise GridhopError(
            f"'{self._name}' is a tiny-cuda-nn grid of {self._size:,} numbers, for a network that "
            f"takes {width} features. {known} do not make such a grid; keep its config where the "
            "training wrote it, or set `grid`, as in levels=16,features=2,table=19,base=16,"
            "finest=2048"
        )

    def _others(self, usual: Spec, width: int) -> Iterator[Spec]:
        rest = {k: v for k, v in usual.items() if k not in ("finest", "growth")}
        for features in (n for n in (2, 4, 8, 1) if width % n == 0):
            rows, levels = self._size // features, width // features
            tables = range(max(rows // max(levels, 1) - 1, 1).bit_length(), rows.bit_length() + 1)
            for size, base, table in product(layouts.SIZES, layouts.BASES, tables):
                counts = {"levels": levels, "features": features, "table": table, "base": base}
                yield {**rest, **size, **counts}

    def _fits(self, spec: Spec, width: int) -> bool:
        rows, spare = divmod(self._size, int(spec["features"]))
        wide = spec["levels"] * spec["features"] == width
        return wide and not spare and layouts.tiny_cuda_nn(spec, rows) is not None


def stated(encoding: Mapping[str, Any]) -> dict[str, Any]:
    """What tiny-cuda-nn makes of an encoding's config, if there is one."""
    if not encoding:
        return {}
    kind = str(encoding.get("otype", "HashGrid"))
    layout = str(encoding.get("type", kind)).lower()
    if not kind.lower().endswith("grid") or "tiled" in layout:
        raise GridhopError(f"its encoding is {kind}; Gridhop reads HashGrid and DenseGrid")
    blend = _one_of(encoding, "interpolation", ("linear", "smoothstep"))
    features, dense = encoding.get("n_features_per_level", 2), "dense" in layout
    total = number(encoding.get("n_features", 0))
    return {
        "levels": total / number(features) if total > 0 else encoding.get("n_levels", 16),
        "features": features,
        "table": 31 if dense else encoding.get("log2_hashmap_size", 19),
        "base": encoding.get("base_resolution", 16),
        "growth": encoding.get("per_level_scale", None if dense else 2),
        "finest": 256 if dense and "per_level_scale" not in encoding else None,
        "smooth": blend,
        "hash": _one_of(encoding, "hash", ("coherentprime", "prime")) or None,
    }


def network(
    params: Array, inputs: int, config: Mapping[str, Any], fill: float
) -> Iterator[tuple[list[Dense], Array]]:
    """Each way in which `params` can start with such a network, and what is then left."""
    neurons = number(config.get("n_neurons", 64))
    depths: Iterable[float] = (2, 1, 3, 4)
    if "n_hidden_layers" in config:
        depths = [number(config["n_hidden_layers"])]
    fused = "cutlass" not in str(config.get("otype", "")).lower()
    for hidden, padding in product(depths, (16, 8) if fused else (8, 16)):
        if not (0 < neurons <= 8192 and 0 <= hidden <= 64):
            raise GridhopError(f"its config has {hidden:g} hidden layers of {neurons:g} neurons")
        layers, rest = decoder.flat_layers(params, inputs, int(neurons), int(hidden), padding, fill)
        if layers:
            yield layers, rest


def whole_network(params: Array, name: str, inputs: int, config: Mapping[str, Any]) -> list[Dense]:
    for layers, rest in network(params, inputs, config, fill=1.0):
        further_outputs = "n_hidden_layers" in config and len(rest) % (8 * layers[-1].inputs) == 0
        if further_outputs or not len(rest):
            layers[0].tensors.append(name)
            return layers
    raise GridhopError(
        f"'{name}' holds {params.size:,} numbers, which is no tiny-cuda-nn network of {inputs} "
        "inputs with the settings found; keep its config where the training wrote it"
    )


def activation(config: Mapping[str, Any]) -> str:
    names = str(config.get("activation", "ReLU")), str(config.get("output_activation", "None"))
    if names[0].lower() not in _ACTIVATIONS or names[1].lower() != "none":
        raise GridhopError(
            f"its network has the activation {names[0]} and ends in {names[1]}, which Gridhop does "
            "not read from tiny-cuda-nn"
        )
    return _ACTIVATIONS[names[0].lower()]


def snapshot(contents: Contents, settings: Mapping[str, Any], given: Choice) -> Reading | None:
    """instant-ngp's .ingp or .msgpack, which holds its own config."""
    if "snapshot.params_binary" not in contents.tensors:
        return None
    own = contents.settings
    nerf = any(name.startswith("snapshot.nerf.") for name in own)
    mode = str(own.get("snapshot.mode", "nerf" if nerf else "sdf")).lower()
    if mode != "sdf":
        raise not_a_distance("a NeRF" if mode == "nerf" else f"instant-ngp's '{mode}' mode")
    encoding = {k.removeprefix("encoding."): v for k, v in own.items() if k.startswith("encoding.")}
    config = {k.removeprefix("network."): v for k, v in own.items() if k.startswith("network.")}
    values = stated({"otype": "OneBlob"} | encoding)
    if not encoding.get("base_resolution"):
        values["base"] = 1 << int(encoding.get("log2_hashmap_size", 15)) // 3
    if not encoding.get("per_level_scale"):
        values |= {"growth": None, "finest": 2048}
    knowledge = Knowledge(values, given)
    single = own.get("snapshot.params_type") == "float"
    params = contents.tensors["snapshot.params_binary"].view("<f4" if single else "<f2")
    reading = _joint(params, "snapshot.params_binary", knowledge, config, {"low": 0, "high": 1})
    corners = [
        own.get(f"snapshot.aabb.{end}.{axis}") for end in ("min", "max") for axis in range(3)
    ]
    reading.family, reading.assumed, reading.used = "instant-ngp", [], None
    if None not in corners:
        reading.domain = overrides.show(*(float(f"{number(x):.7g}") for x in corners))
    return reading


def any_project(contents: Contents, settings: Mapping[str, Any], given: Choice) -> Reading | None:
    """A grid's `params` with torch layers or a network's `params`; or both in one tensor."""
    flat = {
        name: tensor
        for name, tensor in contents.tensors.items()
        if name.rpartition(".")[2] == "params"
        and tensor.ndim == 1
        and len(tensor) >= _SMALLEST_GRID
    }
    if not flat:
        return None
    name = max(flat, key=lambda name: (flat[name].size > 1 << 16, "sdf" in name, flat[name].size))
    encoding = section(settings, r"\w*encod(?:ing|er)\w*")
    knowledge = Knowledge(stated(encoding) if "n_levels" in encoding else {}, given)
    config = section(settings, r"\w*network\w*")
    config = config if "n_neurons" in config else {}
    usual = USUAL | {"low": -1, "high": 1}
    spec = knowledge.readings([usual])[0]
    width = int(spec["levels"] * spec["features"])
    widths = [width] if not knowledge.open("levels") else [width, *range(4, 257, 4)]
    layers = decoder.chain(contents, [width, width + 3], name, given)
    layers = layers or decoder.chain(contents, [*widths, *(n + 3 for n in widths)], name, given)
    if not layers and len(flat) == 1:
        return _joint(flat[name], name, knowledge, config, usual)
    stated_activation = None
    if not layers:
        other = max(flat.keys() - {name}, key=lambda key: ("sdf" in key, -[*flat].index(key)))
        layers = whole_network(flat[other], other, width, config)
        stated_activation = activation(config) if config else None
    grid, inputs = FlatGrid(flat[name], name), layers[0].inputs
    extra = 3 * (inputs - 3 in widths and inputs not in widths)
    found = grid.fitting(knowledge, usual, inputs - extra)
    orders = [{"point": order} for order in ((1, -1) if extra else (0,))]
    reading = _reading(
        grid, layers, knowledge, [s | order for s in found for order in orders], name
    )
    reading.activation = stated_activation
    return reading


def not_a_distance(what: str) -> GridhopError:
    return GridhopError(
        f"this is {what}, which holds density or colour and no signed distance, so it has no "
        "surface of its own. Export a mesh or a volume with the program that trained it"
    )


def _joint(
    params: Array, name: str, knowledge: Knowledge, config: Mapping[str, Any], box: Spec
) -> Reading:
    """A network and then its grid, in one tensor."""
    usual = USUAL | box
    spec = knowledge.readings([usual])[0]
    width = int(spec["levels"] * spec["features"])
    errors = [GridhopError(f"'{name}' is too short for the network that its config describes")]
    for layers, rest in network(params, width, config, fill=0.0):
        grid = FlatGrid(rest, name)
        try:
            reading = _reading(grid, layers, knowledge, grid.fitting(knowledge, usual, width), name)
        except GridhopError as error:
            errors.append(error)
            continue
        reading.activation = activation(config) if config else None
        return reading
    raise errors[min(len(errors) - 1, 1)]


def _reading(
    grid: FlatGrid, layers: list[Dense], knowledge: Knowledge, specs: list[Spec], name: str
) -> Reading:
    def encode(point: Features, spec: Spec) -> Features:
        return decoder.with_point(grid(decoder.in_unit_cube(point, spec), spec), point, spec)

    assumed = knowledge.open(*SIZES, "smooth", "low", "high")
    return Reading(
        "tiny-cuda-nn",
        layers,
        encode,
        knowledge,
        knowledge.readings(specs),
        assumed,
        None,
        used=frozenset([name]),
    )


def _one_of(config: Mapping[str, Any], key: str, known: tuple[str, ...]) -> int:
    value = str(config.get(key, known[0]))
    if value.lower() not in known:
        raise GridhopError(f"its grid's {key} is {value}; Gridhop reads {' and '.join(known)}")
    return known.index(value.lower())
