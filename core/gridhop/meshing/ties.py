"""Decide samples that lie on the surface of some shape, to within rounding.

Such a sample counts as outside, unless there is solid all around it: then it lies on a face that
two solids share, which is no surface. Likewise one with no solid around it lies in a flush cut.
"""

import numpy as np

from gridhop.arrays import CORNERS, Array
from gridhop.field.evaluator import Evaluator
from gridhop.field.field import Field
from gridhop.field.plan import Plan
from gridhop.field.table import UNION, Table
from gridhop.meshing.backend import Backend
from gridhop.meshing.grid import Grid
from gridhop.steps import finish

# (3, 8): into every octant, along no diagonal, so that no plane of a model holds them.
_AROUND = (2 * CORNERS - 1) * np.array([[1.0], [0.83], [0.61]])
_NEIGHBOURS = np.concatenate([np.eye(3), -np.eye(3), _AROUND / 2], axis=1)


def within(values: Array, limit: float) -> Array:
    return (abs(values) <= limit).nonzero()[0]


def find_ties(grid: Grid, values: Array, backend: Backend | None = None) -> Array:
    """Places in the flattened values."""
    return (backend.fastest(within) if backend else within)(values.ravel(), _rounding(grid))


def is_plain(table: Table, plan: Plan) -> Array:
    """Whether each region holds one convex shape alone. No tie on that has solid all around it."""
    convex = np.array([*(leaves.convex for leaves in table.leaves), True])[table.kind]
    weights = (table.kind >= 0) + 2 * (~convex | (table.op != UNION))
    return np.asarray(plan.totals(weights) == 1)


def break_ties(
    field: Field,
    grid: Grid,
    points: Array,
    values: Array,
    plan: Plan | None = None,
    evaluator: Evaluator | None = None,
) -> Array:
    """New values for these ties, at (3, n) points. The plan has a region for each."""
    step = min(max(grid.gap, 8 * _rounding(grid)), grid.cell / 32)
    around = (points[:, :, None] + step * _AROUND[:, None]).astype(np.float32)
    if plan is None:
        beside = _sample(field, around)
    else:
        beside = field.values(plan, list(around[:, :, None]), evaluator or Evaluator())[:, 0]
    values = np.where((beside > 0).all(axis=1), abs(values), values)
    if len(buried := np.flatnonzero((beside < 0).all(axis=1))):
        # Its true depth is nearer to its neighbours' than to 0, which would leave a groove.
        around = points[:, buried, None] + grid.cell * _NEIGHBOURS[:, None]
        along, aslant = np.split(_sample(field, around.astype(np.float32)), [6], axis=1)
        deepest = along.min(axis=1)
        # Where shared faces cross, the neighbours along the axes lie on them too.
        deepest = np.where(deepest < -8 * _rounding(grid), deepest, aslant.max(axis=1))
        deep = deepest < -8 * _rounding(grid)
        values[buried[deep]] = deepest[deep]
    return values


def _rounding(grid: Grid) -> float:
    return min(4 * float(np.spacing(np.float32(grid.farthest))), grid.cell / 256)


def _sample(field: Field, points: Array) -> Array:
    own = field.alone()
    values = finish(own.sample(points.reshape(3, -1), coherent=True))
    field.count(own.evaluations)
    return values.reshape(points.shape[1:])
