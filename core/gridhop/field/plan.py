"""The part of a model that each of many regions needs."""

from typing import Any, NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, stable_order, starts_of
from gridhop.cached import cached_property


class Plan:
    """A tree of nodes for each region, one after another, each flattened level by level.

    An entry pairs a region with a node. A region's first is its root, and the children of
    consecutive entries are consecutive. Arrays are (entries,) unless they say otherwise.
    """

    def __init__(self, node: Array, count: Array, starts: Array, depths: Array) -> None:
        self.node = node  # a row of the `Table`
        self.count = count  # of children; 0 for a leaf
        self.starts = starts  # (regions + 1,): where each region starts, and where the last ends
        self.depths = depths  # by row of the table, and so rising
        self.roots, self.sizes = starts[:-1], starts[1:] - starts[:-1]  # (regions,)
        self.schedule: Any = None  # kept by whoever evaluates it, for the next time

    def __len__(self) -> int:
        return len(self.roots)

    @property
    def height(self) -> int:
        """No entry has more ancestors."""
        return int(self.depths[-1])

    @cached_property
    def region(self) -> Array:
        return np.arange(len(self)).repeat(self.sizes)

    @cached_property
    def first(self) -> Array:
        """Each entry's first child."""
        return np.asarray(self.count.cumsum() - self.count + self.region + 1)

    @cached_property
    def parent(self) -> Array:
        """A root is its own."""
        counts = self.count.copy()
        counts[self.roots] += 1
        return np.arange(len(counts)).repeat(counts)

    def totals(self, values: Array) -> Array:
        """For each region, the sum of these values, which are by row of the table."""
        if not len(self):
            return values[:0]
        return np.asarray(np.add.reduceat(gather(values, self.node), self.roots, 0, values.dtype))

    def holds(self, marked: Array) -> Array:
        """Whether each region has any of the nodes that this mask of the table's rows marks."""
        return self.totals(marked)

    def folds(self) -> list[Array]:
        """The entries that have children, for each level that has any, deepest first."""
        depths = np.where(self.count > 0, gather(self.depths, self.node), -1)
        levels = ((depths == depth).nonzero()[0] for depth in range(self.height)[::-1])
        return [folds for folds in levels if len(folds)]

    def take(self, regions: Array, kept: Array | None = None, boxes: Array | None = None) -> "Plan":
        """The trees of these regions, which may repeat.

        Given `kept`, as (entries, boxes), each has only the entries that its one of `boxes` keeps.
        That must be `rooted`.
        """
        sizes = gather(self.sizes, regions)
        starts = starts_of(sizes)
        region = np.arange(len(sizes)).repeat(sizes)
        entries = gather(gather(self.roots, regions) - starts[:-1], region)
        entries += np.arange(len(entries))
        if kept is None or boxes is None:
            plan = Plan(
                gather(self.node, entries), gather(self.count, entries), starts, self.depths
            )
            plan.region = region
            return plan
        stays = gather(kept.ravel(), entries * kept.shape[1] + gather(boxes, region)).nonzero()[0]
        return self._only(stays, gather(entries, stays), starts)

    def rooted(self, kept: Array) -> Array:
        """Unmarks, in a mask with a row for each entry, all that hangs from an unmarked one."""
        for _ in range(self.height - 1):
            kept &= gather(kept, self.parent)
        return kept

    def without(self, dropped: Array) -> "Plan":
        """Less the marked entries, which are no roots, and all that hangs from them."""
        stays = self.rooted(~dropped).nonzero()[0]
        return self._only(stays, stays, self.starts)

    def _only(self, places: Array, entries: Array, starts: Array) -> "Plan":
        """Of whole trees that begin at `starts`, these places, which hold these entries."""
        numbers = np.empty(starts[-1] + 1, np.intp)
        numbers[places], numbers[-1] = np.arange(len(places)), len(places)
        parents = gather(numbers, gather(self.parent, entries) - entries + places)
        count, starts = np.bincount(parents, minlength=len(places)), gather(numbers, starts)
        count[starts[:-1]] -= 1
        plan = Plan(gather(self.node, entries), count, starts, self.depths)
        plan.parent = parents
        return plan


def concatenate(plans: list[Plan]) -> Plan:
    """The regions of all these plans, which stem from one model."""
    if len(plans) == 1:
        return plans[0]
    columns = zip(*((plan.node, plan.count, plan.sizes) for plan in plans), strict=True)
    node, count, sizes = map(np.concatenate, columns)
    return Plan(node, count, starts_of(sizes), plans[0].depths)


class Ranks(NamedTuple):
    """The *steps* of some folds, which are their children but the first, in *runs*: every first
    step of the deepest level's folds, then every second one, and so on; then each level above.

    A level's folds come widest first, so those that have a step in any run are its first so many.
    """

    folds: Array  # (folds,) entries
    heads: Array  # (folds,): their first children
    steps: Array  # (steps,) entries
    run: Array  # (steps,)
    rank: Array  # (steps,), from 1
    fold: Array  # (steps,) positions in `folds`
    starts: list[int]  # where each run starts in `steps`, and where the last ends
    levels: list[tuple[slice, range]]  # for each, deepest first: its `folds`, and its runs


def by_rank(plan: Plan, folds: Array) -> Ranks:
    """`folds` are entries with children."""
    counts, height = gather(plan.count, folds), plan.height
    most = int(counts.max(initial=1))
    keys = (height - gather(plan.depths, gather(plan.node, folds))) * most - counts
    folds = gather(folds, stable_order(keys, height * most))
    widths = np.bincount(keys, minlength=height * most).reshape(height, most).cumsum(axis=1)
    firsts, widths = starts_of(widths[:, -1]), widths[:, -2::-1] if most > 1 else widths[:, :0]
    level, rank = widths.nonzero()
    widths = widths[level, rank]
    starts, run = starts_of(widths), np.arange(len(widths)).repeat(widths)
    fold = np.arange(len(run)) - gather(starts[:-1] - gather(firsts, level), run)
    rank, heads = gather(rank + 1, run), gather(plan.first, folds)
    cuts, runs = firsts.tolist(), level.searchsorted(np.arange(height + 1)).tolist()
    levels = list(zip(map(slice, cuts, cuts[1:]), map(range, runs, runs[1:]), strict=True))
    return Ranks(folds, heads, gather(heads, fold) + rank, run, rank, fold, starts.tolist(), levels)
