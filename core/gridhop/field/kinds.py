"""The tapes of one kind of leaf: its way in from world space, then its primitive."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, Protocol
from weakref import WeakValueDictionary

from gridhop.arrays import Array
from gridhop.field.frame import Frame, Traceable
from gridhop.field.ops import Value
from gridhop.field.tape import Tape, trace


class Body(Traceable, Protocol):
    """A primitive, as a leaf needs it.

    It may also have `costly`, to be sampled sparsely even though it is trusted; `heavy`, if it
    holds much data; `covered`, if it is first in a fold whose paint hides all of it;
    `has_colors` and `colors_at(x, y, z)`, for colours of its own; and `changes_since(body)`:
    (n, 2, 3) boxes outside which its values are that body's, or None.
    """

    @property
    def trusted(self) -> bool:
        """False where its slope is someone's claim, or an estimate."""

    def slope(self) -> float | None: ...

    def convex(self) -> bool: ...

    def girth(self) -> float: ...

    def extent(self, level: float) -> tuple[Array, float]: ...


class Kind:
    """Leaves of one kind differ only in their numbers, and are evaluated together."""

    def __init__(
        self, steps: tuple[Any, ...], count: int, scaled: bool, trusted: bool, costly: bool
    ) -> None:
        self._steps, self._count, self._scaled = steps, count, scaled
        self.trusted, self.costly = trusted, costly
        self.warped = len(steps) > 2
        self.tape = trace(self._value, 3, count)
        calls = [step.payload for step in self.tape.instructions if step.payload]
        # Roughly, in array operations.
        self.cost = len(self.tape.instructions) + 8 + sum(function.cost for function in calls)
        self.thread_safe = trusted or all(getattr(f, "thread_safe", False) for f in calls)
        fixed = range(3, 3 + self.tape.constant_count + len(self.tape.literals))
        self.divides = any(
            op == "log" or (op == "div" and args[1] not in fixed)
            for op, _, args, _ in self.tape.instructions
        )

    @cached_property
    def stretch(self) -> Tape:
        """From (x, y, z, radius) to the most that the way in lengthens a step within that ball."""

        def stretch(inputs: list[Value], numbers: list[Value]) -> Value:
            *point, radius = inputs
            total: Value = 1.0
            for step in self._bind(iter(numbers))[:-1]:
                total = total * step.stretch(*point, radius * total)
                point = step.warp(*point)
            return total

        return trace(stretch, 4, self._count)

    @cached_property
    def coordinates(self) -> list[Tape]:
        """From a point of the world to each coordinate in the primitive's own space."""

        def along(axis: int) -> Tape:
            return trace(lambda p, n: self._inward(p, iter(n))[1][axis], 3, self._count)

        return [along(axis) for axis in range(3)]

    def _bind(self, numbers: Iterator[Value]) -> list[Any]:
        return [step.bind(numbers) for step in self._steps]

    def _inward(self, point: list[Value], numbers: Iterator[Value]) -> tuple[Any, list[Value]]:
        *way, body = self._bind(numbers)
        for step in way:
            point = step.warp(*point)
        return body, point

    def _value(self, point: list[Value], numbers: list[Value]) -> Value:
        body, point = self._inward(point, iter(numbers))
        value: Value = body.distance(*point)
        return value * numbers[-1] if self._scaled else value


_cheap_kind = lru_cache(maxsize=512)(Kind)
# Each of these holds on to a network, a mesh or a volume, so it lives only as long as its leaves.
_costly_kinds: WeakValueDictionary[Any, Kind] = WeakValueDictionary()


def classify(body: Body, frame: Frame) -> tuple[Kind, tuple[float, ...]]:
    """A leaf's kind, and its numbers."""
    steps = (*frame.outer, frame.affine, body)
    numbers = (*[number for step in steps for number in step.numbers], frame.factor)
    costly = getattr(body, "costly", not body.trusted)
    key: tuple[Any, ...] = (
        tuple([s.signature for s in steps]),
        len(numbers),
        frame.factor != 1,
        body.trusted,
        costly,
    )
    if not (costly or getattr(body, "heavy", False)):
        return _cheap_kind(*key), numbers
    return _costly_kinds.get(key) or _costly_kinds.setdefault(key, Kind(*key)), numbers
