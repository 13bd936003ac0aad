"""Each reader against files from the real library."""

import argparse
import copy
import io
import json
import os
import pickle
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

from gridhop.errors import GridhopError
from gridhop.neural import containers, load_network

from .handmade import POINTS, octahedron, octahedron_weights, write_npz

DATA = Path(__file__).parent / "data"
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def assert_octahedron(path, tolerance=1e-6):
    np.testing.assert_allclose(load_network(path)(POINTS), octahedron(POINTS), atol=tolerance)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def model(torch):
    nn = torch.nn
    model = nn.Sequential(nn.Linear(3, 6), nn.ReLU(), nn.Linear(6, 6), nn.ReLU(), nn.Linear(6, 1))
    model.load_state_dict({k: torch.tensor(v) for k, v in octahedron_weights().items()})
    return model


@pytest.mark.parametrize("zipped", [True, False])
@pytest.mark.parametrize("dtype", ["float32", "float64", "float16", "bfloat16"])
def test_state_dicts_of_any_precision(torch, model, saved, zipped, dtype):
    state = model.to(getattr(torch, dtype)).state_dict()
    assert_octahedron(saved(state, _use_new_zipfile_serialization=zipped), 1e-2)


@pytest.mark.parametrize("zipped", [True, False])
@pytest.mark.parametrize("protocol", [2, 5])
def test_a_pickled_module_states_its_activation(model, saved, zipped, protocol):
    path = saved(model, _use_new_zipfile_serialization=zipped, pickle_protocol=protocol)
    assert_octahedron(path)
    assert "activation: relu (read)" in load_network(path).describe()


def test_a_training_checkpoint(torch, model, saved):
    wrapped = torch.nn.DataParallel(model)
    optimizer = torch.optim.Adam(model.parameters(), lr=0)
    model(torch.rand(4, 3)).sum().backward()
    optimizer.step()
    checkpoint = {"epoch": np.int64(3), "adam": optimizer.state_dict(), "losses": [0.1] * 5000}
    checkpoint |= {"args": argparse.Namespace(bounds=np.array([[-2.0] * 3, [2.0] * 3]))}
    checkpoint |= {"model": wrapped.state_dict(), "ema": copy.deepcopy(wrapped.state_dict())}
    checkpoint["itself"] = checkpoint
    assert_octahedron(saved(checkpoint))
    assert "domain: -2,2 (read)" in load_network(saved(checkpoint)).describe()


def test_tensors_that_are_views_of_one_storage(torch, model, saved):
    state = model.state_dict()
    shared = torch.cat([torch.ones(5), state["0.weight"].T.flatten(), state["4.weight"][0]])
    state["0.weight"], state["4.weight"] = shared[5:23].view(3, 6).T, shared[None, 23:]
    assert_octahedron(saved(state))


def test_tensors_saved_on_a_gpu(torch, model, saved, monkeypatch):
    monkeypatch.setattr(torch.serialization, "location_tag", lambda storage: "cuda:1")
    path = saved(model.state_dict())
    assert b"cuda:1" in path.read_bytes()
    assert_octahedron(path)


@pytest.mark.parametrize("how", ["script", "trace"])
@pytest.mark.filterwarnings("ignore::gridhop.errors.GridhopWarning")
def test_torchscript_with_its_constants(torch, model, tmp_path, how):
    model[1], model[3] = torch.nn.Softplus(17), torch.nn.LeakyReLU(0.07)
    points = torch.tensor(POINTS)
    compiled = torch.jit.script(model) if how == "script" else torch.jit.trace(model, points)
    compiled.save(tmp_path / "model")
    expected = model(points).detach()[:, 0]
    np.testing.assert_allclose(load_network(tmp_path / "model")(POINTS), expected, atol=1e-5)


def test_no_code_in_a_pickle_is_run(model, saved, tmp_path):
    class Folder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    assert_octahedron(saved({"state_dict": model.state_dict(), "extra": Folder()}))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("dtype", ["float32", "float16", "bfloat16"])
def test_safetensors_whose_names_sort_out_of_order(torch, model, tmp_path, dtype):
    names = {"0": "net.8", "2": "net.10", "4": "head"}
    state = model.to(getattr(torch, dtype)).state_dict()
    renamed = {names[name[0]] + name[1:]: tensor for name, tensor in state.items()}
    pytest.importorskip("safetensors.torch").save_file(renamed, tmp_path / "model")
    assert_octahedron(tmp_path / "model", 1e-2)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    "names", ["W{} b{}", "layer{}_weight layer{}_bias", "fc{}/kernel fc{}/bias"]
)
def test_npz_in_several_spellings(tmp_path, names, transposed):
    arrays = {
        names.split()["bias" in name].format(name[0]): array.T if transposed else array
        for name, array in octahedron_weights().items()
    }
    assert_octahedron(write_npz(tmp_path / "model", arrays))


