import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.neural import (
    OVERRIDES,
    Network,
    evaluate,
    is_network,
    load_network,
    products,
    remember,
)

from .handmade import POINTS, growing_octahedron_weights, octahedron, octahedron_weights, write_npz

DATA = Path(__file__).parent / "data"
CODES = np.array([[0.4, 0], [0.8, 0], [0.6, 1]], np.float32)


@pytest.fixture
def path(tmp_path):
    return write_npz(tmp_path / "model.npz", octahedron_weights())


@pytest.fixture
def decoder(tmp_path):
    np.save(tmp_path / "decoder.latents.npy", CODES)
    return write_npz(tmp_path / "decoder.npz", growing_octahedron_weights())


@pytest.mark.parametrize("count", [0, 1, 63, 64, 65, 20_001])
def test_any_number_of_points_gets_its_float32_values(path, count):
    points = np.random.default_rng(1).uniform(-1, 1, (count, 3))
    values = load_network(path)(points)
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, octahedron(points), atol=1e-6)


@pytest.mark.parametrize("points", [[1, 2, 3], np.zeros((4, 2)), "abc"])
def test_other_arrays_than_points_are_refused(path, points):
    with pytest.raises(GridhopError, match=r"\(n, 3\)"):
        load_network(path)(points)


def test_slope_and_scale_follow_the_gradient(tmp_path):
    weights = octahedron_weights()
    weights["4.weight"] *= -40
    weights["4.bias"] *= -40
    network = load_network(write_npz(tmp_path / "logits.npz", weights), activation="relu")
    assert 40 <= network.slope <= 45
    assert network.scale == pytest.approx(40, rel=0.01)
    assert (network.sign, network.level) == (-1, 0)


def test_networks_are_immutable_and_equal_by_content(path):
    network, again = load_network(path), load_network(path, activation="relu")
    assert network == again == pickle.loads(pickle.dumps(network))
    assert len({network, again, load_network(path, level=0.1), load_network(path, slope=3)}) == 3
    with pytest.raises(AttributeError):
        network.level = 1


def test_every_guess_is_accepted_back_and_is_then_marked_as_set(decoder, tmp_path):
    network = load_network(decoder)
    assert "activation: relu (guessed)" in network.describe()
    assert network.guesses.keys() <= OVERRIDES.keys()
    (tmp_path / "ours").write_bytes(network.to_bytes())
    for file in (decoder, tmp_path / "ours"):
        settled = load_network(file, **network.guesses)
        assert settled == network
        assert not settled.guesses
        assert "activation: relu (set)" in settled.describe()


def test_overrides_may_be_values_or_text(path):
    box = ((-1, -2, -3), (1, 2, 3.5))
    network = load_network(path, domain=box, level=0.25, sign=-1, slope=np.float32(2))
    assert (network.domain, network.level, network.sign, network.slope) == (box, 0.25, -1, 2)
    assert network == load_network(
        path, domain="-1 -2 -3 1 2 3.5", level=".25", sign="-1", slope="2"
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"activaton": "relu"}, "did you mean 'activation'"),
        ({"activation": "rellu"}, "did you mean 'relu'"),
        ({"activation": "softplus:0"}, "parameter"),
        ({"activation": "relu,relu,relu"}, "2 hidden layers"),
        ({"activation": "relu", "omega": 30}, "sine"),
        ({"omega": "fast"}, "omega cannot be"),
        ({"encoding": "x,sin,cos:6"}, "3 inputs"),
        ({"skip": "hidden,input"}, "does not apply"),
        ({"layers": "0,3"}, "no layer is named '3'"),
        ({"output": 1}, "from 0 to 0"),
        ({"latent": 0}, "no latent"),
        ({"sign": 0}, "sign cannot be"),
        ({"level": float("nan")}, "level cannot be"),
        ({"domain": "1,-1"}, "empty"),
        ({"domain": object()}, "domain cannot be"),
        ({"slope": -1}, "above 0"),
    ],
)
def test_a_bad_override_is_named(path, overrides, message):
    with pytest.raises(GridhopError, match=message):
        load_network(path, **overrides)


def test_a_level_with_no_surface_is_a_warning_once_nothing_is_left_to_guess(path):
    with pytest.warns(GridhopWarning, match="no surface"):
        load_network(path, activation="relu", level=-5)


def test_latent_codes_are_picked_given_or_blended(decoder):
    network = Network.from_bytes(load_network(decoder).to_bytes())
    assert network.latent_codes == 3
    for radius, shape in [
        (0.4, network),
        (0.8, network.with_latent(1)),
        (0.8, load_network(decoder, latent="1")),
        (0.7, network.with_latent([0.7, 0])),
        (1.0, load_network(decoder, latent=np.array([[1, 0]]))),
        (0.5, network.blend_latents(0, 1, 0.25)),
    ]:
        np.testing.assert_allclose(shape(POINTS), octahedron(POINTS, radius), atol=1e-6)
    for latent, message in [(3, "0 to 2"), (-1, "0 to 2"), ([1, 2, 3], "needs 2 numbers")]:
        with pytest.raises(GridhopError, match=message):
            network.with_latent(latent)


