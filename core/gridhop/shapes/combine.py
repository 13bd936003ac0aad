"""Join shapes. `blend` is the size of the seam, and `profile` is smooth, round or chamfer."""

from gridhop.shapes.shape import Shape, combine


def union(*shapes: Shape, blend: float = 0.0, profile: str = "smooth") -> Shape:
    """Everything that is in any of the shapes."""
    return combine("union", shapes, blend, profile)


def difference(*shapes: Shape, blend: float = 0.0, profile: str = "smooth") -> Shape:
    """The first shape, less all the others."""
    return combine("subtract", shapes, blend, profile)


def intersection(*shapes: Shape, blend: float = 0.0, profile: str = "smooth") -> Shape:
    """Only what is in all of the shapes."""
    return combine("intersect", shapes, blend, profile)
