"""The frames of many copies at once, for tubes and arrays."""

import numpy as np

from gridhop.arrays import Array
from gridhop.field.frame import Affine, Frame


def frames_at(
    frame: Frame, origins: Array, turns: Array | None = None, scales: Array | None = None
) -> list[Frame]:
    """As `Frame.placed` for each of (n, 3) origins, with (n, 3, 3) turns and (n, 3) scales."""
    basis, inverse, origin, norm = frame.affine
    origins, least = origin + origins @ basis.T, np.ones(len(origins))
    if turns is not None:
        basis, inverse = basis @ turns, turns.transpose(0, 2, 1) @ inverse
    if scales is not None:
        basis, inverse, least = basis * scales[:, None], inverse / scales[..., None], abs(scales)
        least = least.min(axis=1)
    bases, inverses = (np.broadcast_to(m, (len(origins), 3, 3)) for m in (basis, inverse))
    affines = map(Affine, bases, inverses, origins, (norm / least).tolist())
    factors = (frame.factor * least).tolist()
    return [Frame(frame.outer, *pair, frame.memo) for pair in zip(affines, factors, strict=True)]
