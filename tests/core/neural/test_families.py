"""What names, configs and stored statistics say, where the field alone would not tell."""

import numpy as np
import pytest

from gridhop.errors import GridhopError
from gridhop.neural import load_network
from gridhop.neural.guessing import configs

from . import zoo
from .test_guessing import assert_matches, trained
from .zoo import POINTS, nn, torch

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::gridhop.errors.GridhopWarning"
)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def test_yaml_and_hocon_are_read_with_their_sections():
    yaml = """\
model: !!python/object:a.B
  act: "softplus"  # a comment
  range: [-2, 2]
  box:
  - - -1.5
    - 0
  - - 1e-3
  heads:
    - name: a
      wide: True
after: 3
"""
    assert configs.parse(yaml) == {
        "model.act": "softplus", "model.range.0": -2, "model.range.1": 2, "model.box.0.0": -1.5,
        "model.box.0.1": 0, "model.box.1.0": 1e-3, "model.heads.0.name": "a",
        "model.heads.0.wide": True, "after": 3,
    }  # fmt: skip
    hocon = "model {\n  a {\n    x = 1,\n  }\n  b\t{\n x = [4]\n}\n}\nplot{\n  y = 2\n}\n"
    assert configs.parse(hocon) == {"model.a.x": 1, "model.b.x.0": 4, "plot.y": 2}


def test_neus_takes_its_scale_from_its_recorded_config(saved, tmp_path):
    model = trained("NeuS")
    path = saved({"sdf_network_fine": model.state_dict()}, "checkpoints/ckpt_1.pth")
    (tmp_path / "recording").mkdir()
    (tmp_path / "recording/config.conf").write_text("model {\n sdf_network {\n scale = 2.0\n}\n}")
    network = load_network(path)
    assert "NeuS" in network.summary[0] and not network.warnings
    np.testing.assert_allclose(network(POINTS), zoo.values(model, 2 * POINTS) / 2, atol=1e-4)


def test_volsdf_takes_its_domain_from_its_run(saved, tmp_path):
    (tmp_path / "checkpoints").mkdir()
    state = {"implicit_network": trained("NeuS").state_dict()}
    path = saved(state, "checkpoints/ModelParameters/latest.pth")
    (tmp_path / "runconf.conf").write_text("plot{\n    grid_boundary = [-1.4, 1.4]\n}\n")
    assert "domain: -1.4,1.4 (read)" in load_network(path).describe()


class Course(nn.Module):
    """PyTorch3D's encoding, and a layer of features that would fit before the distance too."""

    def __init__(self):
        super().__init__()
        self.trunk = zoo.mlp(inputs=15)[:-1]
        self.linear_feat, self.linear_sdf = nn.Linear(32, 32), nn.Linear(32, 1)
        self.color = zoo.mlp(inputs=15, outputs=3, depth=5)

    def forward(self, x):
        waves = zoo.Positional(2, layout="axis", keep=False)(x)
        return self.linear_sdf(self.trunk(torch.cat([waves, x], 1)))


def test_the_field_is_told_from_its_colour_and_its_features(saved):
    model = zoo.train(Course(), zoo.snowman, steps=200)
    network = load_network(saved({"implicit_fn": model.state_dict()}))
    assert_matches(network, model)
    assert not network.warnings


class Block(nn.Module):
    def __init__(self, join):
        super().__init__()
        self.join, self.fc1, self.fc2 = join, nn.Linear(32, 32), nn.Linear(32, 32)

    def forward(self, x):
        inner = self.fc2(self.fc1(x.relu() if self.join == "pre" else x).relu())
        joined = x + (inner.relu() if self.join == "after" else inner)
        return joined.relu() if self.join == "before" else joined


@pytest.mark.parametrize("join", ["before", "after", "bare", "pre"])
def test_residual_blocks_are_found(saved, join):
    first, last = (nn.Identity(), nn.ReLU()) if join == "pre" else (nn.ReLU(), nn.Identity())
    model = nn.Sequential(nn.Linear(3, 32), first, Block(join), Block(join), last, nn.Linear(32, 1))
    network = load_network(saved(zoo.train(model, zoo.snowman, steps=150).state_dict()))
    assert network.guesses["residual"] == f"2:{join}"
    assert_matches(network, model)


def test_a_code_may_enter_only_the_first_layer(saved):
    model = trained("NeuS")
    state = {
        f"{name}.{part}": getattr(layer, part).detach().clone()
        for name, layer in model.named_children()
        for part in ("weight", "bias") * name.startswith("lin")
    }
    columns, code = torch.randn(48, 6), torch.randn(6)
    state["lin0.weight"] = torch.cat([state["lin0.weight"], columns], 1)
    state["lin0.bias"] -= columns @ code
    with pytest.raises(GridhopError, match="6 of them are a latent code"):
        load_network(saved(state))
    assert_matches(load_network(saved(state), latent=code), model)


def test_batch_norm_shows_where_the_points_lay(saved):
    model = zoo.train(zoo.mlp(norm=nn.BatchNorm1d), zoo.snowman, steps=120, reach=3.0, centre=20.0)
    network = load_network(saved(model.state_dict()), activation="relu")
    low, high = np.array(network.domain)
    assert (low > 14).all() and (low < 17.9).all() and (high > 22.2).all() and (high < 26).all()


