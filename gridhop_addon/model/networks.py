"""Networks inside the .blend: each is a text block that carries the weights as a property."""

import hashlib
import inspect
import time
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import bpy
from bpy.types import Object

from gridhop import GridhopError
from gridhop.host import OVERRIDES, Network, adjusted, load_steps, steps, store_answers

from . import candidates, declared, tree

_NOTE = "This block holds the weights of a Gridhop neural shape. Deleting it loses them.\n"
_KEPT = 32  # decoded networks
_MAX_BYTES = 1 << 30  # a property's size is a 32-bit number, and undo keeps copies
_AT_ONCE = 0.04  # seconds; a longer reading goes on in steps, with its progress shown

_decoded: dict[str, Network] = {}
_filling: set[int] = set()  # shapes whose fields are being filled in, not edited
unfinished: list[steps.Steps[None]] = []  # readings for the operator that shows progress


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


def check(network: Network) -> None:
    if network.table_bytes > _MAX_BYTES:
        raise GridhopError(
            f"the network's grid takes {network.table_bytes / 2**30:.1f} GB, and a .blend holds at "
            "most 1 GB of one; mesh it with the command, and import the mesh"
        )


def set_source(obj: Object, path: Path, offered: str) -> None:
    """Note the stored network's file, the answers that it was read with, and its candidates."""
    _fill(obj, candidates.answers_of(stored(obj)), str(path))
    tree.data(obj).neural.candidates = offered


def _fill(obj: Object, answers: Mapping[str, str], filepath: str) -> None:
    neural = tree.data(obj).neural
    _filling.add(obj.session_uid)
    try:
        neural.filepath = filepath
        for name, text in answers.items():
            setattr(neural.overrides, name, text)
    finally:
        _filling.remove(obj.session_uid)


def _embed(obj: Object, network: Network) -> None:
    check(network)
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


def answers(obj: Object) -> dict[str, str]:
    overrides = tree.data(obj).neural.overrides
    return {name: getattr(overrides, name).strip() for name in OVERRIDES}


def reload(obj: Object) -> None:
    """Read the network again with the shape's overrides. A failure is kept for the panel."""
    if obj.session_uid in _filling:
        return
    reading, deadline = rereading(obj), time.perf_counter() + _AT_ONCE
    waits = bpy.app.background or not bpy.context.window or _called_by_script()
    for _ in reading:
        if not waits and time.perf_counter() > deadline:
            unfinished.append(reading)
            operators: Any = bpy.ops
            operators.gridhop.read_network("INVOKE_DEFAULT", True)
            return


def _called_by_script() -> bool:
    """A script that sets a field expects the new network on its next line; a user can watch."""
    addon, frame = __name__.removesuffix(".model.networks"), inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(addon):
        frame = frame.f_back
    return frame is not None


def rereading(obj: Object) -> steps.Steps[None]:
    neural, given = tree.data(obj).neural, answers(obj)
    problem = "the file was not read to the end; press Read Again"
    try:
        network = yield from _reading(obj, given)
        offered = yield from candidates.describing(network, obj.matrix_basis)
        _embed(obj, network)
        neural.candidates, problem = offered, ""
        if given["latent"]:
            neural.use_latents = False
    except GridhopError as error:
        problem = str(error)
    finally:
        neural.problem = problem
        obj.update_tag()


def choosing(obj: Object, chosen: Mapping[str, str]) -> steps.Steps[None]:
    """Replace the answers with a candidate's. If that fails, the shape stays as it was."""
    neural = tree.data(obj).neural
    given = answers(obj) | dict.fromkeys(candidates.DECIDING, "") | dict(chosen)
    _embed(obj, (yield from _reading(obj, given)))
    _fill(obj, given, neural.filepath)
    neural.problem = ""
    obj.update_tag()


def remember(path: Path, given: Mapping[str, str]) -> None:
    """Keep answers beside the file, but for the latent code, which is one shape's own."""
    lasting = {name: text for name, text in given.items() if name != "latent"}
    if any(lasting.values()) or path.with_name(f"{path.name}.gridhop.json").exists():
        try:
            store_answers(path, **lasting)
        except GridhopError as error:
            if not isinstance(error.__cause__, OSError):
                raise
            print(f"Gridhop: {error}; the answers are kept in the .blend alone")


def _reading(obj: Object, given: dict[str, str]) -> steps.Steps[Network]:
    filepath = tree.data(obj).neural.filepath
    path = Path(bpy.path.abspath(filepath))
    if path.is_file():
        stated = {name: text for name, text in given.items() if text or name != "latent"}
        network = yield from load_steps(path, **stated)
        remember(path, given)
        return network
    try:  # sign, level, domain and slope can change without the original file
        network = adjusted(stored(obj), {name: text for name, text in given.items() if text})
    except GridhopError as error:
        missing = f"the file {filepath} is missing, and " if filepath else ""
        raise GridhopError(f"{missing}{error}") from None
    yield from network.measuring()
    return network