@pytest.mark.parametrize("count", [2, 3, 4, 6, 7])
def test_codes_inside_the_checkpoint_are_not_taken_for_a_layer(tmp_path, count):
    weights = {"embedding.weight": np.tile(CODES[1], (count, 1))} | growing_octahedron_weights()
    network = load_network(write_npz(tmp_path / "model.npz", weights))
    assert network.latent_codes == count
    np.testing.assert_allclose(network(POINTS), octahedron(POINTS, 0.8), atol=1e-6)


def test_a_decoder_without_codes_asks_for_one(tmp_path):
    path = write_npz(tmp_path / "decoder.npz", growing_octahedron_weights())
    with pytest.raises(GridhopError, match="2 of them are a latent code"):
        load_network(path)
    with pytest.raises(GridhopError, match="no file of codes"):
        load_network(path, latent=1)


def test_answers_are_stored_only_when_asked_and_can_be_forgotten(path):
    load_network(path, level=0.1)
    assert list(path.parent.iterdir()) == [path]
    remember(path, level=0.1)
    remember(path, domain=2)
    assert (load_network(path).level, load_network(path).domain[1]) == (0.1, (2, 2, 2))
    assert load_network(path, level=0.2).level == 0.2
    with pytest.raises(GridhopError, match="activation"):
        remember(path, activation="nonsense")
    side = remember(path, level=None)
    assert load_network(path).level == 0
    side.write_text("{")
    with pytest.raises(GridhopError, match="mend or delete"):
        load_network(path)


def test_networks_are_recognised_by_content(path, tmp_path):
    (tmp_path / "scene.npz").write_text('{"shape": "sphere"}')
    assert is_network(path.rename(tmp_path / "weights.json"))
    assert not any(is_network(tmp_path / name) for name in ("scene.npz", "absent", "."))


def test_the_safetensors_library_reads_our_files(path, tmp_path):
    safetensors = pytest.importorskip("safetensors")
    (tmp_path / "ours").write_bytes(load_network(path, domain=2).to_bytes())
    with safetensors.safe_open(tmp_path / "ours", "np") as file:
        assert json.loads(file.metadata()["domain"]) == [[-2] * 3, [2] * 3]
        np.testing.assert_array_equal(file.get_tensor("0.weight"), octahedron_weights()["0.weight"])


def test_a_file_of_version_1_opens_whole():
    network = load_network(DATA / "version-1.safetensors")
    stored = json.loads((DATA / "version-1.json").read_text())
    np.testing.assert_allclose(network(stored["points"]), stored["values"], atol=1e-5)
    assert network.domain == ((-1, -2, -3), (1, 2, 3))
    assert (network.level, network.sign, network.slope, network.latent_codes) == (0.25, -1, 7, 3)
    assert network.guesses == {"latent": "0"}


def test_a_newer_file_asks_for_an_update():
    data = (DATA / "version-1.safetensors").read_bytes()
    with pytest.raises(GridhopError, match="newer Gridhop"):
        Network.from_bytes(data.replace(b'"version":"1"', b'"version":"3"'))


def test_the_layers_of_a_saved_network_are_settled():
    with pytest.raises(GridhopError, match="original file"):
        load_network(DATA / "version-1.safetensors", activation="tanh")


def test_torch_gives_the_same_values_and_keeps_to_its_device():
    torch = pytest.importorskip("torch")
    network = load_network(DATA / "version-1.safetensors")  # it has every operation
    with torch.device("meta"):  # anything made on the default device would break the sums
        values = network.on("cpu")(torch.tensor(POINTS, device="cpu", requires_grad=True))
    np.testing.assert_allclose(values.numpy(), network(POINTS), atol=1e-5)
    # Nothing can be copied out of this device, so a transfer would raise.
    assert network.on("meta")(torch.empty(100, 3, device="meta")).device.type == "meta"
    with pytest.raises(GridhopError, match="device 'cuda:99'"):
        network.on("cuda:99")


def test_blas_has_one_thread_while_a_network_runs(monkeypatch):
    threadpoolctl = pytest.importorskip("threadpoolctl")
    pools = products._blas_pools()
    if not pools.info():
        pytest.skip("this NumPy has no threaded BLAS")
    seen = set()

    def watched(*arguments, **options):
        seen.update(pool["num_threads"] for pool in pools.info())
        return np.matmul(*arguments, **options)

    monkeypatch.setattr(evaluate, "product_for", lambda _: watched)
    with threadpoolctl.threadpool_limits(2, "blas"):
        load_network(DATA / "version-1.safetensors")(POINTS)
        assert {pool["num_threads"] for pool in pools.info()} == {2}
    assert seen == {1}


def test_missing_torch_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(GridhopError, match="needs PyTorch"):
        load_network(path).on("cpu")


def test_loading_imports_no_optional_library(path):
    code = "import sys, gridhop.neural as n; n.load_network(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert not {"torch", "scipy", "pyfive", "igl", "trimesh", "onnx", "numba"} & set(loaded)
