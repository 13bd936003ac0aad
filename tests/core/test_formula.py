from math import gamma, pi

import numpy as np
import pytest

import gridhop as gh
from gridhop.field.intervals import enclose
from gridhop.field.tape import trace
from gridhop.shapes.formulas.functions import FUNCTIONS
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
        (
            "(-x)^(2/3) + (-y)^(1/3) + (-z)^-0.2 + (-8)^(1/3)",
            x ** (2 / 3) - np.cbrt(y) - z**-0.2 - 2,
        ),
        ("|x - 1| + 2|y - 1||z| + ||x| - 1|^2", 1 - x + 2 * (1 - y) * z + (1 - x) ** 2),
        ("|2|x - 1| - 3| + |x - 2|y + |z|", 1 + 2 * x + (2 - x) * y + z),
        ("2||x| - 1| < y || y < z || z < x", np.min([2 - 2 * x - y, y - z, z - x], axis=0)),
        ("(x < 1) | !(y > z)", np.minimum(x - 1, y - z)),
        (
            "if(floor(2x) != 0, sqrt|y|, z < 0.5, 2, 3)",
            np.select([x > 0.5, z < 0.5], [y**0.5, 2], 3),
        ),
        ("atan(y, -x) + sin^2(x) + cos²(x) + Math.sqrt(z)", np.arctan2(y, -x) + 1 + np.sqrt(z)),
        ("sec(x) cot(y) csc(z)", 1 / np.cos(x) / np.tan(y) / np.sin(z)),
        ("asinh(-x) + acosh(1 + y) + atanh(z)", np.arccosh(1 + y) + np.arctanh(z) - np.arcsinh(x)),
        ("smoothstep(0, 1, x) + step(0.5, y)", x * x * (3 - 2 * x) + (y >= 0.5)),
        ("f(x, y, z) = x + y", x + y),
        (
            "{\\displaystyle a=2,}\n" r"{\displaystyle {x^{2} \over a+y}\leqslant z.}",
            x * x / (2 + y) - z,
        ),
        ("{x < 0.5} + {y < 2}", np.where(x < 0.5, 2, 1e30)),
        ("ArcTan[-x, y] + Log[2, z] + Log[x]", np.arctan2(y, -x) + np.log2(z) + np.log(x)),
        ("ArcTan(y, -x)", np.arctan2(y, -x)),
        ("x.^2 + np.maximum(y, z)./2.*fabs(-x)", x * x + np.maximum(y, z) / 2 * x),
        ("sech(x) + csch(y) coth(z)", 1 / np.cosh(x) + 1 / np.sinh(y) / np.tanh(z)),
        ("ir = 1; or = 2; a_ = 3\nor - ir + a_(x)", 1 + 3 * x),
        ("x < 1 and y > z or z < 0.3", np.minimum(np.maximum(x - 1, z - y), z - 0.3)),
        ("|x| < 1 && not y > z || z < 0.3", np.minimum(np.maximum(x - 1, y - z), z - 0.3)),
        ("low = z < 0.5\n0.2 < x ≤ y\nand low", np.max([0.2 - x, x - y, z - 0.5], axis=0)),
        ("if(x > y, sqrt(x - y), z)", np.where(x > y, np.sqrt(abs(x - y)), z)),
        ("2If[x > y, 1, 2] + (z > 0.5)", np.where(x > y, 2, 4) + (z > 0.5)),
        ("x if (z < 0.3) else y if z < 0.6 else -1", np.select([z < 0.3, z < 0.6], [x, y], -1)),
        ("z < 0.3 ? x : z < 0.6 ? y : -1", np.select([z < 0.3, z < 0.6], [x, y], -1)),
        ("if floor(2z) = 1 then x < 1 else y < 1", np.where(z > 0.5, x, y) - 1),
        (r"\frac{x^{2}}{4}+\left(y-1\right)^{2}\cdot z\le1", x * x / 4 + (y - 1) ** 2 * z - 1),
        (r"\sqrt{x}+\sqrt[3]{-y}+\left|2\left|z\right|-3\right|", x**0.5 - np.cbrt(y) + 3 - 2 * z),
        (r"\sin x\cos2\pi y+\sin^{2}z", np.sin(x) * np.cos(2 * pi * y) + np.sin(z) ** 2),
        (r"\operatorname{mod}\left(x,0.3\right)+\tan^{-1}\left(y\right)", x % 0.3 + np.arctan(y)),
        (r"\log\left(x\right)+\ln y+\log_{2}\left(z\right)", np.log10(x) + np.log(y) + np.log2(z)),
        ("a_{1}=2\nb=3\n" r"$a_{1}x+bye^{z}\ +\frac12$", 2 * x + 3 * y * np.exp(z) + 0.5),
        (r"z=\left\{x<0.3:1,x<0.6:y,2\right\}", z - np.select([x < 0.3, x < 0.6], [1, y], 2)),
        (r"x=1\left\{0.2<z<0.7\right\}", np.where((z > 0.2) & (z < 0.7), x - 1, 1e30)),
        ("(x^20 + y^20)^(1/20) - z^21 / (1 + x^18)", (x**20 + y**20) ** 0.05 - z**21 / (1 + x**18)),
        (
            "max(x^20 - 0.5, y - 1) + min((x - 1)^-3, z)",
            np.maximum(x**20 - 0.5, y - 1) + (x - 1) ** -3,
        ),
        (
            "(x^17 - 1)(y^17 - 2) + log(z^40) + |x^19 - 1|",
            (x**17 - 1) * (y**17 - 2) + 40 * np.log(z) + 1 - x**19,
        ),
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
        ("|x + y", "column 1: this bar is never closed"),
        ("x and y < 1", "column 1: expected a comparison"),
        ("z < 1 if x < 0 else 2", "put the choice in brackets"),
        ("if(x, 1, 2)", "column 4: expected a comparison"),
        (r"\frac{x}{0}", "division by zero"),
        (r"\sum_{n=1}^{3}x", "unknown name 'sum'"),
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
        "x^(2/3) - y^(1/3)",
        "if(x > y, sqrt(x - y), z)",
        "(x^20 + y^20)^0.05 - z",
    ]


