"""A loaded or fitted network, and what is known about it."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridhop import memory
from gridhop.errors import GridhopError
from gridhop.neural import overrides, probe
from gridhop.neural.evaluate import Evaluator
from gridhop.neural.graph import Floats
from gridhop.neural.operations import Tensor
from gridhop.neural.record import Fact, Record, Source
from gridhop.steps import Steps, finish, quietly

if TYPE_CHECKING:  # the readers are imported on first use, to keep `import gridhop` quick
    from gridhop.neural.containers.contents import Contents

__all__ = ["Fact", "Network", "Rival", "Source"]


class Rival(NamedTuple):
    """Another reading of the same file, and the overrides that choose it."""

    settings: Mapping[str, str]
    network: "Network"


@dataclass(frozen=True, eq=False, repr=False)
class Network(Record):
    """A neural field from points (n, 3) to raw values (n,). Immutable, and equal by content.

    The surface is where the raw value is `level`; `sign * (raw - level)` is negative inside.
    `domain` is the box, low corner then high, in which the field means something.
    """

    rivals: tuple[Rival, ...] = ()

    def __call__(self, points: ArrayLike) -> Floats:
        try:
            array = np.asarray(points, np.float32)
        except (TypeError, ValueError) as error:
            raise GridhopError(f"points must be an (n, 3) array of numbers: {error}") from error
        values: Floats = self._evaluator(_checked(array))
        return values

    def on(self, device: Any) -> Callable[[Tensor], Tensor]:
        """The same function for torch tensors on `device`, to which the weights move once."""
        from gridhop.neural.devices import TorchEvaluator, disagree, torch_device

        torch, place = torch_device(device)
        evaluate = TorchEvaluator(self.graph, self.latent, torch, place)
        if place.type != "meta":  # which has no values
            points = probe.spread(256, self.domain)
            found = evaluate(torch.asarray(points, device=place)).cpu().numpy()
            if disagree(found, self(points)):
                raise GridhopError(
                    f"the device '{place}' gives other values for this network than the CPU does; "
                    "update PyTorch, or use another device or backend"
                )
        return lambda points: evaluate(_checked(points).detach())

    @property
    def slope(self) -> float:
        """A bound on the gradient of the raw value over the domain: the paper's λ."""
        return self.given_slope or self._steepness[0]

    @property
    def scale(self) -> float:
        """The usual gradient at the surface; `sign * (raw - level) / scale` is near a distance."""
        return self._steepness[1]

    @property
    def guesses(self) -> dict[str, str]:
        """What the file did not say, by override name, as text that the override accepts."""
        return {name: fact.value for name, fact in self.facts.items() if fact.source == "guessed"}

    def describe(self) -> list[str]:
        """The architecture, and each fact marked as read, guessed or set."""
        lines = [*self.summary]
        if self.graph.tables:
            lines.append(f"{self.table_bytes / 1e6:,.4g} MB of tables")
        if self.graph.latent_size:
            lines.append(f"latent size {self.graph.latent_size}, {self.latent_codes} stored codes")
        for name, (value, source) in self.facts.items():
            whole = len(value) < 60 or name == "grid"
            lines.append(f"{name}: {value if whole else value[:56] + '...'} ({source})")
        origin = "set" if self.given_slope else "guessed from samples"
        return [*lines, f"slope: {self.slope:g} ({origin})"]

    @property
    def table_bytes(self) -> int:
        """The size of its grids' tables."""
        return sum(table.array.nbytes for table in self.graph.tables)

    @property
    def latent_codes(self) -> int:
        """How many stored codes there are to choose from."""
        return len(self.codes)

    def with_latent(self, latent: ArrayLike | str) -> "Network":
        """The shape of another latent code: an array, or the index of a stored code."""
        code, text = overrides.latent_code(latent, self.graph.latent_size, self.codes)
        facts = {**self.facts, "latent": Fact(text, "set")}
        return replace(self, latent=code, measured=None, facts=facts)

    def blend_latents(self, first: int, second: int, amount: float) -> "Network":
        """The shape between two stored codes: `first` at 0, `second` at 1."""
        return self.with_latent(f"{first}:{second}:{amount}")

    def to_bytes(self) -> bytes:
        """The network in Gridhop's own safetensors format."""
        memory.check(2 * self.table_bytes, "a copy of the network", "save it to a file instead")
        return b"".join(self.pieces())

    def pieces(self) -> Iterator[bytes]:
        """The same bytes, a few megabytes at a time."""
        from gridhop.neural.storage import encode

        return encode(self, self.slope, self.scale)

    @staticmethod
    def from_bytes(data: bytes) -> "Network":
        from gridhop.neural.storage import decode

        return Network(**vars(decode(data)))

    @staticmethod
    def from_contents(contents: "Contents") -> "Network":
        """The network in an opened file of Gridhop's own format."""
        from gridhop.neural.storage import restore

        return Network(**vars(restore(contents)))

    def measuring(self) -> Steps[None]:
        """Find `slope`, `scale` and `digest` in short steps, ahead of their first use."""
        for table in self.graph.tables:
            yield from quietly(table.settling())
        if "_steepness" not in vars(self):
            vars(self)["_steepness"] = yield from self._finding_steepness()
        _ = self.digest

    @cached_property
    def digest(self) -> str:
        """A hash of all that decides the shape; where a fact came from is no part of it."""
        steps = [(s.op, s.inputs, s.parameter, s.weight.shape) for s in self.graph.steps]
        settings = (steps, self.domain, self.level, self.sign, self.given_slope)
        content = hashlib.sha256(repr(settings).encode())
        for step in self.graph.steps:
            content.update(step.weight.tobytes() + step.bias.tobytes())
            if features := step.features:
                table = features.table and features.table.digest
                content.update(json.dumps([features.settings(), table]).encode())
        content.update(self.latent.tobytes() + self.codes.tobytes())
        return content.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.digest == other.digest

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    def __reduce__(self) -> tuple[Callable[[bytes], "Network"], tuple[bytes]]:
        return Network.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Network of {self.graph.weights:,} weights, {self.digest[:8]}>"

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.graph, self.latent)

    @cached_property
    def _steepness(self) -> tuple[float, float]:
        return finish(self._finding_steepness())

    def _finding_steepness(self) -> Steps[tuple[float, float]]:
        if self.measured:
            return self.measured
        return (yield from probe.steepness(self, self.domain, self.level, self.graph.cost))


def _checked(points: Tensor) -> Tensor:
    if points.ndim != 2 or points.shape[1] != 3:
        raise GridhopError(f"points must have shape (n, 3), not {tuple(points.shape)}")
    return points
