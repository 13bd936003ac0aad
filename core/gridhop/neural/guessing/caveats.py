"""How sure a guess is: its fit, its rivals, the tensors that it leaves, the box that cuts it."""

import re
from os.path import commonprefix
from typing import NamedTuple

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides, probe
from gridhop.neural.exact import WAY_IN
from gridhop.neural.guessing.candidate import Candidate
from gridhop.neural.guessing.chains import UNWANTED
from gridhop.neural.guessing.likeness import find_inside
from gridhop.neural.guessing.search import Result
from gridhop.steps import Steps

RIVALS = 3
_SAME = 0.93  # two solids that overlap by more, as a share of their union, are one shape
_PLACING = ("domain", "level", "sign", "latent", "layers")
_BOOKKEEPING = re.compile(
    r"varia|deviation|density|beta|sharp|inv_s|loss|epoch|step|(?<![a-z])(lr|iter|ema|optim)"
    r"|best|metric|history|omega|(?<![a-z])w0|bound|aabb|bbox|domain|latent|(?<![a-z])codes?"
    r"|(linear|fc|layer)_feat|feat\w*_(linear|fc|layer|head)",
    re.I,
)


class Reading(NamedTuple):
    """One way to read the file."""

    loss: float  # the result's, and its body's cost
    candidate: Candidate
    result: Result


class Other(NamedTuple):
    """A reading that makes another shape than the best one."""

    reading: Reading
    overlap: float  # with the best, as a share of their union


def check_usable(best: Reading) -> None:
    """Refuse a guess that shows noise; a network that is known for certain only gets a caveat."""
    _, candidate, result = best
    unknown = [n for n in ("activation", "encoding") if n in candidate.unbacked(result)]
    if result.plausible or not unknown or "grid" in result.choice:
        return
    if candidate.body.trained and result.verdict.is_surface:
        return
    found = "is not like a shape" if result.verdict.has_surface else "has no surface"
    names = ", ".join(f"`{name}`" for name in unknown)
    cause = f"found {candidate.body.summary}, but its field {found} with any usual "
    cause += " or ".join(unknown)
    if unused := _suspects(best, []):
        cause += f", perhaps since only the model's code says how {_some(unused)} take part"
    elif not candidate.body.trained:
        cause += ", and its weights look untrained"
    coded = "encoding" in unknown and "latent" not in candidate.given
    raise GridhopError(
        f"{cause}. Set {names}{', or `latent` if it takes a code' * coded}; and `level` or "
        f"`domain` if the surface is not at 0 within -1 to 1. {WAY_IN}"
    )


def others(readings: list[Reading], within: float = np.inf) -> Steps[list[Other]]:
    """The next best readings whose shapes differ from the first one's and from each other's."""
    best, found = readings[0], list[Other]()
    wanted = [r for r in readings[1:] if r.result.verdict.has_surface and r.loss < within]
    if not wanted:
        return found
    signed = yield from best.candidate.signed(best.result)
    points = yield from _around_solid(signed, _domain(best))
    shapes = [(yield from signed(points)) < 0]
    for reading in wanted[:12]:
        depths = yield from (yield from reading.candidate.signed(reading.result))(points)
        low, high = _domain(reading)
        inside = (depths < 0) & ((points >= low) & (points <= high)).all(axis=1)
        overlaps = [(inside & shape).sum() / max((inside | shape).sum(), 1) for shape in shapes]
        if max(overlaps) < _SAME:
            found.append(Other(reading, float(overlaps[0])))
            shapes.append(inside)
        if len(found) == RIVALS:
            break
    return found


