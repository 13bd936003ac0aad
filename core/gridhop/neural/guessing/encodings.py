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
_MATRIX_FACTORS = {"2pi": 0.0, "1": 0.004, "pi": 0.02, "0.5pi": 0.08}
_ORDERS = {"fwa": 0.0, "waf": 0.002, "wfa": 0.004, "awf": 0.015, "afw": 0.015, "faw": 0.02}
_MAX_OCTAVES = 20


class Encoding(NamedTuple):
    """As text, `terms:frequencies:factor:order`; a part that is left empty is still open."""

    terms: str = ""  # x, sin and cos, in their order
    frequencies: str = ""  # a count of octaves, or the name of a stored matrix or list
    factor: str = ""  # multiplies every frequency: numbers, pi and stored scalars, between stars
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
        return encoding

    def agrees_with(self, wanted: "Encoding") -> bool:
        return all(part in ("", mine) for part, mine in zip(wanted, self, strict=True))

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
            sizes = {"f": len(bands), "w": 2, "a": len(point)}
            loops = np.indices([sizes[letter] for letter in self.order]).reshape(3, -1)
            band, wave, axis = (loops[self.order.index(letter)] for letter in "fwa")
            rows, shifts = np.eye(len(point))[axis] * bands[band, None], phases[wave]
        waves = point.linear(rows * _factor(self.factor, tensors), shifts).apply("sin")
        first, last = [point] * (terms[0] == "x"), [point] * (terms[-1] == "x")
        return point.builder.join([*first, waves, *last])


def question(
    width: int,
    tensors: Mapping[str, Array],
    given: str | None,
    emphasis: Array | None = None,
    axes: int = 3,
) -> Question:
    """The encodings that make `width` features of `axes` numbers, and agree with what is set."""
    if width == axes and (given or "none").lower() == "none":
        return Question.stated("none")
    costs: dict[str, float] = {}
    if (given or "").lower() != "none":
        wanted = Encoding.parse(given or "")
        _factor(wanted.factor or "1", tensors)
        for usual, cost in _options(width, tensors, axes):
            option = usual._replace(factor=wanted.factor or usual.factor)
            if option.agrees_with(wanted):
                costs.setdefault(str(option), cost + 0.08 * _misfit(option, emphasis, axes))
    if given and not costs:
        raise GridhopError(
            f"encoding '{given}' does not make the {width} inputs that the first layer takes"
        )
    least = min(costs.values(), default=0.0)
    return Question({text: cost - least for text, cost in costs.items()})


def tensors_of(text: str) -> set[str]:
    """The words of an encoding that may name stored tensors."""
    return set(re.split("[:*]", text))


def _misfit(encoding: Encoding, emphasis: Array | None, axes: int) -> float:
    """Training weighs the waves of one frequency alike: 0 if this layout explains the weights."""
    if emphasis is None or not encoding.order:
        return 1.0
    terms = encoding.terms
    waves = emphasis[axes * terms.startswith("x") : -axes if terms.endswith("x") else None]
    sizes = [{"f": -1, "w": 2, "a": axes}[letter] for letter in encoding.order]
    bands = np.moveaxis(waves.reshape(sizes), encoding.order.index("f"), 0).reshape(-1, 2 * axes)
    return float(bands.var(axis=1).mean() / (waves.var() + 1e-30))


def _options(
    width: int, tensors: Mapping[str, Array], axes: int
) -> Iterator[tuple[Encoding, float]]:
    for pattern, rarity in (("x,{}", 0.0), ("{},x", 0.004), ("{}", 0.0)):
        count = width - axes * ("x" in pattern)
        sources = {}
        for name, tensor in tensors.items():
            usable = tensor.dtype.kind == "f" and ":" not in name and not name.isdecimal()
            # A layer's biases can have the right size by chance.
            usable &= _is_matrix(tensor) or not re.search("bias|weight", name)
            if usable and tensor.size * (2 / 3 if _is_matrix(tensor) else 2 * axes) == count:
                sources[name] = 0.0
        sources = dict(list(sources.items())[:3])
        octaves, rest = divmod(count, 2 * axes)
        if not rest and 0 < octaves <= _MAX_OCTAVES:
            sources[str(octaves)] = 0.2 * bool(sources)
        for source, cost in sources.items():
            orders, factors = dict(_ORDERS), _FACTORS
            if source in tensors:
                factors = _MATRIX_FACTORS if _is_matrix(tensors[source]) else _FACTORS
                factors = factors | _learned_factors(source, tensors, factors)
                orders = {"": 0.0} if _is_matrix(tensors[source]) else orders
            for waves, factor, order in product(_WAVES, factors, orders):
                option = Encoding(pattern.format(waves), source, factor, order)
                # The point comes last only in PyTorch3D's layout, as a rule.
                odd = 0.02 * (pattern == "{},x" and order != "waf")
                yield option, rarity + odd + cost + _WAVES[waves] + factors[factor] + orders[order]


def _learned_factors(
    source: str, tensors: Mapping[str, Array], factors: dict[str, float]
) -> dict[str, float]:
    """A number that is stored beside the frequencies most likely scales them."""
    owner = source.rpartition(".")[0]
    beside = [n for n, t in tensors.items() if t.size == 1 and n.rpartition(".")[0] == owner]
    names = [name for name in beside if name != source and re.fullmatch(r"[\w.]+", name)]
    return {f"{f}*{name}": cost - 0.02 for name in names[:1] for f, cost in factors.items()}


def _is_matrix(tensor: Array) -> bool:
    shape = np.squeeze(tensor).shape
    return len(shape) == 2 and 3 in shape


def _factor(text: str, tensors: Mapping[str, Array]) -> float:
    factor = 1.0
    for word in text.split("*"):
        if word in tensors and tensors[word].size == 1:
            factor *= float(tensors[word].ravel()[0])
        else:
            factor *= overrides.numbers("encoding", word.removesuffix("pi") or "1", (1,))[0]
            factor *= math.pi if word.endswith("pi") else 1
    return factor
