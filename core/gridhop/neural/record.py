"""A network as plain data: all that its file holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from gridhop.neural import probe
from gridhop.neural.graph import Floats, Graph

Source = Literal["read", "guessed", "set"]


class Fact(NamedTuple):
    """The value of an override, as text that it accepts, and where the value came from."""

    value: str
    source: Source


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    graph: Graph
    domain: probe.Domain = probe.UNIT_DOMAIN
    level: float = 0.0
    sign: float = 1.0
    latent: Floats = field(default_factory=lambda: np.zeros(0, np.float32))
    codes: Floats = field(default_factory=lambda: np.zeros((0, 0), np.float32))
    given_slope: float | None = None
    measured: tuple[float, float] | None = None  # slope and scale, if a file has stored them
    summary: tuple[str, ...] = ()
    facts: Mapping[str, Fact] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # why the shape may not be the one that was trained
