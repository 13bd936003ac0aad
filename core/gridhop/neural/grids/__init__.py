"""Readers of checkpoints whose first layer is given features from a hash grid or a dense grid."""

from collections.abc import Mapping
from typing import Any

from gridhop.neural.body import Body, Choice
from gridhop.neural.containers.contents import Contents


def bodies(contents: Contents, settings: Mapping[str, Any], given: Choice) -> list[Body]:
    """The networks in the file that read a grid."""
    return []
