"""What a volume's file does not say, from its values alone. They may hold NaN."""

import numpy as np

from gridhop.arrays import Array, Corners

_SAMPLES = 64  # along each axis, for statistics
_HUGE = 1e20  # a larger value only marks a place as far away


def level_of(values: Array) -> float:
    """0 for a signed field; else just off an unsigned distance, or between empty and full."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    some = _thinned(values)
    some = some[abs(some) < _HUGE]
    if high >= _HUGE and len(some):
        high = max(float(some.max()), low + 1e-6)
    # Scanners give air as -1000, and tissue from about 0 up.
    hounsfield = -3100 <= low <= -900 and high > 100 and (abs(some + 1000) < 60).mean() > 0.2
    if low < 0 < high and not hounsfield:
        return 0.0
    if (step := _steady_slope(values)) and 0 <= low < step:
        return float(f"{step:.3g}")  # a distance with no sign: one voxel to each side closes it
    if low >= 0 and 0.5 < high <= 1:
        return 0.5
    level = (low + high) / 2
    for _ in range(30):  # halfway between the means of the two sides (Ridler and Calvard)
        below = some < level
        if below.all() or not below.any():
            break
        level = float(some[below].mean(dtype=float) + some[~below].mean(dtype=float)) / 2
    return level


def sign_of(values: Array, level: float) -> float:
    """Most of the box's faces are outside. A signed field must be nearly all negative there."""
    faces = np.concatenate([values.take([0, -1], axis).ravel() for axis in range(3)])
    below, above = int((faces < level).sum()), int((faces > level).sum())
    if level == 0 and np.nanmin(values) < 0:
        return -1.0 if below > 9 * above else 1.0
    if not above and not below:
        return 1.0 if np.nanmin(values) < level else -1.0
    if 0 <= np.nanmin(values) and not _steady_slope(values):  # matter, unless it is all around
        return 1.0 if above > 9 * below else -1.0
    return -1.0 if below > above else 1.0


def box_of(values: Array, level: float) -> Corners:
    """Centred, with cubic voxels: of the size that makes a distance true, or else ±1."""
    cells = np.array(values.shape) - 1
    half = (_steady_slope(values, level) or 0) * float(cells.max()) / 2 or 1.0
    rounds = np.array([0.5, 1.0, cells.max() / 2])
    nearest = float(rounds[abs(np.log(rounds / half)).argmin()])
    half = nearest if abs(nearest / half - 1) < 0.04 else float(f"{half:.2g}")
    x, y, z = (cells * (half / cells.max())).tolist()
    return (-x, -y, -z), (x, y, z)


def _thinned(values: Array) -> Array:
    x, y, z = (slice(None, None, -(-side // _SAMPLES)) for side in values.shape)
    return values[x, y, z]


def _steady_slope(values: Array, level: float | None = None) -> float | None:
    """The rise from one voxel to the next, if it is alike wherever the values change at all."""
    base = _thinned(values[:-1, :-1, :-1]).astype(float)
    ahead = values[1:, :-1, :-1], values[:-1, 1:, :-1], values[:-1, :-1, 1:]
    slopes = np.sqrt(sum((_thinned(other) - base) ** 2 for other in ahead))
    changing = (slopes > 0) & (slopes < _HUGE)
    if changing.sum() < 8:
        return None
    low, middle, high = np.quantile(slopes[changing], [0.35, 0.6, 0.9])
    some = base[changing]
    # A step from empty to full is steady too, but it is over within a voxel or two.
    if high > 1.2 * low or np.ptp(some) < 3 * middle:
        return None
    return float(middle)
