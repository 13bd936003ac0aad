"""Arithmetic on many triangles. They are held as (3 corners, 3 axes, n), and points as (3, n)."""

import numpy as np

from gridhop.arrays import Array, gather_columns


def corners_of(points: Array, faces: Array) -> Array:
    """The triangles of (3, V) points and (3, F) faces."""
    return np.stack([gather_columns(points, corner) for corner in faces])


def dot(a: Array, b: Array) -> Array:
    total: Array = a[0] * b[0]
    total += a[1] * b[1]
    total += a[2] * b[2]
    return total


def cross(a: Array, b: Array) -> Array:
    return np.stack([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(dot(vectors, vectors)))


def unit(vectors: Array) -> Array:
    """Zero stays zero."""
    return np.asarray(vectors / np.maximum(length(vectors), 1e-30))


def centroids(triangles: Array) -> Array:
    return np.asarray((triangles[0] + triangles[1] + triangles[2]) / 3)


def area_vectors(triangles: Array) -> Array:
    """Normals as long as the triangles are large."""
    a, b, c = triangles
    return np.asarray(cross(b - a, c - a) / 2)


def squared_edges(triangles: Array) -> Array:
    """(3, n): from each corner to the next."""
    edges = (triangles[(i + 1) % 3] - triangles[i] for i in range(3))
    return np.stack([dot(edge, edge) for edge in edges])


def turned(triangles: Array, first: Array) -> Array:
    """The same triangles, each starting from the corner that `first` names."""
    count = len(first)
    flat, at = np.ascontiguousarray(triangles).ravel(), np.arange(count, dtype=np.intp)
    starts = [(first + i) % 3 * (3 * count) + at for i in range(3)]
    return np.array([[flat[axis * count :].take(start) for axis in range(3)] for start in starts])


def longest_first(triangles: Array) -> Array:
    a, b, c = squared_edges(triangles)
    return turned(triangles, np.where(a >= np.maximum(b, c), 0, np.where(b >= c, 1, 2)))


def halved(triangles: Array) -> Array:
    """Each cut across its longest edge: all the first halves, then all the second."""
    a, b, c = longest_first(triangles)
    middle = (a + b) / 2
    return np.concatenate([np.stack([a, middle, c]), np.stack([middle, b, c])], axis=2)


def shortened(triangles: Array, longest: float, most: int) -> tuple[Array, Array]:
    """Pieces with no longer edge, unless that adds over `most`; and the triangle of each."""
    sources = np.arange(triangles.shape[2], dtype=np.intp)
    done: list[Array] = []
    done_sources: list[Array] = []
    while True:
        edges = squared_edges(triangles).max(axis=0)
        # The longest go first, so that a spent allowance leaves pieces of about one size.
        long = edges > max(longest**2, float(edges.max()) / 2.5)
        most -= int(long.sum())
        if most < 0 or not long.any():
            pieces = np.concatenate([*done, triangles], axis=2)
            return pieces, np.concatenate([*done_sources, sources])
        short = edges <= longest**2
        done.append(triangles.compress(short, axis=2))
        done_sources.append(sources[short])
        waiting = ~(long | short)
        triangles = np.concatenate(
            [triangles.compress(waiting, axis=2), halved(triangles.compress(long, axis=2))], axis=2
        )
        sources = np.concatenate([sources[waiting], sources[long], sources[long]])
