"""Each family's grid, restated one corner at a time from its published rules, in float64."""

import itertools
import math

import numpy as np

PRIMES = (1, 2654435761, 805459861)


def hashed(corner, primes=PRIMES):
    i, j, k = (c * p % 2**32 for c, p in zip(corner, primes, strict=True))
    return i ^ j ^ k


def blended(place, feature_at, smooth=False):
    cell = np.floor(place).astype(int)
    t = place - cell
    t = t * t * (3 - 2 * t) if smooth else t
    corners = map(np.array, itertools.product((0, 1), repeat=3))
    return sum(np.where(c, t, 1 - t).prod() * feature_at((cell + c).tolist()) for c in corners)


class Grid:
    """tiny-cuda-nn's layout, or with `wider`, torch-ngp's."""

    def __init__(self, levels=4, features=2, table=9, base=4, growth=1.5, smooth=False, wider=0):
        self.scales = [base * growth**level - 1 for level in range(levels)]
        self.sides = [math.ceil(scale - 1e-9) + 1 + wider for scale in self.scales]
        self.rows = [min(math.ceil(side**3 / 8) * 8, 2**table) for side in self.sides]
        self.offsets = np.cumsum([0, *self.rows])
        random = np.random.default_rng(0)
        self.table = random.normal(size=(sum(self.rows), features)).astype(np.float16)
        self.smooth = smooth

    def __call__(self, units):
        return np.array([self._features(unit) for unit in units])

    def _features(self, unit):
        found = []
        for scale, side, rows, start in zip(
            self.scales, self.sides, self.rows, self.offsets, strict=False
        ):

            def feature_at(c, side=side, rows=rows, start=start):
                row = hashed(c) if side**3 > rows else c[0] + c[1] * side + c[2] * side**2
                return self.table[start + row % rows].astype(float)

            found += [*blended(unit * scale + 0.5, feature_at, self.smooth)]
        return found


def all_hashed(units, tables, scales):
    def level(unit, table, scale):
        return blended(unit * scale, lambda c: table[hashed(c) % len(table)].astype(float))

    pairs = list(zip(tables, scales, strict=True))
    return np.array([np.concatenate([level(unit, *pair) for pair in pairs]) for unit in units])


def layers(names, widths, bias=True):
    random, state = np.random.default_rng(1), {}
    for name, (inputs, outputs) in zip(names, widths, strict=True):
        state[f"{name}.weight"] = random.normal(0, inputs**-0.5, (outputs, inputs)).astype("f2")
        if bias:
            state[f"{name}.bias"] = random.normal(0, 0.1, outputs).astype("f2")
    return state


def dense(state, name, x):
    return x @ state[f"{name}.weight"].T.astype(float) + state.get(f"{name}.bias", 0)


def relu(x):
    return np.maximum(x, 0)


def softplus(x):
    return np.logaddexp(100 * x, 0) / 100
