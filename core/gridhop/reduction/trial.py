"""Hold a decimated patch against the original, and mend it where it departs."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, spans
from gridhop.reduction import deviation
from gridhop.reduction.deviation import Gauge, Marks, Match, Sheet
from gridhop.reduction.original import Original
from gridhop.reduction.soundness import coincident, dot, ends_of, twins_of
from gridhop.srgb import srgb
from gridhop.steps import Steps

_TINT = 0.1  # the most that a channel of a sample's sRGB colour may change
_ROUGHNESS = 0.2  # of the original: Marching Cubes leaves a crease scalloped
_NEAR_EDGE = 0.2  # a barycentric coordinate under which the edge is split, and not the face
_PIECE = 32_768


class Patch(NamedTuple):
    vertices: Array  # (V, 3), of the whole mesh so far
    rows: Array  # (V, k)
    pinned: Array  # (V,)
    faces: Array  # (f, 3)
    samples: Array  # (s,): the original's vertices that these faces own, in order
    edges: Array  # (e,): the original's edges between those


class Aim(NamedTuple):
    share: float  # as in `Request`
    distance: float
    limit: float  # the farthest that a sample may be
    strict: bool  # if not, a result need only be sound


class Far(NamedTuple):
    """Places where the two surfaces are too far apart, each with the nearest face of both."""

    points: Array  # (n, 3)
    faces: Array
    original_faces: Array


class Trial:
    """A decimated patch. Each measurement covers only the faces that changed since the last."""

    sheet: Sheet

    def __init__(
        self, original: Original, patch: Patch, aim: Aim, vertices: Array, faces: Array, kept: Array
    ) -> None:
        self.original, self.patch, self.strict = original, patch, aim.strict
        self.vertices, self.faces = vertices, faces
        self.kept = kept  # (v,): whether the mesh so far has the vertex
        self.rows = np.zeros((len(vertices), original.rows.shape[1]), np.float32)
        self.changed = np.ones(len(faces), bool)
        # The places on the original that were last found too far.
        self.departed = self.departed_normals = vertices[:0]
        self.spacing = original.spacing
        self.limit = aim.limit if aim.strict else min(4 * aim.limit, 4 * self.spacing)
        self.samples = Marks(*(gather(rows, patch.samples) for rows in original.marks))
        edges = gather_columns(original.edges, patch.edges)
        _, self.edges = compacted(edges, len(original.rows), patch.samples)
        self.to_original = Gauge(original.sheet, self.samples, self.spacing, self.limit)
        self.out = Match(np.zeros(len(patch.samples), np.intp), np.zeros(len(patch.samples), "f4"))

    def measure(self, colors: bool) -> Steps[Far]:
        twins = yield from twins_of(self.faces)
        self.sheet = sheet = yield from deviation.sheet_of(self.vertices, self.faces, twins)
        changed = np.flatnonzero(self.changed)
        marks = deviation.scatter(sheet, changed, self.spacing)
        to_result = Gauge(sheet, marks, self.spacing, self.limit)
        points, _, normals = self.samples
        stale = gather(self.changed, self.out.faces) | (self.out.gaps > self.limit)
        which = np.flatnonzero(stale)
        found = yield from to_result.match(gather(points, which), gather(normals, which))
        self.out.faces[which], self.out.gaps[which] = found

        used, faces = compacted(self.faces[changed], len(self.vertices))
        corners, holders = gather(self.vertices, used), np.empty(len(used), np.intp)
        holders[faces.T] = changed
        # However wide the limit, a vertex must take its colour and normal from just beneath it.
        back = yield from self.to_original.match(corners, sheet.normals(holders), self.spacing / 2)
        kept = self.kept[used]
        self.rows[used[~kept]] = self.original.sheet.blend(
            self.original.rows, corners[~kept], back.faces[~kept]
        )
        if not self.strict:
            return Far(points[:0], which[:0], which[:0])

        edges = self.edges[:, np.logical_or(*gather(stale, self.edges))]
        outer, outer_faces = yield from to_result.far_along(points, self.out, edges)
        tinted = yield from self._tinted(which if colors else which[:0])
        if len(tinted) > len(self.faces) / 10:  # a wide tolerance cannot keep them all
            tinted = tinted[:0]
        again = yield from to_result.match(self.departed, self.departed_normals)
        still = again.gaps > self.limit  # between samples, and so not measured again otherwise
        self.departed = np.vstack([self.departed[still], outer])
        outer_faces = np.append(again.faces[still], outer_faces)
        self.departed_normals = sheet.normals(outer_faces)
        outer, outer_faces = _one_each(
            np.vstack([points[tinted], self.departed]),
            np.append(self.out.faces[tinted], outer_faces),
        )
        # What has not moved was measured before, perhaps against the faces under another patch.
        back.gaps[kept] = np.minimum(back.gaps[kept], self.limit)
        # Where the original lies close over the whole of a face, the face lies close to it too.
        cover = np.bincount(
            self.out.faces, self.original.areas[self.patch.samples], len(self.faces)
        )
        clear = (cover > 0.5 * sheet.areas) & (self.errors() < 0.75 * self.limit)
        own = 3 * changed[:, None] + np.arange(3)
        once = (twins[own] >= 0) & ((twins[own] < own) | ~self.changed[twins[own] // 3])
        beyond, facing = twins[own] // 3, sheet.planes[:, 3, :3]
        creased = np.zeros(len(used), bool)  # but beside a crease, it may jut out
        for ends in ends_of(faces):
            creased[ends[dot(facing[changed, None], gather(facing, beyond)).ravel() < 0.7]] = True
        once &= (
            ~(clear[changed, None] & clear[beyond]) | creased[faces] | creased[faces[:, [1, 2, 0]]]
        )
        edges = np.stack([end[once.ravel()] for end in ends_of(faces)])
        inner, inner_faces = yield from self.to_original.far_along(corners, back, edges, _ROUGHNESS)
        if not len(inner) + len(outer):
            return Far(inner, inner_faces, outer_faces)
        on_result = yield from to_result.match(inner, self.original.sheet.normals(inner_faces))
        on_original = yield from self.to_original.match(outer, sheet.normals(outer_faces))
        return Far(
            np.vstack([inner, outer]),
            np.append(on_result.faces, outer_faces),
            np.append(inner_faces, on_original.faces),
        )

    def _tinted(self, which: Array) -> Steps[Array]:
        """Those of these samples whose colour has changed."""
        found, before = [which[:0]], self.original.shades
        if before is None:
            return found[0]
        for span in spans(len(which), _PIECE):
            part = which[span]
            part = part[
                self.original.contrast[self.patch.samples[part]] < _TINT
            ]  # others are pinned
            points, faces = gather(self.samples.points, part), gather(self.out.faces, part)
            facing = dot(gather(self.samples.normals, part), self.sheet.normals(faces)) > 0.5
            shades = srgb(self.sheet.blend(self.rows[:, :3], points, faces))
            r, g, b = (abs(shades - gather(before, self.patch.samples[part])) > _TINT).T
            found.append(part[(r | g | b) & facing])
            yield None
        return np.concatenate(found)

    def mend(self, far: Far) -> None:
        """Put a vertex on the original at each far place: move the one there, or split for one."""
        original, twins = self.original.sheet, self.sheet.twins
        targets = original.blend(original.vertices, far.points, far.original_faces)
        # The nearest place is often a corner that has its vertex already. Stop short of that.
        taken = coincident(np.vstack([self.vertices, targets])) - len(self.vertices)
        taken = taken[taken >= 0]
        ways = far.points[taken] - targets[taken]
        short = np.random.default_rng(len(self.vertices)).uniform(0, self.limit / 2, len(ways))
        targets[taken] += ways * (short / (np.sqrt(dot(ways, ways)) + self.limit))[:, None]
        shares = self.sheet.shares(far.points, far.faces)
        faces = self.faces.tolist()
        added: list[Array] = []
        self.vertices, touched = self.vertices.copy(), set()

        def split(face: int, corner: int, ways: int) -> None:
            """From the new vertex to each side but, of 2 ways, the one after this corner."""
            a, b, c = (faces[face] * 2)[corner : corner + 3]
            new = len(self.vertices) + len(added) - 1
            faces[face] = [b, c, new]
            faces.extend([[c, a, new], [a, b, new]][: ways - 1])
            touched.add(face)

        for face, target, share in zip(far.faces.tolist(), targets, shares, strict=True):
            vertex, corner = self.faces[face, share.argmax()], int(share.argmin() + 1) % 3
            twin = int(twins[3 * face + corner])
            if face in touched:
                continue
            if share.max() > 0.99 and not self.kept[vertex]:
                self.vertices[vertex] = target
                touched.update(np.flatnonzero((self.faces == vertex).any(axis=1)).tolist())
            elif share.min() < _NEAR_EDGE and twin >= 0:
                if twin // 3 not in touched:
                    added.append(target)
                    split(face, corner, 2)
                    split(twin // 3, twin % 3, 2)
            else:
                added.append(target)
                split(face, 0, 3)
        self.changed = np.arange(len(faces)) >= len(self.faces)
        around = np.zeros(len(self.vertices), bool)
        around[self.faces[far.faces]] = True
        self.changed[: len(self.faces)] = gather(around, self.faces).any(axis=1)
        self.changed[list(touched)] = True
        self.vertices, self.faces = np.vstack([self.vertices, *added]), np.array(faces, np.int32)
        self.rows = np.pad(self.rows, [(0, len(added)), (0, 0)])
        self.kept = np.pad(self.kept, (0, len(added)))

    def overturned(self) -> Array:
        """Samples that face away from their faces, as where a speck was removed."""
        points, _, normals = self.samples
        return np.asarray(points[dot(normals, self.sheet.normals(self.out.faces)) < -0.5])

    def errors(self) -> Array:
        errors, (faces, gaps) = np.zeros(len(self.faces), np.float32), self.out
        order = np.argsort(np.minimum(gaps * (255 / self.limit), 255).astype("u1"), kind="stable")
        errors[gather(faces, order)] = gather(gaps, order)  # the last to be written is the largest
        return errors

    def materials(self) -> Steps[Array]:
        """Needed only where a budget has no room for the borders."""
        if self.strict or not self.original.border:
            return np.zeros(len(self.faces), np.int32)
        middles = gather(self.vertices, self.faces.T).mean(axis=0)
        under = yield from self.to_original.match(middles, self.sheet.planes[:, 3, :3])
        return np.asarray(self.original.materials[under.faces])


def _one_each(points: Array, faces: Array) -> tuple[Array, Array]:
    """The last point on each face."""
    _, lasts = np.unique(faces[::-1], return_index=True)
    return points[::-1][lasts], faces[::-1][lasts]


def compacted(rows: Array, count: int, used: Array | None = None) -> tuple[Array, Array]:
    """The distinct numbers in `rows`, all under `count`; and `rows`, as places among them."""
    if used is None:
        marked = np.zeros(count, bool)
        marked[rows] = True
        used = np.flatnonzero(marked)
    places = np.empty(count, np.int32)
    places[used] = np.arange(len(used), dtype=np.int32)
    return used, gather(places, rows)