def test_a_compressed_npz_without_names(tmp_path):
    np.savez_compressed(tmp_path / "model.npz", *octahedron_weights().values())
    assert_octahedron(tmp_path / "model.npz")


@pytest.mark.parametrize("name", ["branching.h5", "branching.keras", "plain.weights.h5"])
def test_files_written_by_keras_3(name):
    pytest.importorskip("pyfive")
    expected = np.load(DATA / "keras_values.npz")
    values = load_network(DATA / name)(expected["points"])
    np.testing.assert_allclose(values, expected[name.split(".")[0]], atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"compression": "gzip"}])
def test_keras_2_weights_run_in_their_listed_order(tmp_path, options):
    pytest.importorskip("pyfive")
    weights = octahedron_weights()
    with pytest.importorskip("h5py").File(tmp_path / "model", "w") as file:
        file.attrs["layer_names"] = np.array([b"points", b"c", b"b", b"a"])
        file.create_group("points")
        for name, number in zip("cba", "024", strict=True):
            group = file.create_group(f"{name}/{name}")
            group.create_dataset("kernel:0", data=weights[f"{number}.weight"].T, **options)
            group.create_dataset("bias:0", data=weights[f"{number}.bias"], **options)
    assert_octahedron(tmp_path / "model")


@pytest.mark.parametrize("kind", ["BatchNormalization", "LayerNormalization"])
@pytest.mark.parametrize(("center", "scale"), [(True, False), (False, True), (False, False)])
def test_a_keras_norm_with_its_shift_or_gain_off(tmp_path, kind, center, scale):
    pytest.importorskip("pyfive")
    random = np.random.default_rng(0)
    first, last = random.normal(size=(3, 4)), random.normal(size=(4, 1))
    own = np.array([0.9, 1.1, 0.8, 1.2]) * (0.3 if scale else 1)  # each looks like the other
    mean, variance = random.normal(size=4), random.uniform(1, 2, 4)
    norm = [own] * (center or scale) + [mean, variance] * kind.startswith("Batch")
    filed = {"dense": [first], kind.lower().replace("norm", "_norm"): norm, "dense_1": [last]}
    with pytest.importorskip("h5py").File(weights := io.BytesIO(), "w") as file:
        for name, arrays in filed.items():
            for number, array in enumerate(arrays):
                file[f"layers/{name}/vars/{number}"] = array
    options = {"name": "b", "epsilon": 0.001, "center": center, "scale": scale, "axis": -1}
    steps = [("Dense", {"name": "a"}), (kind, options), ("Dense", {"name": "c"})]
    layers = [{"class_name": name, "config": config} for name, config in steps]
    with zipfile.ZipFile(tmp_path / "model.keras", "w") as archive:
        archive.writestr("model.weights.h5", weights.getvalue())
        archive.writestr("config.json", json.dumps({"config": {"layers": layers}}))
    x = POINTS @ first
    if kind.startswith("Layer"):
        mean, variance = x.mean(1, keepdims=True), x.var(1, keepdims=True)
    x = (x - mean) / np.sqrt(variance + 0.001) * (own if scale else 1) + (own if center else 0)
    with warnings.catch_warnings(action="ignore"):  # the weights are random
        network = load_network(tmp_path / "model.keras", domain=1)
    np.testing.assert_allclose(network(POINTS), (x @ last)[:, 0], atol=1e-4)


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_plain_pickles_of_arrays_and_settings(protocol):
    weights = octahedron_weights() | {"gabor": np.array([1 + 2j], "c8")}
    settings = {
        "args": argparse.Namespace(omega=np.float32(30)),
        "cfg": json.dumps({"a": [0] * 99}),
    }
    contents = containers.read(pickle.dumps(weights | settings, protocol))
    np.testing.assert_equal(contents.tensors, weights)
    assert contents.settings == {"args.omega": 30, "cfg": settings["cfg"]}


def test_a_plain_pickle_of_torch_tensors(tmp_path):
    torch = pytest.importorskip("torch")
    state = {name: torch.tensor(array) for name, array in octahedron_weights().items()}
    (tmp_path / "model").write_bytes(pickle.dumps(state))
    assert_octahedron(tmp_path / "model")


def test_flax_checkpoints(tmp_path):
    msgpack, weights = pytest.importorskip("msgpack"), octahedron_weights()

    def packed(array):
        return msgpack.ExtType(1, msgpack.packb([array.shape, array.dtype.name, array.tobytes()]))

    layers = {
        f"Dense_{n}": {
            "bias": packed(weights[f"{n}.bias"]),
            "kernel": packed(weights[f"{n}.weight"].T),
        }
        for n in "024"
    }
    (tmp_path / "model").write_bytes(msgpack.packb({"params": layers, "step": 70_000}))
    assert_octahedron(tmp_path / "model")


def test_missing_pyfive_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfive", None)
    with pytest.raises(GridhopError, match="needs pyfive"):
        load_network(DATA / "branching.h5")
