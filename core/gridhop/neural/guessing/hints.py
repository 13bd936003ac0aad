"""What a checkpoint's settings, layer objects and side files say about its network."""

import math
import re
from pathlib import Path
from typing import Any

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.activations import Activation
from gridhop.neural.containers.contents import Contents, Module
from gridhop.neural.guessing import configs

_ACTIVATION_KEY = r"(hidden_)?(act|activation|nonlinearity|nl)(_?(fn|func|function|type|name))?"
_OMEGA_KEY = r"((first|hidden)_)?(omega(_?0)?|w0|ww)(_(initial|first|hidden))?"
_OTHER_SECTION = re.compile(r"(colou?r|rgb|rendering|radiance|texture)\w*\.", re.I)
_PARAMETERS = {"leaky_relu": "negative_slope", "elu": "alpha", "softplus": "beta"}


class Hints:
    """Settings by dotted name. Only the last part of a name is matched, in lower case."""

    def __init__(self, contents: Contents, path: Path | None) -> None:
        self.contents = contents
        self.settings = (configs.settings_near(path) if path else {}) | contents.settings
        for name, tensor in contents.tensors.items():
            if 0 < tensor.size <= 6 and tensor.dtype.kind != "c":
                values = tensor.ravel().tolist()
                self.settings |= dict(configs.flattened(values if tensor.ndim else values[0], name))
        # A colour network has settings of its own, and a list of one is as good as its item.
        names = {
            k: k.removesuffix(".0") if f"{k[:-1]}1" not in self.settings else k
            for k in self.settings
        }
        self._leaves = [
            (names[name].rpartition(".")[2].lower(), value)
            for name, value in self.settings.items()
            if not _OTHER_SECTION.search(name)
        ]

    def values(self, pattern: str) -> list[Any]:
        key = re.compile(pattern)
        return [value for name, value in self._leaves if key.fullmatch(name)]

    def numbers(self, pattern: str) -> list[float]:
        return [n for value in self.values(pattern) if (n := _number(value)) is not None]

    def activations(self) -> dict[str, bool]:
        """The activations mentioned anywhere, each with whether its parameter is known too."""
        found = {}
        for text in dict.fromkeys(map(str, self.values(_ACTIVATION_KEY))):
            name, _, number = text.removesuffix("()").rpartition("nn.")[2].partition(":")
            if Activation.known(name):
                activation, certain = self._with_parameter(name, _number(number))
                found[str(activation)] = certain
        for name, module in self.contents.modules.items():
            if not _OTHER_SECTION.search(name) and (described := self.activation_of(module)):
                found[str(described[0])] = described[1]
        found.pop("none", None)
        return found

    def activation_of(self, module: Module) -> tuple[Activation, bool] | None:
        """The activation that a layer object is, and whether its parameter is known."""
        if not Activation.known(module.kind) or module.kind.lower() in ("linear", "identity"):
            return None
        if module.attributes.get("approximate") == "tanh":
            return Activation("gelu_tanh"), True
        name = Activation.parse(module.kind).name
        parameter = _number(module.attributes.get(_PARAMETERS.get(name, "")))
        for text in self.values("activation") if parameter is None else ():  # TorchScript's code
            if str(text).startswith(f"{name}:"):
                parameter = _number(text.partition(":")[2])
        return self._with_parameter(name, parameter)

    def _with_parameter(self, name: str, parameter: float | None) -> tuple[Activation, bool]:
        name = Activation.parse(name).name
        if name not in _PARAMETERS:
            return Activation(name), name != "sine"
        if parameter is None:
            parameter = next(iter(self.numbers(f"(softplus_)?{_PARAMETERS[name]}")), None)
        if parameter is None or parameter <= 0:
            return Activation(name), name == "elu"
        return Activation.parse(f"{name}:{parameter}"), True

    def omega(self) -> tuple[float, float] | None:
        """The first layer's frequency and the later layers'."""
        every = self.numbers(_OMEGA_KEY)
        first = self.numbers(r"first_omega.*|(omega.*|w0)_(initial|first)") or every
        if self.numbers("ww") or not self.contents.modules:
            every = self.numbers(r"hidden_omega.*|ww|.*_hidden") or self.numbers("w0") or every
            first = first if first[:1] != every[:1] else self.numbers("w0") or first
        return (first[0], every[-1]) if first and min(first[0], every[-1]) > 0 else None

    def domain(self) -> str | None:
        names = "domain|bounds|aabb|bbox|bounding_box|grid_boundary"
        key = re.compile(rf"(?:^|\.)(?:{names})(?:\.\d){{1,2}}$")
        corners = [_number(value) for name, value in self.settings.items() if key.search(name)]
        try:
            return overrides.show_domain(overrides.parse_domain(",".join(map(str, corners))))
        except GridhopError:
            return None  # whatever these are, they are not a box

    def setting(self, ending: str) -> float | None:
        """The number whose dotted name ends so."""
        found = (
            _number(v) for name, v in self.settings.items() if f".{name}".endswith(f".{ending}")
        )
        return next((number for number in found if number is not None), None)


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and abs(number) < 1e9 else None
