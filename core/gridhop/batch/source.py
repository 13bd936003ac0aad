"""One thing to mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from gridhop.arrays import Array
from gridhop.files import Scene
from gridhop.writers import Look


@dataclass(frozen=True)
class Source:
    """It has a `scene` or an `error` already, or else a `path` that is yet to be read."""

    given: str  # as the user would name it
    name: str  # for its output
    path: Path | None = None
    scene: Scene | None = None
    error: str = ""
    warnings: tuple[str, ...] = ()
    # From a .blend file:
    model: str = ""
    frame: int | None = None
    matrix: Array | None = None  # places the mesh in the world
    scales: Mapping[str, float] = field(default_factory=dict)  # to a format's unit, by its ending
    looks: Mapping[str, Look] = field(default_factory=dict)  # of its materials, by name

    @property
    def label(self) -> str:
        parts = [self.model, "" if self.frame is None else f"frame {self.frame}"]
        within = ", ".join(filter(None, parts))
        return f"{self.given} ({within})" if within else self.given
