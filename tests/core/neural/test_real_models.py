"""Other people's checkpoints, from the file to a solid."""

import json
import shutil

import numpy as np
import pytest

import gridhop as gh
from solid import report

MODELS = ["fox.npz", "bunny.npz", "birdcage_occ.npz", "spot.pth", "armadillo.pt"]
MODELS += ["chi_and_cross.pth", "chair.onnx", "pretrained_64_6_SoftPlus.net"]


def expected(shared, name):
    return json.loads((shared / "data" / "neural" / f"{name}.expected.json").read_text())


@pytest.mark.parametrize("name", MODELS)
def test_a_model_loads_with_no_settings_and_meshes_to_its_volume(shared, name, tmp_path):
    truth = expected(shared, name)
    shape = gh.load(shared / "data" / "neural" / name)
    np.testing.assert_allclose(shape(truth["points"]), truth["values"], atol=1e-3, rtol=0)
    assert not shape.network.warnings
    np.testing.assert_array_equal(shape.network.domain, truth["bounds"])
    mesh = gh.polygonize(shape, 96 if name in ("birdcage_occ.npz", "chair.onnx") else 56)
    found = report(mesh.vertices, mesh.faces)
    assert found.is_solid, found
    assert found.volume == pytest.approx(truth["volume"], rel=0.06)
    gh.save(shape, tmp_path / "ours.safetensors")
    assert gh.load(tmp_path / "ours.safetensors").network == shape.network


@pytest.mark.filterwarnings("ignore::gridhop.errors.GridhopWarning")  # it is a poor distance
def test_a_decoder_is_recognised_without_its_side_files(shared, tmp_path):
    truth = expected(shared, "chi_and_cross.pth")
    path = shutil.copy(shared / "data" / "neural" / "chi_and_cross.pth", tmp_path / "weights")
    network = gh.load(path, latent=truth["latent"]).network
    np.testing.assert_allclose(network(truth["points"]), truth["values"], atol=1e-3)
    assert (network.sign, network.domain[1]) == (1, (1, 1, 1))


def test_the_slope_is_near_the_steepest_that_sampling_finds(shared):
    slope = gh.load(shared / "data" / "neural" / "fox.npz").network.slope
    assert slope == pytest.approx(expected(shared, "fox.npz")["steepest_sampled_slope"], rel=0.1)


def test_the_example_is_one_solid():
    mesh = gh.polygonize(gh.example("neural"), 64)
    found = report(mesh.vertices, mesh.faces)
    assert found.is_solid, found
    assert found.components == 1
