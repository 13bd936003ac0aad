"""Fewer triangles for the same solid.

A decimator collapses edges, and promises nothing: Blender's is in the add-on, and `library` has the
one for plain Python. `search` hands it one patch at a time (`patches`). A result is kept only if
`soundness` finds that it fits into the solid, and `trial` can bring it near enough to the original.
"""

from gridhop.reduction.original import Solid
from gridhop.reduction.patches import Request
from gridhop.reduction.search import Decimator, Target, reducing, volume_warnings

__all__ = ["Decimator", "Request", "Solid", "Target", "reducing", "volume_warnings"]
