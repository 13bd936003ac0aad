"""Sampled volumes as shapes, and their files."""

from math import pi
from pathlib import Path

import numpy as np
import pytest

import gridhop as gh
from gridhop.files.volumes import is_volume, remember_volume
from solid import assert_solid

BOX = [[-1, -1, -1], [1, 1, 1]]
LATTICE = np.mgrid[-1:1:33j, -1:1:33j, -1:1:33j]
CENTRE = np.array([0.3, 0.1, -0.2])
BALL = np.linalg.norm(LATTICE - CENTRE[:, None, None, None], axis=0) - 0.5
VOLUME = 4 / 3 * pi * 0.5**3


def meshed(shape, resolution=32):
    return gh.polygonize(shape, resolution, backend="numpy")


def assert_ball(shape, centre=CENTRE, rel=0.03):
    mesh = meshed(shape)
    found = assert_solid(mesh)
    assert (found.components, found.volume) == (1, pytest.approx(VOLUME, rel=rel))
    np.testing.assert_allclose(mesh.vertices.mean(axis=0), centre, atol=0.02)


def test_values_are_trilinear_and_end_on_the_bounds():
    interpolate = pytest.importorskip("scipy.interpolate")
    values, box = np.random.default_rng(0).normal(size=(5, 7, 4)), np.array([[1, 2, 3], [2, 5, 4]])
    axes = [np.linspace(a, b, n) for a, b, n in zip(*box, values.shape, strict=True)]
    points = np.vstack([np.random.default_rng(1).uniform(*box, (300, 3)), box])
    expected = interpolate.RegularGridInterpolator(axes, values)(points)
    np.testing.assert_allclose(gh.from_volume(values, box)(points), expected, atol=1e-5)


KINDS = {
    "distance": BALL,
    "positive inside": -BALL,
    "in other units": BALL * 1000,
    "narrow band": BALL.clip(-0.1, 0.1),
    "band in a huge background": np.where(abs(BALL) < 0.15, BALL, np.copysign(np.inf, BALL)),
    "undefined far out": np.where(BALL < 0.15, BALL, np.nan),
    "mask": BALL < 0,
    "bytes": (BALL < 0).astype(np.uint8) * 255,
    "probability": 1 / (1 + np.exp(BALL * 40)),
    "logit": -BALL * 40,
    "tomography": np.where(BALL < 0, 400, -1000).astype(np.int16),
}


@pytest.mark.parametrize("kind", KINDS)
def test_level_and_sign_are_guessed_and_blends_are_lengths(kind):
    ball = gh.from_volume(KINDS[kind], BOX)
    assert_ball(ball)
    other = gh.sphere(0.3).translate((-0.5, 0.1, -0.2))
    ours, exact = (
        assert_solid(meshed(gh.union(b, other, blend=0.25), 48)).volume
        for b in (ball, gh.sphere(0.5, location=CENTRE))
    )
    assert ours == pytest.approx(exact, rel=0.06)


def test_an_occupancy_is_hollowed_by_lengths():
    shell = gh.from_volume(KINDS["probability"], BOX).modify(gh.shell(0.2))
    assert assert_solid(meshed(shell)).volume == pytest.approx(VOLUME * (1 - 0.6**3), rel=0.03)


def test_a_solid_that_meets_the_box_is_capped():
    floor = gh.from_volume(LATTICE[2] - 0.4, BOX)
    assert assert_solid(meshed(floor)).volume == pytest.approx(5.6, rel=0.002)


def test_guesses_are_shown_and_can_be_set(tmp_path):
    np.save(path := tmp_path / "ball.npy", BALL * 3)
    assert "domain: -3,-3,-3,3,3,3 (guessed)" in gh.load(path).volume.describe()
    shape = gh.load(path, domain=1, axes="zyx", level=0)
    assert {"axes: zyx (set)", "level: 0 (set)", "sign: 1 (guessed)"} < set(shape.volume.describe())
    assert_ball(shape, CENTRE[::-1])
    remember_volume(path, domain=1, sign=-1)
    assert assert_solid(meshed(gh.load(path))).volume == pytest.approx(8 - VOLUME, rel=0.01)
    assert_ball(gh.load(path, sign=1))
    with pytest.raises(gh.GridhopError, match="did you mean 'level'"):
        gh.load(path, levl=1)
    with pytest.warns(gh.GridhopWarning, match="nothing is inside at level -9"):
        gh.load(path, level=-9, sign=1)


def write_hdf5(path):
    pytest.importorskip("pyfive")
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_dataset("data/sample", data=BALL.reshape(-1, 1), compression="gzip")
        file["data"].attrs["origin"], file["data"].attrs["spacing"] = [-1.0] * 3, 1 / 16


