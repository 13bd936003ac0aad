"""Neural shapes: open a checkpoint with NumPy alone, evaluate it, save it, or fit a new one.

containers/   bytes → named tensors, one file for each format
guessing/    tensors → the architecture, guessing what the file does not say
builder       layers → a graph, with everything linear folded
evaluate      a graph → values, on NumPy or torch
fitting/      a mesh → a network
"""

from gridhop.neural.fitting.fit import FitError, FitJob
from gridhop.neural.fitting.surface import read_mesh
from gridhop.neural.loading import (
    adjusted,
    is_network,
    load_network,
    load_steps,
    remember,
    store_answers,
)
from gridhop.neural.network import Network
from gridhop.neural.overrides import OVERRIDES
from gridhop.neural.pictures import picture

__all__ = [
    "OVERRIDES",
    "FitError",
    "FitJob",
    "Network",
    "adjusted",
    "is_network",
    "load_network",
    "load_steps",
    "picture",
    "read_mesh",
    "remember",
    "store_answers",
]
