"""Neural shapes that are made here rather than loaded."""

from collections.abc import Callable
from typing import Any

from gridhop.neural import FitJob
from gridhop.shapes.sampled import Neural


def fit(
    vertices: Any,
    faces: Any,
    *,
    width: int = 64,
    layers: int = 8,
    effort: float = 1.0,
    backend: str = "auto",
    device: Any = None,
    seed: int = 0,
    progress: Callable[[float], object] | None = None,
) -> Neural:
    """Fit a network to a mesh. `result.network.describe()` reports the surface error.

    The time taken is in proportion to `effort`. `progress` is as for `polygonize`.
    """
    job = FitJob(
        vertices,
        faces,
        width=width,
        layers=layers,
        effort=effort,
        backend=backend,
        device=device,
        seed=seed,
    )
    for done in job:
        if progress:
            progress(done)
    return Neural(job.network)


def from_module(
    module: Any,
    *,
    domain: Any = None,
    level: float | None = None,
    sign: float | None = None,
    slope: float | None = None,
    output: int | None = None,
) -> Neural:
    """A torch module, or a function of torch tensors, as a network that needs no torch.

    It takes (n, 3) points. It is traced, and the result is checked against it. The settings are
    those of `load`; the domain is ±1 unless it is given.
    """
    from gridhop.neural.modules import network_of  # on first use, to keep `import gridhop` quick

    settings = {"domain": domain, "level": level, "sign": sign, "slope": slope, "output": output}
    return Neural(network_of(module, settings))
