"""Opens a network file, and remembers a user's answers about it."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.neural import overrides as settings
from gridhop.neural.answers import recall, store
from gridhop.neural.network import Fact, Network
from gridhop.steps import Steps, finish

if TYPE_CHECKING:  # the readers are imported on first use, to keep `import gridhop` quick
    from gridhop.neural.containers.contents import Contents

PathLike = str | os.PathLike[str]


def is_network(path: PathLike) -> bool:
    """Whether the file starts as one of the containers that networks come in."""
    from gridhop.neural import containers

    return containers.announces_itself(Path(path))


def load_network(path: PathLike, **overrides: Any) -> Network:
    """Open a checkpoint without running any code from it, guessing what it does not say.

    `OVERRIDES` lists the settings. They take precedence over answers stored by `remember`.
    A guess that may be wrong comes with a `GridhopWarning`.
    """
    network = finish(_opening(Path(path), _answers(Path(path), settings.as_text(overrides))))
    for caveat in network.warnings:
        warnings.warn(f"{path}: {caveat}", GridhopWarning, stacklevel=2)
    return network


def load_steps(path: PathLike, **overrides: Any) -> Steps[Network]:
    """`load_network` in short steps, with the network's `warnings` left for the caller to show.

    As in `remember`, an override of None sets aside what is stored for it.
    """
    network = yield from _opening(Path(path), _answers(Path(path), overrides))
    yield from network.measuring()
    return network


def remember(path: PathLike, **overrides: Any) -> Path:
    """Store overrides beside the model for later loads, and return the file that holds them.

    They are added to those stored before; None forgets one. Answers that do not load are refused.
    """
    if settings.as_text(overrides):
        finish(_opening(Path(path), _answers(Path(path), overrides)))
    return store_answers(path, **overrides)


def store_answers(path: PathLike, **overrides: Any) -> Path:
    """`remember`, for answers that are known to load."""
    return store(Path(path), _answers(Path(path), overrides))


def _answers(path: Path, overrides: Mapping[str, Any]) -> dict[str, str]:
    kept = {
        name: text for name, text in recall(path, settings.as_text).items() if name not in overrides
    }
    return _merged(kept, settings.as_text(overrides))


def _opening(path: Path, given: dict[str, str]) -> Steps[Network]:
    from gridhop.neural import containers

    try:
        return (yield from _rebuilding((yield from containers.reading(path)), given, path))
    except GridhopError as error:
        raise GridhopError(f"{path}: {error}") from error


def from_contents(contents: "Contents", given: dict[str, str], path: Path | None = None) -> Network:
    return finish(_rebuilding(contents, given, path))


def _rebuilding(contents: "Contents", given: dict[str, str], path: Path | None) -> Steps[Network]:
    from gridhop.neural import guessing, storage
    from gridhop.neural.containers.contents import damaged

    if storage.is_ours(contents):
        return adjusted(Network.from_contents(contents), given)
    steps = guessing.guess(contents, given, path)
    while True:
        with damaged(contents.container):  # for each step, since it sets NumPy's global state
            try:
                next(steps)
            except StopIteration as end:
                network: Network = end.value
                return network
        yield None


def adjusted(network: Network, given: Mapping[str, str]) -> Network:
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
    # Whoever sets every guess has looked at the shape.
    confirmed = given and network.warnings and not network.guesses.keys() - {"latent"}
    return replace(network, warnings=()) if confirmed else network


def _merged(stored: dict[str, str], given: dict[str, str]) -> dict[str, str]:
    """A new activation outdates a stored frequency, and the other way round."""
    outdated = {"activation"} if "omega" in given else set()
    outdated |= {"omega"} if given.get("activation", "sine") != "sine" else set()
    return {name: text for name, text in stored.items() if name not in outdated} | given
