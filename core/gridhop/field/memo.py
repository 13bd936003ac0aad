"""Remember what each shape was lowered to, so that an edit lowers only what it changed."""

from collections.abc import Callable, Hashable, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

Item = TypeVar("Item", bound=Hashable)
T = TypeVar("T")

Entries = dict[Hashable, list["_Entry"]]  # by the place where they were lowered


class _Entry(NamedTuple):
    item: Any
    result: Any
    within: Entries


class Memo:
    """Reads what was `kept` of the last lowering, and keeps exactly what this one uses."""

    def __init__(self, earlier: Entries | None = None) -> None:
        self.earlier: Entries = earlier or {}
        self.kept: Entries = {}

    def recall(
        self, place: Hashable, items: Sequence[Item], lower: Callable[["Memo", Item], T]
    ) -> list[T]:
        # By identity first: to hash a group is to walk through all of it.
        earlier = self.earlier.get(place, [])
        unused = dict(zip(map(id, map(itemgetter(0), earlier)), earlier, strict=True))
        entries = list(map(unused.pop, map(id, items), repeat(None)))
        equal = {entry.item: entry for entry in unused.values()}
        missing = [i for i, entry in enumerate(entries) if entry is None]
        for i in missing if equal else ():
            if entry := equal.pop(items[i], None):
                entries[i] = entry._replace(item=items[i])
        # An edited group finds its other children among those of the groups that are gone.
        orphans: Entries = {}
        for entry in equal.values():
            for key, found in entry.within.items():
                orphans.setdefault(key, []).extend(found)
        for i in missing:
            if entries[i] is None:
                inner = Memo(orphans)
                entries[i] = _Entry(items[i], lower(inner, items[i]), inner.close())
        known = list(filter(None, entries))
        self.kept.setdefault(place, []).extend(known)
        return [entry.result for entry in known]

    def close(self) -> Entries:
        """Let go of everything: leaves hold on to their frames, and so to this."""
        kept, self.earlier, self.kept = self.kept, {}, {}
        return kept
