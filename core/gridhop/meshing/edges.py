"""Number a mesh's edges without sorting, so that Blender need not look for them."""

import math
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, spans

CREASE = math.radians(30)  # between two faces, beyond which the sharp style shades them apart

_CHUNK = 8192  # faces, so that the temporaries stay in the cache
_BITS = 4  # a vertex has 16 slots for its edges to higher vertices, which are three on average
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Edges(NamedTuple):
    ends: Array  # (E, 2) int32, the lower vertex first
    of_corners: Array  # as the faces, int32: the edge from each corner to the next


def number_edges(faces: Array, vertices: int) -> Edges:
    """Of any mesh, open or closed, with so many vertices.

    Each side of a face claims a slot of its lower vertex. Sides that then find another edge in
    their slot, a few in a hundred, are settled apart.
    """
    chunks = spans(len(faces), _CHUNK)
    table = np.full(vertices << _BITS, -1, np.int32)
    for chunk in chunks:
        slots, high = _slots(faces[chunk])
        table[slots] = high
    taken = np.flatnonzero(table >= 0)
    highs = gather(table, taken)
    table[taken] = np.arange(len(taken), dtype=np.int32)

    numbers = np.empty(faces.size, np.int32)
    lost, pairs = [np.empty(0, np.intp)], [np.empty(0, np.int64)]
    for chunk in chunks:
        slots, high = _slots(faces[chunk])
        first = chunk.start * faces.shape[1]
        found = table.take(slots, out=numbers[first : first + len(slots)], mode="wrap")
        missed = np.flatnonzero(gather(highs, found) != high)
        lost.append(missed + first)
        pairs.append(slots[missed].astype(np.int64) >> _BITS << 32 | high[missed])
    others, labels = _label(np.concatenate(pairs))
    numbers[np.concatenate(lost)] = labels + len(taken)

    ends = np.empty((len(taken) + len(others), 2), np.int32)
    ends[: len(taken), 0], ends[: len(taken), 1] = taken >> _BITS, highs
    ends[len(taken) :, 0], ends[len(taken) :, 1] = others >> 32, others & 0xFFFFFFFF
    return Edges(ends, numbers.reshape(faces.shape))


def following(faces: Array) -> Array:
    """The vertex after each corner, flat."""
    corners, sides = faces.ravel(), faces.shape[1]
    ahead = np.empty_like(corners)
    ahead[:-1] = corners[1:]
    ahead[sides - 1 :: sides] = corners[::sides]
    return ahead


def on_rim(faces: Array, vertices: int) -> Array:
    """Whether each vertex has an edge with one face, without numbering the edges.

    Around any other, the corners that follow it are the corners that come before it.
    """
    hashes = np.arange(vertices, dtype=np.uint64) * _MIXER
    hashes = ((hashes ^ hashes >> np.uint64(31)) * _MIXER >> np.uint64(24)).astype(float)
    corners = faces.T.astype(np.intp, order="C")
    own, sides = gather(hashes, corners), np.arange(len(corners))
    balance = gather(own, sides + 1) - gather(own, sides - 1)
    return np.asarray(np.bincount(corners.ravel(), balance.ravel(), vertices) != 0)


def _slots(faces: Array) -> tuple[Array, Array]:
    corners, ahead = faces.ravel(), following(faces)
    high = np.maximum(corners, ahead)
    slots = np.minimum(corners, ahead, out=ahead).astype(np.intp)
    slots <<= _BITS
    slots |= high & (1 << _BITS) - 1
    return slots, high


def _label(keys: Array) -> tuple[Array, Array]:
    """The distinct keys, and each key's place among them: the same claiming, by a hash."""
    labels, waiting = np.empty(len(keys), np.int32), np.arange(len(keys))
    distinct, count, mixed = [keys[:0]], 0, keys.view(np.uint64)
    while len(waiting):
        bits, mixed = len(waiting).bit_length(), mixed * _MIXER
        slots = (mixed >> np.uint64(64 - bits)).astype(np.intp)
        table = np.empty(1 << bits, np.intp)
        table[slots] = places = np.arange(len(waiting))
        winners = table[slots]
        leads, settled = winners == places, keys[winners] == keys
        labels[waiting] = (np.cumsum(leads) + (count - 1))[winners]
        distinct.append(keys[leads])
        count += len(distinct[-1])
        waiting, keys, mixed = waiting[~settled], keys[~settled], mixed[~settled]
    return np.concatenate(distinct), labels
