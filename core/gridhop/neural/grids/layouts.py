"""How each library lays a grid's levels out in its table."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, product

import numpy as np

from gridhop.neural.feature_grid import PRIMES, Level
from gridhop.neural.grids.spec import Spec, growth

# tiny-cuda-nn's CoherentPrime, which nearly all use, and its Prime; and Teschner et al.'s.
HASHES = (PRIMES, (1958374283, *PRIMES[1:]), (73856093, 19349663, 83492791))
# Sizes that projects choose, the commonest first.
BASES = (16, 32, 8, 4, 64)
SIZES: list[Spec] = [{"finest": n} for n in (2048, 512, 1024, 4096, 256, 128, 8192, 64)]
SIZES += [{"growth": b} for b in (2, 1.5, 2 ** (1 / 3), 1.26, 1.38, 1.3819, 1.3, 1.25, 1.4)]


def tiny_cuda_nn(spec: Spec, rows: int) -> list[Level] | None:
    """None if these settings make a table of another length."""
    scales = _scales(int(spec["levels"]), spec["base"], growth(spec))
    most = 1 << int(spec["table"])
    for sides in _roundings(scales, most):
        counts = [min(_in_eights(side**3), most) for side in sides]
        if sum(counts) == rows:
            return _levels(counts, scales, 0.5, sides, spec)
    return None


def torch_ngp(spec: Spec, offsets: Sequence[int]) -> list[Level] | None:
    """None if these settings give the levels other sizes than the stored offsets do."""
    counts, extra = np.diff(offsets).tolist(), 0 if spec["aligned"] else 1
    for level, count in enumerate(counts):
        exact = spec["base"] * growth(spec) ** level
        sides = (math.ceil(exact + nudge) + extra for nudge in (-1e-9, 1e-9))
        if count not in (min(_in_eights(side**3), max(counts)) for side in sides):
            return None
    scales = _scales(len(counts), spec["base"], growth(spec))
    strides = [math.ceil(scale) + 1 + extra for scale in scales]
    return _levels(counts, scales, extra / 2, strides, spec)


def all_hashed(spec: Spec, rows: int, resolutions: Sequence[float] | None) -> list[Level]:
    """Plain torch: each level has `rows` rows, and is hashed however coarse it is."""
    if resolutions is None:
        # Such code works in float32, where the finest level may well come out one short.
        single, levels = np.float32, int(spec["levels"])
        factor = single(growth(spec))
        if "finest" in spec and spec.get("fewer", 0) == 0:
            logs = single(math.log(spec["finest"])) - single(math.log(spec["base"]))
            factor = single(math.exp(logs / single(max(levels - 1, 1))))
        powers = np.array([float(factor) ** level for level in range(levels)], single)
        resolutions = np.floor(single(spec["base"]) * powers).tolist()
    primes = HASHES[int(spec.get("hash", 0))]
    return [
        Level(level * rows, rows, float(resolution - spec["fewer"]), 0.0, primes, True)
        for level, resolution in enumerate(resolutions)
    ]


@lru_cache(1024)
def _scales(levels: int, base: float, factor: float) -> tuple[float, ...]:
    """As CUDA has them, with each step rounded to float32."""
    single = np.float32
    exponents = np.arange(levels, dtype=single) * single(math.log2(single(factor)))
    powers = np.exp2(exponents.astype(np.float64).clip(max=40)).astype(single)
    return tuple((powers * single(base) - single(1)).tolist())


def _roundings(scales: Sequence[float], most: int) -> Iterator[tuple[int, ...]]:
    """Each level's side. Where a scale is all but whole, machines round it either way."""
    choices, ties = [], 0
    for level, scale in enumerate(scales):
        side, nearest = math.ceil(scale) + 1, round(scale)
        tied = level > 0 and abs(scale - nearest) < 3e-6 * scale and (nearest + 1) ** 3 < most
        ties += tied
        choices.append((side, 2 * nearest + 3 - side) if tied and ties <= 3 else (side,))
    return product(*choices)


def _levels(
    counts: list[int], scales: Sequence[float], shift: float, sides: Sequence[int], spec: Spec
) -> list[Level]:
    primes = HASHES[int(spec.get("hash", 0))]
    return [
        Level(start, count, scale, shift, primes, True)
        if side**3 > count
        else Level(start, count, scale, shift, (1, side, side * side), False)
        for start, count, scale, side in zip(
            accumulate(counts, initial=0), counts, scales, sides, strict=False
        )
    ]


def _in_eights(count: int) -> int:
    return -(-count // 8) * 8
