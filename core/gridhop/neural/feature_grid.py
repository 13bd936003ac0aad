"""Multiresolution hash grids and dense feature grids: a table, interpolated over lattices."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.operations import Tensor
from gridhop.neural.tables import Table

PRIMES = (1, 2654435761, 805459861)  # of Müller et al.'s spatial hash
MAX_LEVELS = 128
_WORD = 0xFFFFFFFF


class Level(NamedTuple):
    """One lattice, on which the coordinates u lie at `scale * u + shift`.

    Each index of a lattice point is multiplied by its stride. The products are added, or in a
    hashed level XORed, in 32 bits. That number, modulo `rows`, counts from the table's row `start`.
    """

    start: int
    rows: int
    scale: float
    shift: float
    strides: tuple[int, ...]
    hashed: bool


@dataclass(frozen=True, eq=False)
class FeatureGrid:
    """Gives each level's features in turn, blended from the corners of the point's cell."""

    table: Table
    levels: tuple[Level, ...]
    smooth: bool = False  # blend by smoothstep, not linearly

    @staticmethod
    def from_settings(table: Table | None, settings: Any) -> "FeatureGrid":
        if table is None:
            raise ValueError("a grid has no table")
        levels = (
            Level(int(start), int(rows), float(scale), float(shift), (*map(int, strides),), hashed)
            for start, rows, scale, shift, strides, hashed in settings["levels"]
        )
        return FeatureGrid(table, tuple(levels), bool(settings["smooth"]))

    def settings(self) -> dict[str, Any]:
        return {"levels": self.levels, "smooth": self.smooth}

    @property
    def width(self) -> int:
        return len(self.levels) * self.table.features

    @property
    def cost(self) -> int:
        """As the number of weights in a dense layer that takes as long."""
        return 1000 * len(self.levels) + 300 * self.width

    @property
    def scratch(self) -> int:
        """The floats that one point needs on the way."""
        return 16 * self.width + 32 * len(self.levels)

    def check(self, inputs: int, place: str) -> None:
        if not 0 < len(self.levels) <= MAX_LEVELS or inputs > 3:
            raise GridhopError(
                f"{place} has {len(self.levels)} levels of {inputs} dimensions; a grid may have "
                f"up to {MAX_LEVELS} of 3"
            )
        for level in self.levels:
            within = 0 <= level.start < level.start + level.rows <= self.table.count
            strides = len(level.strides) == inputs and all(0 <= s <= _WORD for s in level.strides)
            if not (within and strides and math.isfinite(level.scale + level.shift)):
                raise GridhopError(f"{place} has a level that does not fit its table: {level}")

    def sampler(self, xp: Any, device: Any) -> Callable[[Tensor], Tensor]:
        """A function from coordinates (axes, n) to features (width, n)."""
        read = self.table.reader(xp, device)
        runs = groupby(self.levels, lambda level: level.hashed)
        parts = [self._alike(list(levels), read, xp, device) for _, levels in runs]
        return lambda coordinates: xp.concatenate([part(coordinates) for part in parts])

    def _alike(
        self, levels: Sequence[Level], read: Callable[[Tensor], Tensor], xp: Any, device: Any
    ) -> Callable[[Tensor], Tensor]:
        """Levels that are all hashed, or all dense, go through each operation together."""
        where = {} if device is None else {"device": device}

        def column(values: Any, kind: Any) -> Tensor:
            return xp.asarray(np.array(values, kind)[..., None], **where)

        start, rows, scale, shift, strides, hashed = zip(*levels, strict=True)
        starts, counts = column(start, np.int64), column(rows, np.int64)
        scales, shifts = column(scale, np.float32), column(shift, np.float32)
        steps = column(list(zip(*strides, strict=True)), np.int64)  # (axes, levels, 1)
        join = xp.bitwise_xor if hashed[0] else xp.add
        masks = counts - 1 if all(count & (count - 1) == 0 for count in rows) else None
        features = self.table.features

        def sample(coordinates: Tensor) -> Tensor:
            places = coordinates[:, None] * scales + shifts  # (axes, levels, n)
            cells = xp.floor(places)
            parts = places - cells
            if self.smooth:
                parts = parts * parts * (3 - 2 * parts)
            low = xp.asarray(cells, dtype=xp.int64, **where) * steps
            sides = xp.stack([low, low + steps], 1)  # (axes, 2, levels, n)
            numbers = sides[0]
            for side in sides[1:]:
                numbers = join(numbers[..., None, :, :], side)
            numbers = (numbers & _WORD) % counts if masks is None else numbers & masks
            numbers += starts
            corners = read(numbers)  # (2, ..., 2, levels, n, features)
            # NumPy is slow to broadcast along a short last axis.
            parts = xp.stack([parts] * features, -1) if features <= 4 else parts[..., None]
            for part in parts:
                rise = corners[1] - corners[0]
                rise *= part
                rise += corners[0]
                corners = rise
            return corners.swapaxes(1, 2).reshape(len(levels) * features, -1)

        return sample
