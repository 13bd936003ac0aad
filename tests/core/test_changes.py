"""How far an edit can be carried by the blends that come after it."""

import numpy as np
import pytest

import gridhop as gh
from gridhop.field.changes import find_change
from gridhop.field.joints import PROFILES, Chain, Joint
from gridhop.shapes.shape import lower_root


def chain_of(joint, sizes):
    chain = Chain()
    for size in sizes:
        chain.add(joint, size, 0.0)
    return chain


def test_only_the_largest_blends_of_a_chain_count():
    joint = Joint("union", "smooth")
    assert chain_of(joint, [0.1, 0.2]).pull == pytest.approx((0.3, 0))
    assert chain_of(joint, [0.01] * 50 + [0.5] + [0.01] * 50).pull == pytest.approx((0.55, 0))
    assert chain_of(joint._replace(op="subtract"), [0.1] * 50).pull == pytest.approx((0, 0.6))


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("sizes", [[0.1] * 60, [1.0] + [0.1] * 60, [0.05, 0.3, 0.1] * 20])
def test_no_placing_of_shapes_carries_a_change_beyond_the_pull(profile, sizes):
    joint, nudge = Joint("union", profile), 1e-3
    pull = chain_of(joint, sizes).pull[0]
    for gap in np.linspace(-0.9, 0.95, 75):  # how far each shape is below the value before it
        value, nudged = 0.0, nudge
        for size in sizes:
            shape = value - gap * size
            value, nudged = (joint.join(a, shape, size, 0.0) for a in (value, nudged))
            assert value > -pull or nudged - value < 1e-6 * nudge


def reach_of(others):
    """How far along x the change goes, when the first of some beads grows."""
    beads = [gh.sphere(0.06, location=(0.1 * i, 0, 0), blend=0.02) for i in range(1, 12)]
    forms = (lower_root(gh.group([gh.sphere(r), *beads, *others])) for r in (0.06, 0.07))
    return -find_change(*forms, reach=0.01).box[0]


def test_a_large_blend_widens_a_change_only_if_it_is_near():
    far, near = ([gh.sphere(0.3, location=(0, y, 0), blend=0.4)] * 8 for y in (9, 0.8))
    assert reach_of(far) == reach_of([]) < 0.3
    assert reach_of(near) > 2.4
