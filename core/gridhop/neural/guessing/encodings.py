"""Positional and Fourier encodings of the point, in the many layouts that people write."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.body import Question
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Array

# Each with its cost: how much rarer it is than NeRF's x,sin,cos:N:1:fwa.
_WAVES = {"sin,cos": 0.0, "cos,sin": 0.03}
_FACTORS = {"1": 0.0, "pi": 0.002, "2pi": 0.004, "0.5pi": 0.05}
_ORDERS = {"fwa": 0.0, "waf": 0.002, "wfa": 0.004, "awf": 0.008, "afw": 0.008, "faw": 0.015}
_MAX_OCTAVES = 20


class Encoding(NamedTuple):
    """As text, `terms:frequencies:factor:order`; a part that is left empty is still open."""

    terms: str = ""  # x, sin and cos, in their order
    frequencies: str = ""  # a count of octaves, or the name of a stored matrix or list
    factor: str = ""  # multiplies every frequency
    order: str = ""  # the loops over frequency, wave and axis, outermost first

    @staticmethod
    def parse(text: str) -> "Encoding":
        if text.lower() in ("positional", "fourier"):
            return Encoding()
        parts = [part.replace(" ", "") for part in text.split(":")]
        parts = ["", *parts] if parts[0].isdecimal() else parts
        if len(parts) > 4:
            raise overrides.invalid("encoding", text)
        encoding = Encoding(*parts)
        terms = re.fullmatch(r"(x,)?(sin,cos|cos,sin)|(sin,cos|cos,sin),x|", encoding.terms)
        if not terms or encoding.order not in ("", *_ORDERS):
            raise overrides.invalid("encoding", text)
        _factor(encoding.factor or "1")
        return encoding

    def __str__(self) -> str:
        return ":".join(self).rstrip(":")

    def __call__(self, point: Features, tensors: Mapping[str, Array]) -> Features:
        terms = self.terms.split(",")
        phases = np.array([math.pi / 2 * (term == "cos") for term in terms if term != "x"])
        stored = tensors.get(self.frequencies)
        if stored is not None and _is_matrix(stored):
            matrix = np.squeeze(stored).astype(np.float64)
            rows = np.tile(matrix.T if len(matrix) == 3 else matrix, (2, 1))
            shifts = np.repeat(phases, len(rows) // 2)
        else:
            bands = 2.0 ** np.arange(int(self.frequencies)) if stored is None else stored.ravel()
            sizes = {"f": len(bands), "w": 2, "a": 3}
            loops = np.indices([sizes[letter] for letter in self.order]).reshape(3, -1)
            band, wave, axis = (loops[self.order.index(letter)] for letter in "fwa")
            rows, shifts = np.eye(3)[axis] * bands[band, None], phases[wave]
        waves = point.linear(rows * _factor(self.factor), shifts).apply("sin")
        first, last = [point] * (terms[0] == "x"), [point] * (terms[-1] == "x")
        return point.builder.join([*first, waves, *last])


def question(
    width: int, tensors: Mapping[str, Array], given: str | None, emphasis: Array | None = None
) -> Question:
    """The encodings that make `width` features and agree with what the user has set."""
    if width == 3 and (given or "none").lower() == "none":
        return Question.stated("none")
    costs: dict[str, float] = {}
    if (given or "").lower() != "none":
        wanted = Encoding.parse(given or "")
        for option, cost in _options(width, tensors):
            open_parts = option._replace(factor=wanted.factor or option.factor)
            if all(part in ("", mine) for part, mine in zip(wanted, open_parts, strict=True)):
                costs.setdefault(str(open_parts), cost + 0.08 * _misfit(option, emphasis))
    if given and not costs:
        raise GridhopError(
            f"encoding '{given}' does not make the {width} inputs that the first layer takes"
        )
    least = min(costs.values(), default=0.0)
    return Question({text: cost - least for text, cost in costs.items()})


def _misfit(encoding: Encoding, emphasis: Array | None) -> float:
    """Training weighs the waves of one frequency alike: 0 if this layout explains the weights."""
    if emphasis is None or not encoding.order:
        return 1.0
    waves = emphasis[3 * encoding.terms.startswith("x") : -3 if "x" in encoding.terms[1:] else None]
    sizes = [{"f": -1, "w": 2, "a": 3}[letter] for letter in encoding.order]
    bands = np.moveaxis(waves.reshape(sizes), encoding.order.index("f"), 0).reshape(-1, 6)
    return float(bands.var(axis=1).mean() / (waves.var() + 1e-30))


def _options(width: int, tensors: Mapping[str, Array]) -> Iterator[tuple[Encoding, float]]:
    for pattern, rarity in (("x,{}", 0.0), ("{},x", 0.02), ("{}", 0.0)):
        count = width - 3 * ("x" in pattern)
        sources = {}
        for name, tensor in tensors.items():
            usable = tensor.dtype.kind == "f" and ":" not in name and not name.isdecimal()
            if usable and tensor.size * (2 / 3 if _is_matrix(tensor) else 6) == count:
                sources[name] = 0.0
        sources = dict(list(sources.items())[:3])
        if count % 6 == 0 and 0 < count // 6 <= _MAX_OCTAVES:
            sources[str(count // 6)] = 0.05 * bool(sources)
        for source, cost in sources.items():
            orders = {"": 0.0} if source in tensors and _is_matrix(tensors[source]) else _ORDERS
            for waves, factor, order in product(_WAVES, _FACTORS, orders):
                option = Encoding(pattern.format(waves), source, factor, order)
                yield option, rarity + cost + _WAVES[waves] + _FACTORS[factor] + orders[order]


def _is_matrix(tensor: Array) -> bool:
    shape = np.squeeze(tensor).shape
    return len(shape) == 2 and 3 in shape


def _factor(text: str) -> float:
    number = text.removesuffix("pi").rstrip("*") or "1"
    return overrides.numbers("encoding", number, (1,))[0] * (math.pi if "pi" in text else 1)
