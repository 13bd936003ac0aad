"""A costly function, sampled coarsely and interpolated wherever its samples show that to be safe.

Lattices of spacing 3, 6, 12, ... cells are nested. A point takes its value from the coarsest cube
around it that is good enough there, by tricubic interpolation of the 4³ nearest samples; if none
is, the function is evaluated at the point. A cube is judged by fixed samples, so a value depends
on its point alone, and what is remembered only saves time.
"""

import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from gridhop import memory
from gridhop.arrays import Array, gather, spans

TOLERANCE = 1 / 20  # of a cell
_LOOSENING = 1 / 8  # of the distance from the surface: there a value only says how far to hop
_FINEST = 3  # cells; a lattice of 2 needs nearly as many samples as it would save
_WIDEST = 1 / 128  # of the resolution: the largest cube that may hold surface
_COARSEST = 1 / 12  # and the largest of all
_COVER = 0.6  # no point of a unit cube is this far from a corner and the centre
_BATCH = 8192
_CUBES = 512  # whose samples are found at once, and stay in the cache
_SLOT_BYTES = 25  # of the three caches together, for each sample
_EXTENT = 1 << 17  # lattice points further out than this have no keys

_STENCIL = np.indices((4, 4, 4)).reshape(3, 64) - 1
# A point's key is linear in its indices, and the key's low bits scatter a surface's points well.
_STRIDES = np.array([(1 << 38) + 0x9E3779B1, (1 << 19) + 0x3C6F, 1], np.int64)
_OFFSETS = _STRIDES @ _STENCIL.astype(np.int64)
_LEVEL_KEY = (1 << 58) + 0x5BD1E995
_SCATTER, _VACANT = np.int64(0x2545F4914F6CDD1D), np.int64(-(1 << 63))
_ORIGIN = np.array([[0.2360680], [0.4142136], [0.7320508]])  # keeps off the mesh's own lattice


def _measured(stencils: Array) -> Array:
    """(16, n): each stencil's centre, its gradient, and the third differences along its edges."""
    block = np.ascontiguousarray(stencils.T).reshape(4, 4, 4, -1)
    centre, rises, thirds = block, [], []
    for axis in range(3):
        centre = (9 * (centre[1] + centre[2]) - centre[0] - centre[3]) / 16
        a, b, c, d = np.moveaxis(block, axis, 0)[:, 1:3, 1:3].reshape(4, 4, -1)
        rises.append((c - b).mean(0))
        thirds.append(d - a - 3 * (c - b))
    return np.vstack([centre, *rises, *thirds])


