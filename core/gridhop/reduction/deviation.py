"""How far points and edges are from a surface of triangles.

Each point takes a face from a landmark near it, and walks across edges to the face that it lies
over. A walk may end at a face that is not the nearest, so a point that seems too far is then held
against every face. A distance is never understated.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, spans
from gridhop.reduction.soundness import cross, dot
from gridhop.steps import Steps

_PIECE = 32_768  # points or faces in one step
_STRIDES = 40  # the longest walk
_BALLS = 32_768  # the most that bound a sheet
_ENOUGH = 100  # points that are truly too far: the others that seem so are taken at their word
_HALVINGS = 9
_UP = np.array([0.48, 0.6, 0.64], np.float32)  # tells the two sides of a wall apart
_PRIMES = np.array([73_856_093, 19_349_663, 83_492_791], np.int64)


class Sheet(NamedTuple):
    """Triangles to walk on. They need not be closed."""

    vertices: Array  # (V, 3)
    faces: Array  # (F, 3)
    twins: Array  # (3F,)
    planes: Array  # (F, 4, 4): upright through each edge and facing in, and then the face's own
    sides: Array  # (F, 3): the edges' lengths
    areas: Array  # (F,)
    run: int  # consecutive faces that one ball holds
    balls: Array  # (B, 4): centre and radius

    def normals(self, faces: Array) -> Array:
        return np.asarray(self.planes[faces, 3, :3])

    def shares(self, points: Array, faces: Array) -> Array:
        """(n, 3): barycentric coordinates of the place on each face beneath its point."""
        depths = _heights(gather(self.planes, faces), points)[:, :3]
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
    areas = np.empty(len(faces), np.float32)
    run, balls = min(1 << (len(faces) // _BALLS).bit_length(), _PIECE), []
    for span in spans(len(faces), _PIECE):
        corners = gather(vertices, faces[span])
        edges = corners[:, [1, 2, 0]] - corners
        sides[span] = np.sqrt(dot(edges, edges))
        normal = cross(edges[:, 0].astype(float), edges[:, 1])
        areas[span] = area = np.sqrt(dot(normal, normal)) / 2
        planes[span, 3, :3] = normal / (2 * area + 1e-300)[:, None]
        planes[span, :3, :3] = cross(planes[span, 3:, :3], edges) / (sides[span, :, None] + 1e-30)
        planes[span, :, 3] = -dot(planes[span, :, :3], corners[:, [0, 1, 2, 0]])
        planes[span.start + np.flatnonzero(area == 0), :3, 3] = -1  # none is over these
        held = gather(
            corners.reshape(-1, 3),
            np.minimum(np.arange(-(-len(corners) // run) * run * 3), 3 * len(corners) - 1),
        )
        held = held.reshape(-1, 3 * run, 3)
        centres = np.einsum("bnx->bx", held) / (3 * run)
        held -= centres[:, None]
        balls.append(np.column_stack([centres, np.sqrt(dot(held, held).max(axis=1))]))
        yield None
    return Sheet(vertices, faces, twins, planes, sides, areas, run, np.vstack(balls).astype(float))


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

    def match(self, points: Array, normals: Array) -> Steps[Match]:
        """For (n, 3) points of a surface that has such normals there."""
        found = Match(np.empty(len(points), np.intp), np.empty(len(points), np.float32))
        for span in spans(len(points), _PIECE):
            start = self._nearby(points[span], normals[span])
            found.faces[span], found.gaps[span] = self._walk(points[span], start)
            yield None
        yield from self._confirm(points, found)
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
            apart = np.flatnonzero(faces[0] != faces[1])
            faces, ends = faces[:, apart], gather(table, edges[:, span][:, apart])
            for _ in range(_HALVINGS):
                change, gap = ends[0] - ends[1], np.maximum(ends[0, :, 6], ends[1, :, 6])
                length, bend = (np.sqrt(dot(v, v)) for v in (change[:, :3], change[:, 3:6]))
                climb = abs(dot(ends[:, :, 3:6], change[:, :3])).max(axis=0)  # as over a step
                sag = length * np.minimum(bend + 0.06 * length / self.spacing, 2) / 4
                reach = gap + np.maximum(np.maximum(sag, roughness * length), (climb - gap) / 2)
                unsure = (reach > self.limit) & (gap <= self.limit) & (faces[0] != faces[1])
                if not unsure.any():
                    break
                faces, ends = faces[:, unsure], ends[:, unsure]
                middles = (ends[0, :, :3] + ends[1, :, :3]) / 2
                start, long = faces[0].copy(), np.flatnonzero(length[unsure] > 4 * self.spacing)
                if len(long):
                    start[long] = self._nearby(
                        middles[long], ends[0, long, 3:6] + ends[1, long, 3:6]
                    )
                found = self._walk(middles, start)
                yield from self._confirm(middles, found)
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
        heights = _heights(gather(self.sheet.planes, faces), points)
        across = (heights[:, :3] < 0) & (self.sheet.twins.reshape(-1, 3)[faces] < 0)
        return np.asarray(across.any(axis=1) & (abs(heights[:, 3]) < self.spacing))

    def _nearby(self, points: Array, normals: Array) -> Array:
        """The face of a landmark in the same box as each point, with larger boxes where needed."""
        marks, side = self.marks, self.spacing
        found, waiting = np.empty(len(points), np.intp), np.arange(len(points))
        size = 1 << (8 * len(marks.faces)).bit_length()
        for _ in range(3 + int(np.log2(1 + self.limit / side))):
            table = np.zeros(size, np.int32)
            theirs, ours = _boxes(marks.points, marks.normals, side), _boxes(points, normals, side)
            table[theirs & size - 1] = np.arange(len(theirs), dtype=np.int32)
            holders = gather(table, ours & size - 1)
            found[waiting] = gather(marks.faces, holders)
            missed = np.flatnonzero(gather(theirs, holders) != ours)
            if not len(missed):
                break
            waiting, points, normals = (gather(rows, missed) for rows in (waiting, points, normals))
            side *= 2.3
        return found

    def _walk(self, points: Array, faces: Array) -> Match:
        """From these faces toward the points. A gap that is small beside the limit ends a walk."""
        found = Match(faces.astype(np.intp), np.full(len(points), np.inf, np.float32))
        waiting, previous = np.arange(len(points)), faces
        near_enough = min(self.limit, self.spacing / 2) / 8
        for _ in range(_STRIDES):
            heights = _heights(gather(self.sheet.planes, faces), points)
            gaps, least = abs(heights[:, 3]), np.minimum(heights[:, 0], heights[:, 1])
            beside = np.flatnonzero(np.minimum(least, heights[:, 2]) < 0)
            edges = 3 * gather(faces, beside) + gather(heights, beside)[:, :3].argmin(axis=1)
            points = gather(points, beside)
            gaps[beside] = self._to_edges(points, edges)
            better = np.flatnonzero(gaps < gather(found.gaps, waiting))
            which = gather(waiting, better)
            found.faces[which], found.gaps[which] = gather(faces, better), gather(gaps, better)
            beyond = gather(self.sheet.twins, edges) // 3
            onward = (beyond >= 0) & (beyond != gather(previous, beside))
            going = np.flatnonzero(onward & (gather(gaps, beside) > near_enough))
            if not len(going):
                break
            waiting, previous = gather(waiting, gather(beside, going)), gather(edges, going) // 3
            points, faces = gather(points, going), gather(beyond, going)
        return found

    def _to_edges(self, points: Array, edges: Array) -> Array:
        """The distance from each point to its half-edge."""
        corners, vertices = self.sheet.faces.ravel(), self.sheet.vertices
        start = gather(vertices, gather(corners, edges))
        along = gather(vertices, gather(corners, edges + 1 - 3 * (edges % 3 == 2))) - start
        offset = points - start
        share = np.minimum(np.maximum(dot(offset, along) / (dot(along, along) + 1e-30), 0), 1)
        offset -= share[:, None] * along
        return np.asarray(np.sqrt(dot(offset, offset)))

    def _confirm(self, points: Array, found: Match) -> Steps[None]:
        """Correct the matches that seem beyond the limit."""
        suspects, confirmed = np.flatnonzero(found.gaps > self.limit), 0
        if not len(suspects):
            return
        # Which balls reach each point is one product: p·c + (r² - c²) / 2 > p² / 2.
        run, near = self.sheet.run, points[suspects].astype(float)
        low, high = near.min(axis=0), near.max(axis=0)
        centres, radii = self.sheet.balls[:, :3] - low, self.sheet.balls[:, 3] + self.limit
        outside = centres - np.minimum(np.maximum(centres, 0), high - low)
        possible = np.flatnonzero(dot(outside, outside) <= radii**2)
        centres, near = centres[possible], near - low
        bias = (radii[possible] ** 2 - dot(centres, centres)) / 2
        for span in spans(len(suspects), 64):
            which = suspects[span]
            reached = near[span] @ centres.T + bias > dot(near[span], near[span])[:, None] / 2
            rows, balls = np.divmod(np.flatnonzero(reached), max(len(possible), 1))
            balls = possible[balls]
            faces = np.minimum(balls[:, None] * run + np.arange(run), len(self.sheet.faces) - 1)
            owners, faces = which[rows].repeat(run), faces.ravel()
            heights = _heights(gather(self.sheet.planes, faces), gather(points, owners))
            inward = np.minimum(np.minimum(heights[:, 0], heights[:, 1]), heights[:, 2])
            least = np.maximum(abs(heights[:, 3]), -inward)
            close = np.flatnonzero(least < np.minimum(gather(found.gaps, owners), 4 * self.limit))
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


def _boxes(points: Array, normals: Array, side: float) -> Array:
    x, y, z = (np.floor(points * np.float32(1 / side)).astype(np.int64) * _PRIMES).T
    return np.asarray((x + y + z) * 2 + (normals @ _UP > 0))


def _heights(planes: Array, points: Array) -> Array:
    """(n, 4): of each point over its four planes."""
    places = np.ones((len(points), 4), np.float32)
    places[:, :3] = points
    return np.asarray(np.einsum("npx,nx->np", planes, places))
