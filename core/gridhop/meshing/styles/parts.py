"""Remove small separate parts. A cavity's wall is a separate part too."""

import numpy as np

from gridhop.arrays import Array, gather, gather_columns
from gridhop.meshing.piece import Piece
from gridhop.steps import Steps


def part_labels(count: int, faces: Array) -> Steps[Array]:
    """For each vertex, the lowest vertex of its part."""
    labels = np.arange(count)
    a, b = faces[:, :-1].ravel(), faces[:, 1:].ravel()
    while len(a):
        labels[np.maximum(a, b)] = np.minimum(a, b)  # any one of a root's lower neighbours will do
        yield None
        while ((jumped := gather(labels, labels)) != labels).any():
            labels = jumped
            yield None
        a, b = gather(labels, a), gather(labels, b)
        apart = np.flatnonzero(a != b)
        a, b = gather(a, apart), gather(b, apart)
    return labels


def without_small_parts(piece: Piece, size: float) -> Steps[Piece]:
    """Keep the parts whose bounding box has a side of at least `size`."""
    vertices, faces = piece[:2]
    labels = yield from part_labels(len(vertices), faces)
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    yield None
    columns = gather_columns(vertices.T, order)
    sides = np.maximum.reduceat(columns, starts, axis=1) - np.minimum.reduceat(
        columns, starts, axis=1
    )
    large = np.zeros(len(vertices), bool)
    large[order[starts]] = sides.max(axis=0) >= size
    keep = large[labels]
    yield None
    return piece.only(keep[faces[:, 0]])
