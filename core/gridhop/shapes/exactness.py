"""Where a lowered model's field is the true distance to its surface."""

import numpy as np

from gridhop.field.frame import Frame
from gridhop.field.joints import BOXLESS
from gridhop.field.nodes import Leaf, Node, Step
from gridhop.shapes.meshed import MeshBody
from gridhop.shapes.shape import constant

_CONSTANT = type(constant(0.0, Frame()).body)
_NEITHER = (False, False)


def exact_sides(node: Node, frame: Frame, prepared: bool = False) -> tuple[bool, bool]:
    """(inside, outside), as measured in this frame.

    Whether a mesh is closed is known only once it is `prepared`.
    """
    if isinstance(node, Leaf):
        return _of_leaf(node, frame, prepared)
    inside, outside = exact_sides(node.steps[0].node, frame, prepared)
    for step in node.steps[1:]:
        op = step.joint.op
        if op == "paint" or getattr(getattr(step.node, "body", None), "cuts_nothing", False):
            continue
        if step.joint.profile or not (inside or outside):
            return _NEITHER
        if op in BOXLESS:
            inside, outside = _moved(step, frame, inside, outside)
            continue
        within, without = exact_sides(step.node, frame, prepared)
        # The way out of a cut or an intersection is the nearer of two, as is the way into a union.
        inside &= {"intersect": within, "subtract": without}.get(op, False)
        outside &= op == "union" and without
    return inside, outside


def _moved(step: Step, frame: Frame, inside: bool, outside: bool) -> tuple[bool, bool]:
    leaf = step.node
    if not isinstance(leaf, Leaf) or type(leaf.body) is not _CONSTANT or not _is_even(leaf, frame):
        return _NEITHER
    if step.joint.op == "hollow":
        return inside, inside and outside
    return (False, outside) if leaf.body.numbers[0] < 0 else (inside, False)


def _of_leaf(leaf: Leaf, frame: Frame, prepared: bool) -> tuple[bool, bool]:
    body = leaf.body
    if not _is_even(leaf, frame):
        return _NEITHER
    if isinstance(body, MeshBody):
        closed = prepared and not body.function.sheet and body.trusted
        return closed, closed or body.function.sheet
    if hasattr(body, "exact_sides"):
        inside, outside = body.exact_sides()
        return inside, outside
    return (True, True) if hasattr(body, "exact") and body.exact() else _NEITHER


def _is_even(leaf: Leaf, frame: Frame) -> bool:
    """Whether the leaf is only moved, turned and evenly scaled within the frame."""
    if len(leaf.frame.outer) != len(frame.outer):
        return False
    if leaf.frame.affine.basis is frame.affine.basis:
        return True
    basis = frame.affine.inverse @ leaf.frame.affine.basis * (frame.factor / leaf.frame.factor)
    return bool(abs(basis.T @ basis - np.eye(3)).max() < 1e-4)
