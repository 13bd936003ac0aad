"""A sampled volume: checked, hashed and stored."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhop import memory
from gridhop.arrays import Array, Corners
from gridhop.errors import GridhopError
from gridhop.packing import pack_arrays
from gridhop.volumes import guessing

MAX_VOXELS = 1024**3
_BYTES_PER_VOXEL = 20  # at the peak of preparing
_FAR = 1e30


class VolumeData:
    """Immutable. `values[i, j, k]` runs along x, y and z, and its ends lie on `bounds`.

    The inside is below `level`, or above it where `sign` is -1. What is left out is guessed.
    `facts` holds each setting as text, with its source: "read", "guessed" or "set".
    """

    def __init__(
        self,
        values: Any,
        bounds: Corners | None = None,
        level: float | None = None,
        sign: float | None = None,
        facts: Mapping[str, tuple[str, str]] | None = None,
    ) -> None:
        self.values, undefined = _checked(values)
        self.level = guessing.level_of(self.values) if level is None else float(level)
        self.sign = guessing.sign_of(self.values, self.level) if sign is None else float(sign)
        if undefined is not None:
            self.values[undefined] = self.sign * _FAR
        self.values.flags.writeable = False
        self.bounds = bounds or guessing.box_of(self.values, self.level)
        self.facts = dict(facts or {})
        for name, given, numbers in (
            ("domain", bounds, np.ravel(self.bounds)),
            ("level", level, [self.level]),
            ("sign", sign, [self.sign]),
        ):
            text = ",".join(f"{number + 0.0:.7g}" for number in numbers)
            source = "guessed" if given is None else self.facts.get(name, ("", "set"))[1]
            self.facts[name] = text, source
        digest = hashlib.sha256(repr((self.values.shape, self._settings.tolist())).encode())
        digest.update(self.values.data)
        self.digest = digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VolumeData) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<volume of {self._size}, {self.digest[:16]}>"

    @property
    def _size(self) -> str:
        return " × ".join(map(str, self.values.shape))

    @property
    def _settings(self) -> Array:
        return np.array([*np.ravel(self.bounds), self.level, self.sign], float)

    def describe(self) -> list[str]:
        lines = [f"{name}: {text} ({source})" for name, (text, source) in self.facts.items()]
        return [f"volume of {self._size} samples", *lines]

    def to_bytes(self) -> bytes:
        """An .npz file."""
        box, level, sign = np.split(self._settings, [6, 7])
        arrays = {"values": self.values, "bounds": box.reshape(2, 3), "level": level, "sign": sign}
        return pack_arrays("volume", arrays)


def check_size(voxels: int) -> None:
    if voxels > MAX_VOXELS:
        raise GridhopError(
            f"the volume has {voxels:,} samples, and the limit is 1024³; use fewer of them"
        )
    memory.check(voxels * _BYTES_PER_VOXEL, "the volume", "use fewer samples")


def _checked(values: Any) -> tuple[Array, Array | None]:
    """Finite float32 values, and where they were NaN, which counts as outside."""
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
    except (TypeError, ValueError) as error:
        raise GridhopError(f"values must be an array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise GridhopError(f"values must be an array of numbers, not {values!r:.60}")
    if array.ndim != 3 or min(array.shape) < 2:
        raise GridhopError(
            f"values must have three axes, each of at least 2 samples, not shape {array.shape}"
        )
    check_size(array.size)
    with np.errstate(over="ignore"):
        array = np.array(array, np.float32, order="C")
    np.clip(array, -_FAR, _FAR, out=array)
    undefined = np.isnan(array)
    if undefined.all():
        raise GridhopError("every value of the volume is NaN")
    if (least := np.nanmin(array)) == np.nanmax(array) and not undefined.any():
        raise GridhopError(f"every value of the volume is {least:g}, so it holds no surface")
    return array, undefined if undefined.any() else None
