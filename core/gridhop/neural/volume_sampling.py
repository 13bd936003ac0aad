"""A dense grid of features, sampled as torch's `grid_sample` and ONNX's GridSample do it."""

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.neural.builder import Features
from gridhop.neural.feature_grid import FeatureGrid, Level
from gridhop.neural.tables import Table

PADDINGS = ("zeros", "border", "reflection")


class FeatureVolume:
    """`values` is (features, ..., y, x): the first coordinate runs along the last axis."""

    def __init__(self, values: Array, name: str) -> None:
        self.sides = np.array(values.shape[:0:-1], np.int64)
        table = Table(values.reshape(len(values), -1).T, f"'{name}'")
        strides = tuple(np.cumprod([1, *self.sides[:-1]]).tolist())
        self._grid = FeatureGrid(table, (Level(0, table.count, 1.0, 0.0, strides, False),))

    def __call__(
        self, at: Features, aligned: bool, padding: str, nearest: bool = False
    ) -> Features:
        """`at` spans ±1: from the first sample to the last if `aligned`, else half a step more."""
        if len(at) != len(self.sides):
            raise GridhopError(f"a grid of {len(self.sides)} axes is given {len(at)} coordinates")
        last, margin = self.sides - 1, 0.0 if aligned else 0.5
        span = last + 2 * margin
        place = at.shifted(1).scaled(span / 2).shifted(-margin)
        if padding == "reflection":
            turns = place.shifted(margin).scaled(0.5 / np.maximum(span, 1))
            turns = turns.combine("add", turns.apply("round").scaled(-1))
            place = turns.apply("abs").scaled(2 * span).shifted(-margin)
        if nearest:
            place = place.apply("round")
        features = _clipped(place, last).encode(self._grid)
        if padding != "zeros":
            return features
        # Beyond a border, the blend with zeros fades that border's value out over one step.
        beyond = place.shifted(-last / 2).apply("abs").shifted(-last / 2)
        fades = _clipped(beyond, np.ones(len(at))).scaled(-1).shifted(1)
        fade = fades.take([0])
        for axis in range(1, len(at)):
            fade = fade.combine("multiply", fades.take([axis]))
        return features.combine("multiply", fade.take(np.zeros(len(features))))


def _clipped(x: Features, high: Array) -> Features:
    return x.apply("relu").combine("minimum", x.builder.constant(high))
