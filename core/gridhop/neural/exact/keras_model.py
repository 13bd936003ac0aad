"""Runs the layer graph that a whole Keras model keeps beside its weights."""

import json
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from gridhop.neural.activations import Activation
from gridhop.neural.body import Body, Choice
from gridhop.neural.builder import Builder, Features
from gridhop.neural.containers.contents import Contents
from gridhop.neural.containers.keras import saved_names
from gridhop.neural.layers import Dense, Layer, Norm, find_layers

_WEIGHTED = ("Dense", "BatchNormalization", "LayerNormalization")
_IDLE = ("InputLayer", "Dropout", "GaussianNoise", "Flatten", "Identity")
_SIMPLE = ("Activation", "ReLU", "LeakyReLU", "ELU", "Rescaling", "Concatenate", "Add")
_UNREAD = ("threshold", "rms_scaling", "lora_rank", "quantization_config")  # if they are set


def body(contents: Contents) -> Body | None:
    """None if the file has only weights, or layers whose code is the author's own."""
    if not contents.container.startswith("Keras") or "model_config" not in contents.settings:
        return None
    model = json.loads(contents.settings["model_config"])["config"]
    steps = model if isinstance(model, list) else model.get("layers", [])
    if not steps or not all(map(_understood, steps)):
        return None
    stored = {layer.name: layer for layer in find_layers(contents, inputs_first=True)}
    layers: dict[str, Layer] = {}
    for step, filed in zip(steps, saved_names(steps), strict=True):
        name = step["config"]["name"]
        if step["class_name"].endswith("Normalization"):
            layers[name] = _norm(contents, step, filed)
        elif step["class_name"] == "Dense":
            nested = next((key for key in stored if key.startswith(f"{name}.")), name)
            layers[name] = stored[filed if filed in stored else nested]
    dense = [layer for layer in layers.values() if isinstance(layer, Dense)]
    entries = [step["config"] for step in steps if step["class_name"] == "InputLayer"]
    if not dense or len(entries) > 1:
        return None
    shape = entries and (entries[0].get("batch_shape") or entries[0].get("batch_input_shape"))
    inputs = int(shape[-1]) if shape else dense[0].inputs
    ends = list(_names(model.get("output_layers"))) if isinstance(model, dict) else []

    def run(entry: Features, _: Choice) -> Features:
        values: dict[str, Features] = {}
        latest = entry
        for step in steps:
            sources = [values[name] for name in _names(step.get("inbound_nodes"))] or [latest]
            name = step["config"]["name"]
            values[name] = latest = _apply(step, sources, layers.get(name))
        return entry.builder.join([values[name] for name in ends] or [latest])

    weights = sum(layer.weight.size for layer in dense)
    builder = Builder(0, weights)
    builder.reserve(inputs, 3)
    outputs = len(run(builder.point.take(np.zeros(inputs)), {}))
    widths = " → ".join(str(width) for width in (inputs, *(layer.outputs for layer in dense)))
    kinds = dict.fromkeys(
        step["config"].get("activation") if step["class_name"] == "Dense" else step["class_name"]
        for step in steps
    )
    used = ", ".join(str(kind) for kind in kinds if kind not in (*_IDLE, "linear"))
    tensors = frozenset(name for layer in layers.values() for name in layer.tensors)
    return Body(inputs, outputs, weights, run, f"layers {widths}; {used} (read)", tensors=tensors)


def _norm(contents: Contents, step: dict[str, Any], filed: str) -> Norm:
    config = step["config"]
    owner = (
        filed if any(key.startswith(f"{filed}.") for key in contents.tensors) else config["name"]
    )
    names = {key.rpartition(".")[2]: key for key in contents.tensors if key.startswith(f"{owner}.")}
    # With one of the two off, the file does not say which the other is.
    learned = [names[name] for name in ("gamma", "beta") if name in names]
    roles = [
        role for role, key in (("weight", "scale"), ("bias", "center")) if config.get(key, True)
    ]
    found = dict(zip(roles, learned, strict=True))
    if step["class_name"] == "BatchNormalization":
        found |= {"mean": names["moving_mean"], "variance": names["moving_variance"]}
    parts = {role: contents.tensors[name] for role, name in found.items()}
    return Norm(config["name"], parts, float(config["epsilon"]), list(found.values()))


def _understood(step: dict[str, Any]) -> bool:
    config = step["config"]
    activation = config.get("activation", "linear")
    known = isinstance(activation, str) and Activation.known(activation)
    unusual = config.get("max_value") is not None or any(map(config.get, _UNREAD))
    across = np.ravel(config.get("axis", -1)).tolist() not in ([-1], [1])
    shared = len(step.get("inbound_nodes") or ()) > 1
    usual = step["class_name"] in _WEIGHTED + _IDLE + _SIMPLE
    return usual and known and not (unusual or across or shared)


def _names(nodes: Any) -> Iterator[str]:
    """The layers that a node list refers to; each version of Keras nests them differently."""
    if isinstance(nodes, list) and len(nodes) >= 3 and isinstance(nodes[0], str):
        yield nodes[0]
    elif isinstance(nodes, list | dict):
        for item in nodes.values() if isinstance(nodes, dict) else nodes:
            yield from _names(item)


def _apply(step: dict[str, Any], sources: list[Features], layer: Layer | None) -> Features:
    config, x = step["config"], sources[0]
    x = layer(x) if layer else x
    match step["class_name"]:
        case "Dense" | "Activation":
            name = config.get("activation", "linear")
            return Activation.parse("leaky_relu:0.2" if name == "leaky_relu" else name)(x)
        case "ReLU" | "LeakyReLU":
            slope = float(config.get("negative_slope", config.get("alpha", 0)))
            return x.apply("leaky_relu", slope) if slope else x.apply("relu")
        case "ELU":
            return x.apply("elu", config["alpha"])
        case "Rescaling":
            return x.scaled(config["scale"]).shifted(config["offset"])
        case "Concatenate":
            return x.builder.join(sources)
        case "Add":
            return reduce(lambda total, part: total.combine("add", part), sources)
    return x
