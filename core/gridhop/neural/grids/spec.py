"""A grid's settings: from a project's config, or from the `grid` override, or else assumed."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from gridhop.errors import GridhopError, suggest
from gridhop.neural.body import Choice, Question
from gridhop.neural.feature_grid import MAX_LEVELS

Spec = dict[str, float]

# name: (least, most, whether it is a whole number)
_RANGES: dict[str, tuple[float, float, bool]] = {
    "levels": (1, MAX_LEVELS, True),
    "features": (1, 64, True),  # of each level
    "table": (1, 31, True),  # log₂ of the most rows that a level has
    "base": (1, 1 << 20, True),  # the coarsest resolution
    "finest": (1, 1 << 24, False),
    "growth": (1, 16, False),  # of the resolution from level to level, in place of `finest`
    "smooth": (0, 1, True),
    "aligned": (0, 1, True),  # whether the box's faces lie on lattice points
    "fewer": (0, 1, True),  # whether a resolution counts points, so that there is one cell fewer
    "hash": (0, 2, True),  # which of `layouts.HASHES`
    "active": (0, MAX_LEVELS, True),  # how many levels the training had switched on
    "point": (-1, 1, True),  # the point itself stands before the features (1), or after (-1)
    "low": (-1e9, 1e9, False),  # the cube that the grid spans
    "high": (-1e9, 1e9, False),
}
_SIZES = {"finest", "growth"}
_MAX_READINGS = 48


def parse(text: str) -> Spec:
    spec: Spec = {}
    for entry in filter(None, text.replace(" ", "").split(",")):
        name, _, value = entry.partition("=")
        if name not in _RANGES:
            raise GridhopError(f"`grid` has no setting '{name[:30]}'; {suggest(name, _RANGES)}")
        spec |= checked({name: value})
    return spec


def show(spec: Spec) -> str:
    names = (name for name in _RANGES if name in spec)
    return ",".join(f"{name}={float(spec[name])!r}".removesuffix(".0") for name in names)


def checked(values: Mapping[str, Any]) -> Spec:
    """The entries that are not None, as numbers."""
    spec = {}
    for name, value in values.items():
        if value is not None:
            least, most, whole = _RANGES[name]
            spec[name] = found = number(value)
            if not least <= found <= most or (whole and found % 1):
                raise GridhopError(
                    f"the grid's `{name}` must be a {'whole ' * whole}number from {least:g} to "
                    f"{most:g}, not {value!r:.40}"
                )
    return spec


def number(value: Any) -> float:
    """NaN if it is none. Configs that are read by the line give their values as text."""
    try:
        return float({"true": 1, "false": 0}.get(str(value).lower(), value))
    except (TypeError, ValueError, OverflowError):
        return math.nan


def merged(*specs: Spec) -> Spec:
    """Later ones take precedence."""
    total: Spec = {}
    for spec in specs:
        total = {k: v for k, v in total.items() if not (k in _SIZES and _SIZES & {*spec})} | spec
    return total


def growth(spec: Spec) -> float:
    if "growth" in spec:
        return spec["growth"]
    return math.exp(math.log(spec["finest"] / spec["base"]) / max(spec["levels"] - 1, 1))


def cube(spec: Spec) -> tuple[float, float]:
    if not spec["low"] < spec["high"]:
        raise GridhopError("the grid's `low` must be below its `high`")
    return spec["low"], spec["high"]


def section(settings: Mapping[str, Any], path: str) -> dict[str, Any]:
    """The entries under a dotted path, which is a pattern and may start at any depth."""
    prefix = re.compile(rf"(?:^|\.)(?:{path})\.(.+)")
    found: dict[str, Any] = {}
    for name, value in settings.items():
        if match := prefix.search(name):
            if reference := re.fullmatch(r"\$\{([\w.]+)\}", str(value)):  # OmegaConf's
                value = settings.get(reference[1], value)
            found.setdefault(match[1], value)
    return found


class Knowledge:
    """What is known of one grid, since its config or the user says so."""

    def __init__(self, stated: Mapping[str, Any], given: Choice) -> None:
        self._given = parse(given.get("grid", ""))
        self.known = merged(checked(stated), self._given)

    def readings(self, assumptions: Iterable[Spec]) -> list[Spec]:
        """Each assumption, as far as nothing known says otherwise; the same one only once."""
        whole = (merged(assumption, self.known) for assumption in assumptions)
        return list({frozenset(spec.items()): spec for spec in whole}.values())

    def open(self, *names: str) -> list[str]:
        known = {*self.known, *(_SIZES if _SIZES & {*self.known} else ())}
        return [name for name in names if name not in known]

    def question(self, readings: list[Spec], certain: bool) -> Question:
        """The likeliest comes first."""
        costs = {show(spec): 0.0004 * n for n, spec in enumerate(readings[:_MAX_READINGS])}
        return Question(costs, frozenset(costs if certain and len(costs) == 1 else ()))
