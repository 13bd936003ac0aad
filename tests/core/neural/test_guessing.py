"""Bare state dicts of networks trained here: the loader must work out the rest."""

import json
import math
from functools import cache

import numpy as np
import pytest

from gridhop.errors import GridhopError
from gridhop.neural import Network, load_network

from . import zoo
from .zoo import POINTS, nn, torch

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


class Heads(nn.Module):
    def __init__(self):
        super().__init__()
        self.color_head, self.sdf_head = nn.Linear(32, 3), nn.Linear(32, 1)
        self.trunk = zoo.mlp()[:-1]

    def forward(self, x):
        return self.sdf_head(self.trunk(x))


def neus():
    encoding, wrap = zoo.Positional(3), nn.utils.weight_norm
    return zoo.Skipping(nn.Softplus(100), encoding=encoding, outputs=49, wrap=wrap)


def deepsdf(**options):
    wrap = nn.utils.parametrizations.weight_norm
    return zoo.Skipping(nn.ReLU(), divide=False, sphere=False, wrap=wrap, **options)


def sine_to_the_end():
    last = zoo.SineLayer(48, 1, 30)
    for parameter in last.parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(*zoo.siren(10)[:-1], last)


# name: (model, training options)
RECIPES = {
    "ReLU": (zoo.mlp, {}),
    "leaky ReLU": (lambda: zoo.mlp(lambda: nn.LeakyReLU(0.2)), {}),
    "ELU": (lambda: zoo.mlp(nn.ELU), {"rate": 2e-2}),
    "GELU": (lambda: zoo.mlp(nn.GELU), {"rate": 2e-2}),
    "tanh": (lambda: zoo.mlp(nn.Tanh), {"rate": 2e-2}),
    "layer norm": (lambda: zoo.mlp(norm=nn.LayerNorm), {}),
    "the paper's": (zoo.Paper, {}),
    "SIREN": (zoo.siren, {"rate": 5e-4}),
    "SIREN, two frequencies": (lambda: zoo.siren(10, 1), {"rate": 5e-3}),
    "SIREN, sine at the end": (sine_to_the_end, {"rate": 3e-4}),
    "NeuS": (neus, {"rate": 2e-3}),
    "DeepSDF": (deepsdf, {}),
    "input rejoins first": (lambda: deepsdf(input_first=True), {}),
    "positional": (lambda: zoo.encoded(zoo.Positional(3, math.pi, "axis")), {}),
    "Fourier": (lambda: zoo.encoded(zoo.Fourier()), {}),
    "heads": (Heads, {}),
    "occupancy": (zoo.mlp, {"loss": "occupancy", "rate": 1e-2}),
    "large": (zoo.mlp, {"reach": 2.0, "rate": 2e-2}),
}
POOR_DISTANCES = ("occupancy", "SIREN", "input rejoins first", "large")


@cache
def trained(name):
    make, options = RECIPES[name]
    torch.manual_seed(0)
    return zoo.train(make(), zoo.snowman, steps=220, **options)


