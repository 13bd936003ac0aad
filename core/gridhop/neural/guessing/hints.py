"""What a checkpoint's settings, layer objects and side files say about its network."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.activations import Activation
from gridhop.neural.containers.contents import Contents, Module

_CONFIGS = ("specs.json", "config.json", "args.json", "config.yaml", "hparams.yaml", "args.txt")
_MAX_CONFIG_BYTES = 1 << 20
_ASSIGNMENT = re.compile(r"^[ \t]*(\w+)[ \t]*[:=][ \t]*[\"']?([\w.+-]+)", re.M)
_ACTIVATION_KEY = r"(hidden_)?(act|activation|nonlinearity|nl)(_?(fn|func|function|type|name))?"
_OMEGA_KEY = r"((first|hidden)_)?(omega(_?0)?|w0|ww)(_(initial|first|hidden))?"
_PARAMETERS = {"leaky_relu": "negative_slope", "elu": "alpha", "softplus": "beta"}


class Hints:
    """Settings by dotted name. Only the last part of a name is matched, in lower case."""

    def __init__(self, contents: Contents, path: Path | None) -> None:
        self.contents = contents
        self.settings = dict(contents.settings)
        for side in _side_files(path) if path else ():
            self.settings = _read_config(side) | self.settings
        for name, tensor in contents.tensors.items():
            if 0 < tensor.size <= 6:
                values = tensor.ravel().tolist()
                self.settings |= dict(_flattened(values if tensor.ndim else values[0], name))
        self._leaves = [(k.rpartition(".")[2].lower(), v) for k, v in self.settings.items()]

    @property
    def is_deepsdf(self) -> bool:
        return "deep_sdf_decoder" in self.values("networkarch")

    def values(self, pattern: str) -> list[Any]:
        key = re.compile(pattern)
        return [value for name, value in self._leaves if key.fullmatch(name)]

    def numbers(self, pattern: str) -> list[float]:
        return [n for value in self.values(pattern) if (n := _number(value)) is not None]

    def activations(self) -> dict[str, bool]:
        """The activations mentioned anywhere, each with whether its parameter is known too."""
        found = {"relu": True} if self.is_deepsdf else {}
        for text in dict.fromkeys(map(str, self.values(_ACTIVATION_KEY))):
            name, _, number = text.removesuffix("()").rpartition("nn.")[2].partition(":")
            if Activation.known(name):
                activation, certain = self._with_parameter(name, _number(number))
                found[str(activation)] = certain
        for module in self.contents.modules.values():
            if described := self.activation_of(module):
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
        key = re.compile(r"(?:^|\.)(?:domain|bounds|aabb|bbox|bounding_box)(?:\.\d){1,2}$")
        corners = [_number(value) for name, value in self.settings.items() if key.search(name)]
        try:
            return overrides.show_domain(overrides.parse_domain(",".join(map(str, corners))))
        except GridhopError:
            return None  # whatever these are, they are not a box


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and abs(number) < 1e9 else None


def _side_files(path: Path) -> list[Path]:
    own = [f"{path.stem}{end}" for end in (".specs.json", ".json", ".yaml", ".yml", ".conf")]
    found = [path.parent / name for name in (*own, *_CONFIGS)]
    found.append(path.absolute().parent.parent / "specs.json")  # DeepSDF's experiment folder
    return [side for side in found if side != path and _small_file(side)]


def _small_file(path: Path) -> bool:
    try:
        return path.is_file() and path.stat().st_size <= _MAX_CONFIG_BYTES
    except OSError:
        return False  # a name that is too long, or a folder that we may not read


def _read_config(path: Path) -> dict[str, Any]:
    try:
        text = path.read_text("utf-8", errors="replace")
    except OSError as error:
        raise GridhopError(f"'{path.name}' beside it cannot be read: {error.strerror}") from error
    try:
        return dict(_flattened(json.loads(text), ""))
    except (ValueError, RecursionError):  # YAML, HOCON and argument lists all assign by the line
        return dict(_ASSIGNMENT.findall(text))


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flattened(item, f"{name}.{key}")
    else:
        yield name, value
