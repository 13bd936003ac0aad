"""What is known of one project's checkpoints."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from gridhop.neural.body import Body, Choice
from gridhop.neural.guessing.hints import Hints
from gridhop.neural.layers import Dense, find_layers


@dataclass(frozen=True)
class Family:
    """Checkpoints that one project's code writes, told by the names of their tensors.

    Forks keep the names and change the rest, so `answers` are only favoured over other answers,
    and a config overrules them.
    """

    name: str
    marks: tuple[str, ...]  # patterns, each to be found in some tensor's `name (rows, columns)`
    answers: Mapping[str, str] = field(default_factory=dict)  # by override; an encoding in part
    setting: str = ""  # the name of a setting that must be there too, as a pattern
    certain: bool = False  # the marks leave no doubt, so the answers count as read
    fills_box: bool = False  # the project meshes its domain whatever touches the sides
    scale: str = ""  # the setting that multiplies the point
    wiring: Callable[[Hints, Choice], Body] | None = None  # for what is no chain of layers

    def answer(self, name: str) -> str | None:
        return self.answers.get(name, "none" if name == "residual" and self.name else None)

    def matches(self, names: Iterable[str], hints: Hints) -> bool:
        text = "\n".join(f"{name} {hints.contents.tensors[name].shape}" for name in names)
        stated = not self.setting or hints.values(self.setting)
        return bool(stated) and all(re.search(mark, text, re.M) for mark in self.marks)


def numbered(hints: Hints, ending: str) -> list[Dense]:
    """For a wiring: the dense layers whose names end in this pattern, in their numbers' order."""
    layers = (x for x in find_layers(hints.contents, False) if isinstance(x, Dense))
    found = [layer for layer in layers if re.search(rf"(^|\.){ending}$", layer.name)]
    return sorted(found, key=lambda layer: [int(n) for n in re.findall(r"\d+", layer.name)])