def assert_matches(network, model):
    np.testing.assert_allclose(network(POINTS), zoo.values(model), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.filterwarnings("ignore::gridhop.errors.GridhopWarning")
def test_the_architecture_is_found_from_the_weights_alone(saved, name):
    path = saved(trained(name).state_dict())
    network = load_network(path)
    assert not network.warnings or name in POOR_DISTANCES
    assert_matches(network, trained(name))
    assert network.sign == (-1 if name == "occupancy" else 1)
    reach = RECIPES[name][1].get("reach", 1)
    assert 0.72 * reach < network.domain[1][2] < 2 * reach  # the snowman's head ends at 0.72
    assert reach > 1 or network.domain == ((-1, -1, -1), (1, 1, 1))
    assert load_network(path, **network.guesses) == network
    assert_matches(Network.from_bytes(network.to_bytes()), trained(name))


@pytest.mark.parametrize("name", ["the paper's", "heads", "Fourier", "layer norm"])
def test_the_order_of_the_tensors_does_not_matter(saved, name):
    state = dict(sorted(trained(name).state_dict().items()))
    assert_matches(load_network(saved(state)), trained(name))


def test_the_distance_is_picked_from_several_networks(saved):
    checkpoint = {
        "nerf": zoo.mlp(inputs=63, outputs=4, depth=8).state_dict(),
        "sdf_network_fine": trained("NeuS").state_dict(),
        "variance_network_fine": {"variance": torch.tensor(0.3)},
        "color_network_fine": zoo.mlp(inputs=57, outputs=3).state_dict(),
        "other": trained("ELU").state_dict(),
    }
    path = saved(checkpoint)
    assert_matches(load_network(path), trained("NeuS"))
    assert_matches(load_network(path, layers="other.*"), trained("ELU"))


def test_deepsdf_is_read_from_its_experiment_folder(saved, tmp_path):
    decoder, codes = deepsdf(latent=6), torch.randn(5, 6) * 0.1

    class Decoded(nn.Module):
        def __init__(self):
            super().__init__()
            self.decoder = decoder

        def forward(self, x):
            return decoder(torch.cat([codes[2].expand(len(x), 6), x], 1)).tanh()

    model = zoo.train(Decoded(), zoo.snowman, steps=150)
    path = saved({"model_state_dict": decoder.state_dict()}, "ModelParameters/latest.pth")
    saved({"epoch": 9, "latent_codes": {"weight": codes}}, "LatentCodes/latest.pth")
    (tmp_path / "specs.json").write_text(json.dumps({"NetworkArch": "deep_sdf_decoder"}))
    network = load_network(path, latent=2)
    assert_matches(network, model)
    assert network.latent_codes == 5
    assert "activation: relu (read)" in network.describe()


def test_a_side_file_gives_the_frequencies(saved, tmp_path):
    path = saved(trained("SIREN, two frequencies").state_dict())
    (tmp_path / "model.yaml").write_text("net:\n  first_omega_0: 10\n  hidden_omega_0: 1.0\n")
    assert "omega: 10,1 (read)" in load_network(path).describe()


def test_a_pickled_siren_gives_its_frequencies(saved):
    assert "omega: 10,1 (read)" in load_network(saved(trained("SIREN, two frequencies"))).describe()


@pytest.mark.filterwarnings("ignore::gridhop.errors.GridhopWarning")
def test_a_pickled_sequential_is_followed_step_by_step(saved):
    steps = [nn.BatchNorm1d(3), nn.utils.spectral_norm(nn.Linear(3, 8)), nn.ELU(0.5), nn.Dropout()]
    steps += [nn.LayerNorm(8, 0.1, elementwise_affine=False), nn.Linear(8, 8), nn.Linear(8, 8)]
    steps += [nn.GELU("tanh"), nn.BatchNorm1d(8, affine=False), nn.Linear(8, 1), nn.Tanh()]
    model = zoo.train(nn.Sequential(*steps), steps=5)
    assert_matches(load_network(saved(model)), model)


@pytest.mark.filterwarnings("ignore::gridhop.errors.GridhopWarning")
def test_overrides_describe_a_network_that_could_not_be_guessed(saved):
    encoding = zoo.Positional(2, 0.7, "axis")
    model = zoo.Skipping(nn.Softplus(7), encoding=encoding, input_first=True, sphere=False)
    settings = {"encoding": "x,sin,cos:2:0.7:waf", "skip": "input,hidden/sqrt2", "domain": 1}
    path = saved(model.state_dict())
    assert_matches(load_network(path, activation="softplus:7", **settings), model)


@pytest.mark.filterwarnings("ignore::gridhop.errors.GridhopWarning")
@pytest.mark.parametrize(("width", "depth", "outputs"), [(2, 3, 1), (4, 2, 1), (20, 1, 20)])
def test_very_small_networks(saved, width, depth, outputs):
    model = zoo.mlp(nn.Tanh, width, depth, outputs=outputs)
    path = saved(model.state_dict())
    assert_matches(load_network(path, activation="tanh", output=0, domain=1), model)


@pytest.mark.parametrize("make", [zoo.mlp, zoo.siren])
def test_untrained_weights_are_not_passed_off_as_a_shape(saved, make):
    torch.manual_seed(0)
    with pytest.raises(GridhopError, match=r"found layers 3 → \d+ → .* Set `activation`"):
        load_network(saved(make().state_dict()))