def test_a_robot_is_the_union_of_its_links_at_encoded_angles(saved):
    layers = [nn.Sequential(nn.Linear(15, 16), nn.ReLU()), nn.Sequential(nn.Linear(16, 5))]
    model, angles = nn.Sequential(*layers), torch.tensor([0.3, -1.0])
    inputs = torch.cat([angles.expand(len(POINTS), 2), torch.tensor(POINTS)], 1)
    expected = model(torch.cat([inputs, inputs.sin(), inputs.cos()], 1)).min(1).values.detach()
    state = {f"layers.0.{name}": tensor for name, tensor in model.state_dict().items()}
    network = load_network(
        saved(state), latent=angles, activation="relu", encoding="x,sin,cos:1:1:fwa"
    )
    np.testing.assert_allclose(network(POINTS), expected, atol=1e-5)


def dense(state, name, inputs, outputs, dtype=torch.float32):
    layer = nn.Linear(inputs, outputs, dtype=dtype).requires_grad_(False)
    state |= {f"{name}.weight": layer.weight, f"{name}.bias": layer.bias}
    return layer


def test_complex_gabor_layers(saved):
    state, x = {}, torch.tensor(POINTS)
    for n, layer in enumerate(
        [dense(state, "net.0.linear", 3, 8), dense(state, "net.1.linear", 8, 8, torch.cfloat)]
    ):
        state |= {
            f"net.{n}.omega_0": torch.tensor([3.0 - n]),
            f"net.{n}.scale_0": torch.tensor([1.5]),
        }
        x = torch.exp(1j * (3 - n) * layer(x) - (1.5 * layer(x)).abs().square())
    expected = dense(state, "net.2", 8, 1, torch.cfloat)(x).real[:, 0]
    np.testing.assert_allclose(load_network(saved(state))(POINTS), expected, atol=1e-5)


def test_real_gabor_layers_with_their_config(saved, tmp_path):
    state, x = {}, torch.cat([torch.tensor(POINTS), torch.full((len(POINTS), 1), 0.5)], 1)
    for n, omega in enumerate((4, 1)):
        waves, scale = (
            dense(state, f"net.{n}.{part}", x.shape[1], 8) for part in ("freqs", "scale")
        )
        x = torch.cos(omega * waves(x)) * torch.exp(-((2 * scale(x)) ** 2))
    expected = dense(state, "net.2", 8, 1)(x)[:, 0]
    (tmp_path / "run-config.yml").write_text("model:\n  w0_initial: 4\n  w0: 1\n  wire_scale: 2\n")
    network = load_network(saved(state, "run-model.pt"), latent=[0.5], latent_order="last")
    np.testing.assert_allclose(network(POINTS), expected, atol=1e-5)


def test_multiplicative_filters(saved):
    state, points = {}, torch.tensor(POINTS)
    x = dense(state, "filters.0.linear", 3, 8)(points).sin()
    for n in range(2):
        x = (
            dense(state, f"linear.{n}", 8, 8)(x)
            * dense(state, f"filters.{n + 1}.linear", 3, 8)(points).sin()
        )
    expected = dense(state, "output_linear", 8, 1)(x)[:, 0]
    np.testing.assert_allclose(load_network(saved(state))(POINTS), expected, atol=1e-5)


def test_residual_heads_that_follow_an_arm(saved):
    state, gelu = {}, nn.functional.gelu
    inputs = torch.cat([torch.full((len(POINTS), 1), 0.5), torch.tensor(POINTS)], 1)
    entry = torch.cat([inputs, inputs.sin(), inputs.cos()], 1)
    x, parent, links = (
        torch.cat([gelu(dense(state, "backbone.fc_1", 12, 4)(entry)), entry], 1),
        0,
        [],
    )
    for n in range(3):
        narrow, wide = (
            dense(state, f"mlp_{n}.resBlock.fc_1", 16, 8),
            dense(state, f"mlp_{n}.resBlock.fc_2", 8, 16),
        )
        parent += gelu(
            dense(state, f"mlp_{n}.model.linear_0", 16, 6)(gelu(x + wide(gelu(narrow(x)))))
        )
        links.append(-dense(state, f"mlp_{n}.model.linear_1", 6, 1)(parent))
    network = load_network(
        saved(state), latent=[0.5], encoding="x,sin,cos:1:1:fwa", latent_order="first,encoded"
    )
    np.testing.assert_allclose(network(POINTS), torch.cat(links, 1).min(1).values, atol=1e-5)


def test_a_code_that_is_added_through_layers_of_its_own(saved):
    state, points, code = {}, torch.tensor(POINTS), torch.randn(4)
    x = points
    for n, inputs in enumerate((3, 8, 11)):
        x = dense(state, f"lins.{n}", inputs, 8)(torch.cat([x, points], 1) if n == 2 else x)
        x = x + dense(state, f"z_lin{n // 2 + 1}", 4, 8)(code) if n != 1 else x
        state[f"norms.{n}.weight"] = torch.rand(8)
        x = nn.functional.layer_norm(x, [8], state[f"norms.{n}.weight"]).relu()
    expected = dense(state, "lins.3", 8, 1)(x)[:, 0]
    network = load_network(saved(state), latent=code, latent_order="first")
    np.testing.assert_allclose(network(POINTS), expected, atol=1e-4)


def test_a_learned_scale_of_fourier_features_and_learned_slopes(saved):
    model = zoo.encoded(zoo.Fourier(factor=2 * np.pi * 0.7), activation=nn.PReLU)
    state = zoo.train(model, zoo.snowman, steps=150).state_dict() | {"0.alpha": torch.tensor(0.7)}
    network = load_network(saved(state))
    assert_matches(network, model)
    assert not network.warnings