def write_sdfgen(path, encoding="utf-8"):
    numbers = "\r\n".join(f"{value:.5g}" for value in BALL[:, :-2].T.ravel())
    path.write_text(f"33 31 33\r\n-1 -1 -1\r\n0.0625\r\n{numbers}\r\n", encoding)


WRITERS = {
    "a.npy": lambda path: np.save(path, np.asfortranarray(BALL)),
    "flat.npy": lambda path: np.save(path, BALL.ravel().astype(np.float16)),
    "batch.npy": lambda path: np.save(path, BALL[None, ..., None]),
    "a.npz": lambda path: np.savez_compressed(path, weight=BALL * 0, sdf=BALL * 2, bbox=BOX),
    "mask.npz": lambda path: np.savez(path, BALL < 0),
    "a.h5": write_hdf5,
    "a.sdf": write_sdfgen,
    "wide.sdf": lambda path: write_sdfgen(path, "utf-16"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_open_with_no_settings_and_damage_is_named(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert_ball(gh.load(path))
    data = path.read_bytes()
    for kept in (len(data) // 2, 0):
        path.write_bytes(data[:kept])
        with pytest.raises(gh.GridhopError, match=f"{name}.*(damaged|empty)"):
            gh.load(path)


def test_networks_and_formulas_are_no_volumes(tmp_path):
    grid = {"features": np.ones((4, 512, 2)), "W1": np.ones((16, 8)), "b1": np.ones(16)}
    np.savez(tmp_path / "grid.npz", **grid)
    np.savez(tmp_path / "thin.npz", w0=np.ones((3, 512)), b0=np.ones(512), w1=np.ones((512, 1)))
    np.savez(tmp_path / "linear.npz", features=np.ones((8, 1024, 2)), decoder_W=np.ones((1, 16)))
    (tmp_path / "ball.sdf").write_text("x^2 + y^2 + z^2 = 1")
    assert not any(map(is_volume, tmp_path.iterdir()))
    assert gh.load(tmp_path / "ball.sdf").kind == "formula"


def test_a_scene_keeps_the_volume(tmp_path):
    shape = gh.from_volume(BALL, BOX, level=0.1, sign=-1).translate((1, 0, 0))
    gh.save(shape, tmp_path / "scene.json")
    assert gh.load(tmp_path / "scene.json") == shape


def test_the_stored_samples_open():
    stored = Path(__file__).parent / "files" / "stored"
    ramp = gh.load(stored / "volume_v1.npz")  # 0 to 23, in C order; inside above 10
    np.testing.assert_allclose(ramp([(0, 0, 0), (1, 0, 0), (1, 2, 3)]), [10, -2, -13], atol=1e-5)
    corner = gh.load(stored / "mesh_v1.npz")  # the origin and the unit points, coloured by place
    np.testing.assert_allclose(corner([(0.1, 0.2, 0.3), (3, 0, 0)]), [-0.1, 2], atol=1e-6)
    np.testing.assert_array_equal(corner.mesh.colors, corner.mesh.vertices)


def test_stored_answers_are_followed(tmp_path):
    np.save(path := tmp_path / "ball.npy", BALL)
    answers = Path(__file__).parent / "files" / "stored" / "answers_v1.json"  # inside out, in ±1
    (tmp_path / "ball.npy.gridhop.json").write_bytes(answers.read_bytes())
    assert assert_solid(meshed(gh.load(path))).volume == pytest.approx(8 - VOLUME, rel=0.01)


def test_openvdb_level_sets_open(tmp_path):
    bpy = pytest.importorskip("bpy")
    getattr(bpy.utils, "expose_bundled_modules", bool)()
    vdb = pytest.importorskip("openvdb")
    grid = vdb.createLevelSetSphere(0.5, tuple(CENTRE), 0.04)
    vdb.write(str(path := tmp_path / "ball.vdb"), grids=[grid])
    assert_ball(gh.load(path))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(gh.GridhopError, match="damaged"):
        gh.load(path)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (BALL[0], {}, "three axes"),
        (BALL[:1], {}, "at least 2"),
        (BALL * np.nan, {}, "NaN"),
        (BALL * 0, {}, "no surface"),
        (BALL * 1j, {}, "array of numbers"),
        (np.broadcast_to(0, (2000,) * 3), {}, "limit"),
        (BALL, {"bounds": BOX[::-1]}, "low to high"),
        (BALL, {"sign": 2}, "1 or -1"),
        (BALL, {"level": np.nan}, "finite"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(gh.GridhopError, match=message):
        gh.from_volume(values, **options)
