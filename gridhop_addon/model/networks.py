"""Networks inside the .blend: each is a text block that carries the weights as a property."""

import hashlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Object

from gridhop import GridhopError
from gridhop.neural import OVERRIDES, Network, load_network, loading, remember
from gridhop.neural.containers import safetensors

from . import declared, tree

_NOTE = "This block holds the weights of a Gridhop neural shape. Deleting it loses them.\n"
_KEPT = 32  # decoded networks

_decoded: dict[str, Network] = {}
_filling: set[int] = set()  # shapes whose fields are being filled in, not edited


def store(obj: Object, network: Network) -> None:
    """Give a shape this network, and pick the latent code that it has."""
    neural = tree.data(obj).neural
    _embed(obj, network)
    picked = network.facts["latent"].value if network.latent_codes else ""
    first, second, mix = picked.split(":") if picked.count(":") == 2 else (picked, picked, "0")
    if first.isdecimal():
        neural.latent, neural.latent_blend = int(first), float(mix)
        neural.latent_to = int(second) if float(mix) else (int(first) + 1) % network.latent_codes
    neural.use_latents = first.isdecimal()


def set_source(obj: Object, path: Path) -> None:
    """Note the file that the stored network came from, and the answers that it was read with."""
    neural = tree.data(obj).neural
    _filling.add(obj.session_uid)
    try:
        neural.filepath = str(path)
        for name, fact in stored(obj).facts.items():
            if fact.source == "set" and name in OVERRIDES and name != "latent":
                setattr(neural.overrides, name, fact.value)
        if slope := stored(obj).given_slope:
            neural.overrides.slope = f"{slope:g}"
    finally:
        _filling.remove(obj.session_uid)


def _embed(obj: Object, network: Network) -> None:
    content = network.to_bytes()
    key = hashlib.sha256(content).hexdigest()
    local = (text for text in bpy.data.texts if not text.library)
    block = next((text for text in local if text.get("gridhop_key") == key), None)
    if block is None:
        block = bpy.data.texts.new(f".{obj.name} weights")
        block.use_fake_user = False
        block.write(_NOTE)
        block["gridhop_key"], block["gridhop_network"] = key, content
    tree.data(obj).neural.weights = block


def stored(obj: Object) -> Network:
    block = tree.data(obj.original).neural.weights
    if block is None or "gridhop_network" not in block:
        raise GridhopError("this shape has no weights; choose its file")
    key = block["gridhop_key"]
    if key not in _decoded:
        if len(_decoded) >= _KEPT:
            del _decoded[next(iter(_decoded))]
        _decoded[key] = Network.from_bytes(block["gridhop_network"])
    return _decoded[key]


def read(obj: Object) -> Network:
    """The network with the latent code of the current frame."""
    neural = tree.data(obj).neural
    if neural.problem:
        raise GridhopError(neural.problem)
    network = stored(obj)
    if not (neural.use_latents and network.latent_codes):
        return network
    mix = declared.decimal(neural.latent_blend)
    code = f"{neural.latent}:{neural.latent_to}:{mix}" if mix else str(neural.latent)
    return _with_latent(network, code)


@lru_cache(maxsize=_KEPT)
def _with_latent(network: Network, code: str) -> Network:
    return network if network.facts["latent"].value == code else network.with_latent(code)


def reload(obj: Object) -> None:
    """Read the network again with the shape's overrides. A failure is kept for the panel."""
    if obj.session_uid in _filling:
        return
    neural = tree.data(obj).neural
    answers = {name: getattr(neural.overrides, name).strip() for name in OVERRIDES}
    try:
        path = Path(bpy.path.abspath(neural.filepath))
        network = _from_file(path, answers) if path.is_file() else _from_blend(obj, answers)
        _embed(obj, network)
        neural.problem = ""
        if answers["latent"]:
            neural.use_latents = False
    except GridhopError as error:
        neural.problem = str(error)
    obj.update_tag()


def _from_file(path: Path, answers: dict[str, str]) -> Network:
    lasting = {name: text for name, text in answers.items() if name != "latent"}
    if any(lasting.values()) or path.with_name(f"{path.name}.gridhop.json").exists():
        try:
            remember(path, **lasting)
        except GridhopError as error:
            if not isinstance(error.__cause__, OSError):
                raise
            print(f"Gridhop: {error}; the answers are kept in the .blend alone")
    return load_network(path, **answers)


def _from_blend(obj: Object, answers: dict[str, str]) -> Network:
    """Sign, level, domain and slope can change without the original file."""
    network, filepath = stored(obj), tree.data(obj).neural.filepath
    given = {name: text for name, text in answers.items() if text}
    try:
        contents: Any = safetensors.read(network.to_bytes())
        return loading.from_contents(contents, given)
    except GridhopError as error:
        missing = f"the file {filepath} is missing, and " if filepath else ""
        raise GridhopError(f"{missing}{error}") from None
