"""The exact distance from many points to the nearest of many triangles.

Triangles are grouped in fours, and those in fours again, each group within a box. A point's result
is the least over all triangles of one fixed calculation: it depends neither on the batch nor on how
the triangles were grouped.
"""

from dataclasses import dataclass

import numpy as np

from gridhop.arrays import Array, spans
from gridhop.steps import Steps
from gridhop.surfaces.triangles import centroids, cross, dot, longest_first, unit

FAN = 4
SLACK = 1.0001  # on a squared distance, for the rounding of a bound
_MOST_ROOTS = 20
_POINTS = 16_384  # at a time: their work stays in cache
_PAIRS = 4096  # of a point and a group, at a time
_TRIANGLES = 32_768  # in one step
_ASKEW = np.array(
    [[0.53], [0.29], [0.79]], np.float32
)  # a direction that no edge is likely to have


@dataclass(frozen=True, eq=False)
class Tree:
    boxes: list[Array]  # for each level, (6, parents, children): centres, then half sides
    frames: Array  # (15, groups, FAN): see `_frames`
    order: Array  # the triangle at each place of `frames`

    def squared(self, points: Array, reach: float = np.inf) -> Array:
        """Squared distances of (3, n) points, or that of `reach` where it is less."""
        return self._search(points, reach)[0]

    def triangles(self) -> Array:
        """Those that it was built from, up to rounding and the order of their corners."""
        frames = self.frames.reshape(len(self.frames), -1)
        frames = frames[:, np.unique(self.order, return_index=True)[1]]
        origin, u, v, (left, right, height) = frames[:3], frames[3:6], frames[6:9], frames[12:]
        return np.stack([origin - left * u, origin + right * u, origin + height * v])

    def closest(self, points: Array) -> tuple[Array, Array]:
        """(3, n) closest points, and their triangles."""
        places = self._search(points, np.inf)[1]
        frames = self.frames.reshape(len(self.frames), -1)[:, places].astype(float)
        origin, u, v, (left, right, height) = frames[:3], frames[3:6], frames[6:9], frames[12:]
        x, y = dot(points - origin, u), np.maximum(dot(points - origin, v), 0)
        width, side = left + (right - left) * (x >= 0), np.where(x < 0, -1, 1)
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
        # For each level, what was passed by: points, groups, and the gaps to their children.
        self.passed: list[list[tuple[Array, Array, Array]]] = [[] for _ in tree.boxes[1:]]

    def run(self) -> None:
        roots = self.tree.boxes[0][:, 0, :, None]
        gaps, ranks = _to_boxes(self.points[:, None] - roots[:3], roots[3:], ranked=True)
        who = np.flatnonzero(gaps.min(axis=0) <= self.found * SLACK)
        nodes = ranks.argmin(axis=0)[who]
        gaps[nodes, who] = np.inf
        self._sweep(who, nodes, straight=True)
        nodes, who = np.nonzero(gaps <= self.found * SLACK)
        # A first answer from the wrong branch would let far too many through, so try again first.
        self._sweep(who, nodes, straight=True, resumed=len(self.passed) - 2)
        self._sweep(who[:0], nodes[:0], straight=False, resumed=len(self.passed))

    def _sweep(self, who: Array, nodes: Array, straight: bool, resumed: int = 0) -> None:
        """From the roots to the triangles, taking up what was passed by on so many levels."""
        limits = np.repeat(self.found * SLACK, FAN).reshape(-1, FAN)

        def near(who: Array, nodes: Array, gaps: Array) -> tuple[Array, Array]:
            hits = np.flatnonzero(gaps <= limits.take(who, axis=0, mode="wrap"))
            rows = hits >> 2
            return who.take(rows), nodes.take(rows) * FAN + (hits & 3)

        for depth, (level, passed) in enumerate(zip(self.tree.boxes[1:], self.passed, strict=True)):
            onward = [(who[:0], nodes[:0])]
            if depth < resumed:
                onward += [near(*entry) for entry in passed]
                passed.clear()
            for span in spans(len(who), _PAIRS):
                at, node = who[span], nodes[span]
                boxes, offsets = (
                    level.take(node, 1, mode="wrap"),
                    self.fanned.take(at, 1, mode="wrap"),
                )
                offsets -= boxes[:3]
                gaps, ranks = _to_boxes(offsets, boxes[3:], straight)
                if straight:
                    child = _least_child(ranks)
                    chosen = np.arange(0, gaps.size, FAN) + child
                    going = np.flatnonzero(gaps.ravel().take(chosen) <= limits[:, 0][at])
                    gaps.ravel()[chosen[going]] = np.inf
                    passed.append((at, node, gaps))
                    onward.append((at.take(going), (node * FAN + child).take(going)))
                else:
                    onward.append(near(at, node, gaps))
            who, nodes = map(np.concatenate, zip(*onward, strict=True))
        for span in spans(len(who), _PAIRS):
            self._try(who[span], nodes[span])

    def _try(self, who: Array, nodes: Array) -> None:
        fanned = self.fanned.take(who, axis=1, mode="wrap")
        squares = _to_triangles(fanned, self.tree.frames.take(nodes, axis=1, mode="wrap"))
        least = _least(squares)
        better = np.flatnonzero(least < self.found[who])
        places = nodes[better] * FAN + _least_child(squares.take(better, axis=0))
        who, least = who[better], least[better]
        while len(who):  # of several for one point, any one is written
            self.found[who], self.places[who] = least, places
            again = np.flatnonzero(least < self.found[who])
            who, least, places = who[again], least[again], places[again]


