import numpy as np
import pytest

import gridhop as gh
from solid import assert_same, assert_solid

CUBE = [[-1] * 3, [1] * 3]


@pytest.mark.parametrize("radius", [0.6, 1.2, 3, -0.1])
def test_bricks_that_only_a_loose_slope_kept_change_nothing_even_at_the_caps(radius):
    ball = gh.from_function(lambda p: np.linalg.norm(p, axis=1) - radius, lipschitz=3)
    shape = ball | gh.box(0.2).translate((0.8, 0.8, 0.8))
    mesh, whole = (
        gh.polygonize(shape, 70, bounds=CUBE, method=m) for m in ("gridhop", "enumerate")
    )
    assert_solid(mesh)
    assert mesh.stats.recovered == 0
    assert_same(mesh, whole)
