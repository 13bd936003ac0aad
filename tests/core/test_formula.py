import numpy as np
import pytest

import gridhop as gh
from gridhop.field.intervals import enclose
from gridhop.field.ops import defined
from gridhop.field.tape import trace
from gridhop.shapes.functions import FUNCTIONS
from gridhop.shapes.parser import compute
from solid import assert_same, assert_solid

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (50, 3))
x, y, z = POINTS.T


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2y(y^2-3x^2)(1-z**2)", 2 * y * (y * y - 3 * x * x) * (1 - z * z)),
        ("-x^2 + 2^-y + 2^3^z", -(x**2) + 2**-y + 2 ** (3**z)),
        ("x - y - z / 2 / x", x - y - z / 2 / x),
        ("3xy^2 + 2pi z + 1.5e-1x + 2e", 3 * x * y * y + 2 * np.pi * z + 0.15 * x + 2 * np.e),
        ("a = x + 1; b = 2a\n\n# a comment\nx = a b; x + y = z;", 2 * (x + 1) ** 2 + y - z),
        ("x > y", y - x),
        ("z = x y", z - x * y),
        ("max(x,\n y) +\n z", np.maximum(x, y) + z),
        ("X² − 2×y³ + √z·SIN(π x)\r\n", x * x - 2 * y**3 + np.sqrt(z) * np.sin(np.pi * x)),
        (
            "tan(x) + asin(y) + acos(z) + atan(x)",
            np.tan(x) + np.arcsin(y) + np.arccos(z) + np.arctan(x),
        ),
        ("sinh(x) cosh(y) tanh(z) exp(x)", np.sinh(x) * np.cosh(y) * np.tanh(z) * np.exp(x)),
        (
            "log(x) + log2(y) + log10(z) + cbrt(-x)",
            np.log(x) + np.log2(y) + np.log10(z) - np.cbrt(x),
        ),
        ("floor(5x) + ceil(5y) + round(5z)", np.floor(5 * x) + np.ceil(5 * y) + np.round(5 * z)),
        ("mod(-x, 0.3) + y % 0.2 + sign(z - 0.5)", -x % 0.3 + y % 0.2 + np.sign(z - 0.5)),
        ("atan2(y, -x) + (x - 1)^3 + (-y)^-2", np.arctan2(y, -x) + (x - 1) ** 3 + y**-2.0),
        ("clamp(x, .3, .6) + mix(x, y, z)", x.clip(0.3, 0.6) + x + (y - x) * z),
        ("min(sqrt(-x), y, z)", np.minimum(y, z)),
        ("7", 7 + 0 * x),
    ],
)
def test_a_formula_means_what_it_does_on_paper(text, expected):
    assert gh.formula(text)(POINTS) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x +", "line 1, column 4: expected a number"),
        ("a = 1\n2 * sqr(x)", "line 2, column 5: unknown name 'sqr'; did you mean 'sqrt'"),
        ("(x + y", "column 1: this bracket is never closed"),
        ("x + y)", r"column 6: expected an operator, but found '\)'"),
        ("x 2", "column 3: expected an operator"),
        ("sin(x, y)", "sin takes 1"),
        ("sin x", r"expected '\(' after sin"),
        ("x; y", "every line but the last"),
        ("r = x + 1", "only names 'r'"),
        ("x = y = z", "column 7"),
        ("x / (1 - 1)", "division by zero"),
        ("__import__('os')", "column 12"),
        ("x.real", "'.' has no meaning"),
        ("(" * 5000 + "x" + ")" * 5000, "nest over 100"),
        ("x+" * 60_000 + "x", "characters long"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_formula_is_refused_with_its_place(text, message):
    with pytest.raises(gh.GridhopError, match=message):
        gh.formula(text)


def test_a_long_flat_formula_is_no_deep_one():
    assert gh.formula("+".join(["x"] * 5000))(POINTS) == pytest.approx(5000 * x)


def calls():
    arguments = ["x y + z", "x - y", "2z"]
    for name, (_, fewest, _) in FUNCTIONS.items():
        yield f"{name}({', '.join(arguments[:fewest])})"
    yield from ["(x^2 + y^2 - z)^3 - x^2 z^3 + x y sin(z)", "x(x - y) + 1 / x - sqrt(y) x"]
    yield from ["x / y", "1 / (x^2 + y^2)", "x^y", "x^1.5", "x^-2.5", "sin(1 / x) y", "x^floor(y)"]
    yield from [
        "min(sqrt(x), log(y)) - 1",
        "max(sqrt(x), y)",
        "exp(40x) - exp(40y)",
        "sign(sqrt(x))",
    ]


@pytest.mark.parametrize("text", list(calls()))
def test_intervals_hold_every_value_in_their_box(text):
    random = np.random.default_rng(0)
    low = random.integers(-12, 12, (3, 2000)) / 4  # often ending exactly on a pole or a kink
    high = low + random.choice([0.01, 0.25, 2], (3, 2000))
    tape = trace(lambda point, _: defined(compute(text, *point)), 3, 0)
    bottom, top = enclose(tape, low, high, ())
    assert (top - bottom < 1).any()
    for _ in range(8):
        values = gh.formula(text)((low + (high - low) * random.random(low.shape)).T)
        room = 1e-9 * (1 + abs(values))
        assert ((bottom - room <= values) & (values <= top + room)).all()


@pytest.mark.parametrize("text", list(calls()))
def test_every_function_meshes_alike_on_every_backend(text, backend):
    shape = gh.formula(f"max(length(x, y, z) - 1.3, sin(5 ({text})) - 0.1)")
    bounds = [(-1.53, -1.41, -1.47), (1.5, 1.5, 1.5)]
    if "exp(40" in text:  # too wild for a sine
        shape = gh.formula(f"max(length(x, y, z) - 1.3, {text})")
    mesh = gh.polygonize(shape, 24, bounds=bounds, backend=backend)
    assert_same(mesh, gh.polygonize(shape, 24, bounds=bounds, backend=backend, method="enumerate"))
    plain = gh.polygonize(shape, 24, bounds=bounds, backend="numpy")
    assert assert_solid(mesh).volume == pytest.approx(assert_solid(plain).volume, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "high"),
    [
        ("(x^2 + y^2 + z^2 + 0.75)^2 = 4(x^2 + y^2)", (1.5, 1.5, 0.5)),
        ("(x - 1000)^2 + y^2 + z^2 = 0.01", (1000.1, 0.1, 0.1)),
        ("x^2 + y^2 + z^2 = 1e-8", (1e-4, 1e-4, 1e-4)),
        ("1 / (x^2 + y^2 + z^2) > 4", (0.5, 0.5, 0.5)),
        (
            "a = 6z; max(abs(x cos(a) - y sin(a)) - 3, abs(x sin(a) + y cos(a)) - 4, abs(z) - 1)",
            (5, 5, 1),
        ),
    ],
)
def test_a_formula_finds_snug_bounds_of_its_own(text, high):
    box = gh.formula(text).bounding_box()
    assert (box[1] >= high).all() and (box[1] - high <= 0.05 * (box[1] - box[0])).all()


def test_an_endless_formula_asks_for_bounds():
    with pytest.raises(gh.GridhopError, match="no end .* along z; give bounds"):
        gh.polygonize(gh.formula("x^2 + y^2 = 1"))


def test_a_function_with_a_false_slope_is_not_clipped():
    shape = gh.from_function(lambda p: np.square(p * (1, 1, 3)).sum(axis=1) - 25)
    with pytest.warns(gh.GridhopWarning, match="steeper"):
        assert assert_solid(gh.polygonize(shape, 64)).volume == pytest.approx(174.5, rel=0.02)
