"""Runs a chain of layers whose file gives the weights, but not all that happens between them."""

import math
import re
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import NamedTuple

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.activations import Activation
from gridhop.neural.body import Choice
from gridhop.neural.builder import Features
from gridhop.neural.layers import Dense, Layer

SINE = "sine@"  # followed by the frequencies: one answer to the search, two facts to the user
# Where a block's input h meets its layers' result f: act(h + f), h + act(f), h + f; or h + f with
# the activation at the start of the block.
JOINS = ("before", "after", "bare", "pre")


class Inputs(NamedTuple):
    """What may rejoin a later layer, the likeliest first."""

    whole: Features
    encoded: Features
    point: Features
    latent: Features


def run(layers: tuple[Layer, ...], inputs: Inputs, choice: Choice) -> Features:
    dense = [layer for layer in layers if isinstance(layer, Dense)]
    activations = each_activation(choice.get("activation", "none"), len(dense) - 1)
    size, join = parse_residual(choice.get("residual", "none"))
    starts = {block[-1]: block[0] for block in blocks(dense, size)}
    entering: dict[Dense, Features] = {}
    x, owed = inputs.whole, None  # an activation waits for the norm that may stand before it
    raw, last = x, dense[0]
    for layer in layers:
        if owed and (isinstance(layer, Dense) or choice["norm"] == "after"):
            raw, x = _activated(x, owed, entering[starts[last]] if last in starts else None, join)
            owed = None
        if isinstance(layer, Dense):
            entering[layer] = raw if join == "pre" else x
            x = x if layer.inputs == len(x) else _rejoined(x, layer, inputs, choice)
            last, owed = layer, activations.pop(0) if activations else None
        x = layer(x)
    return x


def parse_residual(text: str) -> tuple[int, str]:
    if text == "none":
        return 0, ""
    if not (parts := re.fullmatch(rf"([1-9]):({'|'.join(JOINS)})", text)):
        raise overrides.invalid("residual", text)
    return int(parts[1]), parts[2]


def named_blocks(dense: list[Dense]) -> list[list[Dense]]:
    """Hidden layers that share a module of their own, and end as wide as they start."""
    groups = [[*group] for _, group in groupby(dense, _module)]
    inner = [group for group in groups if dense[0] not in group and dense[-1] not in group]
    return [
        g for g in inner if 1 < len(g) < 4 and g[0].inputs == g[-1].outputs and _plain(g, dense)
    ]


def blocks(dense: list[Dense], size: int) -> list[list[Dense]]:
    """The residual blocks of so many layers: those that are named, or else the square layers."""
    if named := [block for block in named_blocks(dense) if len(block) == size]:
        return named
    square = groupby(dense[1:-1], lambda x: x.inputs == x.outputs and _plain([x], dense))
    runs = [[*group] for fits, group in square if fits and size]
    return [run[n : n + size] for run in runs for n in range(0, len(run) - size + 1, size)]


def each_activation(text: str, count: int) -> list[Activation]:
    if text.startswith(SINE):
        omegas = overrides.numbers("omega", text.removeprefix(SINE), (1, 2, count))
        return [Activation("sine", omega) for omega in (omegas + omegas[-1:] * count)[:count]]
    activations = [Activation.parse(word) for word in text.split(",")]
    if len(activations) not in (1, count):
        raise GridhopError(f"give one activation, or one for each of the {count} hidden layers")
    return (activations * count)[:count]


def _module(layer: Dense) -> str:
    return layer.name.rpartition(".")[0]


def _plain(some: list[Dense], dense: list[Dense]) -> bool:
    """Whether nothing rejoins them."""
    return all(a.outputs == b.inputs for a, b in pairwise(dense) if b in some)


def _activated(
    x: Features, activate: Callable[[Features], Features], entered: Features | None, join: str
) -> tuple[Features, Features]:
    """Features before and after their activation, which may end a block."""
    if entered is not None and join == "after":
        return x, activate(x).combine("add", entered)
    raw = x if entered is None else x.combine("add", entered)
    return raw, raw if entered is not None and join == "bare" else activate(raw)


def _rejoined(x: Features, layer: Dense, inputs: Inputs, choice: Choice) -> Features:
    extra = next((part for part in inputs if len(x) + len(part) == layer.inputs), None)
    if extra is None:
        raise GridhopError(
            f"the layers do not fit together: '{layer.name}' takes {layer.inputs} values "
            f"and is given {len(x)}"
        )
    order, _, divided = choice["skip"].partition("/")
    joined = x.builder.join([x, extra] if order == "hidden,input" else [extra, x])
    return joined.scaled(math.sqrt(0.5) if divided else 1.0)
