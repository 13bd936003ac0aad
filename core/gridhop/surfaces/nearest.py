"""The exact distance from many points to the nearest of many triangles.

Triangles are grouped in fours, and those in fours again. A group is bounded by a thick disk, which
hugs a surface far better than a box, so a point well away from it tests no more than one nearby.
A point's result is the least over all triangles of one fixed calculation: it depends neither on the
batch nor on how the triangles were grouped.
"""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.steps import Steps
from gridhop.surfaces.triangles import area_vectors, centroids, cross, dot, longest_first, unit

FAN = 4
SLACK = 1.0001  # on a squared distance, for the rounding of a bound
BYTES_PER_TRIANGLE = 300  # at the peak of building
_MOST_ROOTS = 20
_POINTS = 4096  # at a time: their work stays in cache
_PAIRS = 32_768  # of a point and a group, at a time
_TRIANGLES = 32_768  # in one step
_ASKEW = np.array(
    [[0.53], [0.29], [0.79]], np.float32
)  # a direction that no edge is likely to have


class Tree(NamedTuple):
    # For each level, (8, parents, children): a disk's centre, its normal, radius and half height.
    disks: list[Array]
    frames: Array  # (15, groups, FAN): see `_frames`
    order: Array  # the triangle at each place of `frames`

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in (*self.disks, self.frames, self.order))

    def squared(self, points: Array, reach: float = np.inf) -> Array:
        """Squared distances of (3, n) points, or that of `reach` where it is less."""
        return self._search(points, reach)[0]

    def nearest(self, points: Array) -> Array:
        """The index of each point's nearest triangle."""
        return np.asarray(self.order[self._search(points, np.inf)[1]])

    def closest(self, points: Array) -> tuple[Array, Array]:
        """(3, n) closest points, and their triangles."""
        places = self._search(points, np.inf)[1]
        frames = self.frames.reshape(len(self.frames), -1)[:, places].astype(float)
        origin, u, v, (left, right, height) = frames[:3], frames[3:6], frames[6:9], frames[12:]
        x, y = dot(points - origin, u), np.maximum(dot(points - origin, v), 0)
        width, side = np.where(x < 0, left, right), np.where(x < 0, -1, 1)
        along = ((width - abs(x)) * width + y * height) / (width**2 + height**2)
        beyond, along = (abs(x) - width) * height + y * width > 0, along.clip(0, 1)
        x, y = np.where(beyond, [side * width * (1 - along), height * along], [x, y])
        return origin + x * u + y * v, self.order[places]

    def _search(self, points: Array, reach: float) -> tuple[Array, Array]:
        count = points.shape[1]
        found, places = np.empty(count, np.float32), np.zeros(count, np.intp)
        with np.errstate(over="ignore", invalid="ignore"):
            found.fill(min(reach * reach, 1e37))
            for span in spans(count, _POINTS):
                batch = points[:, span].astype(np.float32).clip(-1e17, 1e17)
                _Search(self, batch, found[span], places[span]).run()
        return found, places


class _Search:
    """Go straight down for a good answer, then back into the groups that could still beat it."""

    def __init__(self, tree: Tree, points: Array, found: Array, places: Array) -> None:
        self.tree, self.points, self.found, self.places = tree, points, found, places
        self.fanned = np.repeat(points, FAN, axis=1).reshape(3, -1, FAN)
        self.limit = found.copy()  # no nearer than the answer

    def run(self) -> None:
        roots, *levels = self.tree.disks
        gaps, centres = _to_disks(
            self.points[:, None] - roots[:3, 0, :, None], roots[3:, 0, :, None]
        )
        node = (centres + gaps).argmin(axis=0)
        who = np.arange(len(node))
        near = gaps.min(axis=0) <= self.limit * SLACK
        gaps[node, who] = np.inf
        root_gaps, fanned = gaps, self.fanned
        if not near.all():
            who, node, fanned = who[near], node[near], fanned.compress(near, axis=1)
        passed, each = [], np.arange(len(who)) * FAN
        for level in levels:
            disks = level.take(node, axis=1, mode="wrap")
            gaps, centres = _to_disks(np.subtract(fanned, disks[:3], out=disks[:3]), disks[3:])
            centres += gaps
            child = _least_child(centres)
            gaps.ravel()[each + child] = np.inf
            passed.append((node, gaps))
            node = node * FAN + child
        self._try(who, node, fanned)

        limit = np.repeat(self.limit[who] * SLACK, FAN).reshape(-1, FAN)
        node, others = np.nonzero(root_gaps <= self.limit * SLACK)
        for level, (parents, gaps) in zip(levels, passed, strict=True):
            others, node = self._open(level, others, node)
            hits = np.flatnonzero(gaps <= limit)
            others = np.concatenate([others, who[hits >> 2]])
            node = np.concatenate([node, parents[hits >> 2] * FAN + (hits & 3)])
        for span in spans(len(node), _PAIRS):
            self._try(others[span], node[span], self.fanned.take(others[span], 1, mode="wrap"))

    def _open(self, level: Array, who: Array, nodes: Array) -> tuple[Array, Array]:
        """The children of these groups that are near enough to their points."""
        kept = [(who[:0], nodes[:0])]
        for span in spans(len(who), _PAIRS):
            at, node = who[span], nodes[span]
            disks, offsets = level.take(node, 1, mode="wrap"), self.fanned.take(at, 1, mode="wrap")
            offsets -= disks[:3]
            gaps, centres = _to_disks(offsets, disks[3:])
            least = _least(centres) * SLACK  # a centre lies on the surface
            limit = self.limit[at]
            nearer = np.flatnonzero(least < limit)
            self.limit[at[nearer]] = limit[nearer] = least[nearer]
            hits = np.flatnonzero(gaps.ravel() <= np.repeat(limit * SLACK, FAN))
            kept.append((at[hits >> 2], node[hits >> 2] * FAN + (hits & 3)))
        points, children = map(np.concatenate, zip(*kept, strict=True))
        return points, children

    def _try(self, who: Array, nodes: Array, fanned: Array) -> None:
        squares = _to_triangles(fanned, self.tree.frames.take(nodes, axis=1, mode="wrap"))
        least = _least(squares)
        better = np.flatnonzero(least < self.found[who])
        places = nodes[better] * FAN + _least_child(squares.take(better, axis=0))
        who, least = who[better], least[better]
        while len(who):  # of several for one point, any one is written
            self.found[who], self.places[who] = least, places
            again = np.flatnonzero(least < self.found[who])
            who, least, places = who[again], least[again], places[again]
        np.minimum(self.limit, self.found, out=self.limit)


