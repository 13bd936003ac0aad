"""Checkpoints laid out as each family writes them, against a slow restatement of its rules."""

import gzip
import json
import pickle
import tracemalloc
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest

import gridhop as gh
from gridhop.errors import GridhopError
from gridhop.neural import Network, load_network, tables
from gridhop.neural.containers import safetensors
from gridhop.neural.grids import layouts

from .grid_zoo import Grid, all_hashed, dense, hashed, layers, relu, softplus
from .handmade import POINTS, write_npz

DATA = Path(__file__).parent / "data"
X = POINTS[:24].astype(float)
ENCODING = {"otype": "HashGrid", "n_levels": 4, "n_features_per_level": 2}
ENCODING |= {"log2_hashmap_size": 9, "base_resolution": 4, "per_level_scale": 1.5}
pytestmark = pytest.mark.filterwarnings("ignore::gridhop.GridhopWarning")  # the weights are random


def write(path, thing):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in (".yaml", ".yml") and not isinstance(thing, str):
        thing = pytest.importorskip("yaml").safe_dump(thing)
    path.write_bytes(thing.encode() if isinstance(thing, str) else pickle.dumps(thing))
    return path


def assert_opens(path, expected, points=X, sure=True, **overrides):
    network = load_network(path, **overrides)
    for copy in (network, Network.from_bytes(network.to_bytes())):
        assert copy == network
        np.testing.assert_allclose(copy(points), np.ravel(expected), atol=2e-4)
    assert any("states the grid's" in warning for warning in network.warnings) != sure
    return network


def snapshot(grid, encoding, **entries):
    msgpack = pytest.importorskip("msgpack")
    state = layers("abc", [(16, 16), (16, 16), (16, 16)], bias=False)
    params = np.concatenate([array.ravel() for array in (*state.values(), grid.table)])
    box = {"min": [0.0, 0.125, 0.25], "max": [1.0, 0.875, 0.75]}
    saved = {"aabb": box, "params_type": "__half", "params_binary": params.tobytes(), **entries}
    network = {"otype": "FullyFusedMLP", "activation": "ReLU", "n_neurons": 16}
    whole = {"encoding": encoding, "network": network | {"n_hidden_layers": 2}, "snapshot": saved}
    x = np.pad(grid(X / 2 + 0.5), ((0, 0), (0, 8)))
    values = dense(state, "c", relu(dense(state, "b", relu(dense(state, "a", x)))))[:, 0]
    return msgpack.packb(whole), values


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zlib.compress])
def test_instant_ngp(tmp_path, pack):
    data, values = snapshot(Grid(), ENCODING, mode="sdf")
    (tmp_path / "base.ingp").write_bytes(pack(data))
    network = assert_opens(tmp_path / "base.ingp", values, X / 2 + 0.5)
    assert network.domain == ((0, 0.125, 0.25), (1, 0.875, 0.75))
    (tmp_path / "base.ingp").write_bytes(pack(data)[:3000])
    with pytest.raises(GridhopError, match="truncated"):
        load_network(tmp_path / "base.ingp")


def test_instant_ngp_leaves_out_the_sizes_that_it_works_out(tmp_path):
    encoding = {
        k: v for k, v in ENCODING.items() if k not in ("base_resolution", "per_level_scale")
    }
    data, values = snapshot(Grid(base=8, growth=256 ** (1 / 3)), encoding)
    (tmp_path / "old.msgpack").write_bytes(data)
    found = load_network(tmp_path / "old.msgpack")(X / 2 + 0.5)
    np.testing.assert_allclose(found, values, atol=3e-3)  # float32, at a resolution of 2048


@pytest.mark.parametrize(
    ("encoding", "entries", "message"),
    [
        (ENCODING, {"mode": "nerf"}, "is a NeRF"),
        (ENCODING, {"nerf": {"aabb_scale": 1}}, "is a NeRF"),
        (ENCODING, {"mode": "image"}, "'image' mode"),
        ({"otype": "Takikawa"}, {}, "encoding is Takikawa"),
        (ENCODING | {"interpolation": "Nearest"}, {}, "interpolation is Nearest"),
        (ENCODING | {"log2_hashmap_size": 8}, {}, "table=8.*do not make such a grid"),
        (ENCODING | {"n_levels": -3}, {}, "`levels` must be"),
    ],
)
def test_snapshots_that_are_refused(tmp_path, encoding, entries, message):
    (tmp_path / "base.msgpack").write_bytes(snapshot(Grid(), encoding, **entries)[0])
    with pytest.raises(GridhopError, match=message):
        load_network(tmp_path / "base.msgpack")