@pytest.mark.parametrize("text", list(calls()))
def test_intervals_hold_every_value_in_their_box(text):
    random = np.random.default_rng(0)
    low = random.integers(-12, 12, (3, 2000)) / 4  # often ending exactly on a pole or a kink
    high = low + random.choice([0.01, 0.25, 2], (3, 2000))
    tape = trace(lambda point, _: gh.formula(text).distance(*point), 3, 0)
    bottom, top = enclose(tape, low, high, ())
    assert (top - bottom < 1).any()
    for _ in range(8):
        values = gh.formula(text)((low + (high - low) * random.random(low.shape)).T)
        room = 1e-9 * (1 + abs(values))
        assert ((bottom - room <= values) & (values <= top + room)).all()


@pytest.mark.filterwarnings("ignore:a wall or part")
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


@pytest.mark.parametrize(
    ("text", "power", "radius"),
    [
        ("x^20 + y^20 + z^20 = 100^20", 20, 100),
        ("x^200 + y^200 + z^200 < 100^200", 200, 100),
        ("x^60 + y^60 + z^60 - 0.001^60", 60, 0.001),
        ("x^8 + y^8 + z^8 = 1e40", 8, 1e5),
        ("(|x|^25 + |y|^25 + pow(|z|, 25))^(1/25) = 300", 25, 300),
        ("(x^16 + y^16 + z^16)^(1/16) = 500", 16, 500),
        ("(x^12 + y^12 + z^12)^(1/12) = 0.0001", 12, 0.0001),
        ("(x^2 + y^2 + z^2)^12 / 50^24 = 1", 2, 50),
        ("x^(2/3) + y^(2/3) + z^(2/3) = 1", 2 / 3, 1),
    ],
)
def test_a_superball_has_its_volume_whatever_its_power(text, power, radius):
    volume = 8 * radius**3 * gamma(1 + 1 / power) ** 3 / gamma(1 + 3 / power)
    mesh = gh.polygonize(gh.formula(text), 48 if power > 1 else 96, normals=True)
    assert assert_solid(mesh).volume == pytest.approx(volume, rel=0.03)
    assert np.linalg.norm(mesh.normals, axis=1) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "exp(R) = exp(400)",
        "exp(-3R) > exp(-1200)",
        "cosh(R) < cosh(400)",
        "sinh(R - 100) = sinh(300)",
        "2^R = 2^400",
        "e^R = e^400",
        "log(exp(R) + exp(-R)) = 400",
    ],
)
def test_exponentials_do_not_overflow_either(text):
    mesh = gh.polygonize(gh.formula(f"R = x^2 + y^2 + z^2; {text}"), 48)
    assert assert_solid(mesh).volume == pytest.approx(4 / 3 * pi * 20**3, rel=0.03)


def test_high_powers_may_stand_on_both_sides():
    mesh = gh.polygonize(gh.formula("x^50 + y^50 < z^50 and 0 < z < 100"), 48)
    assert assert_solid(mesh).volume == pytest.approx(4e6 / 3, rel=0.03)


def test_a_formula_in_pieces_finds_its_own_bounds():
    mesh = gh.polygonize(gh.formula("x^2 + y^2 + z^2 < if(z > 0, 1, 4)"), 48)
    assert assert_solid(mesh).volume == pytest.approx(6 * pi, rel=0.02)


@pytest.mark.parametrize(
    ("text", "expected", "reading"),
    [
        ("1/xy", 1 / (x * y), r"column 3 is ambiguous: /xy is read as /\(xy\)"),
        ("z/2y", z / 2 * y, "divides by 2 alone"),
        ("1/x(y + 1)", (y + 1) / x, "divides by x alone"),
        ("x^0.667", x**0.667, r"undefined for a negative number; write \^\(2/3\)"),
        ("2^xy", 2 ** (x * y), r"read as \^\(xy\)"),
    ],
)
def test_an_ambiguous_formula_says_once_how_it_was_read(text, expected, reading):
    with pytest.warns(gh.GridhopWarning, match=reading) as said:
        shape = gh.formula(text).translate((0, 0, 0))
    assert len(said) == len(shape.warnings) == 1
    assert shape(POINTS) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["9/4y^2", "x/2 sin(y)", "1/(xy)", "1/x*y", "xy^2", "|x|^0.667"])
def test_a_usual_spelling_is_not_warned_of(text):
    assert not gh.formula(text).warnings


def test_a_formula_may_nest_as_deep_as_its_limit():
    assert gh.formula("abs(" * 99 + "x" + ")" * 99)(POINTS) == pytest.approx(x)


def test_an_endless_formula_asks_for_bounds():
    with pytest.raises(gh.GridhopError, match="no end .* along z; give bounds"):
        gh.polygonize(gh.formula("x^2 + y^2 = 1"))


def test_a_function_with_a_false_slope_is_not_clipped():
    shape = gh.from_function(lambda p: np.square(p * (1, 1, 3)).sum(axis=1) - 25)
    with pytest.warns(gh.GridhopWarning, match="steeper"):
        assert assert_solid(gh.polygonize(shape, 64)).volume == pytest.approx(174.5, rel=0.02)
