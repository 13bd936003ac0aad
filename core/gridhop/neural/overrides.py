"""What a user may set when loading a network, each as a value or as text."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhop.errors import GridhopError, suggest
from gridhop.neural.graph import Floats
from gridhop.neural.probe import Domain

OVERRIDES: Mapping[str, str] = {
    "activation": "relu, leaky_relu:0.2, elu, gelu, silu, softplus:100, tanh, sine, ...",
    "omega": "A sine network's frequency: 30, or the first layer's and the others' as 30,1",
    "encoding": "What the first layer is given: none, or terms such as x,sin,cos:6:pi",
    "skip": "How the input rejoins a later layer: hidden,input or input,hidden; may end in /sqrt2",
    "residual": "Layers in a residual block, and where its input is added: none, 2:before, 1:after",
    "norm": "Where batch or layer norm stands: before or after the activation",
    "layers": "The names of the layers to run, in order; * matches any text, as in sdf_net.*",
    "output": "Which output is the field, counted from 0; or min for the union of them all",
    "final": "The function after the last layer: none, tanh, sigmoid, sine, ...",
    "latent": "A stored code's index, a blend of two such as 0:5:0.25, or the code's numbers",
    "latent_order": "Whether the latent code comes first or last in the input; may end in ,encoded",
    "scale": "Multiplies the point before the network sees it, and divides the output",
    "sign": "1 if the inside is below the level (a distance), -1 if above (an occupancy)",
    "level": "The raw value at the surface",
    "domain": "The box to mesh: 1 for ±1, low,high for a cube, or the six numbers of two corners",
    "slope": "A bound on the gradient of the raw value (λ); more is safer and slower",
    "grid": "A feature grid's settings where no config states them, such as base=16,finest=2048",
}


def as_text(overrides: Mapping[str, Any]) -> dict[str, str]:
    """Overrides in the one form that is parsed and stored. None and "" mean not set."""
    for name in overrides:
        if name not in OVERRIDES:
            raise GridhopError(f"unknown network setting '{name}'; {suggest(name, OVERRIDES)}")
    texts = {name: _text(name, value) for name, value in overrides.items() if value is not None}
    return {name: text for name, text in texts.items() if text}


def _text(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if hasattr(value, "detach"):  # a torch tensor
        value = value.detach().cpu().numpy()
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iufU" or not array.size:
        raise GridhopError(f"{name} cannot be {value!r}. {OVERRIDES[name]}")
    if name == "latent" and array.ndim:
        array = array.astype(float)  # [1] is a code, where 1 is an index
    return ",".join(map(str, array.ravel().tolist()))


def numbers(name: str, text: str, counts: tuple[int, ...] = ()) -> list[float]:
    """Finite numbers between commas or spaces, as many as one of `counts`."""
    try:
        values = [float(word) for word in text.translate(str.maketrans(",()[]", " " * 5)).split()]
    except ValueError:
        values = []
    usable = values and all(math.isfinite(v) and abs(v) < 1e30 for v in values)
    if not usable or (counts and len(values) not in counts):
        raise invalid(name, text)
    return values


def invalid(name: str, text: str) -> GridhopError:
    return GridhopError(f"{name} cannot be '{text[:60]}'. {OVERRIDES[name]}")


def show(*values: float) -> str:
    """Numbers as short text that parses back to the same ones."""
    return ",".join(repr(float(value)).removesuffix(".0") for value in values)


def parse_level(text: str) -> float:
    return numbers("level", text, (1,))[0] + 0.0


def parse_sign(text: str) -> float:
    sign = numbers("sign", text, (1,))[0]
    if abs(sign) != 1:
        raise invalid("sign", text)
    return sign


def parse_slope(text: str) -> float:
    slope = numbers("slope", text, (1,))[0]
    if slope <= 0:
        raise GridhopError(f"slope must be above 0, not {text}")
    return slope


def parse_domain(text: str) -> Domain:
    values = numbers("domain", text, (1, 2, 6))
    if len(values) == 1:
        values = [-values[0], values[0]]
    if len(values) == 2:
        values = [values[0]] * 3 + [values[1]] * 3
    if not all(low < high for low, high in zip(values[:3], values[3:], strict=True)):
        raise GridhopError(f"domain '{text}' is empty: its low corner must be below its high one")
    return (values[0], values[1], values[2]), (values[3], values[4], values[5])


def show_domain(domain: Domain) -> str:
    low, high = domain
    return show(low[0], high[0]) if len({*low}) == len({*high}) == 1 else show(*low, *high)


def latent_code(latent: Any, size: int, codes: Floats) -> tuple[Floats, str]:
    """The code that a `latent` override names, and the override as text."""
    text = _text("latent", latent)
    if not size:
        raise GridhopError("this network takes no latent code")
    if text.count(":") == 2:
        first, second, amount = text.split(":")
        t = numbers("latent", amount, (1,))[0]
        code = (1 - t) * _stored(first, codes) + t * _stored(second, codes)
    elif text.removeprefix("-").isdecimal():
        code = _stored(text, codes)
    else:
        code = np.array(numbers("latent", text))
        if len(code) != size:
            raise GridhopError(f"the latent code needs {size} numbers, and has {len(code)}")
    return code.astype(np.float32), text


def _stored(index: str, codes: Floats) -> Any:
    if not len(codes):
        raise GridhopError(
            f"latent {index} names a stored code, but no file of codes lies beside the model; "
            "give the code's numbers instead"
        )
    if not (index.strip().isdecimal() and len(index) < 12 and int(index) < len(codes)):
        raise GridhopError(f"there is no latent code {index}: choose from 0 to {len(codes) - 1}")
    return codes[int(index)].astype(np.float64)
