"""Gridhop's own network file: safetensors, with the graph and settings in its metadata."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.containers import safetensors
from gridhop.neural.containers.contents import Contents, damaged
from gridhop.neural.graph import ENCODERS, Floats, Graph, Step
from gridhop.neural.record import Fact, Record
from gridhop.neural.tables import Table

FORMAT = "gridhop-network"
VERSION = 2
# A network that needs nothing newer is still written as version 1, which every release opens.
_SINCE_VERSION_2 = {"grid", "lookup", "floor", "round", "arctan", "less", "equal", "gate"}


def encode(network: Record, slope: float, scale: float) -> Iterator[bytes]:
    """The file, in pieces."""
    tables = network.graph.tables
    tensors: dict[str, Floats | Table] = {}
    steps: list[dict[str, Any]] = []
    for number, step in enumerate(network.graph.steps):
        steps.append({"op": step.op, "inputs": step.inputs})
        if step.parameter:
            steps[-1]["parameter"] = step.parameter
        if step.op == "linear":
            tensors |= {f"{number}.weight": step.weight, f"{number}.bias": step.bias}
        if step.features:
            steps[-1] |= step.features.settings()
            if step.features.table:
                steps[-1]["table"] = f"table.{tables.index(step.features.table)}"
    if network.latent.size:
        tensors["latent"] = network.latent
    if network.codes.size:
        tensors["codes"] = network.codes
    tensors |= {f"table.{number}": table for number, table in enumerate(tables)}
    entries = {
        "version": 2 if any(step["op"] in _SINCE_VERSION_2 for step in steps) else 1,
        "steps": steps,
        "domain": network.domain,
        "level": network.level,
        "sign": network.sign,
        "slope": slope,
        "slope_is_set": network.given_slope is not None,
        "scale": scale,
        "summary": network.summary,
        "facts": dict(network.facts),
        "warnings": network.warnings,
    }
    metadata = {name: json.dumps(value, separators=(",", ":")) for name, value in entries.items()}
    return safetensors.pieces(tensors, {"format": FORMAT, **metadata})


def is_ours(contents: Contents) -> bool:
    return contents.settings.get("format") == FORMAT


def decode(data: bytes) -> Record:
    with damaged("Gridhop network"):
        contents = safetensors.read(bytes(data))
    if not is_ours(contents):
        raise GridhopError("these bytes are safetensors, but not a network that Gridhop saved")
    return restore(contents)


def restore(contents: Contents) -> Record:
    with damaged("Gridhop network"):
        version = int(contents.settings["version"])
        if version > VERSION:
            raise GridhopError(
                f"this network was saved by a newer Gridhop (format {version}; this one reads up "
                f"to {VERSION}). Update Gridhop to open it"
            )
        return _record(contents.settings, contents.tensors)


def _record(metadata: Mapping[str, Any], stored: Mapping[str, Any]) -> Record:
    tables = {k: Table(t, f"'{k}'") for k, t in stored.items() if k.startswith("table.")}
    tensors = {k: np.array(t, np.float32) for k, t in stored.items() if k not in tables}
    steps = []
    for number, step in enumerate(json.loads(metadata["steps"])):
        names = ("weight", "bias") if step["op"] == "linear" else ()
        inputs, parameter = tuple(map(int, step["inputs"])), float(step.get("parameter", 0))
        weights = {name: tensors[f"{number}.{name}"] for name in names}
        table = tables[step["table"]] if "table" in step else None
        encoder = ENCODERS.get(step["op"])
        features = encoder.from_settings(table, step) if encoder else None
        steps.append(Step(str(step["op"]), inputs, parameter, **weights, features=features))
    latent = tensors.get("latent", np.zeros(0, np.float32))
    codes = tensors.get("codes", np.zeros((0, latent.size), np.float32))
    if latent.ndim != 1 or codes.shape[1:] != latent.shape or (len(codes) and not latent.size):
        raise ValueError("its latent codes differ in length")
    if not (np.isfinite(latent).all() and np.isfinite(codes).all()):
        raise ValueError("its latent codes hold NaN")
    slope, scale = (overrides.parse_slope(metadata[name]) for name in ("slope", "scale"))
    facts = json.loads(metadata["facts"])
    return Record(
        Graph(steps, latent.size),
        overrides.parse_domain(metadata["domain"]),
        overrides.parse_level(metadata["level"]),
        overrides.parse_sign(metadata["sign"]),
        latent,
        codes,
        given_slope=slope if json.loads(metadata["slope_is_set"]) else None,
        measured=(slope, scale),
        summary=tuple(map(str, json.loads(metadata["summary"]))),
        facts={name: Fact(str(value), source) for name, (value, source) in facts.items()},
        warnings=tuple(map(str, json.loads(metadata.get("warnings", "[]")))),
    )
