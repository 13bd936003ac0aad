"""Readers of checkpoints whose first layer is given features from a hash grid or a dense grid."""

from collections.abc import Mapping
from pathlib import Path

from gridhop.neural.containers.contents import Contents
from gridhop.neural.network import Network
from gridhop.steps import Steps


def reading(
    contents: Contents, given: Mapping[str, str], path: Path | None
) -> Steps[Network | None]:
    """The network, or None if the file holds no grid."""
    yield None
    return None
