"""Readers of checkpoints whose first layer is given features from a hash grid or a dense grid.

A reader takes the file's contents, its settings with those of its configs, and the overrides. It
returns a `Reading`, or None if the file is not of its family. To add a family, add a reader here.
"""

import re
from collections.abc import Mapping
from typing import Any

from gridhop.errors import GridhopError
from gridhop.neural.body import Body, Choice
from gridhop.neural.containers.contents import Contents
from gridhop.neural.exact import WAY_IN
from gridhop.neural.grids import reconstruction, tiny_cuda_nn, torch_tables

# Those that know a project by its tensors' names, and those that know only a kind of table.
_PROJECTS = (
    tiny_cuda_nn.snapshot,
    reconstruction.instant_nsr,
    reconstruction.sdfstudio,
    reconstruction.neuralangelo,
)
_KINDS = (
    torch_tables.torch_ngp,
    torch_tables.hash_tables,
    torch_tables.volumes,
    tiny_cuda_nn.any_project,
)
_RADIANCE = re.compile(
    r"sigma_net|density_(net|grid|bitfield)|alpha_linear|mlp_base|geometry\.encoding_with_network"
)
_DISTANCE = re.compile(r"sdf|implicit|distance|deviation|variance_net|glin\d", re.I)


def bodies(contents: Contents, settings: Mapping[str, Any], given: Choice) -> list[Body]:
    """The network in the file that reads a grid, if there is one."""
    for reader in _PROJECTS:
        if reading := reader(contents, settings, given):
            return [reading.body(contents, given)]
    names = "\n".join(contents.tensors)
    if _RADIANCE.search(names) and not _DISTANCE.search(names) and "level" not in given:
        raise tiny_cuda_nn.not_a_distance("a NeRF")
    for reader in _KINDS:
        if reading := reader(contents, settings, given):
            return [reading.body(contents, given)]
    for name, tensor in contents.tensors.items():
        if "plane" in name.lower() and tensor.ndim >= 3 and min(tensor.shape[-2:]) >= 8:
            raise GridhopError(
                f"'{name}' holds feature planes, and only the model's code says how they are "
                f"combined. {WAY_IN}"
            )
    return []
