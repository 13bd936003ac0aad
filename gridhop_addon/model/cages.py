"""The wires by which a shape is seen and clicked: cross-sections of its own field."""

import itertools
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from bpy.types import Object, ViewLayer

from gridhop import Shape
from gridhop.host import SHAPES, Array

from . import declared, links, meshes, moments, tree, wires

_MANY = 500  # shapes in a model, beyond which each gets a plain box
_SAMPLES = 40  # across a section
_STOPS = 10  # along an edge of its cells, at a flat end
# Too plain, or too slow, for sections.
_BOXED = ("box", "formula", "neural", "from_mesh", "from_volume")
_STAND_IN = 0.5  # half the size of the cage of a shape that has no end
_CORNERS = itertools.product((0, 1), repeat=3)
_EDGE_ENDS = np.concatenate(
    [pair for pair in itertools.combinations(_CORNERS, 2) if np.not_equal(*pair).sum() == 1]
)
# Unseen, where wires are off. Apply Transform needs points to leave its trace in.
_WITNESSES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], np.float32) / 1000


def style(obj: Object) -> None:
    obj.display_type = "WIRE"
    obj.hide_render = obj.show_in_front = True


def fit(obj: Any, shape: Shape, model: Object, layer: ViewLayer | None) -> None:
    """Redraw an object's cage if it does not show this shape. Curves and empties need none."""
    if obj.library or obj.mode != "OBJECT":
        return
    held, shown = tree.data(model), _is_shown(obj, model, layer)
    if obj.show_in_front != shown:
        obj.show_in_front = shown
    if obj.data is None or obj.data.library:
        return
    wires.conceal(obj)
    if obj.type != "MESH" or obj.data.is_editmode:
        return
    points, edges = _WITNESSES, 0
    if shown or any(_is_shown(o, tree.model_of(o), layer) for o in links.linked_to(obj)):
        own = tuple((p.name, getattr(shape, p.name)) for p in shape.own_params())
        draw = _segments if declared.data_param(shape) else _kept_segments  # data may be large
        points = draw(shape.kind, shape.bounds, own, len(held.members) > _MANY)
        edges = len(points) // 2
    if matrix := tree.applied(obj):
        points = (points @ np.array(matrix.to_3x3()).T + matrix.translation[:]).astype(np.float32)
    mesh = obj.data
    drawn = len(mesh.edges) == edges and moments.kept(mesh) is not None
    if not drawn or not np.array_equal(meshes.positions(mesh), points):
        _draw(mesh, points, edges)


def _is_shown(obj: Object, model: Object | None, layer: ViewLayer | None) -> bool:
    return bool(model is None or tree.data(model).all_wires or obj.select_get(view_layer=layer))


def _draw(mesh: Any, points: Array, edges: int) -> None:
    mesh.clear_geometry()
    mesh.vertices.add(len(points))
    mesh.edges.add(edges)
    mesh.vertices.foreach_set("co", points.ravel())
    mesh.edges.foreach_set("vertices", np.arange(2 * edges, dtype=np.int32))
    marks = mesh.attributes.new(wires.MARK, "BOOLEAN", "POINT")
    marks.data.foreach_set("value", np.ones(len(points), bool))
    mesh.update()
    moments.keep(mesh, points)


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
    planes = [*enumerate(middle), (2, box[0, 2] + inset), (2, box[1, 2] - inset)]
    points = np.stack([_plane(box, axis, place) for axis, place in planes])
    values = form(points.reshape(-1, 3)).reshape(*points.shape[:-1], 1)
    *sections, bottom, top = map(_crossed, np.concatenate([points, values], axis=-1))
    # A flat end is outlined too. On a round one, a section this near the tip is a speck.
    wide = 0.2 * (box[1, 0] - box[0, 0])
    caps = [cap for cap in (bottom, top) if len(cap) and np.ptp(cap[:, 0, 0]) > wide]
    caps = [_narrowed(np.concatenate(caps), form)] if caps else []
    a, b = np.concatenate(sections + caps).transpose(1, 0, 2)
    found = (a + (b - a) * a[:, 3:] / (a[:, 3:] - b[:, 3:]))[:, :3].astype(np.float32)
    return found if len(found) else _box_edges(box)


_kept_segments = lru_cache(maxsize=4096)(_segments)


def _box_edges(box: Array) -> Array:
    return np.asarray(box[_EDGE_ENDS, np.arange(3)], np.float32)


def _plane(box: Array, axis: int, place: float) -> Array:
    """(n, n, 3): points across the box, where that axis has that value."""
    margin = 0.02 * (box[1] - box[0])
    lines = list(np.linspace(box[0] - margin, box[1] + margin, _SAMPLES).T)
    lines[axis] = np.array([place])
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(_SAMPLES, _SAMPLES, 3)


def _crossed(grid: Array) -> Array:
    """Marching squares over (n, n, 4), points and their values. Gives edges, (2m, 2, 4)."""
    # (cells, corners in a ring, xyz and value). A ring crosses the surface an even number of times.
    ring = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
    ahead = np.roll(ring, -1, axis=2)
    crossing = (ring[..., 3] < 0) != (ahead[..., 3] < 0)
    return np.stack([ring[crossing], ahead[crossing]], axis=1)


def _narrowed(edges: Array, form: Shape) -> Array:
    """Just under a flat end the field is level, so interpolating it would give a ragged outline."""
    shares = np.linspace(0, 1, _STOPS)[:, None]
    stops = edges[:, :1] * (1 - shares) + edges[:, 1:] * shares
    stops[:, 1:-1, 3] = form(stops[:, 1:-1, :3].reshape(-1, 3)).reshape(len(edges), -1)
    first = np.diff(stops[..., 3] < 0, axis=1).argmax(axis=1)
    return np.asarray(stops[np.arange(len(edges))[:, None], first[:, None] + (0, 1)])
