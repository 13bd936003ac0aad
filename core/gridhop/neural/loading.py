"""Opens a network file, and remembers a user's answers about it."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridhop.errors import GridhopError
from gridhop.neural import overrides as settings
from gridhop.neural.network import Fact, Network

if TYPE_CHECKING:  # the readers are imported on first use, to keep `import gridhop` quick
    from gridhop.neural.containers.contents import Contents

_ANSWERS_VERSION = 1

PathLike = str | os.PathLike[str]


def is_network(path: PathLike) -> bool:
    """Whether the file starts as one of the containers that networks come in."""
    from gridhop.neural import containers

    return containers.announces_itself(Path(path))


def load_network(path: PathLike, **overrides: Any) -> Network:
    """Open a checkpoint without running any code from it, guessing what it does not say.

    `OVERRIDES` lists the settings. They take precedence over answers stored by `remember`.
    """
    file = Path(path)
    given = settings.as_text(overrides)
    return _load(file, _merged(_recall(file), given))


def remember(path: PathLike, **overrides: Any) -> Path:
    """Store overrides beside the model for later loads, and return the file that holds them.

    They are added to those stored before; None forgets one. Answers that do not load are refused.
    """
    file = Path(path)
    given = settings.as_text(overrides)
    answers = _merged({k: v for k, v in _recall(file).items() if k not in overrides}, given)
    if given:
        _load(file, answers)
    target = _answers_file(file)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        text = json.dumps({"version": _ANSWERS_VERSION, "overrides": answers}, indent=2)
        draft.write_text(text + "\n", "utf-8")
        draft.replace(target)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise GridhopError(f"cannot write {target}: {error.strerror}") from error
    return target


def _load(path: Path, given: dict[str, str]) -> Network:
    from gridhop.neural import containers

    try:
        return from_contents(containers.read_file(path), given, path)
    except GridhopError as error:
        raise GridhopError(f"{path}: {error}") from error


def from_contents(contents: "Contents", given: dict[str, str], path: Path | None = None) -> Network:
    from gridhop.neural import guessing, storage
    from gridhop.neural.containers.contents import damaged

    if storage.is_ours(contents):
        return _adjusted(Network.from_contents(contents), given)
    with damaged(contents.container):
        return guessing.guess(contents, given, path)


def _adjusted(network: Network, given: dict[str, str]) -> Network:
    """A saved network with overrides. Its layers are settled, but not how it is read."""
    for name, text in given.items():
        facts = {**network.facts, name: Fact(text, "set")}
        if name == "latent":
            network = network.with_latent(text)
        elif name == "slope":
            network = replace(network, given_slope=settings.parse_slope(text))
        elif name == "sign":
            network = replace(network, sign=settings.parse_sign(text), facts=facts)
        elif name == "level":
            network = replace(network, level=settings.parse_level(text), facts=facts, measured=None)
        elif name == "domain":
            domain = settings.parse_domain(text)
            network = replace(network, domain=domain, facts=facts, measured=None)
        elif name in network.facts and network.facts[name].value == text:
            network = replace(network, facts=facts)
        else:
            raise GridhopError(
                f"`{name}` is settled in a network that Gridhop saved; set it on the original file"
            )
    return network


def _merged(stored: dict[str, str], given: dict[str, str]) -> dict[str, str]:
    """A new activation outdates a stored frequency, and the other way round."""
    outdated = {"activation"} if "omega" in given else set()
    outdated |= {"omega"} if given.get("activation", "sine") != "sine" else set()
    return {name: text for name, text in stored.items() if name not in outdated} | given


def _answers_file(path: Path) -> Path:
    return path.parent / f"{path.name}.gridhop.json"


def _recall(path: Path) -> dict[str, str]:
    side = _answers_file(path)
    try:
        if not side.is_file():
            return {}
        stored = json.loads(side.read_bytes())
        if stored["version"] > _ANSWERS_VERSION:
            raise GridhopError("a newer Gridhop wrote it")
        return settings.as_text(dict(stored["overrides"]))
    except (OSError, ValueError, KeyError, TypeError, RecursionError, GridhopError) as error:
        raise GridhopError(f"{side} cannot be used ({error}); mend or delete it") from error
