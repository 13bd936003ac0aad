"""A shape with its meshing settings, and the names that the scene format gives their parts."""

from dataclasses import dataclass

from gridhop.jobs.settings import Settings
from gridhop.shapes import Param, Shape
from gridhop.shapes.declare import Declared

VERSION = 1

_RENAMED = {"scaling": "scale"}  # in Python, `scale` is a method


@dataclass(frozen=True)
class Scene:
    shape: Shape
    settings: Settings = Settings()


def keys_of(kind: type[Declared]) -> dict[str, Param]:
    """A kind's parameters, by their keys in a scene file."""
    return {_RENAMED.get(p.name, p.name): p for p in kind.params()}
