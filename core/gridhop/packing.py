"""Named arrays as an .npz file whose bytes depend on nothing else."""

import io
import zipfile
from collections.abc import Mapping

import numpy as np

from gridhop.arrays import Array

VERSION = 1


def pack_arrays(kind: str, arrays: Mapping[str, Array]) -> bytes:
    """The array `gridhop_<kind>` marks the file as ours, and holds its version."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in {f"gridhop_{kind}": np.array(VERSION, np.int32), **arrays}.items():
            entry = zipfile.ZipInfo(f"{name}.npy")  # with no date of its own
            entry.create_system = 3
            with archive.open(entry, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return stream.getvalue()
