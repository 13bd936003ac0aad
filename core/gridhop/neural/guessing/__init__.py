"""From a file's contents to a network, and to how sure that is.

What the names, shapes and side files say is read. What they leave open is put as questions, and
the answers that make the field most like a distance to a closed surface are taken as guesses.

configs, hints        what the settings in and near the file say
families/             what is known of each project's checkpoints
chains, stack         layers → their running order → a graph
questions, statistics what is open between the layers, and how likely each answer is
entry, encodings, latents, domains   likewise before the layers and around them
candidate, search, likeness          trying answers, and scoring their fields
caveats               refusing, warning, and finding rivals
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gridhop.errors import GridhopError
from gridhop.neural import exact, grids
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.containers.contents import Contents
from gridhop.neural.guessing import caveats, chains, families, questions
from gridhop.neural.guessing.candidate import Candidate
from gridhop.neural.guessing.caveats import Reading
from gridhop.neural.guessing.families.recipe import Family
from gridhop.neural.guessing.hints import Hints
from gridhop.neural.layers import Dense, check_finite, find_layers, stores_inputs_first
from gridhop.neural.network import Network, Rival
from gridhop.steps import Steps

_BETWEEN_LAYERS = ("activation", "omega", "skip", "residual", "norm", "layers")
_MAX_BODIES = 4
_ANOTHER_PURPOSE = 0.5  # a body that costs more is a colour network or the like, and no stand-in


def guess(contents: Contents, given: Choice, path: Path | None = None) -> Steps[Network]:
    hints = Hints(contents, path)
    yield None
    readings: list[Reading] = []
    errors = []
    for body, family in _bodies(hints, given):
        # A less likely body could not make up for its cost.
        if body.cost > 0.05 and any(_settles(reading, body.cost) for reading in readings):
            break
        check_finite(contents, body.tensors)
        try:
            candidate = Candidate(body, family, hints, given, path)
            results = yield from candidate.search()
        except GridhopError as error:
            errors.append(error)
            continue
        readings += [Reading(result.loss + body.cost, candidate, result) for result in results]
    if not readings:
        raise errors[0]
    # Each candidate's first result was judged with more care than its others.
    firsts = {reading.candidate: reading for reading in reversed(readings)}.values()
    # Of networks that are alike, such as a robot's links, the first is as good as any.
    best = min(firsts, key=lambda r: r.loss + 0.15 * bool(r.candidate.body.cost))
    if errors and best.candidate.body.cost and not best.result.plausible:
        raise errors[0]
    caveats.check_usable(best)
    readings = [best, *sorted((r for r in readings if r is not best), key=lambda r: r.loss)]
    found = yield from caveats.of(readings)
    if errors and best.candidate.body.cost:
        found.append(f"a likelier network in the file did not open: {errors[0]}")
    network = yield from best.candidate.network(best.result, tuple(found))
    rivals = []
    for (_, candidate, result), _ in (yield from caveats.others(readings)) if found else ():
        settings = {k: text for k, text in candidate.guessed(result).items() if k != "latent"}
        rivals.append(Rival(settings, (yield from candidate.network(result))))
    return replace(network, rivals=tuple(rivals))


def _settles(reading: Reading, cost: float) -> bool:
    known = reading.candidate.family.name and reading.result.verdict.has_surface
    return bool(known) or (reading.result.plausible and reading.loss < cost)


def _bodies(hints: Hints, given: Choice) -> Iterator[tuple[Body, Family]]:
    """The networks that the file may hold, the likeliest first."""
    contents = hints.contents
    restated = [name for name in _BETWEEN_LAYERS if name in given]
    if body := exact.body(contents, restated):
        yield replace(body, stated=True), families.UNKNOWN
    elif found := grids.bodies(contents, hints.settings, given):
        yield from ((body, families.UNKNOWN) for body in found)
    elif "layers" not in given and (family := families.wired(hints)) and family.wiring:
        if "omega" in given:
            raise GridhopError(f"`omega` does not apply to {family.name}; set `activation`")
        yield family.wiring(hints, given), family
    else:
        options, alone = _chains(contents, given)
        beside = frozenset(
            name
            for chain in options
            if chain.cost > _ANOTHER_PURPOSE
            for layer in chain.layers
            for name in layer.tensors
        )
        for chain in [c for c in options if c.cost <= _ANOTHER_PURPOSE][:_MAX_BODIES]:
            body = replace(questions.body(chain, hints, given), beside=beside)
            if not alone:
                body.questions["layers"] = Question({",".join(x.name for x in chain.layers): 0.0})
            yield body, families.of_chain(body.tensors, hints)


def _chains(contents: Contents, given: Choice) -> tuple[list[chains.Chain], bool]:
    """The ways to run the file's layers, and whether there is one only, that uses every tensor."""
    usual = stores_inputs_first(contents)
    errors = []
    for inputs_first in (usual, not usual):
        layers = find_layers(contents, inputs_first)
        if not any(isinstance(layer, Dense) for layer in layers):
            found = ", ".join(f"{k} {t.shape}" for k, t in list(contents.tensors.items())[:4])
            raise GridhopError(
                f"it holds no network's layers; found: {found or 'no tensors'}. {exact.WAY_IN}"
            )
        try:
            if "layers" in given:
                return chains.chosen(layers, given["layers"]), False
            options = chains.find(layers)
        except GridhopError as error:
            errors.append(error)
            continue
        used = {name for layer in options[0].layers for name in layer.tensors}
        stored = {k for k, t in contents.tensors.items() if t.size and t.dtype.kind == "f"}
        return options, len(options) == 1 and stored <= used
    raise GridhopError(f"{errors[0]}. {exact.WAY_IN}") from errors[0]
