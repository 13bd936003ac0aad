"""Projects that reconstruct a surface from photographs, with a tiny-cuda-nn grid inside torch."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.body import Choice
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Contents
from gridhop.neural.grids import decoder, tiny_cuda_nn
from gridhop.neural.grids.decoder import Reading, in_unit_cube
from gridhop.neural.grids.spec import Knowledge, Spec, number, section
from gridhop.neural.grids.tiny_cuda_nn import SIZES, USUAL, FlatGrid

Settings = Mapping[str, Any]


def instant_nsr(contents: Contents, settings: Settings, given: Choice) -> Reading | None:
    """instant-nsr-pl, and threestudio, which grew from it."""
    name, owner = _find(contents, r"((?:.*\.)?geometry\.)(?:encoding\.){2,3}params")
    studio = any(key.startswith(f"{owner}sdf_network.") for key in contents.tensors)
    head = f"{owner}{'sdf_' * studio}network."
    if not name or not any(key.startswith(head) for key in contents.tensors):
        return None
    geometry = section(settings, "geometry")
    encoding = section(geometry, "(?:xyz|pos)_encoding_config")
    config = section(geometry, "mlp_network_config")
    values = tiny_cuda_nn.stated(encoding)
    if "start_level" in encoding and (step := _step(contents, "global_step")) is not None:
        since = max(step - number(encoding.get("start_step", 0)), 0)
        more = since // number(encoding["update_steps"])
        values["active"] = min(number(encoding["start_level"]) + more, number(values["levels"]))
    box = contents.tensors.get(f"{owner}bbox", contents.tensors.get(f"{owner[:-9]}scene_aabb"))
    radius = geometry.get("radius") if box is None else float(f"{box.max():.7g}")
    if radius is not None:
        values |= {"low": -number(radius), "high": radius}
    knowledge = Knowledge(values, given)
    usual = USUAL | {"low": -1.5, "high": 1.5}
    del usual["finest"]
    usual |= {"growth": 2 ** (8 / 15)} if studio else {"base": 32, "growth": 2**0.4}
    if f"{head}params" in contents.tensors:
        spec = knowledge.readings([usual])[0]
        own = number(encoding.get("include_xyz", not (studio or encoding)))
        inputs = int(spec["levels"] * spec["features"] + 3 * own)
        params = contents.tensors[f"{head}params"]
        layers = tiny_cuda_nn.whole_network(params, f"{head}params", inputs, config)
        activation = tiny_cuda_nn.activation(config) if config else None
    else:
        layers = decoder.named(contents, re.escape(head))
        # With `sphere_init`, it is softplus whatever the config calls it.
        rounded = number(config.get("sphere_init", 0)) == 1
        activation = "softplus:100" if rounded else "relu" if config or studio else None
    own = number(encoding.get("include_xyz", 0)) if encoding else layers[0].inputs % 2
    grid = FlatGrid(contents.tensors[name], name)

    def encode(point: Features, spec: Spec) -> Features:
        unit = in_unit_cube(point, spec)
        return decoder.with_point(grid(unit, spec), unit.scaled(2).shifted(-1), spec)

    specs = grid.fitting(knowledge, usual | {"point": own}, layers[0].inputs - 3 * int(own))
    unknown_bias = "no parsed.yaml states the `sdf_bias` that threestudio adds, so none is added"
    return Reading(
        "threestudio" if studio else "instant-nsr-pl",
        layers,
        encode,
        knowledge,
        specs,
        [] if studio and geometry else knowledge.open(*SIZES, "low", "high"),
        activation,
        config="parsed.yaml",
        finish=_biased(geometry, studio),
        caveats=(unknown_bias,) * (studio and not geometry),
    )


def _biased(geometry: Settings, studio: bool) -> Callable[[Features, Features], Features]:
    ends = (geometry.get("sdf_activation"), geometry.get("mlp_network_config.output_activation"))
    if unknown := [end for end in ends if str(end).lower() not in ("none", "null")]:
        raise GridhopError(f"its field ends in {unknown[0]}, which Gridhop does not read")
    bias = geometry.get("sdf_bias", 0) if studio or "sdf_activation" in geometry else 0
    listed = [geometry.get(f"sdf_bias_params.{axis}") for axis in range(3)]
    sizes = np.array([number(size or geometry.get("sdf_bias_params")) for size in listed])

    def finish(field: Features, point: Features) -> Features:
        if bias not in ("sphere", "ellipsoid"):
            return field.shifted(number(bias))
        unit = point.scaled(1 / sizes)
        gap = unit.combine("multiply", unit).linear(np.ones((1, 3))).apply("sqrt").shifted(-1)
        return field.combine("add", gap.scaled(sizes[0] if bias == "sphere" else 1))

    return finish


def sdfstudio(contents: Contents, settings: Settings, given: Choice) -> Reading | None:
    """sdfstudio, and the same field in nerfstudio."""
    _, owner = _find(contents, r"(.*)glin0\.bias")
    if (name := f"{owner}encoding.params") not in contents.tensors:
        return None
    original = any(key.startswith(f"{owner}laplace_density.") for key in contents.tensors)
    layers = decoder.named(contents, re.escape(f"{owner}glin"))
    if not layers:
        return None
    config, model = section(settings, "sdf_field"), section(settings, r"pipeline\.model")
    if number(config.get("off_axis", 0)):
        raise GridhopError("its field uses the `off_axis` encoding, which Gridhop does not read")
    bands = int(number(config.get("position_encoding_max_degree", 6)))
    width = layers[0].inputs - 3 - 6 * bands
    values = {
        "levels": config.get("num_levels"),
        "features": config.get("hash_features_per_level", config.get("features_per_level")),
        "table": config.get("log2_hashmap_size"),
        "base": config.get("base_res"),
        "finest": config.get("max_res"),
        "smooth": config.get("hash_smoothstep", config.get("smoothstep")),
    }
    # An input that was switched off keeps the zero weights that it started with.
    if not number(config.get("use_grid_feature", layers[0].weight[:, -width:].any())):
        values["active"] = 0
    elif number(model.get("enable_progressive_hash_encoding", 0)) and (
        step := _step(contents, "step")
    ):
        reached = max(step // number(model["steps_per_level"]) + 1, number(model["level_init"]))
        values["active"] = min(reached, number(values["levels"] or 16))
    waves = number(config.get("use_position_encoding", 1))
    knowledge, grid = Knowledge(values, given), FlatGrid(contents.tensors[name], name)

    def encode(point: Features, spec: Spec) -> Features:
        factors = 2.0 ** np.arange(bands) * (1 if original else 2 * math.pi)
        angles = point.linear(np.kron(np.eye(3), factors[:, None]))
        sines = point.builder.join([angles, angles.shifted(math.pi / 2)]).apply("sin").scaled(waves)
        return point.builder.join([point, sines, grid(in_unit_cube(point, spec), spec)])

    box = contents.tensors.get(f"{owner}aabb", np.array([-1.0, 1.0])).astype(np.float64)
    box = box if original else box.clip(-1, 1)  # beyond that, nerfstudio contracts its space
    return Reading(
        "sdfstudio" if original else "nerfstudio",
        layers,
        encode,
        knowledge,
        grid.fitting(knowledge, USUAL | {"smooth": 1, "low": -2, "high": 2}, width),
        [] if config or values.get("active") == 0 else knowledge.open(*SIZES, "smooth"),
        "softplus:100",
        overrides.show(*box.ravel().round(6)),
        "config.yml",
        rejoin=math.sqrt(0.5),
    )


def neuralangelo(contents: Contents, settings: Settings, given: Choice) -> Reading | None:
    name, owner = _find(contents, r"(.*neural_sdf\.)tcnn_encoding\.params")
    if not name:
        return None
    # The last of `linears` makes features for the colour; `linear_sdf` stands beside it.
    layers = decoder.named(contents, re.escape(f"{owner}mlp.linears."))[:-1]
    layers += decoder.named(contents, re.escape(f"{owner}mlp.linear_sdf."))
    config = section(settings, r"object\.sdf")
    sizes = section(config, r"encoding\.hashgrid")
    values = {
        "levels": config.get("encoding.levels"),
        "features": sizes.get("dim"),
        "table": sizes.get("dict_size"),
        "low": sizes.get("range.0"),
        "high": sizes.get("range.1"),
    }
    if sizes:
        values |= {"base": 2 ** number(sizes.get("min_logres"))}
        values |= {"finest": 2 ** number(sizes.get("max_logres"))}
    schedule = section(config, "coarse2fine")
    if number(schedule.get("enabled", 0)) and (step := _step(contents, "iteration")) is not None:
        since = step - number(section(settings, "sched").get("warm_up_end", 0))
        reached = min(max(since // number(schedule["step"]), 1), number(values["levels"]))
        values["active"] = max(reached, number(schedule["init_active_level"]))
    knowledge, grid = Knowledge(values, given), FlatGrid(contents.tensors[name], name)
    usual = USUAL | {"features": 8, "table": 22, "base": 32, "point": 1, "low": -2, "high": 2}
    activation = str(config.get("mlp.activ", "softplus")).removesuffix("_")
    if activation == "softplus":
        activation += f":{number(config.get('mlp.activ_params.beta', 1 if config else 100)):g}"
    return Reading(
        "Neuralangelo",
        layers,
        lambda point, spec: decoder.with_point(grid(in_unit_cube(point, spec), spec), point, spec),
        knowledge,
        grid.fitting(knowledge, usual, layers[0].inputs - 3),
        knowledge.open(*SIZES, "low", "high"),
        activation,
        "-1,1",
        "config.yaml",
    )


def _find(contents: Contents, pattern: str) -> tuple[str, str]:
    """The first tensor whose name matches, and the pattern's group."""
    matches = (re.fullmatch(pattern, name) for name in contents.tensors)
    return next(((match[0], match[1]) for match in matches if match), ("", ""))


def _step(contents: Contents, name: str) -> float | None:
    return number(contents.settings[name]) if name in contents.settings else None
