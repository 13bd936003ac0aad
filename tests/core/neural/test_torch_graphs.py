"""`from_module` and `torch.export`'s files, which must give torch's values whatever the weights."""

import subprocess
import sys

import numpy as np
import pytest

from gridhop.errors import GridhopError, GridhopWarning
from gridhop.neural import Network, load_network
from gridhop.shapes.learned import from_module

from . import zoo
from .zoo import POINTS, nn, torch

F = torch.nn.functional
pytestmark = pytest.mark.filterwarnings("ignore")


class Model(nn.Module):
    """`function` of itself and the points, with layers and tensors as attributes."""

    def __init__(self, function, **parts):
        super().__init__()
        self.function = function
        for name, part in parts.items():
            setattr(self, name, part if isinstance(part, nn.Module) else nn.Parameter(part))

    def forward(self, x):
        return self.function(self, x)


def hash_grid(m, x):
    unit, found = (x.clamp(-1, 1) + 1) / 2, []
    corners = torch.tensor([[n >> 2, n >> 1 & 1, n & 1] for n in range(8)])
    for level, resolution in enumerate((4, 23)):
        place = unit * resolution
        cell = place.floor()
        at = cell.long()[:, None] + corners
        if level:  # in 32 bits, which overflow
            at = at.int()
        rows = torch.zeros_like(at[..., 0])
        for axis, prime in enumerate((1, 19349663, 805459861)):
            rows ^= at[..., axis] * prime
        part = (place - cell)[:, None]
        weights = torch.where(corners == 1, part, 1 - part).prod(-1, keepdim=True)
        found.append((m.tables[level][(rows % 61).long()] * weights).sum(1))
    return m.mlp(torch.cat(found, -1))


def triplane(m, x):
    planes = torch.stack([x[:, [0, 1]], x[:, [0, 2]], x[:, [1, 2]]])[:, :, None]
    found = F.grid_sample(m.planes, 1.2 * planes, align_corners=False)
    return m.mlp(found.squeeze(-1).prod(0).T)


def volume(m, x):
    at = x.reshape(1, x.shape[0], 1, 1, 3)
    found = F.grid_sample(m.volume, at, padding_mode="border", align_corners=True)
    return m.mlp(found.view(-1, x.shape[0]).t())


def in_place(m, x):
    h = torch.zeros(x.shape[0], 5)
    first = h[:, :3]
    h[:, 3] = x.norm(dim=-1)
    first += x
    h[..., 1::2].mul_(2).sin_()
    return m.mlp(h)[:, 0] + first.sum(-1)


def contracted(m, x):
    x = x * 1.5
    length = x.norm(dim=-1, keepdim=True)
    far = length.squeeze(-1) > 1
    x[far] = (2 - 1 / length[far]) * (x[far] / length[far])
    return m.mlp(x)


def arithmetic(m, x):
    with torch.no_grad():
        bands = 2 ** torch.linspace(0, 2, 3) * torch.arange(1, 4)
    a, b, c = x.unbind(-1)
    waves = torch.einsum("na,f->naf", x, bands).flatten(1).cos()
    parts = [torch.atan2(a, b), torch.where(c > 0, c.sqrt(), a.abs() ** 1.5), a.fmod(0.3), b % 0.3]
    parts += [x.max(-1)[0], x.var(-1), torch.lerp(a, b, c), F.softmax(x, -1)[:, 1], (a >= b) * c]
    parts += [F.normalize(x, dim=-1)[:, 2], F.pad(x, (1, 0), value=2.0).cumsum(1).mean(1)]
    return m.mlp(torch.cat([waves, torch.stack(parts, -1)], -1)).squeeze()


def activations(m, x):
    h = m.first(x)
    kinds = [F.relu6, F.hardswish, F.hardsigmoid, F.hardtanh, F.selu, F.celu, F.mish, F.silu]
    kinds += [F.softsign, F.logsigmoid, F.gelu, F.leaky_relu, torch.sigmoid, m.prelu]
    kinds += [lambda h: F.elu(h, 0.5), lambda h: F.softplus(h, 2, 1), lambda h: F.rms_norm(h, [8])]
    return sum(kind(3 * h) for kind in kinds).mean(-1)


MODELS = {
    "batch norm": lambda: zoo.train(zoo.mlp(norm=nn.BatchNorm1d), steps=3),
    "layer norm": lambda: zoo.mlp(
        lambda: nn.Sequential(nn.ReLU(True), nn.Dropout()), norm=nn.LayerNorm
    ),
    "NeuS": lambda: zoo.Skipping(
        nn.Softplus(100),
        encoding=zoo.Positional(2),
        wrap=nn.utils.parametrizations.weight_norm,
        sphere=False,
    ),
    "convolutions": lambda: Model(
        lambda m, x: m.layer(x.T[None]).tanh()[0].sum(0), layer=nn.Conv1d(3, 4, 1)
    ),
    "hash grid": lambda: Model(hash_grid, tables=torch.randn(2, 61, 2), mlp=zoo.mlp(inputs=4)),
    "triplane": lambda: Model(triplane, planes=torch.randn(3, 4, 5, 6), mlp=zoo.mlp(inputs=4)),
    "volume": lambda: Model(volume, volume=torch.randn(1, 4, 3, 4, 5), mlp=zoo.mlp(inputs=4)),
    "in place": lambda: Model(in_place, mlp=zoo.mlp(inputs=5)),
    "arithmetic": lambda: Model(arithmetic, mlp=zoo.mlp(inputs=20)),
    "activations": lambda: Model(activations, first=nn.Linear(3, 8), prelu=nn.PReLU(8)),
}
UNEXPORTED = {
    "masks": lambda: Model(contracted, mlp=zoo.mlp()),
    "old weight norm": lambda: zoo.Skipping(nn.ReLU(), wrap=nn.utils.weight_norm, sphere=False),
    "TorchScript": lambda: torch.jit.script(zoo.mlp()),
    "double": lambda: zoo.mlp().double(),
    "a check of its input": lambda: Model(
        lambda m, x: m.mlp(x) if x.abs().max().item() < 9 else None, mlp=zoo.mlp()
    ),
}