def of(readings: list[Reading]) -> Steps[list[str]]:
    """Why the first reading may be wrong, as sentences. None if it is sound."""
    best = readings[0]
    _, candidate, result = best
    verdict, guessed = result.verdict, candidate.guessed(result)
    caveats = [*candidate.body.caveats]
    unbacked = [name for name in candidate.unbacked(result) if name not in ("domain", "final")]
    unbacked = [name for name in unbacked if result.choice[name] != "none"]
    wiring = [name for name, text in guessed.items() if name not in _PLACING and text != "none"]
    signed = yield from candidate.signed(result)
    depths = yield from signed((yield from _around_solid(signed, _domain(best))))
    solid = verdict.has_surface and depths.min() < 0
    # Of many answers some will look like a distance by chance; the likeliest one hardly will.
    likeliest = result.rarity < 0.01 and verdict.is_distance and verdict.openness < 0.02
    backed = result.rarity < 0.05 and not unbacked
    backed |= result.rarity < 0.01 and "activation" in candidate.family.answers
    sound = verdict.is_convincing or likeliest or (backed and verdict.is_surface)
    if not solid:
        caveats.append(
            f"the network's field has no surface at level {verdict.level:g} in the domain "
            f"{result.choice['domain']}; check `level`, `domain` and the other settings"
        )
    elif not sound and (wiring or ("residual" in guessed and not verdict.is_surface)):
        caveats.append(
            "the field is little like a distance, so these guesses may be wrong: "
            + _listed({name: guessed[name] for name in wiring or guessed})
        )
    twins = {
        r.candidate for r in readings if r.result.plausible and _is_twin(r.candidate, candidate)
    }
    pair = [best, *(r for r in readings if r.candidate in twins)][:2]
    if several := (yield from others(pair)):
        caveats.append("the file holds several networks, and the first was taken; set `layers`")
    margin = 0.02 + 0.2 * best.loss
    for reading, overlap in () if several else (yield from others(readings, best.loss + margin)):
        # The more two shapes differ, the more evidence it takes to be sure of one.
        if reading.loss < best.loss + margin * min(1.0, 3 * (1 - overlap)):
            theirs = reading.candidate.guessed(reading.result)
            changed = {name: text for name, text in theirs.items() if guessed.get(name) != text}
            caveats.append(f"{_listed(changed)} fits about as well, and gives another shape")
            break
    if "layers" not in candidate.given and (unused := _suspects(best, readings)):
        caveats.append(f"{_some(unused)} went unused, and may be part of the field")
    trusted = candidate.family.fills_box or verdict.is_convincing or "domain" not in guessed
    if solid and not trusted and (yield from candidate.cut(result)):
        caveats.append(
            f"the solid reaches the sides of the guessed domain {guessed['domain']}, so it may be "
            "cut off, or hold stray parts from where the network was not trained"
        )
    return caveats


def _is_twin(one: Candidate, other: Candidate) -> bool:
    """Whether it is a network of its own, and as likely to be the one that is wanted."""
    return one.body.cost < 0.05 and not one.body.tensors & other.body.tensors


def _domain(reading: Reading) -> probe.Domain:
    return overrides.parse_domain(reading.result.choice["domain"])


def _around_solid(signed: probe.Stepwise, domain: probe.Domain) -> Steps[probe.Array]:
    """Even samples of the domain, and more of the box around the solid, which may be thin."""
    points = probe.spread(768, domain)
    found, depths = yield from find_inside(signed, points, (yield from signed(points)), domain)
    if not (depths < 0).any():
        return points
    margin = probe.extent(domain) / 24
    low = np.maximum(found[depths < 0].min(0) - margin, domain[0])
    high = np.minimum(found[depths < 0].max(0) + margin, domain[1])
    return np.vstack([points, probe.spread(2048, (tuple(low), tuple(high)))])


def _suspects(best: Reading, readings: list[Reading]) -> list[str]:
    """Unused tensors of the network's own module, unless they are known to serve something else."""
    _, candidate, result = best
    if candidate.body.stated:
        return []
    modules = [name.split(".")[:-2] for name in candidate.body.tensors if "parametriz" not in name]
    scope = list(commonprefix(modules or [[]]))
    while scope and (scope[-1].isdecimal() or re.search(r"layer|net$|block|lin|seq", scope[-1])):
        scope.pop()  # a list of layers, whose owner holds the rest
    prefix = "".join(f"{part}." for part in scope)
    rivals = {name for reading in readings for name in reading.candidate.body.tensors}
    explained = rivals | candidate.body.beside

    def suspect(name: str) -> bool:
        own, tensor = name.removeprefix(prefix), candidate.spare[name]
        if not name.startswith(prefix):  # a scale for each axis would change the shape, though
            stretches = tensor.size == 3 and np.ptp(tensor) > 0.01 * np.abs(tensor).max()
            return bool(stretches and re.search("std|scale", name, re.I))
        return not (name in explained or UNWANTED.search(own) or _BOOKKEEPING.search(own))

    return [name for name in candidate.unused(result) if suspect(name)]


def _some(names: list[str]) -> str:
    more = f" and {len(names) - 2} more" * (len(names) > 2)
    return ", ".join(f"'{name}'" for name in names[:2]) + more


def _listed(settings: dict[str, str]) -> str:
    shown = {name: text if len(text) < 50 else f"{text[:46]}..." for name, text in settings.items()}
    return ", ".join(f"{name}={text}" for name, text in shown.items())
