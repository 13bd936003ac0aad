"""Graphs from torch's exporter, which must give torch's values whatever the weights are."""

import numpy as np
import pytest

from gridhop.errors import GridhopError
from gridhop.neural import load_network

from . import zoo
from .zoo import POINTS, nn, torch

onnx = pytest.importorskip("onnx")
pytestmark = pytest.mark.filterwarnings("ignore")


class Lambda(nn.Module):
    def __init__(self, function, inner=None):
        super().__init__()
        self.function, self.inner = function, inner

    def forward(self, *inputs):
        return self.function(self.inner, *inputs)


class Residual(nn.Sequential):
    def forward(self, x):
        return x + super().forward(x)


def with_code(inner, x):
    return inner(torch.cat([torch.tensor([[0.3, -0.2]]).expand(x.shape[0], 2), x], 1))


def blend(inner, x):
    a, b = inner(x / 2 - 1).split(1, -1)
    return torch.minimum(a.clamp(-0.1, 0.4), x.norm(dim=-1, keepdim=True) - b.abs() ** 2)


ACTIVATIONS = [nn.ReLU, nn.LeakyReLU, nn.ELU, nn.GELU, nn.SiLU, nn.Tanh, nn.Softplus, nn.SELU]
ACTIVATIONS += [nn.PReLU, nn.Mish]
MODELS = {kind.__name__: lambda kind=kind: zoo.mlp(kind, 8) for kind in ACTIVATIONS} | {
    "tanh GELU": lambda: zoo.mlp(lambda: nn.GELU("tanh"), 8),
    "no biases": lambda: zoo.mlp(bias=False),
    "batch norm": lambda: zoo.train(zoo.mlp(norm=nn.BatchNorm1d), steps=3),
    "layer norm": lambda: zoo.train(zoo.mlp(norm=nn.LayerNorm), steps=3),
    "SIREN": zoo.siren,
    "NeuS": lambda: zoo.Skipping(
        nn.Softplus(100), encoding=zoo.Positional(2), wrap=nn.utils.weight_norm, sphere=False
    ),
    "encoding by axis": lambda: zoo.encoded(zoo.Positional(3, layout="axis")),
    "Fourier": lambda: zoo.encoded(zoo.Fourier()),
    "residual": lambda: nn.Sequential(
        nn.Linear(3, 8), Residual(*zoo.mlp(inputs=8, outputs=8)), nn.Linear(8, 1)
    ),
    "built-in code": lambda: Lambda(with_code, zoo.mlp(inputs=5)),
    "arithmetic": lambda: Lambda(blend, zoo.mlp(outputs=2)),
    "reshaped": lambda: Lambda(lambda f, x: f(x.view(-1, 3)).view(x.shape[0], -1), zoo.mlp()),
}


@pytest.fixture
def export(tmp_path):
    def run(model, *shapes, **options):
        inputs = tuple(torch.rand(shape) for shape in shapes)
        torch.onnx.export(model.eval(), inputs, tmp_path / "model", dynamo=False, **options)
        return tmp_path / "model"

    return run


def assert_matches(path, model, column=0, **overrides):
    values = load_network(path, domain=1, output=column, **overrides)(POINTS)
    np.testing.assert_allclose(values, zoo.values(model, column=column), atol=2e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("opset", "batch"), [(11, 1), (13, 32), (20, None)])
def test_exports_match_torch(export, name, opset, batch):
    torch.manual_seed(0)
    model = MODELS[name]()
    free = {} if batch else {"input_names": ["p"], "dynamic_axes": {"p": {0: "n"}}}
    assert_matches(export(model, (batch or 2, 3), opset_version=opset, **free), model)


def test_points_in_a_batch_of_clouds(export):
    model = zoo.mlp(norm=nn.LayerNorm, outputs=3)
    assert_matches(export(model, (2, 50, 3)), model, column=2)


def test_convolutions_of_size_one(export):
    model = nn.Sequential(nn.Conv1d(3, 8, 1), nn.ReLU(), nn.Conv1d(8, 1, 1))
    assert_matches(export(model, (1, 3, 50)), lambda points: model(points.T).T)


def test_a_second_input_is_the_latent_code(export):
    model = Lambda(lambda inner, x, code: inner(torch.cat([code, x], 1)), zoo.mlp(inputs=5))
    path = export(model, (1, 3), (1, 2))
    assert_matches(path, lambda x: with_code(model.inner, x), latent=[0.3, -0.2])


def test_a_final_sigmoid_puts_the_surface_at_one_half(export):
    torch.manual_seed(0)
    logits = zoo.train(zoo.mlp(), zoo.snowman, loss="occupancy", steps=100, rate=2e-2)
    network = load_network(export(nn.Sequential(logits, nn.Sigmoid()), (1, 3)))
    assert (network.level, network.sign, network.domain[1]) == (0.5, -1, (1, 1, 1))


def test_weights_in_a_file_beside_the_graph(export, tmp_path):
    model = zoo.mlp()
    path = export(model, (1, 3))
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="my.data")
    assert_matches(path, model)
    (tmp_path / "my.data").unlink()
    with pytest.raises(GridhopError, match="'my.data', which must lie beside"):
        load_network(path)
    path.write_bytes(path.read_bytes().replace(b"my.data", b"../data"))
    with pytest.raises(GridhopError, match="outside the folder"):
        load_network(path)


def test_an_unknown_operator_is_named(export):
    with pytest.raises(GridhopError, match="the TopK node"):
        load_network(export(Lambda(lambda inner, x: inner(x.sort()[0]), zoo.mlp()), (1, 3)))


def test_a_graph_that_reads_its_own_result_is_refused(export):
    path = export(zoo.mlp(), (1, 3))
    model = onnx.load(path)
    model.graph.node[0].input[0] = model.graph.node[-1].output[0]
    onnx.save(model, path)
    with pytest.raises(GridhopError, match="before it is made"):
        load_network(path)
