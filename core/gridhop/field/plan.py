"""The part of a model that each of many regions needs."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from gridhop.arrays import Array, ranges, starts_of


class Plan:
    """A tree of nodes for each region, all flattened together, level by level.

    An entry pairs a region with a node. Entry r is the root of region r, and the children of
    consecutive entries are consecutive.
    """

    def __init__(self, node: Array, count: Array, levels: list[int]) -> None:
        self.node = node
        self.count = count  # of children; 0 for a leaf
        self.levels = levels  # where each level starts, and where the last ends

    def __len__(self) -> int:
        return self.levels[1]

    @cached_property
    def first(self) -> Array:
        """Each entry's first child."""
        return starts_of(self.count)[:-1] + len(self)

    @cached_property
    def region(self) -> Array:
        found = [np.arange(len(self))]
        for start, stop in pairwise(self.levels[:-1]):
            found.append(np.repeat(found[-1], self.count[start:stop]))
        return np.concatenate(found)

    def folds(self) -> list[Array]:
        """The entries that have children, deepest level first."""
        spans = reversed(list(pairwise(self.levels[:-1])))
        return [start + np.flatnonzero(self.count[start:stop]) for start, stop in spans]

    def take(self, regions: Array) -> "Plan":
        """The trees of these regions, which may repeat."""
        found = [regions]
        for _ in self.levels[2:]:
            found.append(ranges(self.first[found[-1]], self.count[found[-1]]))
        entries = np.concatenate(found)
        levels = starts_of(np.array([len(level) for level in found])).tolist()
        return Plan(self.node[entries], self.count[entries], levels)

    def without(self, dropped: Array) -> "Plan":
        """Less the marked entries and all that hangs from them."""
        keep = ~dropped
        for start, middle, stop in zip(self.levels, self.levels[1:], self.levels[2:], strict=False):
            keep[middle:stop] &= np.repeat(keep[start:middle], self.count[start:middle])
        before = starts_of(keep)
        count = before[self.first + self.count] - before[self.first]
        return Plan(self.node[keep], count[keep], before[self.levels].tolist())


def concatenate(plans: list[Plan]) -> Plan:
    """The regions of all these plans, which stem from one model."""
    if len(plans) == 1:
        return plans[0]
    depths = range(len(plans[0].levels) - 1)
    spans = [(p, slice(p.levels[d], p.levels[d + 1])) for d in depths for p in plans]
    return Plan(
        np.concatenate([plan.node[span] for plan, span in spans]),
        np.concatenate([plan.count[span] for plan, span in spans]),
        np.sum([plan.levels for plan in plans], axis=0).tolist(),
    )


def by_rank(plan: Plan, folds: Array) -> tuple[Array, list[int]]:
    """The folds, widest first, and for each rank how many of them have a child of that rank."""
    counts = plan.count[folds]
    widths = len(folds) - np.cumsum(np.bincount(counts))[:-1]
    return folds[np.argsort(-counts, kind="stable")], widths.tolist()
