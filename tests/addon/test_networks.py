"""Neural shapes: import, guesses, latent codes, and fitting."""

import json
import shutil

import numpy as np
import pytest
from pytest import approx

import gridhop as gh
from addon.kit import (
    add,
    box_of,
    bpy,
    ops,
    reopen,
    scene_of,
    select,
    settle,
    solid,
    status,
    vertices,
)
from gridhop.files import Scene
from gridhop.jobs.settings import Settings
from gridhop_addon.model import building, candidates, networks, tree

pytestmark = pytest.mark.usefixtures("empty_file")


@pytest.fixture
def diamond(tmp_path):
    """A ReLU network for |x| + |y| + |z| / 2 = 0.4, with nothing to say that it is one."""
    path = tmp_path / "diamond.npz"
    first = np.hstack([np.eye(3), -np.eye(3)]).astype(np.float32)
    last = np.float32([[1], [1], [0.5]] * 2)
    layers = {"0000.dense.A": first, "0000.dense.b": np.zeros(6, np.float32), "0001.relu._": []}
    np.savez(path, **layers, **{"0002.dense.A": last, "0002.dense.b": np.float32([-0.4])})
    return path


VOLUME = 4 / 3 * 0.4 * 0.4 * 0.8


def load(path, **options):
    ops.import_file(filepath=str(path), **options)
    model = bpy.context.object
    model.gridhop.settings.resolution = 64
    return model, tree.members(model)[0]


@pytest.mark.parametrize("axis, tall", [("Z", 2), ("Y", 1), ("X", 0)])
def test_a_network_is_meshed_on_import_with_its_up_axis(diamond, axis, tall):
    model, _ = load(diamond, up_axis=axis)
    assert solid(model).volume == approx(VOLUME, rel=0.02)
    assert box_of(model)[1].argmax() == tall
    if axis != "Z":
        up = model.children[0].matrix_basis.col["XYZ".index(axis)]
        assert up[:3] == approx((0, 0, 1), abs=1e-6)


def test_a_network_cuts_like_any_other_shape(diamond):
    box = add("BOX")
    box.scale, box.parent.gridhop.settings.resolution = (1, 1, 2), 64
    ops.import_file(filepath=str(diamond), into_model=True)
    bpy.context.object.gridhop.operation = "SUBTRACT"
    settle()
    assert solid(box.parent).volume == approx(2 - VOLUME, rel=0.01)


def test_the_weights_travel_in_the_blend(diamond, tmp_path):
    load(diamond)
    diamond.unlink()
    reopen(tmp_path / "a.blend")
    networks._decoded.clear()
    shape = bpy.data.objects["diamond"]
    shape.scale = (2, 2, 2)
    shape.gridhop.neural.overrides.level = "0.05"
    settle()
    assert solid(shape.parent).volume == approx(8 * VOLUME * (0.45 / 0.4) ** 3, rel=0.03)
    shape.gridhop.neural.overrides.activation = "tanh"
    settle()
    assert "diamond.npz is missing" in status(shape.parent).error
    assert status(shape.parent).culprit == shape.session_uid
    shape.gridhop.neural.overrides.activation = ""
    settle()
    assert not status(shape.parent).error


def test_an_override_is_remembered_for_the_file_and_can_be_withdrawn(diamond):
    model, shape = load(diamond)
    assert "level" in networks.stored(shape).guesses
    shape.gridhop.neural.overrides.level = "-0.1"
    again, other = load(diamond)
    assert other.gridhop.neural.overrides.level == "-0.1"
    assert solid(again).volume == approx(VOLUME * 0.75**3, rel=0.02)
    shape.gridhop.neural.overrides.level = ""
    assert gh.load(diamond).network.level == 0
    shape.gridhop.neural.overrides.level = "much"
    settle()
    assert "level cannot be 'much'" in status(model).error


def test_a_network_is_exported_with_its_scene(diamond, tmp_path):
    model, shape = load(diamond)
    shape.gridhop.neural.offset = 0.05
    ops.export_scene(filepath=str(tmp_path / "out.json"))
    assert gh.load(tmp_path / "out.json") == scene_of(model).shape
    assert gh.load(tmp_path / "out.json").offset == 0.05