def _least(rows: Array) -> Array:
    return np.asarray(
        np.minimum(np.minimum(rows[:, 0], rows[:, 1]), np.minimum(rows[:, 2], rows[:, 3]))
    )


def _least_child(rows: Array) -> Array:
    """`argmin` is slow on short rows, and this is not."""
    a, b, c, d = rows.T
    second, fourth = (b < a).view(np.int8), (d < c).view(np.int8)
    later = (np.minimum(c, d) < np.minimum(a, b)).view(np.int8)
    return np.asarray(second + later * (2 + fourth - second))


def _positive(values: Array) -> Array:
    """Twice the positive part, in place. This spelling is faster than `maximum`."""
    values += abs(values)
    return values


def _to_boxes(offsets: Array, halves: Array, ranked: bool) -> tuple[Array, Array]:
    """Squared distances; and if `ranked`, the same but for favouring a box that is well entered."""
    np.abs(offsets, out=offsets)
    offsets -= halves
    ranks = np.maximum(np.maximum(offsets[0], offsets[1]), offsets[2]) if ranked else None
    x, y, z = np.square(_positive(offsets), out=offsets)
    gaps = x + y
    gaps += z
    gaps *= 0.25
    if ranks is None:
        return gaps, gaps
    ranks += np.sqrt(gaps)
    return gaps, ranks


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
    ends = np.empty((2, 3, len(order)), np.float32)
    for span in spans(len(order), _TRIANGLES):
        some = triangles.take(order[span], axis=2, mode="wrap")
        frames[:, span], ends[:, :, span] = _frames(some), (some.min(axis=0), some.max(axis=0))
        yield None
    (low, high), boxes = ends, []
    rounding = 4 * np.spacing(np.float32(max(high.max(), -low.min())))
    while low.shape[1] > roots:
        low = np.minimum.reduce([low[:, child::FAN] for child in range(FAN)])
        high = np.maximum.reduce([high[:, child::FAN] for child in range(FAN)])
        level = np.concatenate([(low + high) / 2, (high - low) / 2 + rounding])
        boxes.append(level.reshape(6, -1, FAN if low.shape[1] > roots else roots))
    return Tree(boxes[::-1], frames.reshape(15, -1, FAN), order)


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
