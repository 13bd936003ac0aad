"""Modifiers that copy a shape."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from gridhop.arrays import Array, Vector
from gridhop.errors import GridhopError
from gridhop.field.frame import Frame
from gridhop.field.nodes import Node, blended, fold
from gridhop.shapes import rotation
from gridhop.shapes.declare import margin, param
from gridhop.shapes.drags import AXES, Drag, Track, along, on_box
from gridhop.shapes.placing import along_path, frames_at
from gridhop.shapes.shape import Lowering, Modifier
from gridhop.shapes.values import Lines, lines, table

MAX_COPIES = 100_000

_SEAM = "Size of the blend where copies meet"


def _count(default: int, help: str = "Number of copies", drag: Drag | None = None) -> Any:
    return param("count", help, default=default, minimum=1, maximum=MAX_COPIES, drag=drag)


def _counting(_: Any, box: Array) -> list[Track]:
    """A slider from the top of the shape: six copies for each of its lengths."""
    return [Track(on_box(0, 0, 1)(_, box), AXES["z"], np.ptp(box, axis=0).max() / 6)]


class _Copies(Modifier, abstract=True):
    def frames(self, frame: Frame) -> Iterable[Frame]:
        raise NotImplementedError

    def lower(self, inner: Lowering, frame: Frame) -> Node | None:
        size = vars(self)["blend"] * frame.factor
        nodes = map(inner, self.frames(frame))
        return fold([blended(node, "union", size, "smooth") for node in nodes if node is not None])


class Mirror(_Copies):
    """Add the shape's reflection."""

    x: bool = param("flag", "Reflect across the plane x = 0", default=True)
    y: bool = param("flag", "Reflect across the plane y = 0", default=False)
    z: bool = param("flag", "Reflect across the plane z = 0", default=False)
    blend: float = margin(
        _SEAM, default=0.0, drag=along("z", start=lambda _, box: (0, 0, box[1, 2]))
    )

    def copies(self) -> int:
        return 1 << (self.x + self.y + self.z)

    def frames(self, frame: Frame) -> Iterable[Frame]:
        signs = [(1, -1) if flag else (1,) for flag in (self.x, self.y, self.z)]
        return (frame.placed(scale=scale) for scale in itertools.product(*signs))


def _each_step(array: "LinearArray", box: Array) -> list[Track]:
    """Three arrows that meet at the second copy."""
    second = box.mean(axis=0) + array.step
    return [Track(second - axis * array.step, axis) for axis in AXES.values()]


class LinearArray(_Copies):
    """Repeat the shape in a row."""

    count: int = _count(3)
    step: Vector = param(
        "length", "From one copy to the next", default=(1.0, 0.0, 0.0), size=3, drag=_each_step
    )
    blend: float = margin(_SEAM, default=0.0)

    def copies(self) -> int:
        return self.count

    def frames(self, frame: Frame) -> Iterable[Frame]:
        return frames_at(frame, np.outer(np.arange(self.count), self.step))


class RadialArray(_Copies):
    """Repeat the shape around an axis."""

    count: int = _count(6, drag=_counting)
    axis: str = param("choice", "The axis to go around", default="z", choices=tuple("xyz"))
    blend: float = margin(_SEAM, default=0.0)

    def copies(self) -> int:
        return self.count

    def frames(self, frame: Frame) -> Iterable[Frame]:
        turns = rotation.evenly_about(AXES[self.axis], self.count)
        return frames_at(frame, np.zeros((self.count, 3)), turns)


def _paths(value: Any) -> Lines:
    return () if isinstance(value, list | tuple) and not value else lines(4, 1)(value)


class CurveArray(_Copies):
    """Repeat the shape at even steps along curves. Without any, it stays as it is."""

    paths: Lines = param(
        "data",
        "Lists of points (x, y, z), or (x, y, z, scale); one that ends where it starts is a loop",
        default=(),
        convert=_paths,
    )
    count: int = _count(8, "Number of copies on each path", _counting)
    align: str = param(
        "choice",
        "The shape's axis that follows the curve",
        default="x",
        choices=("x", "y", "z", "none"),
    )
    blend: float = margin(_SEAM, default=0.0)

    def copies(self) -> int:
        return self.count * len(self.paths) or 1

    def frames(self, frame: Frame) -> Iterable[Frame]:
        found = [] if self.paths else [frame]
        for path in self.paths:
            points, turns = along_path(np.array(path), self.count, self.align)
            seen = points[:, 3] > 0
            scales = points[seen, 3]
            found += frames_at(frame, points[seen, :3], turns[seen] * scales[:, None, None], scales)
        return found


Places = tuple[tuple[Any, ...], ...]


def _places(value: Any) -> Places:
    wanted = "a list of points [x, y, z], or of 4 × 4 matrices"
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        raise GridhopError(f"must be {wanted}, not {value!r:.60}") from None
    if not array.size and array.ndim:
        return ()
    if array.ndim and len(array) > MAX_COPIES:
        raise GridhopError(f"must number at most {MAX_COPIES:,}, not {len(array):,}")
    if array.shape[1:] != (4, 4):
        return tuple(map(tuple, table(value, 3, wanted).tolist()))
    matrices = table(array.reshape(-1, 4), 4, wanted).reshape(-1, 4, 4)
    if not np.allclose(matrices[:, 3], (0, 0, 0, 1), atol=1e-5):
        raise GridhopError("must each have 0, 0, 0, 1 as their last row; are they transposed?")
    return tuple(tuple(map(tuple, matrix)) for matrix in matrices.tolist())


class Scatter(_Copies):
    """Put a copy of the shape at each of some places. Until they are given, it stays as it is."""

    places: Places | None = param(
        "data",
        "Points (x, y, z), or 4 × 4 matrices that also turn and scale each copy",
        default=None,
        convert=_places,
    )
    blend: float = margin(_SEAM, default=0.0, drag=along("z", start=on_box(0, 0, 1)))

    def copies(self) -> int:
        return 1 if self.places is None else len(self.places)

    def frames(self, frame: Frame) -> Iterable[Frame]:
        if not self.places:
            return [frame] if self.places is None else []
        places: Array = np.array(self.places)
        if places.ndim == 2:
            return frames_at(frame, places)
        most, _, least = np.linalg.svd(places[:, :3, :3], compute_uv=False).T
        solid = least > 1e-9 * most  # a scale of zero is how an instance is hidden
        return frames_at(frame, places[solid, :3, 3], places[solid, :3, :3], least[solid])
