"""The search for the fewest faces that stay within a tolerance, or for the best within a budget.

Each pass cuts the mesh into patches, along other lines than the last. A patch is decimated with its
rim locked. Where the result is not kept, the places at fault are pinned, and less is asked next.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, spans, starts_of
from gridhop.errors import GridhopError
from gridhop.reduction.original import Original, Solid, original_of
from gridhop.reduction.patches import Request, Result, attempt
from gridhop.reduction.soundness import coincident, volume
from gridhop.reduction.trial import Aim, Patch
from gridhop.shapes.declare import Declared, param, span
from gridhop.steps import Steps, quietly

_MARGIN = 0.9  # of the tolerance, at the samples; the rest is for the surface between them
_FIRST_LIMIT = 0.4  # of a typical edge
_PASSES = 14
_TRIES = 3  # at one patch in a pass, with more pins each time
_BUDGET_PASSES = 40
_SLOWED = 0.45  # of a patch's faces
_NEAR_ENOUGH = 0.95  # of a face budget
_LEAST_SHARE = 0.14  # of a patch's faces, that the first pass keeps; later ones keep twice that
_STRAIN = 0.38  # of the tolerance: the typical face's error when the worst one's reaches it
_CAUTION = 1.4  # by which less is asked of a patch after a failure
_CONTRAST = 0.1  # a change of sRGB colour along an edge that is worth keeping its ends for
_FACES_PER_PIN = 5  # that a vertex which must stay keeps with it


class Target(Declared):
    """How far to reduce. Where the two conflict, the face budget wins."""

    tolerance: float | None = span("The farthest that the surface may move", default=None)
    faces: int | None = param("count", "The most faces to keep", default=None, minimum=4)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tolerance is None and self.faces is None:
            raise GridhopError("reduce: give a tolerance, a number of faces, or both")

    @property
    def label(self) -> str:
        return "reduce"


class Decimator(NamedTuple):
    decimate: Callable[[Request], tuple[Array, Array]]  # gives float32 vertices, and faces
    patch: int  # the most faces to hand it at once
    worth: float = 0.06  # the faces that a later pass must save, for each sample it measures


def reducing(solid: Solid, target: Target, decimator: Decimator) -> Steps[Solid]:
    """The result exceeds the budget if no solid within it was found."""
    # Blender's thresholds are absolute, so every mesh is brought to one size. This way is exact.
    extent = max(float(np.ptp(axis)) for axis in solid.vertices.T)
    scale = 2.0 ** round(math.log2(256 / (extent or 256)))
    solid = solid._replace(vertices=np.multiply(solid.vertices, scale, dtype=np.float32))
    search = _Search((yield from quietly(original_of(solid))), decimator)
    if target.tolerance:
        yield from search.to_tolerance(min(_MARGIN * target.tolerance * scale, 256))
    if target.faces:
        yield from search.to_budget(target.faces)
    found = search.solid()
    return found._replace(vertices=found.vertices / np.float32(scale))


def volume_warnings(before: Solid, after: Solid) -> list[str]:
    """A face budget bounds no distance, so say when a reduction has cost much of the shape."""
    old, new = (volume(each.vertices, each.faces) for each in (before, after))
    if abs(new - old) <= 0.1 * abs(old):
        return []
    return [f"reducing changed the volume from {old:.3g} to {new:.3g}; keep more faces"]


class _Search:
    """The mesh so far. Each vertex of the original is a sample, and one of the faces owns it."""

    def __init__(self, original: Original, decimator: Decimator) -> None:
        self.original, self.decimator = original, decimator
        self.turns = np.random.default_rng(0)
        self.vertices, self.faces = original.sheet.vertices, original.sheet.faces  # (V, 3), (F, 3)
        self.rows = original.rows  # (V, k): colours and normals
        self.pins = np.where(original.contrast > _CONTRAST, original.contrast, 0)  # (V,): how firm
        self.materials = original.materials  # (F,)
        self.errors = np.zeros(len(self.faces), np.float32)  # (F,): the largest gap of its samples
        self.caution = np.ones(len(self.faces), np.float32)  # (F,)
        self.owners = original.marks.faces  # (samples,)
        self.by_material = True
        self.limit = original.spacing / 50

    def solid(self) -> Solid:
        vertices = self.vertices.copy()
        while len(doubled := coincident(vertices)):  # two patches may find the same corner
            vertices[doubled] = np.nextafter(vertices[doubled], np.float32(np.inf))
        return self.original.unpack(vertices, self.faces, self.rows, self.materials)

    def to_tolerance(self, limit: float) -> Steps[None]:
        """A wide tolerance is reached by stages, or a thin fin would spoil each attempt."""
        self.limit, fruitless = min(limit, _FIRST_LIMIT * self.original.spacing), 0
        for turn in range(_PASSES):
            count = len(self.faces)
            missed = yield from self._pass(0, 1 - 0.5**turn, 1 - 0.5 ** (turn + 1))
            saved = count - len(self.faces)
            fruitless = fruitless + 1 if saved <= 0.1 * count and missed else 0
            if fruitless > 2 or (self.limit == limit and saved + missed <= 0.1 * count):
                break
            self.limit = min(limit, 3 * self.limit)

    def to_budget(self, budget: int) -> Steps[None]:
        """Widen the tolerance until the faces are few enough. It guides, and refuses nothing."""
        start, room = len(self.faces), 0.6 * budget / _FACES_PER_PIN
        if start <= budget:
            return
        if self.original.border > 0.1 * budget:  # too long to keep whole
            self.by_material = False
        self.caution[:] = 1
        self.limit = max(
            self.limit, self.original.spacing * len(self.original.materials) / budget / 400
        )
        for _ in range(_BUDGET_PASSES):
            count, pinned = len(self.faces), np.flatnonzero(self.pins)
            firmness = self.pins[pinned] * self.turns.uniform(0.5, 1, len(pinned))
            self.pins[pinned[np.argsort(-firmness)[int(room) :]]] = 0
            done = math.log(start / count) / math.log(start / budget)
            yield from self._pass(budget, done, done)
            if len(self.faces) <= budget:
                return
            if len(self.faces) > 0.97 * count and self.limit > 16 * self.original.spacing:
                room, self.by_material = 0.7 * room, False
            self.limit = min(self.limit * min(max(len(self.faces) / budget, 1.1), 2.5), 256)

    def _pass(self, budget: int, low: float, high: float) -> Steps[float]:
        """Try each patch once. Gives the number of faces that failed attempts would have saved."""
        labels = yield from self._partition()
        sample_labels = gather(labels, self.owners)
        faces, samples = (_members(each, int(labels.max()) + 1) for each in (labels, sample_labels))
        yield low
        starts, ends = gather(sample_labels, self.original.edges)
        edges = _members(np.where(starts == ends, starts, len(faces)), len(faces) + 1)
        shares = self._shares()
        count, missed, tried, kept = len(self.faces), 0.0, 0, []
        for own, held, joined in zip(faces, samples, edges, strict=False):
            tried += len(own)
            yield low + (high - low) * tried / len(self.faces)
            caution = float(self.caution[own].mean())
            share = float(shares[own].mean()) ** (1 / caution)
            # A pass costs by the sample, so it must save a good share of either count.
            worth = min(_SLOWED * len(own), self.decimator.worth * len(held)) * (not budget)
            if count <= budget or not len(held) or (1 - share) * len(own) < worth:
                continue
            share = max(min(share, 0.95), 1 - (count - budget + 1) / len(own))
            aim = Aim(share, self.limit / caution, self.limit, strict=not budget)
            result = yield from quietly(self._try(own, held, joined, aim))
            saved = len(own) - len(result.faces)
            if result.at_fault is not None or count - saved < _NEAR_ENOUGH * budget - 2:
                self.caution[own] = caution * _CAUTION
                missed += saved / _CAUTION
            elif saved > 0:
                count -= saved
                if saved < 0.7 * (1 - share) * len(own) and not budget:  # it has no more to give
                    result.errors[:] = self.limit
                kept.append((own, held, result))
        yield from self._replace(kept)
        return missed

    def _try(self, faces: Array, samples: Array, edges: Array, aim: Aim) -> Steps[Result]:
        for _ in range(_TRIES):
            patch = Patch(
                self.vertices, self.rows, self.pins > 0, self.faces[faces], samples, edges
            )
            result = yield from attempt(self.original, patch, self.decimator.decimate, aim)
            if result.at_fault is None or not 0 < len(result.at_fault) < len(faces) / 5:
                break
            self.pins[result.at_fault] = _CONTRAST
        return result

    def _shares(self) -> Array:
        """(F,): how much of each face is likely to be needed. Error grows as a face's area does."""
        least = _LEAST_SHARE * (1 if len(self.faces) == len(self.original.materials) else 2)
        shares = np.clip(self.errors / np.float32(_STRAIN * self.limit), least, 1)
        a, b, c = gather(self.pins > 0, self.faces.T)
        return np.asarray(np.where(a | b | c, np.maximum(shares, 0.9), shares))

    def _partition(self) -> Steps[Array]:
        """(F,): each face's patch. None has two materials, so their borders are rims, and stay."""
        materials = self.materials * self.by_material
        waiting = _members(materials, int(materials.max()) + 1)
        labels, numbers = np.empty(len(self.faces), np.int32), itertools.count()
        frame = np.linalg.qr(self.turns.normal(size=(3, 3)))[0].astype(np.float32)
        places = gather(self.vertices @ frame, self.faces[:, 0])
        while waiting:
            yield None
            faces = waiting.pop()
            if (parts := -(-len(faces) // self.decimator.patch)) == 1:
                labels[faces] = next(numbers)
            elif parts:
                axis = gather(places, faces[:: len(faces) // 500]).std(axis=0).argmax()
                middle = len(faces) * (parts // 2) // parts
                order = np.argpartition(places[faces, axis], middle)
                waiting += [gather(faces, order[:middle]), gather(faces, order[middle:])]
        return labels

    def _replace(self, kept: list[tuple[Array, Array, Result]]) -> Steps[None]:
        """Put results in place of their patches' faces, and hand them their samples."""
        stays = np.ones(len(self.faces), bool)
        for own, _, _ in kept:
            stays[own] = False
        owners = gather(np.cumsum(stays) - 1, self.owners)
        by_face = [
            [rows[stays] for rows in (self.faces, self.materials, self.errors, self.caution)]
        ]
        by_vertex = [[self.vertices, self.rows, self.pins]]
        face, vertex = len(by_face[0][0]), len(self.vertices)
        for own, held, result in kept:
            yield None
            count, faces = len(result.faces), result.faces
            owners[held] = face + result.owners
            faces = np.where(faces < 0, vertex + ~faces, faces).astype(np.int32)
            materials = (
                np.full(count, self.materials[own[0]]) if self.by_material else result.materials
            )
            caution = np.full(count, self.caution[own].mean() ** 0.7)
            by_face.append([faces, materials, result.errors, caution])
            by_vertex.append([result.vertices, result.rows, np.zeros(len(result.rows), np.float32)])
            face, vertex = face + count, vertex + len(result.vertices)
        faces, self.materials, self.errors, self.caution = map(
            np.concatenate, zip(*by_face, strict=True)
        )
        used = np.zeros(vertex, bool)
        for part in spans(len(faces), 1 << 20):
            used[faces[part]] = True
            yield None
        self.vertices, self.rows, self.pins = (
            np.concatenate(rows)[used] for rows in zip(*by_vertex, strict=True)
        )
        self.faces, self.owners = (
            gather(np.cumsum(used, dtype=np.int32) - np.int32(1), faces),
            owners,
        )


def _members(labels: Array, count: int) -> list[Array]:
    """For each label under `count`, the positions that hold it."""
    order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")  # a radix sort
    return np.split(order, starts_of(np.bincount(labels, minlength=count))[1:-1])
