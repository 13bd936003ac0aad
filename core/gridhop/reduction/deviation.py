"""How far points and edges are from a surface of triangles.

Each point takes a face from a landmark near it, and walks across edges to the face that it lies
over. A walk may end at a face that is not the nearest, so a point that seems too far is then held
against every face near it. A distance is never understated.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, gather_columns, spans
from gridhop.reduction.boxes import Hierarchy, boxes_of, hierarchy_of
from gridhop.reduction.soundness import dot
from gridhop.steps import Steps

_PIECE = 32_768  # points or faces in one step
_STRIDES = 16  # the longest walk
_SUSPECTS = 512  # in one step
_ENOUGH = 100  # points that are truly too far: the others that seem so are taken at their word
_HALVINGS = 9
_UP = np.array([0.48, 0.6, 0.64], np.float32)  # tells the two sides of a wall apart


class Sheet(NamedTuple):
    """Triangles to walk on. They need not be closed."""

    vertices: Array  # (V, 3)
    faces: Array  # (F, 3)
    twins: Array  # (3F,)
    planes: Array  # (F, 4, 4): upright through each edge and facing in, and then the face's own
    sides: Array  # (F, 3): the edges' lengths
    areas: Array  # (F,)
    boxes: Hierarchy

    def normals(self, faces: Array) -> Array:
        return gather(self.planes.reshape(-1, 4), 4 * faces + 3)[:, :3]

    def shares(self, points: Array, faces: Array) -> Array:
        """(n, 3): barycentric coordinates of the place on each face beneath its point."""
        depths = _heights(gather(self.planes, faces), _homogeneous(points))[:, :3]
        a, b, c = (np.maximum(depths, 0) * gather(self.sides, faces) + 1e-20).T
        return np.asarray(np.column_stack([b, c, a]) / (a + b + c)[:, None])

    def blend(self, rows: Array, points: Array, faces: Array) -> Array:
        """(n, k): the (V, k) `rows`, read at those places."""
        corners = gather(rows, gather(self.faces, faces))
        return np.asarray(np.einsum("nc,nck->nk", self.shares(points, faces), corners))


class Marks(NamedTuple):
    """Points on a sheet."""

    points: Array  # (n, 3)
    faces: Array  # (n,)
    normals: Array  # (n, 3)


class Match(NamedTuple):
    """For each of some points, the nearest face that was found."""

    faces: Array
    gaps: Array


def sheet_of(vertices: Array, faces: Array, twins: Array) -> Steps[Sheet]:
    planes, sides = np.empty((len(faces), 4, 4), np.float32), np.empty(faces.shape, np.float32)
    areas, bounds = np.empty(len(faces), np.float32), np.empty((6, len(faces)), np.float32)
    for span in spans(len(faces), _PIECE // 4):
        # Faces run along the last axis, which NumPy is several times quicker at.
        corners = np.ascontiguousarray(gather(vertices, faces[span].T).transpose(0, 2, 1))
        edges, found = corners[[1, 2, 0]] - corners, np.empty((4, 4, corners.shape[2]), np.float32)
        lengths = np.sqrt((edges * edges).sum(axis=1))
        normal = _cross(edges[0].astype(float), edges[1])
        areas[span] = area = np.sqrt((normal * normal).sum(axis=0)) / 2
        found[3, :3] = normal / (2 * area + 1e-300)
        for side in range(3):
            found[side, :3] = _cross(found[3], edges[side]) / (lengths[side] + 1e-30)
        found[:, 3] = -(found[:, :3] * corners[[0, 1, 2, 0]]).sum(axis=1)
        found[:3, 3, area == 0] = -1  # none is over these
        planes[span], sides[span] = found.transpose(2, 0, 1), lengths.T
        bounds[:, span] = boxes_of(corners)
        yield None
    return Sheet(vertices, faces, twins, planes, sides, areas, (yield from hierarchy_of(bounds)))


def _cross(a: Array, b: Array) -> Array:
    """Of (3, n) columns."""
    return np.stack([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def scatter(sheet: Sheet, which: Array, spacing: float) -> Marks:
    """The middle of each of these faces, and more points on large ones, about so far apart."""
    a, b, c = gather(sheet.vertices, gather(sheet.faces, which).T)
    u, v = b - a, c - a
    wanted = 2 * sheet.areas[which] / spacing**2 + sheet.sides[which, 0] / (2 * spacing)
    counts = (wanted * min(1, _PIECE / wanted.sum())).astype(np.intp) + 1
    faces = np.repeat(np.arange(len(counts)), counts)
    turn = np.arange(len(faces)) - np.repeat(np.cumsum(counts) - counts, counts)
    s, t = ((1 / 3 + turn * step) % 1 for step in (0.7548777, 0.5698403))  # spread evenly
    s, t = (np.where(s + t > 1, 1 - w, w).astype(np.float32)[:, None] for w in (s, t))
    points = gather(a, faces) + s * gather(u, faces) + t * gather(v, faces)
    return Marks(points, which[faces], sheet.normals(which[faces]))


class Gauge:
    """Measures against a sheet. The `marks` lie on the part of interest, about `spacing` apart."""

    def __init__(self, sheet: Sheet, marks: Marks, spacing: float, limit: float) -> None:
        self.sheet, self.marks, self.spacing, self.limit = sheet, marks, spacing, limit
        self._tables: dict[float, tuple[Array, Array]] = {}  # by the side of a cell

    def match(self, points: Array, normals: Array, doubt: float = np.inf) -> Steps[Match]:
        """For (n, 3) points of a surface with such normals. A gap over `doubt` is confirmed too."""
        found = Match(np.empty(len(points), np.intp), np.empty(len(points), np.float32))
        for span in spans(len(points), _PIECE):
            start = self._nearby(points[span], normals[span])
            found.faces[span], found.gaps[span] = self._walk(points[span], start)
            yield None
        yield from self._confirm(points, found, min(doubt, self.limit))
        return found

    def far_along(
        self, points: Array, match: Match, edges: Array, roughness: float = 0.0
    ) -> Steps[tuple[Array, Array]]:
        """Places beyond the limit on the (2, n) edges between matched points, and their faces.

        Between its ends an edge departs about as far as the sheet bends beneath it, so only those
        that might reach the limit are halved. Any may depart by `roughness` times its length.
        """
        lost = np.flatnonzero(match.gaps > self.limit)
        lost = lost[np.argsort(match.gaps[lost])]
        far, beneath = [points[lost]], [match.faces[lost]]
        table = np.column_stack([points, self.sheet.normals(match.faces), match.gaps])
        for span in spans(edges.shape[1], 2 * _PIECE):
            faces = gather(match.faces, edges[:, span])
            apart = gather_columns(edges[:, span], np.flatnonzero(faces[0] != faces[1]))
            faces, ends = gather(match.faces, apart), gather(table, apart)
            for _ in range(_HALVINGS):
                change, gap = ends[0] - ends[1], np.maximum(ends[0, :, 6], ends[1, :, 6])
                length, bend = (np.sqrt(dot(v, v)) for v in (change[:, :3], change[:, 3:6]))
                climbs = abs(dot(ends[:, :, 3:6], change[:, :3]))  # as over a step
                sag = length * np.minimum(bend + 0.06 * length / self.spacing, 2) / 4
                step = (np.maximum(*climbs) - gap) / 2
                reach = gap + np.maximum(np.maximum(sag, roughness * length), step)
                unsure = (reach > self.limit) & (gap <= self.limit) & (faces[0] != faces[1])
                if not len(unsure := np.flatnonzero(unsure)):
                    break
                faces, ends = faces.take(unsure, axis=1), ends.take(unsure, axis=1)
                middles = (ends[0, :, :3] + ends[1, :, :3]) / 2
                # From a crease, an edge runs on one of its sides: that of the face it stays over.
                start = np.where(np.less(*climbs)[unsure], faces[0], faces[1])
                if len(long := np.flatnonzero(length[unsure] > 3 * self.spacing)):
                    start[long] = self._nearby(
                        middles[long], ends[0, long, 3:6] + ends[1, long, 3:6]
                    )
                found = self._walk(middles, start)
                yield from self._confirm(middles, found, self.limit)
                lost = np.flatnonzero(found.gaps > self.limit)
                if len(lost):
                    lost = lost[~self._past_rim(middles[lost], found.faces[lost])]
                    far.append(middles[lost])
                    beneath.append(found.faces[lost])
                rows = np.column_stack([middles, self.sheet.normals(found.faces), found.gaps])
                ends = np.stack([ends.reshape(-1, 7), np.vstack([rows, rows])])
                faces = np.stack([faces.ravel(), np.tile(found.faces, 2)])
                yield None
        return np.concatenate(far), np.concatenate(beneath)

    def _past_rim(self, points: Array, faces: Array) -> Array:
        """An edge between two of a patch's samples may cross a bay in its rim."""
        heights = _heights(gather(self.sheet.planes, faces), _homogeneous(points))
        across = (heights[:, :3] < 0) & (self.sheet.twins.reshape(-1, 3)[faces] < 0)
        return np.asarray(across.any(axis=1) & (abs(heights[:, 3]) < self.spacing))

    def _nearby(self, points: Array, normals: Array) -> Array:
        """The face of a landmark in the same cell as each point, with larger cells where needed."""
        found, waiting, side = np.empty(len(points), np.intp), np.arange(len(points)), self.spacing
        for _ in range(3 + int(np.log2(1 + self.limit / side))):
            (theirs, table), ours = self._table(side), _cells(points, normals, side)
            holders = gather(table, ours & len(table) - 1)
            found[waiting] = gather(self.marks.faces, holders)
            missed = np.flatnonzero(gather(theirs, holders) != ours)
            if not len(missed):
                break
            waiting, points, normals = (gather(rows, missed) for rows in (waiting, points, normals))
            side *= 2.3
        return found

    def _table(self, side: float) -> tuple[Array, Array]:
        """Each landmark's cell, and a hash table from cells to landmarks."""
        if side not in self._tables:
            cells = _cells(self.marks.points, self.marks.normals, side)
            table = np.zeros(1 << (4 * len(cells)).bit_length(), np.int32)
            table[cells & len(table) - 1] = np.arange(len(cells), dtype=np.int32)
            self._tables[side] = cells, table
        return self._tables[side]

    def _walk(self, points: Array, faces: Array) -> Match:
        """From these faces toward the points. A gap that is small beside the limit ends a walk."""
        best, least = np.empty(len(points), np.intp), np.full(len(points), np.inf, np.float32)
        places, waiting, previous = _homogeneous(points), np.arange(len(points)), faces
        near_enough = min(self.limit, self.spacing / 2) / 8
        for _ in range(_STRIDES):
            a, b, c, height = _heights(gather(self.sheet.planes, faces), places).T
            inward = np.minimum(np.minimum(a, b), c)
            edges = 3 * faces + (a != inward) * (1 + (b != inward))  # the way out
            squares = height * height + np.square(np.minimum(inward, 0))  # at most the true one
            better = np.flatnonzero(squares < gather(least, waiting))
            which, outside = gather(waiting, better), inward < 0
            best[which] = gather(2 * edges + outside, better)
            least[which] = gather(squares, better)
            # High over a face, a point may belong to the other side of a crease.
            onward = (squares > self.limit**2) | (outside & (squares > near_enough**2))
            beyond = gather(self.sheet.twins, edges) // 3
            if not len(going := np.flatnonzero(onward & (beyond >= 0) & (beyond != previous))):
                break
            waiting, places, previous, faces = (
                gather(rows, going) for rows in (waiting, places, faces, beyond)
            )
        gaps, beside = np.sqrt(least), np.flatnonzero(best & 1)
        gaps[beside] = self._to_edges(gather(points, beside), gather(best, beside) >> 1)
        return Match(best // 6, gaps)

    def _to_edges(self, points: Array, edges: Array) -> Array:
        """The distance from each point to its half-edge."""
        corners, vertices = self.sheet.faces.ravel(), self.sheet.vertices
        start = gather(vertices, gather(corners, edges))
        along = gather(vertices, gather(corners, edges + 1 - 3 * (edges % 3 == 2))) - start
        offset = points - start
        share = np.minimum(np.maximum(dot(offset, along) / (dot(along, along) + 1e-30), 0), 1)
        offset -= share[:, None] * along
        return np.asarray(np.sqrt(dot(offset, offset)))

    def _confirm(self, points: Array, found: Match, doubt: float) -> Steps[None]:
        """Correct the matches that seem farther than `doubt`."""
        suspects, confirmed = np.flatnonzero(found.gaps > doubt), 0
        crowd = 1 + (self.limit / self.spacing) ** 2  # as the faces within reach of a point
        for span in spans(len(suspects), max(int(_SUSPECTS / crowd), 16)):
            which = suspects[span]
            reach = np.minimum(found.gaps[which], self.limit + self.spacing / 2)
            rows, faces = self.sheet.boxes.within(points[which], reach)
            owners, places = gather(which, rows), _homogeneous(points[which])
            heights = _heights(gather(self.sheet.planes, faces), gather(places, rows))
            inward = np.minimum(np.minimum(heights[:, 0], heights[:, 1]), heights[:, 2])
            least = np.maximum(abs(heights[:, 3]), -inward)
            close = np.flatnonzero(least < gather(reach, rows))
            owners, faces, heights = owners[close], faces[close], heights[close]
            edges = (3 * faces + np.arange(3)[:, None]).ravel()
            gaps = self._to_edges(gather(points, np.tile(owners, 3)), edges).reshape(3, -1)
            gaps = np.where(inward[close] >= 0, abs(heights[:, 3]), gaps.min(axis=0))
            order = np.flatnonzero(gaps < found.gaps[owners])
            order = order[np.argsort(-gaps[order])]  # the last to be written is the least
            found.faces[owners[order]], found.gaps[owners[order]] = faces[order], gaps[order]
            yield None
            confirmed += int((found.gaps[which] > self.limit).sum())
            if confirmed >= _ENOUGH:
                break


def _cells(points: Array, normals: Array, side: float) -> Array:
    x, y, z = np.floor(points * np.float32(1 / side)).astype(np.int64).T
    upward = dot(normals, _UP) > 0  # not a product, for which BLAS would start threads
    return np.asarray((x * 73_856_093 + y * 19_349_663 + z * 83_492_791) * 2 + upward)


def _homogeneous(points: Array) -> Array:
    places = np.ones((len(points), 4), np.float32)
    places[:, :3] = points
    return places


def _heights(planes: Array, places: Array) -> Array:
    """(n, 4): of each of the (n, 4) homogeneous points over its four planes."""
    return np.asarray(np.einsum("npx,nx->np", planes, places))
