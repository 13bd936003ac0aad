"""Groups a file's tensors into dense layers and norms, by the names that frameworks give them."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Array, Contents

_ROLES = {
    "parametrizations.weight.original0": "gain",  # weight norm, in its two spellings
    "parametrizations.weight.original1": "direction",
    "weight_g": "gain",
    "weight_v": "direction",
    "parametrizations.weight.original": "unscaled",  # spectral norm, likewise
    "parametrizations.weight.0._u": "left",
    "parametrizations.weight.0._v": "direction",
    "weight_orig": "unscaled",
    "weight_u": "left",
    "running_mean": "mean",
    "moving_mean": "mean",
    "running_var": "variance",
    "moving_variance": "variance",
    "c": "bound",  # a Lipschitz layer's
    "gamma": "weight",
    "beta": "bias",
}
_NAMED = re.compile(rf"(?:(.*)\.)?({'|'.join(map(re.escape, _ROLES))})")
# As in fc1.weight, dense.kernel, W0, biases.2 or layer3_b.
_PLAIN = re.compile(r"(.*)(?<![A-Za-z])(weights?|kernel|[WwA]|bias|biases|b)([._]?\d*)")


@dataclass(eq=False)
class Dense:
    name: str
    weight: Array  # (outputs, inputs)
    bias: Array | None
    tensors: list[str]

    @property
    def inputs(self) -> int:
        return int(self.weight.shape[1])

    @property
    def outputs(self) -> int:
        return int(self.weight.shape[0])

    def __call__(self, x: Features) -> Features:
        return x.linear(self.weight, self.bias)


@dataclass(eq=False)
class Norm:
    """Batch norm if `parts` has a mean and a variance, else layer norm."""

    name: str
    parts: dict[str, Array]
    epsilon: float
    tensors: list[str]

    @property
    def kind(self) -> str:
        return "batch norm" if "variance" in self.parts else "layer norm"

    def fits(self, width: int) -> bool:
        return all(part.size == width for part in self.parts.values())

    def __call__(self, x: Features) -> Features:
        if "variance" in self.parts:
            spread = np.sqrt(self.parts["variance"].astype(np.float64) + self.epsilon)
            x = x.shifted(-self.parts.get("mean", np.zeros(1))).scaled(1 / spread)
        else:
            x = x.apply("normalize", self.epsilon)
        return x.scaled(self.parts.get("weight", 1.0)).shifted(self.parts.get("bias", 0.0))


Layer = Dense | Norm


def stores_inputs_first(contents: Contents) -> bool:
    """Whether matrices are named as by the frameworks that compute `x @ W`."""
    return any(name.endswith(("kernel", ".A")) for name in contents.tensors)


def find_layers(contents: Contents, inputs_first: bool) -> list[Layer]:
    """The layers in the file's order."""
    groups: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for name, module in contents.modules.items():
        if module.kind in ("Linear", "LayerNorm") or module.kind.startswith("BatchNorm"):
            groups[name] = {}  # keeps their order, and finds a layer norm that has no weights
    previous = ""
    for name, tensor in contents.tensors.items():
        if tensor.dtype.kind != "f" or not tensor.size:
            continue
        if named := _NAMED.fullmatch(name):
            groups[named[1] or ""][_ROLES[named[2]]] = name
        elif plain := _PLAIN.fullmatch(name):
            layer = (plain[1] + plain[3].lstrip("._")).strip("._")
            groups[layer]["bias" if plain[2].startswith("b") else "weight"] = name
        elif re.fullmatch(r"arr_\d+", name):  # a bare list: each matrix, then its biases
            previous = name if tensor.ndim == 2 else previous
            groups[previous]["weight" if tensor.ndim == 2 else "bias"] = name
    layers = (_layer(name, roles, contents, inputs_first) for name, roles in groups.items())
    return [layer for layer in layers if layer]


def _layer(name: str, roles: dict[str, str], contents: Contents, flip: bool) -> Layer | None:
    parts = {role: contents.tensors[tensor] for role, tensor in roles.items()}
    names = list(roles.values())
    weight = _weight(name, parts)
    if weight is not None and weight.ndim >= 2 and weight.size == np.prod(weight.shape[:2]):
        matrix = weight.reshape(weight.shape[:2])  # a 1×1 convolution is a dense layer
        return Dense(name, matrix.T if flip else matrix, parts.get("bias"), names)
    module = contents.modules.get(name)
    bare = module is not None and module.kind == "LayerNorm"
    if "variance" in parts or bare or (weight is not None and weight.ndim == 1 and len(weight) > 1):
        usual = 1e-3 if contents.container.startswith("Keras") else 1e-5
        return Norm(
            name, parts, float(module.attributes.get("eps", usual) if module else usual), names
        )
    return None


def _weight(name: str, parts: dict[str, Array]) -> Array | None:
    if {"unscaled", "left", "direction"} <= parts.keys():
        unscaled = parts["unscaled"].astype(np.float64)
        stretch = parts["left"] @ unscaled.reshape(len(unscaled), -1) @ parts["direction"]
        return np.asarray(unscaled / stretch)
    if {"gain", "direction"} <= parts.keys():
        direction, gain = parts["direction"].astype(np.float64), parts["gain"]
        sides = gain.shape + (1,) * (direction.ndim - gain.ndim)
        if len(sides) > direction.ndim or any(
            side not in (1, full) for side, full in zip(sides, direction.shape, strict=True)
        ):
            raise GridhopError(f"layer '{name}' has gains {gain.shape} for {direction.shape}")
        axes = tuple(axis for axis, side in enumerate(sides) if side == 1)
        length = np.sqrt((direction**2).sum(axes, keepdims=True))
        return np.asarray(direction * gain.reshape(sides) / np.maximum(length, 1e-30))
    if "bound" in parts and parts["bound"].size == 1 and parts.get("weight", np.zeros(0)).ndim == 2:
        rows = np.abs(parts["weight"]).sum(1, keepdims=True, dtype=np.float64)
        limit = np.logaddexp(0, parts["bound"].ravel()[0])
        return np.asarray(parts["weight"] * np.minimum(limit / np.maximum(rows, 1e-30), 1))
    return parts.get("weight")


def check_finite(contents: Contents, names: frozenset[str]) -> None:
    for name, tensor in contents.tensors.items():
        if name in names and tensor.size <= 1 << 24 and not np.isfinite(tensor).all():
            raise GridhopError(
                f"'{name}' holds NaN or infinite weights; the training may have diverged"
            )
