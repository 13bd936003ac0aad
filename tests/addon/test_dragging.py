"""A drag in the real Blender window."""

import numpy as np
from pytest import approx

from addon.test_executable import run_in_window


def test_distant_detail_is_intact_before_release(blender_executable, installed, tmp_path):
    run_in_window(blender_executable, installed, "dragging.py", tmp_path)
    rest, held, released, redone = np.load(tmp_path / "drag.npz").values()
    ring = {*map(tuple, rest[rest[:, 0] < 0])}
    assert len(ring) > 3000 and ring <= {*map(tuple, held)}
    assert not ((held[:, 0] > 0.2) & (held[:, 0] < 1.2)).any()
    assert released[:, 0].max() == approx(2.3, abs=0.03)
    assert np.array_equal(np.unique(redone, axis=0), np.unique(released, axis=0))
