"""The part of a model that each of many regions needs."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, stable_order, starts_of
from gridhop.cached import cached_property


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
            found.append(found[-1].repeat(self.count[start:stop]))
        return np.concatenate(found)

    def holds(self, marked: Array) -> Array:
        """Whether each region has any of the nodes that this mask of the table's rows marks."""
        found = np.zeros(len(self), bool)
        found[self.region[gather(marked, self.node)]] = True
        return found

    def folds(self) -> list[Array]:
        """The entries that have children, for each level that has any, deepest first."""
        spans = [span for span in pairwise(self.levels[:-1]) if span[1] < self.levels[-1]]
        return [start + self.count[start:stop].nonzero()[0] for start, stop in spans[::-1]]

    def take(self, regions: Array, kept: Array | None = None, boxes: Array | None = None) -> "Plan":
        """The trees of these regions, which may repeat.

        Given `kept`, as (entries, boxes), each has only the entries that its one of `boxes` keeps.
        """
        found, counts = [regions], []
        for _ in self.levels[2:]:
            count = gather(self.count, found[-1])
            starts = starts_of(count)
            parents = np.arange(len(count)).repeat(count)
            children = gather(gather(self.first, found[-1]) - starts[:-1], parents)
            children += np.arange(len(children))
            if kept is not None and boxes is not None:
                boxes = gather(boxes, parents)
                stays = gather(kept.ravel(), children * kept.shape[1] + boxes).nonzero()[0]
                children, boxes = gather(children, stays), gather(boxes, stays)
                count = np.bincount(gather(parents, stays), minlength=len(count))
            found.append(children)
            counts.append(count)
            if not len(children):
                break
        counts.append(np.zeros(len(found[-1]), np.intp))
        levels = [0, *accumulate(map(len, found))]
        levels += levels[-1:] * (len(self.levels) - len(levels))
        return Plan(gather(self.node, np.concatenate(found)), np.concatenate(counts), levels)

    def without(self, dropped: Array) -> "Plan":
        """Less the marked entries and all that hangs from them."""
        keep = ~dropped
        for start, middle, stop in zip(self.levels, self.levels[1:], self.levels[2:], strict=False):
            keep[middle:stop] &= keep[start:middle].repeat(self.count[start:middle])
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
    """The children of some folds in *runs*: every first child of the deepest level's folds, then
    every second one, and so on; then likewise for each level above.

    A level's folds come widest first, so those that have a child in any run are its first so many.
    """

    folds: Array  # (folds,) entries
    children: Array  # (children,) entries
    run: Array  # (children,)
    rank: Array  # (children,)
    fold: Array  # (children,) positions in `folds`
    starts: list[int]  # where each run starts in `children`, and where the last ends
    levels: list[tuple[int, range]]  # for each: where it starts in `folds`, and its runs


def by_rank(plan: Plan, folds: Array) -> Ranks:
    """`folds` are entries with children, in order."""
    counts, depth = gather(plan.count, folds), len(plan.levels) - 1
    most = int(counts.max(initial=1))
    keys = (depth + 1 - np.array(plan.levels).searchsorted(folds, "right")) * most - counts
    folds = gather(folds, stable_order(keys, depth * most))
    widths = np.bincount(keys, minlength=depth * most).reshape(depth, most).cumsum(axis=1)[:, ::-1]
    firsts, (level, rank) = starts_of(widths[:, 0]), widths.nonzero()
    widths = widths[level, rank]
    starts, run = starts_of(widths), np.arange(len(widths)).repeat(widths)
    fold = np.arange(len(run)) - gather(starts[:-1] - firsts[level], run)
    rank, runs = gather(rank, run), level.searchsorted(np.arange(depth + 1)).tolist()
    levels = list(zip(firsts.tolist(), map(range, runs, runs[1:]), strict=False))
    children = gather(gather(plan.first, folds), fold) + rank
    return Ranks(folds, children, run, rank, fold, starts.tolist(), levels)
