"""The part of a model that each of many regions needs."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, ranges, starts_of


class Plan:
    """A tree of nodes for each region, all flattened together, level by level.

    An entry pairs a region with a node. Entry r is the root of region r, and the children of
    consecutive entries are consecutive. Every array here is (entries,).
    """

    def __init__(self, node: Array, count: Array, levels: list[int]) -> None:
        self.node = node  # a row of the `Table`
        self.count = count  # of children; 0 for a leaf
        self.schedule: Any = None  # kept by whoever evaluates it, for the next time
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
        """The entries that have children, for each level that has any, deepest first."""
        spans = [span for span in pairwise(self.levels[:-1]) if span[1] < self.levels[-1]]
        return [start + np.flatnonzero(self.count[start:stop]) for start, stop in spans[::-1]]

    def take(self, regions: Array, kept: Array | None = None, boxes: Array | None = None) -> "Plan":
        """The trees of these regions, which may repeat.

        Given `kept`, as (entries, boxes), each has only the entries that its one of `boxes` keeps.
        """
        found, counts = [regions], []
        for _ in self.levels[2:]:
            count = gather(self.count, found[-1])
            children = ranges(gather(self.first, found[-1]), count)
            if kept is not None and boxes is not None:
                boxes = np.repeat(boxes, count)
                stays = np.flatnonzero(gather(kept.ravel(), children * kept.shape[1] + boxes))
                parents = gather(np.repeat(np.arange(len(count)), count), stays)
                children, boxes = gather(children, stays), gather(boxes, stays)
                count = np.bincount(parents, minlength=len(count))
            found.append(children)
            counts.append(count)
        counts.append(np.zeros(len(found[-1]), np.intp))
        levels = [0, *accumulate(map(len, found))]
        return Plan(gather(self.node, np.concatenate(found)), np.concatenate(counts), levels)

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


class Ranks(NamedTuple):
    """The children of some folds: every first child, then every second one, and so on.

    The folds come widest first, so those that have a child of any rank are the first so many.
    """

    folds: Array  # (folds,) entries
    children: Array  # (children,) entries
    rank: Array  # (children,)
    fold: Array  # (children,) positions in `folds`
    starts: list[int]  # where each rank starts in `children`, and where the last ends


def by_rank(plan: Plan, folds: Array) -> Ranks:
    counts = plan.count[folds]
    folds = folds[np.argsort(-counts, kind="stable")]
    widths = len(folds) - np.cumsum(np.bincount(counts))[:-1]
    starts = starts_of(widths)
    rank = np.repeat(np.arange(len(widths)), widths)
    fold = np.arange(len(rank)) - starts[rank]
    return Ranks(folds, plan.first[folds][fold] + rank, rank, fold, starts.tolist())
