"""The wires by which a shape is seen and clicked: cross-sections of its own field."""

import itertools
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from bpy.types import Object

from gridhop import Shape
from gridhop.arrays import Array
from gridhop.shapes import SHAPES

from . import meshes, tree

_MANY = 500  # shapes in a model, beyond which each gets a plain box
_SAMPLES = 40  # across a section
_BOXED = ("box", "formula", "neural")  # too plain, or too slow, for sections
_STAND_IN = 0.5  # half the size of the cage of a shape that has no end
_CORNERS = itertools.product((0, 1), repeat=3)
_EDGE_ENDS = np.concatenate(
    [pair for pair in itertools.combinations(_CORNERS, 2) if np.not_equal(*pair).sum() == 1]
)


def style(obj: Object) -> None:
    obj.display_type = "WIRE"
    obj.hide_render = obj.show_in_front = True


def redraw(model: Object, shapes: list[tuple[Object, Shape]], layer: Any) -> None:
    for obj, shape in shapes:
        shown = tree.data(model).all_wires or obj.select_get(view_layer=layer)
        if obj.show_in_front != shown and not obj.library:
            obj.show_in_front = shown
        fit(obj, shape if shown else None, boxed=len(shapes) > _MANY)


def are_stale(model: Object, layer: Any) -> bool:
    """Whether the wires that are drawn have fallen behind the selection."""
    shapes = () if tree.data(model).all_wires else tree.members(model)
    return any(obj.show_in_front != obj.select_get(view_layer=layer) for obj in shapes)


def fit(obj: Any, shape: Shape | None, boxed: bool = False) -> None:
    """Redraw an object's cage if it does not show this shape. Curves and empties need none."""
    if obj.type != "MESH" or obj.mode != "OBJECT" or obj.data.library:
        return
    segments: Array = np.empty((0, 3), np.float32)
    if shape is not None:
        own = tuple((p.name, getattr(shape, p.name)) for p in shape.own_params())
        segments = _segments(shape.kind, shape.bounds, own, boxed)
    # Compared by content, so that a cage also recovers from Apply Scale and from Edit mode.
    if np.array_equal(meshes.positions(obj.data), segments):
        return
    if obj.data.users > 1:
        obj.data = obj.data.copy()
    mesh = obj.data
    mesh.clear_geometry()
    mesh.vertices.add(len(segments))
    mesh.edges.add(len(segments) // 2)
    mesh.vertices.foreach_set("co", segments.ravel())
    mesh.edges.foreach_set("vertices", np.arange(len(segments), dtype=np.int32))
    mesh.update()


@lru_cache(maxsize=4096)
def _segments(kind: str, bounds: Any, own: tuple[tuple[str, Any], ...], boxed: bool) -> Array:
    """(2n, 3): the two ends of each wire."""
    form = SHAPES[kind](**dict(own))
    box = replace(form, bounds=bounds).bounding_box()
    endless = not np.isfinite(box).all() or (box[0] >= box[1]).any()
    if endless:
        box = np.array([[-_STAND_IN] * 3, [_STAND_IN] * 3])
    if form.kind == "half_space":
        return _box_edges(box * (2, 2, 0))
    if boxed or endless or bounds or form.kind in _BOXED:
        return _box_edges(box)
    middle, inset = box.mean(axis=0), 0.002 * (box[1, 2] - box[0, 2])
    wires = [_section(form, box, axis, place) for axis, place in enumerate(middle)]
    # A flat end is outlined too. On a round one, a section this near the tip is a speck.
    for end, inward in ((box[0, 2], inset), (box[1, 2], -inset)):
        cap = _section(form, box, 2, end + inward)
        if len(cap) and np.ptp(cap[:, 0]) > 0.2 * (box[1, 0] - box[0, 0]):
            wires.append(cap)
    return np.concatenate(wires).astype(np.float32)


def _box_edges(box: Array) -> Array:
    return np.asarray(box[_EDGE_ENDS, np.arange(3)], np.float32)


def _section(form: Shape, box: Array, axis: int, place: float) -> Array:
    """Marching squares in the plane where that axis has that value."""
    margin = 0.02 * (box[1] - box[0])
    lines = list(np.linspace(box[0] - margin, box[1] + margin, _SAMPLES).T)
    lines[axis] = np.array([place])
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)
    grid = np.column_stack([points, form(points)]).reshape(_SAMPLES, _SAMPLES, 4)
    # (cells, corners in a ring, xyz and value). A ring crosses the surface an even number of times.
    ring = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
    ahead = np.roll(ring, -1, axis=2)
    crossing = (ring[..., 3] < 0) != (ahead[..., 3] < 0)
    a, b = ring[crossing], ahead[crossing]
    return np.asarray(a + (b - a) * a[:, 3:] / (a[:, 3:] - b[:, 3:]))[:, :3]
