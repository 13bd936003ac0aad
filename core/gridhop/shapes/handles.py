"""The handles that a viewport shows on a shape, from the declarations of its parameters."""

from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.field.nodes import bounding_box
from gridhop.shapes.declare import Declared, Param
from gridhop.shapes.drags import AXES, Drag, Track, along, on_box
from gridhop.shapes.shape import Shape, joining_params, lower_root

# For lengths that declare no drag, so that every shape has handles.
_SPARE = [along(axis, start=on_box(*side)) for axis, side in AXES.items()]
_UNIT_BOX = np.array([[-0.5] * 3, [0.5] * 3])


class Handle(NamedTuple):
    param: Param
    index: int | None  # type: ignore[assignment]  # which number of a vector
    value: float  # an angle is in degrees
    track: Track
    modifier: int | None  # its place in `shape.modifiers`; None for the shape's own parameters
    space: str  # of the track: the shape's own ("local"), or its parent's ("parent")


def handles(shape: Shape) -> list[Handle]:
    """For the shape's sizes, then its blend and relief, then the modifiers that are not muted."""
    plain = replace(shape, modifiers=(), muted=False)
    boxes = {
        "local": _box(replace(plain, location=(0, 0, 0), rotation=(0, 0, 0), scaling=(1, 1, 1)))
    }
    spare = cycle(_SPARE)
    found = []
    for p in shape.own_params():
        if p.drag or p.unit == "length":
            drag = p.drag or (next(spare) if p.size == 1 else along("xyz"))
            found += _of(shape, p, drag, boxes["local"], None, "local")
    # These are lengths in the parent, so the shape's own scale must not stretch their tracks.
    boxes["parent"] = _box(plain)
    for p in joining_params(shape.operation):
        if p.drag:
            found += _of(shape, p, p.drag, boxes["parent"], None, "parent")
    for place, modifier in enumerate(shape.modifiers):
        for p in () if modifier.muted else modifier.own_params():
            if p.drag:
                found += _of(modifier, p, p.drag, boxes[modifier.space], place, modifier.space)
    return found


def _of(
    item: Declared, p: Param, drag: Drag, box: Array, modifier: int | None, space: str
) -> list[Handle]:
    value, tracks = getattr(item, p.name), drag(item, box)
    if p.size == 1:
        return [Handle(p, None, value, track, modifier, space) for track in tracks]
    return [Handle(p, i, value[i], track, modifier, space) for i, track in enumerate(tracks)]


def _box(shape: Shape) -> Array:
    """Finite, and with some size, whatever the shape."""
    root = lower_root(shape)
    box = _UNIT_BOX * np.inf if root is None else bounding_box(root)
    usable = np.isfinite(box).all(axis=0) & (box[0] < box[1])
    return np.where(usable, box, _UNIT_BOX + shape.location)
