"""The promises, on random trees of every shape, joint and modifier."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import gridhop as gh
from gridhop.field.joints import PROFILES
from gridhop.shapes import MODIFIERS, SHAPES
from solid import assert_same, assert_solid

pytestmark = pytest.mark.filterwarnings("ignore:no surface", "ignore:.*lost or torn")
# Without shrinking, which takes minutes on these trees: turn it on to study a failure.
seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)

OUTLINE = [[(0, -0.5), (0.6, -0.3), (0.2, 0), (0.5, 0.5), (0, 0.4)]]
DATA = {
    "paths": [(0, 0, 0, 1), (0.4, 0, 0.2, 2), (0.4, 0.5, 0.2, 0.5)],
    "outlines": OUTLINE,
    "text": "x^2 + 2y^2 + z^2 + 0.1sin(9x) = 0.2",
    "places": [(0, 0, 0), (0.5, 0.1, 0)],
}
STORED = ("group", "neural", "from_mesh", "from_volume")
ENDLESS = ("gyroid", "half_space", "schwarz_p", "diamond", "struts")
OTHER_OPERATIONS = ["intersect", "paint", "emboss", "engrave", "groove"]
KINDS = [kind for name, kind in SHAPES.items() if name not in STORED]
CUBE = [(-0.6, -0.6, -0.6), (0.6, 0.6, 0.6)]


def tenths(low, high):
    """Round numbers, which land on lattice planes, and others."""
    return st.integers(round(10 * low), round(10 * high)).map(lambda n: n / 10) | st.floats(
        low, high
    )


def value(p):
    if p.name in DATA:
        return st.just(DATA[p.name])
    if p.unit == "choice":
        return st.sampled_from(p.choices)
    if p.unit == "flag":
        return st.booleans()
    if p.unit == "count":
        return st.integers(int(p.minimum), int(p.minimum) + 3)
    one = tenths(max(p.minimum + 1, -200), 200) if p.unit == "angle" else tenths(0.1, 1)
    if p.name in ("rounding", "blend", "chamfer", "amplitude", "top_radius"):
        one = tenths(0, 0.3)
    elif p.name in ("distance", "rate", "step"):
        one = tenths(-0.2, 0.6)
    return st.tuples(*[one] * 3) if p.size == 3 else one


def instances(kind):
    return st.builds(kind, **{p.name: value(p) for p in kind.own_params()})


@st.composite
def dressed(draw, shapes):
    shape = draw(shapes)
    modifiers = draw(st.lists(st.one_of(*map(instances, MODIFIERS.values())), max_size=2))
    factor = st.sampled_from([1, 1, 1, -1, 0.5, 1.7])
    return replace(
        shape,
        bounds=CUBE if shape.kind in ENDLESS else None,
        location=draw(st.tuples(*[tenths(-0.6, 0.6)] * 3)),
        rotation=draw(st.tuples(*[st.sampled_from([0, 0, 90, 33, -70])] * 3)),
        scaling=draw(st.tuples(factor, factor, factor)),
        operation=draw(st.sampled_from(["union"] * 4 + ["subtract"] * 2 + OTHER_OPERATIONS)),
        blend=draw(tenths(0, 0.4)),
        profile=draw(st.sampled_from(["smooth", "round", "chamfer"])),
        color=draw(st.sampled_from([None, (1, 0, 0), (0, 0, 1)])),
        modifiers=[replace(m, space=draw(st.sampled_from(["local", "parent"]))) for m in modifiers],
    )


leaves = dressed(st.one_of(*map(instances, KINDS)))
models = st.recursive(
    leaves,
    lambda inner: dressed(st.lists(inner, min_size=2, max_size=5).map(gh.group)),
    max_leaves=7,
)


@settings(seeded, max_examples=60)
@given(models, st.integers(20, 56))
def test_hopping_gives_the_mesh_that_enumeration_gives(backend, model, resolution):
    mesh = gh.polygonize(model, resolution, backend=backend)
    assert not mesh.stats.too_steep
    assert_same(mesh, gh.polygonize(model, resolution, method="enumerate", backend=backend))
    if len(mesh.faces):
        assert_solid(mesh)


@settings(seeded, max_examples=25)
@given(models, st.sampled_from(["rays", "continuation"]))
def test_the_other_methods_do_too(model, method):
    assert_same(
        *(gh.polygonize(model, 20, method=m, backend="numpy") for m in (method, "enumerate"))
    )


@settings(seeded, max_examples=80)
@given(models, st.sampled_from(["quads", "sharp"]), st.booleans())
def test_the_dual_styles_are_solids(model, style, cut):
    mesh = gh.polygonize(model, 30, style=style, bounds=CUBE if cut else None, normals=True)
    if len(mesh.faces):
        assert_solid(mesh)
        assert np.linalg.norm(mesh.normals, axis=1) == pytest.approx(1, abs=1e-4)
        assert mesh.colors is None or (mesh.colors.min() >= 0 and mesh.colors.max() <= 1 + 1e-6)


@settings(seeded, max_examples=150)
@given(models)
def test_automatic_bounds_never_clip(model):
    low, high = box = model.bounding_box()
    random = np.random.default_rng(0)
    points = random.uniform(-3, 3, (4000, 3))
    if np.isfinite(box).all():  # look hardest just outside
        points = np.concatenate([points, low + (high - low) * random.uniform(-0.1, 1.1, (6000, 3))])
    inside = points[model(points) < 0]
    assert (inside >= low - 1e-6).all() and (inside <= high + 1e-6).all()


@pytest.mark.parametrize("profile", ["smooth", "round", "chamfer"])
def test_a_crowd_of_blended_shapes_is_pruned_without_changing_a_bit(profile, backend):
    random = np.random.default_rng(5)
    crowd = gh.group(
        [
            gh.sphere(
                random.uniform(0.05, 0.2),
                location=random.uniform(-0.7, 0.7, 3),
                operation=random.choice(["union", "union", "subtract"]),
                blend=random.uniform(0, 0.25),
                profile=profile,
            )
            for _ in range(150)
        ]
    )
    assert_same(
        *(gh.polygonize(crowd, 64, method=m, backend=backend) for m in ("gridhop", "enumerate"))
    )


@pytest.mark.parametrize("name", PROFILES)
def test_each_profile_is_as_pruning_takes_it_to_be(name):
    short = np.linspace(0, 1, 101)
    dips = np.array([PROFILES[name](float(s), 1.0) for s in short])
    assert dips[0] == 0 and (np.diff(dips) <= 0.5 * np.diff(short) + 1e-12).all()
    assert (dips[-1] * short**2 - 1e-12 <= dips).all() and (dips <= dips[-1] * short + 1e-12).all()


@pytest.mark.parametrize("brush", [gh.box(0.8).modify(gh.twist()), gh.formula("x^2 + y^2 = 0.1")])
def test_paint_may_have_no_slope_where_the_solid_has_one(brush):
    model = gh.group([gh.sphere(), replace(brush, operation="paint", color=(1, 0, 0))])
    mesh = gh.polygonize(model, 48)
    values = brush(mesh.vertices)
    clear = abs(values) > 1e-5
    assert np.array_equal(mesh.colors[clear, 1] == 0, values[clear] < 0)
