"""Activation functions by the names that people use, in terms of the graph's operations."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from gridhop.errors import GridhopError, suggest
from gridhop.neural.builder import Features


def _gated(x: Features, gate: Features) -> Features:
    return x.combine("multiply", gate)


def _gelu(x: Features, _: float) -> Features:
    x.value()  # used twice
    return _gated(x, x.scaled(math.sqrt(0.5)).apply("erf").shifted(1)).scaled(0.5)


def _gelu_tanh(x: Features, _: float) -> Features:
    inner = _gated(x, _gated(x, x).scaled(0.044715).shifted(1))
    return _gated(x, inner.scaled(math.sqrt(8 / math.pi)).apply("sigmoid"))


# name: (definition, default parameter or None if it takes none)
_KINDS: dict[str, tuple[Callable[[Features, float], Features], float | None]] = {
    "none": (lambda x, _: x, None),
    "relu": (lambda x, _: x.apply("relu"), None),
    "leaky_relu": (lambda x, slope: x.apply("leaky_relu", slope), 0.01),
    "elu": (lambda x, alpha: x.apply("elu", alpha), 1.0),
    "selu": (lambda x, _: x.apply("elu", 1.6732632423543772).scaled(1.0507009873554805), None),
    "gelu": (_gelu, None),
    "gelu_tanh": (_gelu_tanh, None),
    "silu": (lambda x, _: _gated(x, x.apply("sigmoid")), None),
    "mish": (lambda x, _: _gated(x, x.apply("softplus").apply("tanh")), None),
    "softplus": (lambda x, beta: x.scaled(beta).apply("softplus").scaled(1 / beta), 1.0),
    "tanh": (lambda x, _: x.apply("tanh"), None),
    "sigmoid": (lambda x, _: x.apply("sigmoid"), None),
    "sine": (lambda x, omega: x.scaled(omega).apply("sin"), 1.0),
}
_ALIASES = {"sin": "sine", "siren": "sine", "swish": "silu", "leakyrelu": "leaky_relu"}
_ALIASES |= {"linear": "none", "identity": "none"}


@dataclass(frozen=True)
class Activation:
    """As text: `relu`, or with a parameter, `softplus:100`."""

    name: str
    parameter: float | None = None

    @staticmethod
    def known(name: str) -> bool:
        return _ALIASES.get(name.lower(), name.lower()) in _KINDS

    @staticmethod
    def parse(text: str) -> "Activation":
        name, _, number = text.strip().lower().replace("-relu", "_relu").partition(":")
        name = _ALIASES.get(name, name)
        if name not in _KINDS:
            raise GridhopError(f"unknown activation '{name}'; {suggest(name, _KINDS)}")
        if not number:
            return Activation(name)
        if _KINDS[name][1] is None:
            raise GridhopError(f"the activation '{name}' takes no parameter")
        try:
            parameter = float(number)
        except ValueError:
            parameter = math.nan
        if not math.isfinite(parameter) or (name == "softplus" and parameter <= 0):
            raise GridhopError(f"'{number}' is not a usable parameter for {name}")
        return Activation(name, None if parameter == _KINDS[name][1] else parameter)

    def __call__(self, x: Features) -> Features:
        define, default = _KINDS[self.name]
        return define(x, (default or 0.0) if self.parameter is None else self.parameter)

    def __str__(self) -> str:
        return self.name if self.parameter is None else f"{self.name}:{self.parameter:.9g}"
