"""Join shapes. `blend` is the size of the seam, and `profile` is smooth, round or chamfer."""

from gridhop.shapes.shape import Shape, combine


def union(*shapes: Shape, blend: float = 0.0, profile: str = "smooth") -> Shape:
    """Everything that is in any of the shapes."""
    return combine("union", shapes, blend=blend, profile=profile)


def difference(*shapes: Shape, blend: float = 0.0, profile: str = "smooth") -> Shape:
    """The first shape, less all the others."""
    return combine("subtract", shapes, blend=blend, profile=profile)


def intersection(*shapes: Shape, blend: float = 0.0, profile: str = "smooth") -> Shape:
    """Only what is in all of the shapes."""
    return combine("intersect", shapes, blend=blend, profile=profile)


def emboss(
    *shapes: Shape, depth: float = Shape.depth, blend: float = 0.0, profile: str = "smooth"
) -> Shape:
    """The first shape, with its surface raised by `depth` within the others."""
    return combine("emboss", shapes, depth=depth, blend=blend, profile=profile)


def engrave(
    *shapes: Shape, depth: float = Shape.depth, blend: float = 0.0, profile: str = "smooth"
) -> Shape:
    """The first shape, with its surface sunk by `depth` within the others."""
    return combine("engrave", shapes, depth=depth, blend=blend, profile=profile)


def groove(
    *shapes: Shape,
    depth: float = Shape.depth,
    width: float = Shape.width,
    blend: float = 0.0,
    profile: str = "smooth",
) -> Shape:
    """The first shape, with a channel along the lines where the others' surfaces cross its own."""
    return combine("groove", shapes, depth=depth, width=width, blend=blend, profile=profile)
