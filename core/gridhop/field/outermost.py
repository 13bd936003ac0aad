"""Which leaves of a model go furthest each way, found without evaluating it. These are guesses."""

import math

import numpy as np

from gridhop.arrays import Array
from gridhop.field.frame import Affine
from gridhop.field.joints import BOXLESS
from gridhop.field.nodes import Leaf, Node, Step, fold

_UNPLACED = ("paint", *BOXLESS)  # their operands are no part of the solid's outline
_ENDLESS = 1e30
_FEW = 4  # leaves to look at, at each end of an axis
_PROBES = 0.48 * np.mgrid[-2:3, -2:3, -2:3].reshape(3, -1)


class Leaves:
    """Each leaf as a box, swollen by a ball, under an affine map. Arrays have a row for each."""

    def __init__(self, root: Node) -> None:
        self.root = root
        self.all: list[Leaf] = []
        self._rows: list[tuple[Array, float, Array, Array, bool, bool]] = []
        self._visit(root, 0.0, adds=True, whole=True)
        boxes, self.radius, self.basis, origin, adds, whole = map(
            np.array, zip(*self._rows, strict=True)
        )
        self.own_half = (boxes[:, 1] - boxes[:, 0]) / 2
        self.centre = np.einsum("nij,nj->ni", self.basis, boxes.mean(axis=1)) + origin
        self.swell = self.radius[:, None] * np.linalg.norm(self.basis, axis=2)
        self.half = np.einsum("nij,nj->ni", abs(self.basis), self.own_half) + self.swell
        self.endless = (self.own_half > _ENDLESS / 4).any(axis=1)
        self.cuts = ~adds
        self.adds = adds & ~self.endless & (self.own_half >= 0).all(axis=1)
        self.whole = self.adds & whole  # neither shrunk, nor intersected with anything

    def _visit(self, node: Node, level: float, adds: bool, whole: bool) -> None:
        if isinstance(node, Leaf):
            (box, radius), affine = node.body.extent(level / node.frame.factor), node.frame.affine
            if node.frame.outer or not math.isfinite(sum(box.ravel().tolist())):
                box = node.frame.carry(box, radius).clip(-_ENDLESS, _ENDLESS)
                radius, affine = 0, Affine()
            self.all.append(node)
            self._rows.append((box, radius, affine.basis, affine.origin, adds, whole))
            return
        growth = sum(step.size for step in node.steps if step.joint.op == "displace")
        whole = whole and growth >= 0 and all(s.joint.op != "intersect" for s in node.steps)
        for step in node.steps:
            if step.joint.op not in _UNPLACED:
                adding = adds and step.joint.op in ("union", "intersect")
                self._visit(step.node, level + max(growth, 0), adding, whole)

    def uncut_length(self, axis: int) -> float:
        """The span of the leaves that no cut comes near, if each only half fills its box."""
        reach, length = (self.half[:, axis] + self.swell[:, axis]) / 2, 0.0
        for sign in (-1, 1):
            ends = sign * self.centre[:, axis] + reach
            uncut = (i for i in _highest(ends, self.whole) if not self._is_cut(i))
            length += next((ends[i] for i in uncut), -math.inf)
        return length

    def _is_cut(self, i: int) -> bool:
        box = self.centre[i] + np.outer([-1, 1], self.half[i])
        return bool((self.cuts & self.touching(box)).any())

    def tips(self, axis: int, end: int) -> Array:
        """(3, n) points in the leaves that go furthest toward the low or high end of an axis."""
        sign, found = 2 * end - 1, [np.empty((3, 0))]
        for i in _highest(sign * self.centre[:, axis] + self.half[:, axis], self.adds):
            outward = self.basis[i, axis] * (sign / np.linalg.norm(self.basis[i, axis]))
            within = (
                self.own_half[i, :, None] * _PROBES[:, ~_PROBES[self.own_half[i] == 0].any(axis=0)]
            )
            within = within + 0.96 * self.radius[i] * outward[:, None]
            found.append(self.basis[i] @ within + self.centre[i, :, None])
        return np.concatenate(found, axis=1)

    def touching(self, box: Array) -> Array:
        overlaps = (self.centre - self.half <= box[1]) & (self.centre + self.half >= box[0])
        return np.asarray(overlaps.all(axis=1) | self.endless)

    def model_of(self, chosen: Array) -> Node | None:
        """The model as it would be with just the leaves that this mask picks."""
        return _only(self.root, {id(self.all[i]) for i in np.flatnonzero(chosen)})


def _highest(values: Array, among: Array) -> list[int]:
    rows = np.flatnonzero(among)
    return list(rows[np.argsort(-values[rows], kind="stable")[:_FEW]])


def _only(node: Node, kept: set[int]) -> Node | None:
    if isinstance(node, Leaf):
        return node if id(node) in kept else None
    steps: list[Step] = []
    for step in node.steps:
        if step.joint.op in _UNPLACED:
            steps += [step] * (step.joint.op == "displace")  # a shell ends where its solid does
        elif (part := _only(step.node, kept)) is not None:
            steps.append(Step(part, step.joint, step.size, step.depth))
        elif step.joint.op == "intersect":
            steps = []
    return fold(steps)
