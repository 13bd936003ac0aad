"""Colours at points on the surface: each joint mixes its two sides as its blend does."""

import numpy as np

from gridhop.arrays import Array, gather
from gridhop.field.field import Field
from gridhop.field.nodes import Leaf, Node
from gridhop.field.plan import Plan
from gridhop.field.schedule import JointCall, NumpyEvaluator, schedule
from gridhop.steps import Steps

UNPAINTED = (0.8, 0.8, 0.8)  # as Blender's default material


def has_colors(node: Node) -> bool:
    if isinstance(node, Leaf):
        return node.color is not None
    return any(has_colors(step.node) for step in node.steps)


def colors_at(root: Node, points: Array, reach: float) -> Steps[Array]:
    """Linear (n, 3) colours of (3, n) points near the surface, in a coherent order."""
    field, evaluator = Field(root, painted=True, interactive=True), NumpyEvaluator()
    field.focus, steps = reach, field.program.steps
    given = (s.node.color if isinstance(s.node, Leaf) else None for s in steps)
    palette = np.array([color or UNPAINTED for color in given], np.float32)
    # A cut with no colour of its own shows that of what it cuts into.
    shows = np.array([s.joint.op == "union" or has_colors(s.node) for s in steps])

    def mix(plan: Plan, batch: Array, _: object) -> Array:
        work = schedule(field.program, plan)
        values = evaluator.fill(work, list(batch))
        shares = []
        for call in work.joints:
            shown = gather(shows, call.nodes)
            if shown.any():
                share = _share(call, values, gather(field.program.size, call.nodes))
                shares.append((call, share if shown.all() else share * shown[:, None, None]))
            evaluator.join(call, values)
        # From the last joint back to the first, each takes its share of the weight that is left.
        weights = np.zeros_like(values)
        weights[slice(None) if work.results is None else work.results] = 1
        for call, share in reversed(shares):
            left = gather(weights, call.a)
            weights[call.b] = share = share * left
            weights[call.a] = left - share
        regions = np.concatenate([call.regions for call in work.leaves])
        order = np.argsort(regions)
        parts = gather(palette, work.nodes[order])[:, :, None] * gather(weights, order)
        starts = np.searchsorted(regions[order], np.arange(len(plan)))
        return np.add.reduceat(parts, starts).transpose(1, 0, 2)

    colors = yield from field.map(mix, points, outputs=3)
    return np.asarray(np.stack(list(colors), axis=1).clip(0, 1))


def _share(call: JointCall, values: Array, sizes: Array) -> Array:
    """How much of the colour is b's."""
    a, b = gather(values, call.a), gather(values, call.b)
    match call.joint.op:
        case "union":
            lead = a - b
        case "intersect":
            lead = b - a
        case "subtract":
            lead = -b - a
        case _:
            lead = -b
    if not call.joint.profile:
        return (lead > 0).astype(np.float32)
    with np.errstate(over="ignore"):
        t = np.clip(lead * (0.5 / sizes).astype(np.float32)[:, None, None] + 0.5, 0, 1)
    return np.asarray(t * t * (3 - 2 * t))