def _least(rows: Array) -> Array:
    return np.asarray(
        np.minimum(np.minimum(rows[:, 0], rows[:, 1]), np.minimum(rows[:, 2], rows[:, 3]))
    )


def _least_child(rows: Array) -> Array:
    """`argmin` is slow on short rows, so each number carries its place in its last two bits."""
    bits = rows.view(np.int32) & ~3
    for child in range(1, FAN):
        bits[:, child] |= child
    return np.asarray(_least(bits) & 3)


def _positive(values: Array) -> Array:
    """Twice the positive part, in place. This spelling is faster than `maximum`."""
    values += abs(values)
    return values


def _to_disks(offsets: Array, disks: Array) -> tuple[Array, Array]:
    """Squared distances to the disks, and to their centres."""
    centres, height = dot(offsets, offsets), dot(offsets, disks[:3])
    aside = height * height
    np.subtract(centres, aside, out=aside)
    np.sqrt(np.abs(aside, out=aside), out=aside)
    aside -= disks[3]
    np.abs(height, out=height)
    height -= disks[4]
    gaps = np.square(_positive(aside), out=aside)
    gaps += np.square(_positive(height), out=height)
    gaps *= 0.25
    return gaps, centres


def _to_triangles(points: Array, frames: Array) -> Array:
    """Squared distances. The altitude cuts a triangle into two right ones: take the point's."""
    offsets = np.subtract(points, frames[:3], out=frames[:3])
    x, y, z = dot(offsets, frames[3:6]), dot(offsets, frames[6:9]), dot(offsets, frames[9:12])
    left, right, height = frames[12:]
    on_left = (x < 0).astype(np.float32)
    width = left * on_left + right * (1 - on_left)
    above = (y + abs(y)) * 0.5
    y -= above
    np.abs(x, out=x)
    x -= width
    slant = width * width + height * height
    out = _positive(x * height + above * width)
    along = above * height - x * width
    past = _positive(np.maximum(-along, along - slant))
    root = 0.5 / np.sqrt(slant)
    out *= root
    past *= root
    return np.asarray(z * z + y * y + out * out + past * past)


