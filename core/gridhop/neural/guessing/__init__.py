"""From a file's contents to a network.

What the names, shapes and side files say is read. What they leave open is put as questions, and
the answers that make the field most like a distance to a closed surface are taken as guesses.
"""

import warnings
from pathlib import Path

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.neural import exact, grids
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.containers.contents import Contents
from gridhop.neural.guessing import chains, stack
from gridhop.neural.guessing.candidate import Candidate
from gridhop.neural.guessing.hints import Hints
from gridhop.neural.guessing.search import Result
from gridhop.neural.layers import Dense, check_finite, find_layers, stores_inputs_first
from gridhop.neural.network import Network

_BETWEEN_LAYERS = ("activation", "omega", "skip", "norm", "layers")
_MAX_BODIES = 6


def guess(contents: Contents, given: Choice, path: Path | None = None) -> Network:
    hints = Hints(contents, path)
    bodies = _bodies(contents, hints, given)
    tried: list[tuple[float, Candidate, Result]] = []
    errors = []
    for body in bodies:
        # A less likely body could not make up for its cost.
        if any(result.plausible and loss < body.cost + 0.1 for loss, _, result in tried):
            break
        check_finite(contents, body.tensors)
        try:
            candidate = Candidate(body, hints, given, path)
            result = candidate.search()
        except GridhopError as error:
            errors.append(error)
            if body.cost + 0.5 < min(other.cost for other in bodies[1:] or bodies):
                break  # the rest are colour networks and the like, and no stand-in for this one
            continue
        tried.append((result.loss + body.cost, candidate, result))
    if not tried:
        raise errors[0]
    _, candidate, result = min(tried, key=lambda t: (not t[2].plausible, t[0]))
    if not result.plausible:
        if errors:
            raise errors[0]
        _doubt(candidate, result, given)
    return candidate.network(result)


def _bodies(contents: Contents, hints: Hints, given: Choice) -> list[Body]:
    restated = [name for name in _BETWEEN_LAYERS if name in given]
    if body := exact.body(contents, restated):
        return [body]
    if found := grids.bodies(contents, hints.settings, given):
        return found
    usual = stores_inputs_first(contents)
    errors = []
    for inputs_first in (usual, not usual):
        layers = find_layers(contents, inputs_first)
        count = sum(isinstance(layer, Dense) for layer in layers)
        if not count:
            found = ", ".join(f"{k} {t.shape}" for k, t in list(contents.tensors.items())[:4])
            raise GridhopError(f"it holds no network's layers; found: {found or 'no tensors'}")
        try:
            options = chains.chosen(layers, given["layers"]) if "layers" in given else None
            options = options or chains.find(layers)
            bodies = [stack.body(chain, hints, given) for chain in options[:_MAX_BODIES]]
        except GridhopError as error:
            errors.append(error)
            continue
        for chain, body in zip(options, bodies, strict=False):
            if len(options) > 1 or len(chain.layers) < len(layers) or "layers" in given:
                body.questions["layers"] = Question({",".join(x.name for x in chain.layers): 0.0})
        return bodies
    raise errors[0]


def _doubt(candidate: Candidate, result: Result, given: Choice) -> None:
    """Refuse a guess that shows noise; a network that is known for certain is only doubted."""
    guessed = candidate.guessed(result)
    unknown = [name for name in ("activation", "omega", "encoding") if name in guessed]
    found = "is not like a shape" if result.verdict.has_surface else "has no surface"
    if unknown:
        names = ", ".join(f"`{name}`" for name in unknown)
        latent = ", or `latent` if it takes a code" * (
            "encoding" in unknown and "latent" not in given
        )
        raise GridhopError(
            f"found {candidate.body.summary}, but its field {found} with any usual "
            f"{' or '.join(unknown)}. Set {names}{latent}; and `level` or `domain` if the surface "
            "is not at 0 within -1 to 1"
        )
    if not result.verdict.has_surface or {"skip", "norm", "layers", "output"} & {*guessed}:
        warnings.warn(
            f"the network's field {found} at level {result.verdict.level:g} in the domain "
            f"{result.choice['domain']}; check `level`, `domain` and the other settings",
            GridhopWarning,
            stacklevel=5,
        )
