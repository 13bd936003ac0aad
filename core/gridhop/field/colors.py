"""Colours at points on the surface: each joint mixes its two sides as its blend does."""

import numpy as np

from gridhop.arrays import Array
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
    field, evaluator = Field(root, painted=True), NumpyEvaluator()
    field.focus = reach
    given = [s.node.color if isinstance(s.node, Leaf) else None for s in field.program.steps]
    # The fourth channel says whether a colour was given.
    palette = np.array([(*c, 1) if c else (*UNPAINTED, 0) for c in given], np.float32)

    def mix(plan: Plan, batch: Array, _: object) -> Array:
        work = schedule(field.program, plan)
        values = evaluator.fill(work, list(batch))
        mixed = np.repeat(palette[work.nodes][:, :, None], batch.shape[-1], axis=2)
        for call in work.joints:
            if call.joint.op not in ("displace", "hollow"):
                share, other = _share(call, values[call.a], values[call.b]), mixed[call.b]
                if call.joint.op != "union":
                    share *= other[:, 3:]
                mixed[call.a] += share * (other - mixed[call.a])
            evaluator.join(call, values)
        return (mixed if work.results is None else mixed[work.results])[:, :3].transpose(1, 0, 2)

    return np.stack(list((yield from field.map(mix, points, outputs=3))), axis=1)


def _share(call: JointCall, a: Array, b: Array) -> Array:
    """How much of the colour is b's."""
    lead = {"union": a - b, "intersect": b - a, "subtract": -b - a, "paint": -b}[call.joint.op]
    if not call.joint.profile:
        return (lead > 0).astype(np.float32)
    t = np.clip(0.5 + lead * (0.5 / call.sizes[:, None, None]), 0, 1).astype(np.float32)
    return np.asarray(t * t * (3 - 2 * t))