def assert_matches(network, model):
    like = next(model.parameters())
    with torch.no_grad():
        expected = model.eval()(torch.tensor(POINTS).to(like)).reshape(len(POINTS), -1)[:, 0]
    np.testing.assert_allclose(network(POINTS), expected, atol=5e-5)


@pytest.mark.parametrize("name", MODELS | UNEXPORTED)
def test_a_traced_module_gives_its_values_on_numpy_and_torch(name):
    torch.manual_seed(0)
    model = (MODELS | UNEXPORTED)[name]().train()
    network = Network.from_bytes(from_module(model, slope=1).network.to_bytes())
    assert model.training
    assert_matches(network, model)
    assert_matches(lambda points: network.on("cpu")(torch.tensor(points)), model)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("batch", ["fixed", "free"])
def test_an_exported_program_gives_its_values(tmp_path, name, batch):
    torch.manual_seed(0)
    model = MODELS[name]().eval()
    free = ({0: torch.export.Dim.AUTO},) if batch == "free" else None
    program = torch.export.export(model, (torch.rand(7, 3),), dynamic_shapes=free)
    torch.export.save(program, tmp_path / "model.pt2")
    assert_matches(load_network(tmp_path / "model.pt2", domain=1, output=0), model)


def test_a_decomposed_program_opens_with_no_torch(tmp_path):
    model = MODELS["in place"]()
    program = torch.export.export(model, (torch.rand(7, 3),)).run_decompositions()
    torch.export.save(program, path := tmp_path / "model.pt2")
    assert_matches(load_network(path, domain=1), model)
    code = "import sys; sys.modules['torch'] = None; import gridhop; gridhop.load(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, path], check=True, capture_output=True)


def test_a_program_in_training_mode_or_with_an_unknown_operation_is_refused(tmp_path):
    for model, message in [
        (MODELS["batch norm"]().train(), "training mode"),
        (Model(lambda m, x: x.sort()[0]), "the operation sort"),
    ]:
        torch.export.save(torch.export.export(model, (torch.rand(7, 3),)), tmp_path / "model.pt2")
        with pytest.raises(GridhopError, match=message):
            load_network(tmp_path / "model.pt2")


def test_a_function_may_bind_a_code_and_give_several_things():
    inner, code = zoo.mlp(inputs=5, outputs=2), torch.tensor([[0.3, -0.2]])

    def field(x):
        both = inner(torch.cat([code.expand(len(x), 2), x], 1))
        return {"both": both, "ball": x.norm(dim=1) - 0.5}

    network = from_module(field, output=2, domain=0.8).network
    np.testing.assert_allclose(network(POINTS), np.linalg.norm(POINTS, axis=1) - 0.5, atol=1e-6)
    assert (network.domain[1], network.sign, network.level) == ((0.8,) * 3, 1, 0)
    with pytest.raises(GridhopError, match="from 0 to 2"):
        from_module(field, output=3)


def test_an_occupancy_is_known_by_its_sigmoid_and_a_missing_surface_is_a_warning():
    network = from_module(lambda x: torch.sigmoid(20 - 40 * x.norm(dim=1))).network
    assert (network.sign, network.level) == (-1, 0.5)
    with pytest.warns(GridhopWarning, match="never crosses 0"):
        from_module(lambda x: x.norm(dim=1) + 1)


def test_a_traced_table_does_not_follow_later_training():
    model = Model(volume, volume=torch.randn(1, 4, 32, 32, 32), mlp=zoo.mlp(inputs=4))
    network = from_module(model).network
    before = network(POINTS)
    model.volume.data.zero_()
    np.testing.assert_array_equal(network(POINTS), before)


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (
            lambda x: x[:, 0] if x[0, 1] > 0.999 or len(x) > 1 else x[:, 2],
            "differs from the module",
        ),
        (lambda x: (x - x.mean(0) + 0.1).sum(1), "differs from the module"),
        (lambda x: x[:, 0] + torch.from_numpy(np.sin(x.numpy()[:, 1])), "differs from the module"),
        (lambda x: x.sort()[0][:, 0], "aten::sort.*from_function"),
        (lambda x, code: x, "one tensor of .* points"),
        (lambda x: x.sum(), "a value for each"),
        (lambda x: torch.ones(len(x)), "does not depend"),
        ("model.pt", "needs a torch module"),
    ],
)
def test_what_cannot_be_traced_is_refused(module, message):
    with pytest.raises(GridhopError, match=message):
        from_module(module)
