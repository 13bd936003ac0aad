"""A torch module as a network: traced, then checked against the module itself."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError, GridhopWarning
from gridhop.neural import overrides, probe
from gridhop.neural.builder import Builder
from gridhop.neural.devices import disagree, torch_device
from gridhop.neural.exact.live_module import tensors_in, trace_module
from gridhop.neural.network import Fact, Network
from gridhop.neural.operations import Tensor

_CHECKED = 2048  # points in the domain, and a quarter as many on the surface


def network_of(module: Any, settings: dict[str, Any]) -> Network:
    """`settings` are the overrides `domain`, `level`, `sign`, `slope` and `output`."""
    if not callable(module):
        raise GridhopError(f"from_module needs a torch module, not {module!r:.60}")
    torch = torch_device("cpu")[0]
    given = overrides.as_text(settings)
    domain = overrides.parse_domain(given.get("domain", "1"))
    points = probe.spread(_CHECKED, domain)
    with _evaluating(module, torch) as place:
        expected = _values(module, place(points), torch)  # first, as it may fill caches
        builder = Builder()
        try:
            outputs = trace_module(module, place(points[:1]).clone(), builder)
        except GridhopError as error:
            raise GridhopError(
                f"from_module: {error}. gh.from_function can still mesh it"
            ) from error
        output = given.get("output", "0")
        if output not in map(str, range(min(len(outputs), expected.shape[1]))):
            raise GridhopError(f"output must be from 0 to {len(outputs) - 1}, not {output}")
        network = _placed(
            Network(builder.finish(outputs.take([int(output)])), domain), points, given
        )
        surface = probe.surface_points(
            network, network.level, points, network(points), _CHECKED // 4
        )
        points = np.vstack([points, surface])
        expected = _values(module, place(points), torch)[:, int(output)]
        tolerance = max(1e-4, 20 * torch.finfo(place(points[:1]).dtype).eps)
    if disagree(found := network(points), expected, tolerance, share=0.002):
        raise GridhopError(
            f"from_module: the traced network differs from the module by up to "
            f"{np.nanmax(np.abs(found - expected)):.3g}. Its code may branch on a point's value, "
            "mix the points of a batch, leave torch for NumPy or CUDA, or draw random numbers; "
            "gh.from_function can still mesh it"
        )
    if not len(surface):
        warnings.warn(
            f"the module's field never crosses {network.level:g} in the domain "
            f"{overrides.show_domain(domain)}; check `level`, `domain` and `output`",
            GridhopWarning,
            stacklevel=3,
        )
    summary = f"traced from {type(module).__name__}, {network.graph.weights:,} weights"
    facts = {**network.facts} | ({"output": Fact(output, "set")} if "output" in given else {})
    return replace(network, summary=(summary,), facts=facts)


def _placed(network: Network, points: Array, given: dict[str, str]) -> Network:
    """With its level and sign. Unless they are set, the domain's faces are mostly outside."""
    usual = "0.5" if network.graph.steps[-1].op == "sigmoid" else "0"
    level = overrides.parse_level(given.get("level", usual))
    rim, rows = points.copy(), np.arange(len(points))
    rim[rows, rows % 3] = np.array(network.domain)[rows // 3 % 2, rows % 3]
    sign = overrides.parse_sign(
        given.get("sign", "-1" if (network(rim) < level).mean() > 0.9 else "1")
    )
    texts = {"domain": overrides.show_domain(network.domain)}
    texts |= {"sign": overrides.show(sign), "level": overrides.show(level)}
    return replace(
        network,
        level=level,
        sign=sign,
        given_slope=overrides.parse_slope(given["slope"]) if "slope" in given else None,
        facts={k: Fact(text, "set" if k in given else "guessed") for k, text in texts.items()},
    )


@contextmanager
def _evaluating(module: Any, torch: Any) -> Iterator[Callable[[Array], Tensor]]:
    """Puts the module in evaluation mode meanwhile, and gives a way to make points for it."""
    layers = list(module.modules()) if isinstance(module, torch.nn.Module) else []
    modes = [layer.training for layer in layers]
    own = [*module.parameters(), *module.buffers()] if layers else []
    like = next((tensor for tensor in own if tensor.is_floating_point()), torch.zeros(0))
    try:
        for layer in layers:
            layer.training = False
        yield lambda points: torch.tensor(points, dtype=like.dtype, device=like.device)
    finally:
        for layer, mode in zip(layers, modes, strict=True):
            layer.training = mode


def _values(module: Any, points: Tensor, torch: Any) -> Array:
    """(n, outputs): all that the module gives for each point."""
    try:
        with torch.no_grad():
            outputs = list(tensors_in(module(points.clone()), torch))
    except (RuntimeError, TypeError, IndexError) as error:
        raise GridhopError(
            f"from_module: the module must take one tensor of (n, 3) points, and it raised "
            f"{type(error).__name__}: {error}. Bind other arguments first, as in "
            "lambda points: model(points, code)"
        ) from error
    each = [x.reshape(len(points), -1) for x in outputs if x.numel() % len(points) == 0]
    if not each:
        raise GridhopError("from_module: the module must give a value for each of (n, 3) points")
    return np.hstack([x.detach().cpu().double().numpy() for x in each])
