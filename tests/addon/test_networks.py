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
from gridhop_addon.model import building, networks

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
    return model, model.children[0]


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
