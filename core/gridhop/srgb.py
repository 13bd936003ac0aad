"""Gridhop's colours are linear. Most formats want sRGB."""

import numpy as np
from numpy.typing import ArrayLike

from gridhop.arrays import Array


def srgb(linear: ArrayLike) -> Array:
    light = np.clip(linear, 0, 1)
    curve = 1.055 * light ** (1 / 2.4) - 0.055
    return np.asarray(np.where(light <= 0.0031308, light * 12.92, curve))


def srgb_bytes(linear: ArrayLike) -> Array:
    return np.asarray(np.rint(srgb(linear) * 255), np.uint8)
