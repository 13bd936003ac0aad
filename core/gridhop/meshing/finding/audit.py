"""Check a slope that is only claimed, on a coarse lattice, before hopping by it."""

import numpy as np

from gridhop.arrays import Array
from gridhop.field.ops import HUGE
from gridhop.meshing.finding.continuation import Samples
from gridhop.meshing.grid import pack, unpack
from gridhop.steps import Steps

_POINTS = 17  # along each axis
_PAIRS = 64  # of neighbours, along each axis, whose difference is held against the claim


def audit(samples: Samples) -> Steps[tuple[float, Array]]:
    """How many times steeper than claimed the field is seen to be, and cells that hold surface."""
    grid, field = samples.grid, samples.field
    axes = [
        np.unique(np.linspace(1, last - 1, _POINTS).round().astype(np.int64)) for last in grid.last
    ]
    keys = pack(np.array(np.meshgrid(*axes, indexing="ij")))
    values = yield from samples.at(keys)

    excess = 0.0
    for axis in range(3):
        lines, on_lines = np.moveaxis(keys, axis, 0), np.moveaxis(values, axis, 0)
        rises = abs(np.diff(on_lines, axis=0)).ravel()
        rises[rises > HUGE / 1e6] = 0  # where the field is undefined, it has no slope
        steepest = np.argsort(rises)[-_PAIRS:]
        first, last = (
            grid.positions(unpack(end.ravel()[steepest])) for end in (lines[:-1], lines[1:])
        )
        low, high, _ = yield from field.enclose(
            field.whole(1), np.zeros_like(steepest), first, last
        )
        allowed = np.where(high - low > 0, high - low, np.inf)
        excess = max(excess, float((rises[steepest] / allowed).max(initial=0)))

    # Halve each gap along x whose ends differ in sign, down to one edge.
    near, far, inside = keys[:-1], keys[1:], values[:-1] < 0
    crossed = inside != (values[1:] < 0)
    near, far, inside = near[crossed], far[crossed], inside[crossed]
    while (far - near > 1).any():
        middle = (near + far) // 2
        same = ((yield from samples.at(middle)) < 0) == inside
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    return excess, near
