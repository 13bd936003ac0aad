"""A guess that may be wrong says so, and offers its rivals. A refusal names its cause."""

import warnings

import numpy as np
import pytest

import gridhop as gh
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.neural import load_network, load_steps, picture, remember
from gridhop.steps import finish

from .handmade import POINTS, octahedron, octahedron_weights, write_npz


def opened(path, **overrides):
    """The network, and the warnings that loading gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GridhopWarning)
        network = gh.load(path, **overrides).network
    return network, " ".join(str(warning.message) for warning in caught)


def under(scope, weights):
    return {f"{scope}.{name}": array for name, array in weights.items()}


def grown(weights, by):
    return weights | {"4.bias": weights["4.bias"] * by}


@pytest.fixture
def twins(tmp_path):
    weights = under("a", octahedron_weights()) | under("b", grown(octahedron_weights(), 1.5))
    return write_npz(tmp_path / "twins.npz", weights)


def test_a_sound_guess_is_quiet(tmp_path):
    network, said = opened(write_npz(tmp_path / "a.npz", octahedron_weights()))
    assert network.guesses and not (said or network.warnings or network.rivals)


def test_each_rival_opens_by_its_settings_without_a_warning(twins):
    network, said = opened(twins)
    assert "twins.npz: the file holds several networks" in said
    assert network.rivals[0].settings["layers"] == "b.0,b.2,b.4"
    for settings, shape in [(network.guesses, network), network.rivals[0]]:
        assert opened(twins, **settings) == (shape, "")
    remember(twins, **network.rivals[0].settings)
    assert opened(twins) == (network.rivals[0].network, "")


def test_a_saved_guess_warns_until_its_guesses_are_confirmed(twins, tmp_path):
    network = opened(twins)[0]
    (tmp_path / "ours").write_bytes(network.to_bytes())
    assert "several networks" in opened(tmp_path / "ours")[1]
    assert opened(tmp_path / "ours", **network.guesses) == (network, "")


def test_a_copy_of_the_network_is_no_rival(tmp_path):
    weights = under("model", octahedron_weights()) | under("average", octahedron_weights())
    assert not opened(write_npz(tmp_path / "a.npz", weights))[1]


@pytest.mark.parametrize(
    ("name", "shape", "suspect"),
    [
        ("input_gain", (3,), True),
        ("2.gate", (6,), True),
        ("color_head.weight", (3, 6), False),
        ("deviation.variance", (), False),
    ],
)
def test_unused_tensors_warn_unless_they_serve_something_else(tmp_path, name, shape, suspect):
    path = write_npz(tmp_path / "a.npz", octahedron_weights() | {name: np.full(shape, 0.5)})
    network, said = opened(path)
    assert (f"'{name}' went unused" in said) == suspect
    assert bool(said) == suspect
    assert not opened(path, **network.guesses)[1]


def test_a_poor_distance_warns_until_its_activation_is_set(tmp_path):
    weights = octahedron_weights()
    weights |= {name: weights[name] * 40 for name in ("4.weight", "4.bias")}
    path = write_npz(tmp_path / "logits.npz", weights)
    assert "these guesses may be wrong: activation=relu" in opened(path)[1]
    assert not opened(path, activation="relu")[1]


def test_the_domain_grows_to_hold_the_solid(tmp_path):
    radius = octahedron(np.zeros((1, 3)))[0] * -(3**0.5)
    network, said = opened(write_npz(tmp_path / "a.npz", grown(octahedron_weights(), 1.1 / radius)))
    assert (network.domain[1], said) == ((1.25, 1.25, 1.25), "")


def test_a_colour_network_does_not_stand_in_for_a_field_that_needs_a_code(tmp_path):
    field = octahedron_weights() | {"0.weight": np.ones((6, 8))}
    path = write_npz(tmp_path / "a.npz", under("sdf", field) | under("color", octahedron_weights()))
    with pytest.raises(GridhopError, match="5 of them are a latent code"):
        load_network(path)


@pytest.mark.parametrize(
    ("inputs", "extra", "cause"),
    [
        (16, {"embeddings": np.ones((40, 50, 13))}, r"may come from 'embeddings' \(40, 50, 13\)"),
        (64, {}, "Fourier features whose matrix was not saved"),
    ],
)
def test_a_refusal_names_the_cause_and_the_exact_way_in(tmp_path, inputs, extra, cause):
    weights = octahedron_weights() | {"0.weight": np.ones((6, inputs))} | extra
    with pytest.raises(GridhopError, match=f"{cause}.*gh.from_module"):
        load_network(write_npz(tmp_path / "a.npz", weights))


def test_loading_in_steps_gives_the_same_network_and_keeps_numpy_as_it_was(twins):
    before, steps, count = np.geterr(), load_steps(twins), 0
    for _ in steps:
        count += 1
        assert np.geterr() == before
    assert count > 100
    np.testing.assert_allclose(finish(load_steps(twins))(POINTS), octahedron(POINTS), atol=1e-6)


def test_a_picture_shows_the_solid_and_nothing_else(tmp_path):
    network = load_network(write_npz(tmp_path / "a.npz", octahedron_weights()))
    image = finish(picture(network, 32))
    assert image[16, 16, 3] == 1 and image[0, 0, 3] == 0
    assert np.ptp(image[image[..., 3] > 0, 0]) > 0.2  # its faces are shaded apart
