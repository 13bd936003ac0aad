"""The readings of a doubtful network that its panel offers, kept with their pictures as JSON."""

import base64
import json
import math
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from bpy.types import Object
from mathutils import Matrix

from gridhop.host import OVERRIDES, Array, Network, picture, steps

from . import tree

DECIDING = [name for name in OVERRIDES if name not in ("latent", "slope")]
_DEAR = 150_000  # multiplications a point, past which pictures are smaller


class Candidate(NamedTuple):
    settings: dict[str, str]  # every override that makes it
    picture: str

    def pixels(self) -> Array:
        """(size, size, 4), from 0 to 1."""
        flat = np.frombuffer(zlib.decompress(base64.b64decode(self.picture)), np.uint8)
        side = math.isqrt(len(flat) // 4)
        return flat.reshape(side, side, 4).astype(np.float32) / 255


def answers_of(network: Network) -> dict[str, str]:
    """The overrides that it was read with, but for the latent code."""
    facts = network.facts.items()
    given = {name: fact.value for name, fact in facts if fact.source == "set" and name in DECIDING}
    return given | ({"slope": f"{network.given_slope:g}"} if network.given_slope else {})


def describing(network: Network, placed: Matrix) -> steps.Steps[str]:
    """The network and its rivals, seen as a shape with this matrix is. Empty if it is sound."""
    if not (network.warnings and network.guesses):
        return ""
    turn = np.array(placed.to_quaternion().to_matrix(), np.float32)
    found = []
    for settings, each in [(network.guesses, network), *network.rivals]:
        colors = yield from picture(each, 96 if each.graph.cost < _DEAR else 64, turn)
        packed = zlib.compress((colors.clip(0, 1) * 255).astype(np.uint8).tobytes())
        whole = {
            n: text for n, text in (answers_of(each) | dict(settings)).items() if n in DECIDING
        }
        found.append(Candidate(whole, base64.b64encode(packed).decode()))
    return json.dumps(found)


def listed(obj: Object) -> list[Candidate]:
    """The one that was opened comes first."""
    return _parsed(tree.data(obj).neural.candidates)


def differences(offered: list[Candidate], index: int) -> dict[str, str]:
    """What tells one from the first, or the first from the others."""
    others = offered[:1] if index else offered[1:]
    own = offered[index].settings.items()
    return {n: text for n, text in own if any(o.settings.get(n) != text for o in others)}


@lru_cache(maxsize=8)
def _parsed(text: str) -> list[Candidate]:
    return [Candidate(*entry) for entry in json.loads(text or "[]")]