@pytest.mark.parametrize(
    ("spec", "numbers"),
    [  # the counts that the programs print
        ({"base": 16, "finest": 2048, "table": 19, "features": 2}, 12_196_240),
        ({"base": 16, "finest": 8192, "table": 19, "features": 2}, 13_074_912),
        ({"base": 32, "finest": 2048, "table": 22, "features": 8}, 365_792_384),
    ],
)
def test_the_lengths_of_full_grids(spec, numbers):
    assert layouts.tiny_cuda_nn(spec | {"levels": 16}, numbers // spec["features"])
    assert not layouts.tiny_cuda_nn(spec | {"levels": 16}, numbers // spec["features"] + 8)


def test_instant_nsr_pl_with_half_its_levels_on(tmp_path):
    grid, names = Grid(), [f"model.geometry.network.layers.{n}" for n in (0, 2)]
    state = layers(names, [(11, 16), (16, 13)])
    state["model.geometry.encoding.encoding.encoding.params"] = grid.table.ravel()
    state["model.texture.network.params"] = np.ones(7168, "f4")
    path = write(tmp_path / "ckpt" / "last.ckpt", {"global_step": 2500, "state_dict": state})
    encoding = ENCODING | {"otype": "ProgressiveBandHashGrid", "include_xyz": True}
    encoding |= {"start_level": 1, "start_step": 1000, "update_steps": 1000}
    mlp = {"activation": "ReLU", "output_activation": "none", "sphere_init": True}
    geometry = {"radius": "${model.radius}", "xyz_encoding_config": encoding}
    model = {"radius": 1.25, "geometry": geometry | {"mlp_network_config": mlp}}
    config = write(tmp_path / "config" / "parsed.yaml", {"model": model})
    x = np.hstack([X / 1.25, grid(X / 2.5 + 0.5) * (np.arange(8) < 4)])
    values = dense(state, names[1], softplus(dense(state, names[0], x)))[:, 0]
    network = assert_opens(path, values)
    assert network.domain[1] == (1.25,) * 3
    config.unlink()
    assert_opens(path, values, grid=network.facts["grid"].value, activation="softplus:100")


def test_threestudio_adds_its_sphere(tmp_path):
    grid, names = Grid(), [f"geometry.sdf_network.layers.{n}" for n in (0, 2)]
    state = layers(names, [(8, 16), (16, 1)], bias=False)
    state["geometry.encoding.encoding.encoding.params"] = grid.table.ravel()
    state["geometry.bbox"] = np.array([[-2.0] * 3, [2.0] * 3])
    geometry = {"sdf_bias": "sphere", "sdf_bias_params": 0.5, "pos_encoding_config": ENCODING}
    write(tmp_path / "configs" / "parsed.yaml", {"system": {"geometry": geometry}})
    values = dense(state, names[1], relu(dense(state, names[0], grid(X / 4 + 0.5))))[:, 0]
    path = write(tmp_path / "ckpts" / "last.ckpt", {"state_dict": state})
    assert_opens(path, values + np.linalg.norm(X, axis=1) - 0.5)


SDFSTUDIO = """!!python/object:nerfstudio.configs.base_config.Config
pipeline: !!python/object:nerfstudio.pipelines.base_pipeline.VanillaPipelineConfig
  _target: !!python/name:nerfstudio.pipelines.base_pipeline.VanillaPipeline ''
  model: !!python/object:nerfstudio.models.neus_facto.NeuSFactoModelConfig
    num_proposal_samples_per_ray: !!python/tuple
    - 256
    - 96
    sdf_field: !!python/object:nerfstudio.fields.sdf_field.SDFFieldConfig
      base_res: 4
      hash_features_per_level: 2
      hash_smoothstep: true
      log2_hashmap_size: 9
      max_res: 32
      num_levels: 4
      use_grid_feature: true
"""


@pytest.mark.parametrize("factor", [1, 2 * np.pi])
def test_sdfstudio_and_nerfstudio(tmp_path, factor):
    grid, names = Grid(growth=2, smooth=True), [f"_model.field.glin{n}" for n in range(6)]
    state = layers(names, [(47, 64), (64, 64), (64, 64), (64, 17), (64, 64), (64, 9)])
    state["_model.field.encoding.params"] = grid.table.ravel()
    state["_model.field.aabb"] = np.array([[-1.0] * 3, [1.0] * 3])
    state["_model.field.embedding_appearance.embedding.weight"] = np.ones((49, 32))
    if factor == 1:
        state["_model.field.laplace_density.beta"] = np.ones(1)
    write(tmp_path / "config.yml", SDFSTUDIO)
    angles = (factor * X[..., None] * 2.0 ** np.arange(6)).reshape(len(X), -1)
    x = entry = np.hstack([X, np.sin(angles), np.cos(angles), grid((X + 2) / 4)])
    for n, name in enumerate(names):
        x = softplus(x) if n else x
        x = dense(state, name, np.hstack([x, entry]) / np.sqrt(2) if n == 4 else x)
    path = write(tmp_path / "sdfstudio_models" / "step-000002000.ckpt", {"pipeline": state})
    assert assert_opens(path, x[:, 0]).latent_codes == 0


def test_neuralangelo(tmp_path):
    grid = Grid(features=8, growth=2)
    names = [f"module.neural_sdf.mlp.{name}" for name in ("linears.0", "linears.1", "linear_sdf")]
    state = layers(names, [(35, 16), (16, 16), (16, 1)])
    state["module.neural_sdf.tcnn_encoding.params"] = grid.table.ravel().astype("f4")
    state |= layers(["module.background_nerf.mlp.linears.0"], [(84, 16)])
    sizes = {"min_logres": 2, "max_logres": 5, "dict_size": 9, "dim": 8, "range": [-2, 2]}
    schedule = {"enabled": True, "init_active_level": 2, "step": 5000}
    sdf = {"encoding": {"levels": 4, "hashgrid": sizes, "coarse2fine": schedule}}
    sdf["mlp"] = {"activ": "softplus", "activ_params": {"beta": 100}}
    config = {"model": {"object": {"sdf": sdf}}, "optim": {"sched": {"warm_up_end": 5000}}}
    config = write(tmp_path / "config.yaml", config)
    path = write(tmp_path / "epoch_1.pt", {"model": state, "iteration": 20_000})
    x = np.hstack([X, grid((X + 2) / 4) * (np.arange(32) < 24)])
    assert_opens(path, dense(state, names[2], softplus(dense(state, names[0], x))))
    config.unlink()
    assert "no config.yaml states the grid's" in "".join(load_network(path).warnings)


def test_any_project_with_a_tiny_cuda_nn_network_whose_padding_is_a_bias(tmp_path):
    grid, state = Grid(), layers("ab", [(16, 16), (16, 16)], bias=False)
    flat = np.concatenate([array.ravel() for array in state.values()])
    network = {"otype": "FullyFusedMLP", "n_neurons": 16, "n_hidden_layers": 1}
    write(tmp_path / "config.json", json.dumps({"encoding": ENCODING, "network": network}))
    path = write(tmp_path / "model.pt", {"0.params": grid.table.ravel(), "1.params": flat})
    x = np.pad(grid(X / 2 + 0.5), ((0, 0), (0, 8)), constant_values=1)
    values = dense(state, "b", relu(dense(state, "a", x)))[:, 0]
    assert_opens(path, values, sure=False)
    assert_opens(path, values, X / 2 + 0.5, grid="low=0,high=1")
    with pytest.raises(GridhopError, match="did you mean 'finest'"):
        load_network(path, grid="finset=3")


def test_torch_ngp(tmp_path):
    grid, names = Grid(16, 2, 13, 16, 128 ** (1 / 15), wider=1), ["backbone.0", "backbone.1"]
    state = layers(names, [(32, 16), (16, 1)], bias=False)
    grid.table[grid.offsets[8] :] /= 100  # as in a trained grid, where float32 then suffices
    state |= {"encoder.embeddings": grid.table, "encoder.offsets": grid.offsets.astype("i4")}
    values = dense(state, names[1], relu(dense(state, names[0], grid(X / 2 + 0.5))))
    assert assert_opens(write(tmp_path / "ngp.pth", {"model": state}), values).latent_codes == 0


@pytest.fixture
def plain(tmp_path):
    features = np.random.default_rng(0).normal(size=(3, 256, 2)).astype("f2")
    state = layers("12", [(6, 8), (8, 1)])
    x = all_hashed(X / 2 + 0.5, features, [3, 8, 19])
    return features, state, dense(state, "2", relu(dense(state, "1", x)))


def test_a_plain_table_with_its_config_inside(tmp_path, plain):
    features, state, values = plain
    arrays = {"features": features, "resolutions": np.array([4, 9, 20], "i4")}
    arrays["cfg"] = np.array(json.dumps({"log2_table_size": 8, "bound": 1.0}))
    arrays |= {f"{'W' if k[2] == 'w' else 'b'}{k[0]}": array for k, array in state.items()}
    assert_opens(write_npz(tmp_path / "0.npz", arrays), values)


@pytest.mark.parametrize("stacked", [False, True])
def test_plain_tables_need_their_sizes(tmp_path, plain, stacked):
    features, state, values = plain
    each = {f"embeddings.{level}.weight": table for level, table in enumerate(features)}
    found = {"encoding.hash_table": features.reshape(-1, 2)} if stacked else each
    path = write(tmp_path / "model.pt", found | state)
    assert "states the grid's base, finest" in "".join(load_network(path).warnings)
    sizes = "base=3,growth=2.55,fewer=0,low=-1,high=1"
    x = all_hashed(X / 2 + 0.5, features, [3, 7, 19])
    values = dense(state, "2", relu(dense(state, "1", x)))
    assert_opens(path, values, grid=sizes, activation="relu")


def test_nglod(tmp_path):
    torch = pytest.importorskip("torch")
    volumes = [torch.randn(1, 5, side, side, side) for side in (3, 5)]
    names = [f"louts.{level}.{n}" for level in (0, 1) for n in (0, 2)]
    state = layers(names, [(8, 16), (16, 1)] * 2)
    state |= {f"features.{n}.fm": volume.numpy() for n, volume in enumerate(volumes)}
    at = torch.tensor(1.1 * X).float().reshape(1, -1, 1, 1, 3)
    sample = torch.nn.functional.grid_sample
    total = sum(sample(v, at, padding_mode="border", align_corners=True) for v in volumes)
    x = np.hstack([1.1 * X, total.reshape(5, -1).T])
    values = dense(state, names[3], relu(dense(state, names[2], x)))
    assert_opens(write(tmp_path / "armadillo.pth", state), values, 1.1 * X)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"encoder.embeddings": np.ones((64, 2)), "sigma_net.0.weight": np.ones((4, 4))}, "NeRF"),
        ({"alpha_linear.weight": np.ones((1, 4)), "rgb_linear.weight": np.ones((3, 4))}, "NeRF"),
        ({"features": np.ones((5, 1024, 2))}, "hash grid, but no layer.*from_module"),
        ({"plane_coef": np.ones((3, 4, 16, 16))}, "feature planes.*from_module"),
        ({"encoding.params": np.ones(100_002)}, "tiny-cuda-nn grid of 100,002 numbers"),
    ],
)
def test_a_refusal_names_the_kind_of_file(tmp_path, extra, message):
    with pytest.raises(GridhopError, match=message):
        load_network(write(tmp_path / "model.pt", extra | layers("ab", [(32, 8), (8, 1)])))