def test_the_slider_blends_two_latent_codes(shared, tmp_path):
    for file in (shared / "data/neural").glob("chi_and_cross.*"):
        shutil.copy(file, tmp_path)
    path = tmp_path / "chi_and_cross.pth"
    model = building.new_model(Scene(gh.load(path), Settings(24)))
    shape = model.children[0]
    ops.remesh()
    expected = json.loads(path.with_suffix(".pth.expected.json").read_text())
    assert solid(model).volume == approx(expected["volume"], rel=0.1)
    neural = shape.gridhop.neural
    neural.latent, neural.latent_to, neural.latent_blend = 1, 5, 0.25
    network = scene_of(model).shape.network
    assert network.latent == approx(0.75 * network.codes[1] + 0.25 * network.codes[5])
    neural.latent = 10_000
    settle()
    assert "no latent code 10000" in status(model).error


def test_a_fit_sits_where_its_source_was_at_its_size():
    bpy.ops.mesh.primitive_uv_sphere_add(location=(3, 1, 0), rotation=(0, 0, np.pi / 2))
    source = bpy.context.object
    source.scale = (2, -1, 1)
    select(source)
    ops.fit(width=32, layers=4, effort=0.03)
    model = bpy.context.object
    assert solid(model).volume == approx(2 * 4 / 3 * np.pi, rel=0.08)
    matrix = np.array(model.matrix_world)
    placed = vertices(model) @ matrix[:3, :3].T + matrix[:3, 3]
    assert placed.min(axis=0) == approx((2, -1, -1), abs=0.15)
    assert placed.max(axis=0) == approx((4, 3, 1), abs=0.15)


@pytest.fixture
def twins(tmp_path):
    """Two networks in one file, a small diamond and a large one: only a user can choose."""
    first = np.vstack([np.eye(3), -np.eye(3)]).astype(np.float32)
    last = np.full((1, 6), 3**-0.5, np.float32)
    layers = {}
    for name, radius in (("left", 0.2), ("right", 0.45)):
        layers |= {f"{name}.0.weight": first, f"{name}.0.bias": np.zeros(6, np.float32)}
        layers |= {f"{name}.2.weight": last, f"{name}.2.bias": np.float32([-radius])}
    np.savez(tmp_path / "twins.npz", **layers)
    return tmp_path / "twins.npz"


def test_a_candidate_is_chosen_by_its_picture_and_remembered(twins, tmp_path):
    _, shape = load(twins)
    assert "several networks" in networks.stored(shape).warnings[0]
    reopen(tmp_path / "a.blend")
    shape = bpy.data.objects["twins"]
    offered = candidates.listed(shape)
    assert [each.settings["layers"] for each in offered[:2]] == ["left.0,left.2", "right.0,right.2"]
    assert all(0.1 < each.pixels()[..., 3].mean() < 0.9 for each in offered)
    select(shape)
    for index, radius in ((1, 0.45), (0, 0.2)):
        ops.choose_network(index=index)
        settle()
        assert solid(shape.parent).volume == approx(4 / 3 * (radius * 3**0.5) ** 3, rel=0.03)
        assert not networks.stored(shape).warnings
        assert gh.load(twins).network == networks.stored(shape)
    assert not gh.load(twins).network.warnings


def test_a_choice_that_cannot_be_read_changes_nothing(twins):
    _, shape = load(twins)
    before = networks.stored(shape)
    twins.unlink()
    with pytest.raises(RuntimeError, match=r"twins\.npz is missing"):
        ops.choose_network(index=1)
    assert networks.read(shape) == before
    assert not any(networks.answers(shape).values())
    ops.choose_network(index=0)
    assert not networks.stored(shape).warnings


def test_a_sound_network_offers_no_candidates(diamond):
    _, shape = load(diamond)
    assert not networks.stored(shape).warnings
    assert not candidates.listed(shape)


def test_meshes_and_volumes_are_imported_as_shapes(tmp_path):
    gh.polygonize(gh.box((1, 1, 2)), 16, style="sharp").save(tmp_path / "brick.obj")
    model, shape = load(tmp_path / "brick.obj")
    assert shape.gridhop.kind == "FROM_MESH"
    assert solid(model).volume == approx(2, rel=0.02)
    grid = np.linalg.norm(np.mgrid[-1:1:24j, -1:1:24j, -1:1:24j], axis=0) - 0.5
    np.save(tmp_path / "ball.npy", grid)
    model, shape = load(tmp_path / "ball.npy", domain="1", level="0.1")
    assert shape.gridhop.from_volume.overrides.level == "0.1"
    assert solid(model).volume == approx(4 / 3 * np.pi * 0.6**3, rel=0.03)
