"""The way from world space into one primitive's own space: affine maps and warps, in turn."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from gridhop.arrays import Array
from gridhop.field.memo import Memo
from gridhop.field.ops import Value

Point = tuple[Value, Value, Value]
Item = TypeVar("Item", bound=Hashable)
T = TypeVar("T")

EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])  # a box is (2, 3): low and high corners
NOWHERE = EVERYWHERE[::-1]


class Signature(Protocol):
    """All that a tape depends on: a step's kind and fixed settings, not its numbers. Hashable."""

    def bind(self, numbers: Iterator[Value]) -> Any:
        """The step itself, with the next few of these in place of its numbers."""


class Traceable(Protocol):
    @property
    def signature(self) -> Signature: ...

    @property
    def numbers(self) -> tuple[float, ...]: ...


class Warping(Traceable, Protocol):
    def carry(self, box: Array) -> Array:
        """A box around the warped form of whatever lies in this finite one."""


class AffineSignature(NamedTuple):
    """Which matrix entries are used. Leaving zeros out keeps x, y and z apart, and so cheap."""

    columns: tuple[tuple[int, ...], ...]
    scaled: bool

    def bind(self, numbers: Iterator[Value]) -> "_Affine":
        rows = [{j: next(numbers) if self.scaled else 1.0 for j in row} for row in self.columns]
        return _Affine(rows, [next(numbers) for _ in range(3)], next(numbers))


class _Affine(NamedTuple):
    rows: list[dict[int, Value]]
    origin: list[Value]
    norm: Value

    def warp(self, *point: Value) -> list[Value]:
        # Moving first keeps single precision for a shape that is far from the world's origin.
        moved = [value - origin for value, origin in zip(point, self.origin, strict=True)]
        return [sum((moved[j] * entry for j, entry in row.items()), 0.0) for row in self.rows]

    def stretch(self, x: Value, y: Value, z: Value, radius: Value) -> Value:
        return self.norm


_SHIFT = AffineSignature(((0,), (1,), (2,)), scaled=False)
_ALIGNED = _SHIFT._replace(scaled=True)
_PLANAR = AffineSignature(((0, 1), (0, 1), (2,)), scaled=True)
_GENERAL = AffineSignature(((0, 1, 2),) * 3, scaled=True)
_IDENTITY = np.eye(3)


class Affine(NamedTuple):
    """Places inner space in outer space: outer = basis @ inner + origin."""

    basis: Array = _IDENTITY
    inverse: Array = _IDENTITY
    origin: Array = np.zeros(3)
    norm: float = 1.0  # the most that the inverse lengthens anything

    @property
    def signature(self) -> AffineSignature:
        (a, b, c), (d, e, f), (g, h, i) = self.inverse.tolist()
        if c or f or g or h:
            if (a and b) or (d and f) or not self.is_aligned:
                return _GENERAL
            return AffineSignature(tuple((j,) for j in self.inverse.nonzero()[1].tolist()), True)
        if b or d:
            return _PLANAR
        return _SHIFT if a == e == i == 1 else _ALIGNED

    @property
    def numbers(self) -> tuple[float, ...]:
        signature, rows = self.signature, self.inverse.tolist()
        if signature is _GENERAL:
            return (*rows[0], *rows[1], *rows[2], *self.origin.tolist(), self.norm)
        entries = [rows[i][j] for i in range(3) for j in signature.columns[i] if signature.scaled]
        return (*entries, *self.origin.tolist(), self.norm)

    @property
    def key(self) -> tuple[bytes, bytes, float]:
        return self.inverse.tobytes(), self.origin.tobytes(), self.norm

    @property
    def is_aligned(self) -> bool:
        """Whether boxes stay boxes."""
        return bool(np.count_nonzero(self.basis) == 3)

    def carry(self, box: Array, radius: float = 0.0) -> Array:
        """A box around the image of this box, swollen by a ball."""
        (x0, y0, z0), (x1, y1, z1) = box.tolist()
        if not math.isfinite(x0 + y0 + z0 + x1 + y1 + z1):
            if (box[0] > box[1]).any():
                return NOWHERE
            # Zero times infinity must be zero here.
            ends = np.zeros((2, 3, 3))
            np.multiply(self.basis, box[:, None], out=ends, where=self.basis != 0)
            reach = np.stack([ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)])
            swell = np.outer([-radius, radius], np.linalg.norm(self.basis, axis=1))
            return np.asarray(reach + swell + self.origin)
        # In plain numbers: a model has hundreds of leaves, and arrays of three are slow.
        low, high = [], []
        u, v, w, p, q, r = (x1 + x0) / 2, (y1 + y0) / 2, (z1 + z0) / 2, x1 - x0, y1 - y0, z1 - z0
        for (a, b, c), origin in zip(self.basis.tolist(), self.origin.tolist(), strict=True):
            centre = a * u + b * v + c * w + origin
            half = (abs(a) * p + abs(b) * q + abs(c) * r) / 2 + radius * math.hypot(a, b, c)
            low.append(centre - half)
            high.append(centre + half)
        return np.array([low, high])


class Frame(NamedTuple):
    outer: tuple[Affine | Warping, ...] = ()  # from the world inward, ending in a warp
    affine: Affine = Affine()
    factor: float = 1.0  # turns a distance in here into one that is no longer than the world's
    memo: Memo | None = None  # what an earlier form of the model was lowered to

    @property
    def key(self) -> tuple[Any, ...]:
        steps = (*self.outer, self.affine)
        return *(step.key if isinstance(step, Affine) else step for step in steps), self.factor

    def recall(
        self, items: Sequence[Item], context: Hashable, lower: Callable[["Frame", Item], T]
    ) -> list[T]:
        """`lower` each item in this frame. It may depend on nothing else but `context`."""
        if self.memo is None:
            return [lower(self, item) for item in items]
        return self.memo.recall(
            (self.key, context), items, lambda m, item: lower(self._replace(memo=m), item)
        )

    def placed(self, origin: Any = (0, 0, 0), turn: Any = None, scale: Any = None) -> "Frame":
        """The frame of something scaled, then turned, then moved to `origin` within this one."""
        basis, inverse, outer_origin, norm = self.affine
        outer_origin = outer_origin + basis @ origin
        if turn is not None:
            basis, inverse = basis @ turn, turn.T @ inverse
        least = 1.0
        if scale is not None:
            least = min(map(abs, scale))
            basis, inverse = basis * scale, inverse / np.array(scale)[:, None]
        affine = Affine(basis, inverse, outer_origin, norm / least)
        return Frame(self.outer, affine, self.factor * least, self.memo)

    def warped(self, warp: Warping) -> "Frame":
        return Frame((*self.outer, self.affine, warp), Affine(), self.factor, self.memo)

    def carry(self, box: Array, radius: float = 0.0) -> Array:
        """A world box around this box of the frame, swollen by a ball."""
        box = self.affine.carry(box, radius)
        for step in reversed(self.outer):
            if (box[0] > box[1]).any():
                return NOWHERE
            finite = isinstance(step, Affine) or np.isfinite(box).all()
            box = step.carry(box) if finite else EVERYWHERE
        return box