def test_a_file_of_version_2_opens_whole_on_numpy_and_torch():
    network = load_network(DATA / "version-2.safetensors")  # it has every newer operation
    stored = json.loads((DATA / "version-2.json").read_text())
    np.testing.assert_allclose(network(stored["points"]), stored["values"], atol=1e-5)
    assert network.warnings == ("a stored doubt",)
    torch = pytest.importorskip("torch")
    found = network.on("cpu")(torch.tensor(stored["points"]))
    np.testing.assert_allclose(found, stored["values"], atol=1e-5)
    assert network.on("meta")(torch.empty(9, 3, device="meta")).shape == (9,)


def test_only_a_network_that_needs_it_is_written_as_version_2():
    for name, version in (("version-1", "1"), ("version-2", "2")):
        data = load_network(DATA / f"{name}.safetensors").to_bytes()
        assert safetensors.read(data).settings["version"] == version


@pytest.mark.parametrize("suffix", ["safetensors", "npz", "pt"])
def test_a_large_table_stays_on_the_disk(tmp_path, monkeypatch, plain, suffix):
    monkeypatch.setattr(tables, "_KEPT_ON_DISK", 0)
    state = {"features": np.full((3, 1 << 21, 2), 0.5, "f4")} | plain[1]
    path = tmp_path / f"model.{suffix}"
    if suffix == "pt":
        torch = pytest.importorskip("torch")
        torch.save({name: torch.tensor(array) for name, array in state.items()}, path)
    elif suffix == "npz":
        write_npz(path, state)
    else:
        path.write_bytes(safetensors.write(state, {}))
    tracemalloc.start()
    network = load_network(path, grid="base=4,finest=16,fewer=0", activation="relu")
    found, peak = network(X), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < network.table_bytes / 2
    expected = dense(state, "2", relu(dense(state, "1", np.full(6, 0.5))))
    np.testing.assert_allclose(found, expected[0], atol=1e-5)
    with path.open("ab") as stream:
        stream.write(b"the training goes on")
    with pytest.raises(GridhopError, match="changed since it was opened"):
        network(X)


def test_a_trained_looking_grid_is_meshed_with_no_warning(tmp_path):
    side, table = 12, np.zeros((1 << 17, 2), "f2")  # room for no collision
    for corner in np.ndindex(side + 1, side + 1, side + 1):
        table[hashed(corner) % len(table), 0] = np.linalg.norm(np.array(corner) / 5.5 - 1) - 0.6
    arrays = {"features": np.stack([table] * 4), "resolutions": np.array([side, 20, 30, 40])}
    arrays["cfg"] = np.array(json.dumps({"log2_table_size": 17, "bound": 1.0}))
    arrays |= {"decoder_W": np.eye(1, 8), "decoder_b": np.zeros(1)}
    with warnings.catch_warnings(action="error"):
        mesh = gh.polygonize(gh.load(write_npz(tmp_path / "ball.npz", arrays)), 32)
    np.testing.assert_allclose(np.linalg.norm(mesh.vertices, axis=1), 0.59, atol=0.02)