def build(triangles: Array) -> Steps[Tree]:
    """For one or more float32 triangles. They may have no area."""
    count, size = triangles.shape[2], FAN
    while count > size * _MOST_ROOTS:
        size *= FAN
    roots = -(-count // size)
    order = np.arange(roots * size, dtype=np.int64) * count // (roots * size)  # some come twice
    order = yield from _grouped(centroids(triangles), order.astype(np.intp), size)

    frames = np.empty((15, len(order)), np.float32)
    leaves = np.empty((11, len(order) // FAN), np.float32)
    for span in spans(len(order), _TRIANGLES):
        some = triangles.take(order[span], axis=2, mode="wrap")
        frames[:, span] = _frames(some)
        leaves[:, span.start // FAN : span.stop // FAN] = _leaf_disks(some)
        yield None
    disks, members = [leaves[:8]], FAN
    while disks[0].shape[1] > roots:
        disks.insert(0, _disks_around(leaves.reshape(11, -1, members)))
        members *= FAN
        yield None
    rounding = 4 * np.spacing(np.float32(max(triangles.max(), -triangles.min())))
    for level in disks:
        level[6:] += level[6] * 1e-4 + rounding
    fans = [roots] + [FAN] * (len(disks) - 1)
    disks = [level.reshape(8, -1, fan).copy() for level, fan in zip(disks, fans, strict=True)]
    return Tree(disks, frames.reshape(15, -1, FAN), order)


def _grouped(centres: Array, order: Array, size: int) -> Steps[Array]:
    """Halve at the median, across the widest side: into roots of this size, then into fours."""
    if len(order) > size:
        points = centres.take(order, axis=1)
        middle = len(order) // size // 2 * size
        order = order[np.argpartition(points[np.ptp(points, axis=1).argmax()], middle)]
        first = yield from _grouped(centres, order[:middle], size)
        return np.concatenate([first, (yield from _grouped(centres, order[middle:], size))])
    points, within = centres.take(order, axis=1), np.arange(size)
    while size > FAN:
        rows = points.take(within, axis=1, mode="wrap").reshape(3, -1, size)
        some = np.ascontiguousarray(rows[:, :, :: max(size // 16, 1)].transpose(2, 0, 1))
        groups = np.arange(rows.shape[1])
        keys = rows[np.ptp(some, axis=0).argmax(axis=0), groups]
        halves = np.argpartition(keys, size // 2, axis=1) + groups[:, None] * size
        within, size = within[halves.ravel()], size // 2
        if len(order) > _TRIANGLES:
            yield None
    yield None
    return np.asarray(order[within])


def _frames(triangles: Array) -> Array:
    """(15, n): the foot of the altitude on the longest edge; unit vectors along that edge, up the
    altitude, and out of the plane; the edge's lengths either side of the foot; and the altitude.
    """
    a, b, c = longest_first(triangles)
    base, side = b - a, c - a
    u = unit(base)
    u[0] += ~(u != 0).any(axis=0)  # a point has no direction of its own
    left, span = dot(side, u), dot(base, u)
    rise = side - left * u
    v = unit(rise / np.maximum(span, 1e-30) + 1e-9 * _ASKEW)
    v = unit(v - dot(v, u) * u)
    sizes = np.maximum([left, span - left, dot(rise, v)], 1e-15)
    return np.concatenate([a + left * u, u, v, cross(u, v), sizes])


def _leaf_disks(triangles: Array) -> Array:
    """(11, n / FAN): a disk around each group, and then its area vector."""

    def by_member(rows: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(rows.reshape(*rows.shape[:-1], -1, FAN), -1, -2))

    corners = np.concatenate(list(by_member(triangles)), axis=1)  # (3, 12, groups)
    patch = by_member(area_vectors(triangles)).sum(axis=1)
    on_faces = np.concatenate([by_member((triangles[0] + triangles[1]) / 2), corners], axis=1)
    on_faces = np.concatenate([by_member(centroids(triangles)), on_faces], axis=1)
    off = on_faces - ((corners.min(axis=1) + corners.max(axis=1)) / 2)[:, None]
    centre = on_faces[:, dot(off, off).argmin(axis=0), np.arange(off.shape[2])]
    normal, offsets = _direction(patch), corners - centre[:, None]
    heights = dot(offsets, normal[:, None])
    radius = np.sqrt((dot(offsets, offsets) - heights**2).max(axis=0).clip(0))
    half = abs(heights).max(axis=0)
    return np.concatenate([centre, normal, [radius + 1e-3 * half, half], patch])


def _disks_around(leaves: Array) -> Array:
    """(8, groups), from the (11, groups, members) of `_leaf_disks`."""
    if leaves.shape[2] < leaves.shape[1]:  # NumPy reduces along short rows slowly
        leaves = np.ascontiguousarray(leaves.transpose(0, 2, 1)).transpose(0, 2, 1)
    centres, normals, radii, halves = leaves[:3], leaves[3:6], leaves[6], leaves[7]
    off = centres - ((centres.min(axis=2) + centres.max(axis=2)) / 2)[:, :, None]
    centre = centres[:, np.arange(off.shape[1]), dot(off, off).argmin(axis=1)]
    normal = _direction(leaves[8:].sum(axis=2))
    offsets = centres - centre[:, :, None]
    heights, cosines = abs(dot(offsets, normal[:, :, None])), abs(dot(normals, normal[:, :, None]))
    sines = np.sqrt(1.000001 - np.minimum(cosines, 1) ** 2)
    aside = np.sqrt(abs(dot(offsets, offsets) - heights**2))
    radius = (aside + radii + halves * sines).max(axis=1)
    half = (heights + radii * sines + halves * cosines).max(axis=1)
    return np.concatenate([centre, normal, [radius + 1e-3 * half, half]])


def _direction(patches: Array) -> Array:
    """Always a unit vector. Any one gives a true bound."""
    largest = abs(patches).max(axis=0)
    return unit(patches / np.maximum(largest, 1e-30) + 1e-6 * _ASKEW)
