from pathlib import Path

import numpy as np
import pytest

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.neural import FitJob, Network, read_mesh
from gridhop.neural.fitting import fit
from gridhop.neural.fitting.training import Trainer

CENTRE, HALF = np.array([100.0, -20.0, 5.0]), np.array([4.0, 3.0, 2.0])
CORNERS = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], float)
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
FACES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])
BOX = CORNERS * HALF + CENTRE
QUICK = {"width": 24, "layers": 4, "effort": 0.03, "backend": "numpy"}


def closest_on_box(points):
    local = np.clip(points - CENTRE, -HALF, HALF)
    rows, axes = np.arange(len(local)), (np.abs(local) - HALF).argmax(1)
    local[rows, axes] = np.copysign(HALF[axes], local[rows, axes])
    return local + CENTRE


def inside_volume(network):
    low, high = np.array(network.domain)
    points = np.random.default_rng(0).uniform(low, high, (100_000, 3))
    return (network(points) < 0).mean() * np.prod(high - low)


@pytest.mark.parametrize("backend", ["numpy", "torch"])
def test_a_fit_sits_where_the_mesh_was_and_knows_its_error(backend):
    pytest.importorskip(backend)
    job = FitJob(BOX, QUADS, **QUICK | {"backend": backend})
    first = [fraction for _, fraction in zip(range(5), job, strict=False)]
    with pytest.raises(GridhopError, match="not finished"):
        _ = job.network
    fractions = first + list(job)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    network = Network.from_bytes(job.network.to_bytes())
    assert inside_volume(network) == pytest.approx(8 * HALF.prod(), rel=0.03)
    assert network.scale == pytest.approx(1, abs=0.2)
    on_box = closest_on_box(np.random.default_rng(1).uniform(-1, 1, (2000, 3)) * HALF + CENTRE)
    assert job.error.mean == pytest.approx(np.abs(network(on_box)).mean(), rel=0.6)
    assert job.error.mean < 0.05 < job.error.max < 1
    assert "mean" in str(job.error)


def test_an_open_unwelded_mesh_turned_inside_out_still_fits():
    ball = pytest.importorskip("trimesh").creation.icosphere(2)
    soup = ball.triangles[ball.triangles_center[:, 2] < 0.9][:, ::-1].reshape(-1, 3)
    job = FitJob(soup, np.arange(len(soup)).reshape(-1, 3), **QUICK)
    list(job)
    assert inside_volume(job.network) == pytest.approx(ball.volume, rel=0.04)


def test_the_seed_decides_the_result():
    jobs = [FitJob(BOX, FACES, seed=seed, **QUICK | {"effort": 0.005}) for seed in (1, 1, 2)]
    assert all(list(job) for job in jobs)
    assert jobs[0].network == jobs[1].network != jobs[2].network


def test_the_gradients_are_those_of_autograd():
    torch = pytest.importorskip("torch")
    trainer = Trainer([3, 8, 8, 8, 1], 32, np.random.default_rng(0), np, None)
    layers = [[torch.tensor(p, requires_grad=True) for p in layer] for layer in trainer._layers]
    points, slope = torch.rand(32, 3), torch.randn(32)
    x = points
    for layer, (weight, *gain, bias) in enumerate(layers):
        x = (x.relu() if layer else x) @ weight.T
        x = torch.nn.functional.batch_norm(x, None, None, gain[0][:, 0], None, True) if gain else x
        x = x + bias.T
    (x[:, 0] @ slope).backward()
    found = trainer._backward(slope.numpy(), trainer._forward(points.numpy().T)[1])
    expected = np.concatenate([part.grad.ravel() for layer in layers for part in layer])
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_training_keeps_to_its_device():
    torch = pytest.importorskip("torch")
    trainer = Trainer([3, 8, 8, 1], 16, np.random.default_rng(0), torch, torch.device("meta"))
    trainer.step(np.zeros((3, 16)), np.zeros(16), 0.1)  # a tensor made elsewhere would raise
    trainer.fold_norms()
    assert trainer._flat.device.type == "meta"


def test_torch_writes_only_whole_tensors():
    torch = pytest.importorskip("torch")
    from torch.utils._python_dispatch import TorchDispatchMode

    written = []

    class Watching(TorchDispatchMode):
        def __torch_dispatch__(self, op, types, args=(), kwargs=None):
            result = op(*args, **(kwargs or {}))
            if op._schema.is_mutable:
                whole = result.nbytes == result.untyped_storage().nbytes()
                written.append(whole and result.is_contiguous())
            return result

    with Watching():
        list(FitJob(BOX, FACES, **QUICK | {"backend": "torch", "effort": 0.002}))
        for version in (1, 2):
            data = (Path(__file__).parent / "data" / f"version-{version}.safetensors").read_bytes()
            Network.from_bytes(data).on("cpu")(torch.zeros(5, 3))
    assert written
    assert all(written)


def test_a_device_that_computes_wrongly_is_not_trusted(monkeypatch):
    torch = pytest.importorskip("torch")
    data = (Path(__file__).parent / "data" / "version-1.safetensors").read_bytes()
    monkeypatch.setattr(torch, "maximum", torch.minimum)
    with pytest.raises(GridhopError, match="gives other values"):
        Network.from_bytes(data).on("cpu")
    with pytest.raises(GridhopError, match="trains to other values"):
        FitJob(BOX, FACES, backend="torch")

    class Gpu(str):
        type = "mps"

    monkeypatch.setattr(fit, "torch_device", lambda _: (torch, Gpu("cpu")))
    with pytest.warns(GridhopWarning, match="runs on NumPy"):
        assert FitJob(BOX, FACES)._library == (np, None)


@pytest.mark.parametrize(
    ("vertices", "faces", "options", "message"),
    [
        (BOX, [], {}, "no faces"),
        (BOX[:, :2], FACES, {}, r"\(V, 3\)"),
        (BOX, FACES + 1, {}, "outside 0 to 7"),
        (BOX, FACES * 1.0, {}, "integers"),
        (BOX * np.nan, FACES, {}, "NaN"),
        (BOX * 0, FACES, {}, "no area"),
        (BOX, FACES[:1], {}, "encloses nothing"),
        (BOX, FACES, {"width": 0}, "width"),
        (BOX, FACES, {"layers": 2.5}, "layers"),
        (BOX, FACES, {"effort": float("nan")}, "effort"),
        (BOX, FACES, {"backend": "torhc"}, "did you mean 'torch'"),
        (BOX, FACES, {"device": "cpu"}, "needs backend"),
    ],
)
def test_bad_input_is_named(vertices, faces, options, message):
    with pytest.raises(GridhopError, match=message):
        list(FitJob(vertices, faces, **QUICK | options))


def test_meshes_are_read_or_refused(tmp_path):
    pytest.importorskip("trimesh").Trimesh(BOX, FACES).export(tmp_path / "box.stl")
    vertices, faces = read_mesh(tmp_path / "box.stl")
    np.testing.assert_allclose(vertices[faces], BOX[FACES])
    for name in ("text.obj", "text.ply", "text.unknown"):
        (tmp_path / name).write_text("not a mesh")
        with pytest.raises(GridhopError, match=name):
            read_mesh(tmp_path / name)
