"""The frames of many copies at once, for tubes and arrays."""

import math

import numpy as np

from gridhop.arrays import Array
from gridhop.field.frame import Affine, Frame
from gridhop.shapes import rotation


def frames_at(
    frame: Frame, origins: Array, maps: Array | None = None, least: Array | None = None
) -> list[Frame]:
    """As `Frame.placed`, for each of (n, 3) origins and (n, 3, 3) linear maps.

    The maps are turns, unless `least` gives the smallest factor by which each scales anything.
    """
    basis, inverse, origin, norm = frame.affine
    origins = origin + origins @ basis.T
    if maps is not None:
        undone = maps.transpose(0, 2, 1) if least is None else np.linalg.inv(maps)
        basis, inverse = basis @ maps, undone @ inverse
    least = np.ones(len(origins)) if least is None else least
    bases, inverses = (np.broadcast_to(m, (len(origins), 3, 3)) for m in (basis, inverse))
    affines = map(Affine, bases, inverses, origins, (norm / least).tolist())
    factors = (frame.factor * least).tolist()
    return [Frame(frame.outer, *pair, frame.memo) for pair in zip(affines, factors, strict=True)]


def along_path(path: Array, count: int, axis: str) -> tuple[Array, Array]:
    """Rows of an (n, 4) path at even steps of its length, and turns that lay `axis` along it."""
    unturned = np.broadcast_to(np.eye(3), (count, 3, 3))
    strides = np.diff(path[:, :3], axis=0)
    lengths = np.linalg.norm(strides, axis=1)
    moves = lengths > 1e-9 * lengths.sum()
    if not moves.any():
        return path[:1], unturned[:1]
    path, directions = path[np.r_[True, moves]], strides[moves] / lengths[moves, None]
    reached = np.r_[0, np.cumsum(lengths[moves])]
    loop = bool(np.linalg.norm(path[0, :3] - path[-1, :3]) < 1e-6 * reached[-1])
    stops = np.linspace(0, reached[-1], count, endpoint=not loop)
    points = np.column_stack([np.interp(stops, reached, column) for column in path.T])
    if axis == "none":
        return points, unturned
    tangents = _tangents(directions, reached, stops, loop)
    ups = _ups(directions, reached, loop)[np.searchsorted(reached[1:-1], stops, "right")]
    ups = _square_to(tangents, ups)
    lefts = np.cross(ups, tangents)
    columns = {
        "x": (tangents, lefts, ups),
        "y": (-lefts, tangents, ups),
        "z": (lefts, ups, tangents),
    }
    return points, np.stack(columns[axis], axis=2)


def _tangents(directions: Array, reached: Array, stops: Array, loop: bool) -> Array:
    """A slight bend is a sampled curve, and is eased. A corner turns only a copy that is on it."""
    segment = np.searchsorted(reached[1:-1], stops, "right")
    share = (stops - reached[segment]) / np.diff(reached)[segment]
    other = segment + np.where(share < 0.5, -1, 1)
    other = other % len(directions) if loop else other.clip(0, len(directions) - 1)
    own, near, weight = directions[segment], directions[other], abs(share - 0.5)
    cosine = (own * near).sum(axis=1)
    eased = (cosine > math.cos(math.radians(35))) | ((weight > 0.499999) & (cosine > -0.99))
    tangents = own + (near - own) * (weight * eased)[:, None]
    return np.asarray(tangents / np.linalg.norm(tangents, axis=1, keepdims=True))


def _ups(directions: Array, reached: Array, loop: bool) -> Array:
    """For each segment, +z as it is carried along without rolling. A loop's roll is shared out."""
    turns = rotation.z_onto(directions)
    before, after = turns, np.roll(turns, -1, axis=0)
    # The least turn from one direction to the next is two reflections, and one is enough here.
    middle = before[:, :, 2] + after[:, :, 2]
    middle /= np.maximum(np.linalg.norm(middle, axis=1, keepdims=True), 1e-9)
    carried = before[:, :, 0] - 2 * middle * (middle * before[:, :, 0]).sum(axis=1, keepdims=True)
    x, y, _ = np.einsum("nij,ni->jn", after, carried)
    rolls = np.r_[0, np.cumsum(np.arctan2(y, x))]
    angles = rolls[:-1] - loop * math.remainder(rolls[-1], math.tau) * reached[:-1] / reached[-1]
    x, y, _ = _square_to(directions[:1], np.array([[0.0, 0, 1]]))[0] @ turns[0]
    angles = (angles + math.atan2(y, x))[:, None]
    return np.asarray(turns[:, :, 0] * np.cos(angles) + turns[:, :, 1] * np.sin(angles))


def _square_to(directions: Array, vectors: Array) -> Array:
    """The unit vectors nearest to these that are square to the directions."""
    square = vectors - directions * (vectors * directions).sum(axis=1, keepdims=True)
    lengths = np.linalg.norm(square, axis=1, keepdims=True)
    spare = rotation.z_onto(directions)[:, :, 1]
    return np.where(lengths > 1e-6, square / np.maximum(lengths, 1e-6), spare)
