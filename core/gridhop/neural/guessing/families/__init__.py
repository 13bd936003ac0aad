"""Known families of checkpoints, as recipes.

To add one, add a row to `chains.py`; or, if it is no chain of layers, a module here with its own
`FAMILIES`. Every module of this package is found by itself.
"""

import importlib
import pkgutil
import re
from collections.abc import Collection
from functools import cache

from gridhop.neural.guessing.families.recipe import Family
from gridhop.neural.guessing.hints import Hints

UNKNOWN = Family("", ())


@cache
def known() -> list[Family]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    modules = (importlib.import_module(f"{__name__}.{name}") for name in names)
    return [family for module in modules for family in getattr(module, "FAMILIES", ())]


def wired(hints: Hints) -> Family | None:
    """The family of a file whose layers only its own recipe can join."""
    names = hints.contents.tensors
    return next((f for f in known() if f.wiring and f.matches(names, hints)), None)


def of_chain(tensors: Collection[str], hints: Hints) -> Family:
    """The first family that a chain of layers with these tensors belongs to."""
    # What is no layer's, such as a Fourier matrix, may belong to any chain.
    loose = (name for name in hints.contents.tensors if not re.search("weight|bias", name))
    names = [*tensors, *loose]
    return next((f for f in known() if not f.wiring and f.matches(names, hints)), UNKNOWN)