class Interpolated:
    """`function`, from (n, 3) float32 points to (n,) values, for a mesh of cells of size `cell`.

    The surface is where the value is within `reach` of `level`, and there the gradient is usually
    `scale`. Give an infinite reach if any level may matter, as under a blend or a shell.
    `resolution` is the number of cells along the bounds' longest side.
    Any number of threads may call it at once.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        cell: float,
        scale: float = 1.0,
        level: float = 0.0,
        reach: float = 0.0,
        resolution: int = 512,
    ) -> None:
        self.evaluations = 0
        self._function, self._cell, self._level = function, cell, level
        self._rise = scale * cell  # of the value, over a cell
        self._near = reach / self._rise + 1  # in cells
        self._widest = max(_FINEST, resolution * _WIDEST)
        self._top = max(round(math.log2(resolution * _COARSEST / _FINEST)), 1)
        self._lock = threading.Lock()
        wanted = min(max(8 * resolution**2, 1 << 17), 1 << 23, memory.budget() / 16 / _SLOT_BYTES)
        slots = 1 << max(int(math.log2(wanted)), 14)
        memory.check(_SLOT_BYTES * slots, "interpolation", "turn it off")
        self._samples = _Cache(slots, ())
        self._cubes = _Cache(slots // 4, (6,))
        self._stencils = _Cache(slots // 64, (64,))

    def __call__(self, points: Array) -> Array:
        values = np.empty(len(points), np.float32)
        for span in spans(len(points), _BATCH):
            values[span] = self._batch(points[span])
        return values

    def _batch(self, points: Array) -> Array:
        values = np.empty(len(points), np.float32)
        # (3, n), in steps of the finest lattice
        places = points.T.astype(np.float64, order="C") / (_FINEST * self._cell) - _ORIGIN
        in_full = ~(np.abs(places) < _EXTENT).all(0)
        waiting = np.flatnonzero(~in_full)
        places, errors = places.take(waiting, 1), np.full(len(waiting), np.inf)
        for depth in range(self._top, -1, -1):
            scaled = places * 0.5**depth
            lows = np.floor(scaled)
            cubes, parts = lows.astype(np.int64), (scaled - lows).astype(np.float32)
            keys = _key(cubes) + depth * _LEVEL_KEY
            judge = partial(self._judge, depth, cubes, keys, errors)
            errors, least, first, *rises = self._cubes.get(keys, judge).T
            roughly = first + rises[0] * parts[0] + rises[1] * parts[1] + rises[2] * parts[2]
            passed = np.abs(roughly) >= least
            if not passed.any():
                continue
            chosen, rest = np.flatnonzero(passed), np.flatnonzero(~passed)
            stencils = self._stencils_of(depth, cubes.take(chosen, 1), keys[chosen])
            values[waiting[chosen]] = _tricubic(stencils, parts.take(chosen, 1)) + self._level
            waiting, places, errors = waiting[rest], places.take(rest, 1), errors[rest]
        in_full[waiting] = True
        values[in_full] = self._evaluate(points[in_full])
        return values

    def _judge(self, depth: int, cubes: Array, keys: Array, above: Array, chosen: Array) -> Array:
        """(n, 6), in cells, for the chosen cubes, whose parents have the errors `above`.

        The columns are the error; how far from the surface a point must be to be interpolated; and
        the field as a plane, by its value at the low corner and its gradient.
        """
        cubes, side = cubes.take(chosen, 1), _FINEST * 2**depth  # in cells
        stencils = self._stencils_of(depth, cubes, keys[chosen])
        with np.errstate(all="ignore"):
            measures = _measured(stencils)
        if depth:
            centres = (2 * cubes + 1) << (depth - 1)
            centre = self._samples.get(_key(centres), lambda new: self._at(centres.take(new, 1)))
        else:
            # Half the spacing at least halves the error, so a parent that nearly passed vouches.
            centre, unsure = measures[0].copy(), ~(above[chosen] < 1.6 * TOLERANCE)
            centre[unsure] = self._at(cubes[:, unsure] + 0.5)
        with np.errstate(all="ignore"):  # a cube with NaN fails each comparison
            measures = measures / np.float32(self._rise)
            middle, gradient = centre / np.float32(self._rise), measures[1:4]
            # A crease through the middle shows at the centre, and any other in a third difference.
            error = 1.4 * np.abs(measures[0] - middle) + 0.13 * np.abs(measures[4:]).max(0)
            least = np.where(error <= TOLERANCE, 0, self._near + (error - TOLERANCE) / _LOOSENING)
            # A thin part shows in the samples around it only if they are close, and the field
            # slopes as a distance does, or if it stands well clear of the rest.
            shows = (np.linalg.norm(gradient, axis=0) > side / 2) & (side <= self._widest)
            least = np.where(shows, least, np.maximum(least, _COVER * side))
            return np.vstack([error, least, middle - gradient.sum(0) / 2, gradient]).T

    def _stencils_of(self, depth: int, cubes: Array, keys: Array) -> Array:
        """(n, 64): the samples around each cube."""

        def collect(chosen: Array) -> Array:
            stencils = np.empty((len(chosen), 64), np.float32)
            for span in spans(len(chosen), _CUBES):
                lows = cubes.take(chosen[span], 1) << depth
                around = (_key(lows)[:, None] + (_OFFSETS << depth)).ravel()
                stencils[span] = self._samples.get(around, partial(sample, lows)).reshape(-1, 64)
            return stencils

        def sample(lows: Array, new: Array) -> Array:
            return self._at(lows.take(new >> 6, 1) + (_STENCIL << depth).take(new & 63, 1))

        return self._stencils.get(keys, collect)

    def _at(self, indices: Array) -> Array:
        points = ((indices + _ORIGIN) * (_FINEST * self._cell)).T.astype(np.float32, order="C")
        return self._evaluate(points) - np.float32(self._level)

    def _evaluate(self, points: Array) -> Array:
        with self._lock:
            self.evaluations += len(points)
        return np.asarray(self._function(points) if len(points) else (), np.float32)


class _Cache:
    """Values by key. Each key has two slots; when both are taken, it evicts one."""

    def __init__(self, slots: int, shape: tuple[int, ...]) -> None:
        self._keys = np.full(slots, _VACANT)
        self._values = np.zeros((slots, *shape), np.float32)
        self._lock = threading.Lock()

    def get(self, keys: Array, make: Callable[[Array], Array]) -> Array:
        """`make` gives the values at some positions in `keys`: one for each key that is new."""
        mask = len(self._keys) - 1
        slots = keys & mask
        with self._lock:
            values = gather(self._values, slots)
            missing = np.flatnonzero(gather(self._keys, slots) != keys)
            if not len(missing):
                return values
            firsts, copies = _distinct(gather(keys, missing))
            sought = gather(missing, firsts)
            keys, slots = gather(keys, sought), gather(slots, sought)
            spares = keys * _SCATTER >> 32 & mask
            found = gather(self._values, spares)
            new = np.flatnonzero(gather(self._keys, spares) != keys)
        if len(new):
            found[new] = make(sought[new])
            with self._lock:
                vacant = new[self._keys[slots[new]] == _VACANT]
                self._keys[slots[vacant]] = keys[vacant]  # of two that want one slot, one gets it
                places = np.where(self._keys[slots[new]] == keys[new], slots[new], spares[new])
                self._keys[places], self._values[places] = keys[new], found[new]
        values[missing] = gather(found, copies)
        return values


def _distinct(keys: Array) -> tuple[Array, Array]:
    """A position of each distinct key, and for each key, the number of its own among those."""
    size = 4 << len(keys).bit_length()
    board, leaders = np.empty(size, np.intp), np.empty(len(keys), np.intp)
    waiting, mine = np.arange(len(keys)), keys
    while len(waiting):  # each round settles the keys that win a place on the board
        places = mine & (size - 1)
        board[places] = waiting
        leaders[waiting] = winners = gather(board, places)
        waiting = waiting[gather(keys, winners) != mine]
        mine = gather(keys, waiting)
    firsts = np.flatnonzero(leaders == np.arange(len(keys)))
    board[firsts] = np.arange(len(firsts))
    return firsts, gather(board, leaders)


def _key(indices: Array) -> Array:
    return np.asarray(indices[0] * _STRIDES[0] + indices[1] * _STRIDES[1] + indices[2])


def _tricubic(stencils: Array, parts: Array) -> Array:
    """(n, 64) samples at -1, 0, 1 and 2 along each axis, blended at (3, n) places in [0, 1)."""
    inner, outer = parts * (parts - 1) / 6, (parts + 1) * (parts - 2) / 2
    weights = np.stack(
        [inner * (2 - parts), outer * (parts - 1), outer * -parts, inner * (parts + 1)], 1
    )
    planes = np.einsum(
        "nxs,nx->ns", stencils.reshape(-1, 4, 16), np.ascontiguousarray(weights[0].T)
    )
    values = np.ascontiguousarray(planes.T)
    for axis in weights[1:]:
        values = (values.reshape(4, -1, len(stencils)) * axis[:, None]).sum(0)
    return np.asarray(values[0])
