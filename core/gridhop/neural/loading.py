"""Opens a network file."""

from pathlib import Path
from typing import Any

from gridhop.errors import GridhopError
from gridhop.neural.activations import Activation
from gridhop.neural.builder import Builder
from gridhop.neural.containers import npz, safetensors
from gridhop.neural.containers.contents import Archive, damaged
from gridhop.neural.network import Network
from gridhop.neural.overrides import as_text, parse_slope


def is_network(path: str | Path) -> bool:
    head = Path(path).read_bytes()[:16]
    return head.startswith(b"PK") or safetensors.matches(head)


def remember(path: str | Path, **overrides: Any) -> Path:
    raise GridhopError("remembering answers is not built yet")


def load_network(path: str | Path, **overrides: Any) -> Network:
    given = as_text(overrides)
    data = Path(path).read_bytes()
    if safetensors.matches(data):
        return Network.from_bytes(data)
    with damaged("npz"):
        tensors = npz.read(Archive(data)).tensors
    builder = Builder()
    x = builder.point
    for name in sorted(tensors):
        _, kind, part = name.split(".")
        if part == "A":
            x = x.linear(tensors[name].T, tensors.get(name[:-1] + "b"))
        elif Activation.known(kind):
            x = Activation.parse(kind)(x)
    slope = parse_slope(given["slope"]) if "slope" in given else None
    return Network(builder.finish(x), given_slope=slope)
