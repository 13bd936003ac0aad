"""The small network that turns a grid's features into the field, and the two as one body."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.activations import Activation
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Contents
from gridhop.neural.feature_grid import FeatureGrid, Level
from gridhop.neural.grids import spec as specs
from gridhop.neural.grids.spec import Knowledge, Spec
from gridhop.neural.layers import Dense, find_layers
from gridhop.neural.tables import Table

_UNKNOWN_ACTIVATION = {"relu": 0.0, "softplus:100": 0.01, "leaky_relu": 0.025, "silu": 0.025}
_NOT_FOR_GRIDS = ("omega", "encoding", "skip", "norm", "latent", "latent_order")


@dataclass
class Reading:
    """A grid and its decoder, as a family's reader found them."""

    family: str
    layers: list[Dense]
    encode: Callable[[Features, Spec], Features]  # from the point to the first layer's input
    knowledge: Knowledge
    specs: list[Spec]  # the likeliest first
    assumed: list[str]  # settings that neither the file nor the user states
    activation: str | None
    domain: str | None = None  # if it is not the grid's cube
    config: str = "config"  # where the settings would have been
    rejoin: float = 1.0  # multiplies the input of a layer that takes the encoding again
    finish: Callable[[Features, Features], Features] = lambda field, point: field
    used: frozenset[str] | None = None  # tensors beside the decoder's, if the rest may be field too
    caveats: tuple[str, ...] = ()

    def body(self, contents: Contents, given: Choice) -> Body:
        if misplaced := [name for name in _NOT_FOR_GRIDS if name in given]:
            raise GridhopError(f"`{misplaced[0]}` does not apply to {self.family}'s grid")
        cube = overrides.show(*specs.cube(self.specs[0]))
        questions = {
            "grid": self.knowledge.question(self.specs, certain=not self.assumed),
            "domain": Question.stated(self.domain or cube),
        }
        if len(self.layers) > 1:
            stated = str(Activation.parse(given["activation"])) if "activation" in given else None
            stated = stated or self.activation
            open_question = Question(dict(_UNKNOWN_ACTIVATION))
            questions["activation"] = Question.stated(stated) if stated else open_question
        caveats = self.caveats
        if self.assumed:
            caveats += (
                f"no {self.config} states the grid's {', '.join(self.assumed)}, so the shape or "
                "its size may be wrong; keep the config where the training wrote it, or set `grid`",
            )
        widths = (self.layers[0].inputs, *(layer.outputs for layer in self.layers))
        names = frozenset(name for layer in self.layers for name in layer.tensors)
        return Body(
            3,
            1 if self.used is None else widths[-1],
            sum(layer.weight.size for layer in self.layers) + 1000 * widths[0],
            self._run,
            f"{self.family}'s grid, then layers {' → '.join(map(str, widths))}",
            questions,
            frozenset(contents.tensors) if self.used is None else names | self.used,
            caveats=caveats,
        )

    def _run(self, point: Features, choice: Choice) -> Features:
        x = entry = self.encode(point, specs.parse(choice["grid"]))
        for number, layer in enumerate(self.layers):
            if number:
                x = Activation.parse(choice["activation"])(x)
            if number and layer.inputs == len(x) + len(entry):
                x = x.builder.join([x, entry]).scaled(self.rejoin)
            x = layer(x)
        return self.finish(x if self.used is not None else x.take([0]), point)


def in_unit_cube(point: Features, spec: Spec) -> Features:
    low, high = specs.cube(spec)
    return point.shifted(-low).scaled(1 / (high - low))


def clamped(unit: Features) -> Features:
    return unit.apply("relu").combine("minimum", unit.builder.constant(np.ones(len(unit))))


def sampled(unit: Features, table: Table, levels: Sequence[Level], spec: Spec) -> Features:
    """The features of all levels; those that the training had not switched on are 0."""
    active = tuple(levels[: int(spec.get("active", len(levels)))])
    parts = [unit.encode(FeatureGrid(table, active, bool(spec.get("smooth"))))] if active else []
    if idle := len(levels) - len(active):
        parts.append(unit.builder.constant(np.zeros(idle * table.features)))
    return unit.builder.join(parts)


def with_point(features: Features, point: Features, spec: Spec) -> Features:
    order = {0: [features], 1: [point, features], -1: [features, point]}
    return point.builder.join(order[int(spec.get("point", 0))])


def named(contents: Contents, pattern: str) -> list[Dense]:
    """The dense layers whose names match, in the order of the numbers in those names."""
    name = re.compile(pattern)
    tensors = {k: t for k, t in contents.tensors.items() if name.match(k)}
    found = find_layers(Contents(contents.container, tensors), inputs_first=False)
    layers = [layer for layer in found if isinstance(layer, Dense)]
    return sorted(layers, key=lambda layer: [*map(int, re.findall(r"\d{1,9}", layer.name))])


def chain(contents: Contents, widths: Sequence[int], table: str, given: Choice) -> list[Dense]:
    """In a file of no known family: the layers that follow from one that takes such a width."""
    tensors = {k: t for k, t in contents.tensors.items() if not k.startswith(table)}
    found = find_layers(Contents(contents.container, tensors), inputs_first=False)
    layers = [layer for layer in found if isinstance(layer, Dense)]
    if "layers" in given:
        names = given["layers"].replace(" ", "").split(",")
        patterns = [re.compile(re.escape(name).replace(r"\*", ".*")) for name in names]
        layers = [layer for p in patterns for layer in layers if p.fullmatch(layer.name)]
    starts = [n for n, layer in enumerate(layers) if layer.inputs in widths]
    if not starts:
        return []
    start = next((n for n in starts if "sdf" in layers[n].name.lower()), starts[0])
    run = [layers[start]]
    for layer in layers[start + 1 :]:
        fits = layer.inputs in (run[-1].outputs, run[-1].outputs + run[0].inputs)
        if run[-1].outputs == 1 or not fits:
            break
        run.append(layer)
    return run


def flat_layers(
    params: Array, inputs: int, neurons: int, hidden: int, padding: int, fill: float
) -> tuple[list[Dense], Array]:
    """tiny-cuda-nn's network for one output, from the start of `params`; and the rest of those.

    It has no biases, but pads its input with `fill` to a multiple of `padding`.
    """
    sides = [-(-inputs // padding) * padding, *[neurons] * hidden, padding]
    layers: list[Dense] = []
    for columns, rows in pairwise(sides):
        if len(params) < rows * columns:
            return [], params
        weight, params = params[: rows * columns].reshape(rows, columns), params[rows * columns :]
        layers.append(Dense(f"matrix {len(layers)}", weight.astype(np.float64), None, []))
    first = layers[0].weight
    layers[0].weight, layers[0].bias = first[:, :inputs], fill * first[:, inputs:].sum(1)
    layers[-1].weight = layers[-1].weight[:1]
    if not hidden and layers[0].bias is not None:
        layers[0].bias = layers[0].bias[:1]
    return layers, params
