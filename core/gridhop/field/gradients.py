"""The field's gradient, by differences, so that it works alike for every kind of shape."""

import numpy as np

from gridhop.arrays import Array
from gridhop.field.field import Field
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.schedule import Evaluator
from gridhop.steps import Steps


def gradients(field: Field, cell: float, farthest: float, points: Array) -> Steps[Array]:
    """(4, n): the value and the gradient at (3, n) points that are in a coherent order.

    None is further than `farthest` from the origin along any axis.
    The gradient is zero beside a place where the field is undefined.
    """
    step = np.float32(min(max(cell / 32, 64 * float(np.spacing(np.float32(farthest)))), cell / 2))
    stencil = (step * np.eye(3, 4, 1, np.float32))[:, None, :, None]

    def differences(plan: Plan, batch: Array, evaluator: Evaluator) -> Array:
        values = field.values(plan, list(batch + stencil), evaluator).transpose(1, 0, 2).copy()
        rises = values[1:] - values[0]
        rises *= (abs(rises) < HUGE / 1e15).all(axis=0)
        values[1:] = rises / ((batch + step) - batch)[:, :, 0]  # the steps as they were rounded
        return values

    return (yield from field.map(differences, points, outputs=4, reach=float(step)))
