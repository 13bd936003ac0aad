"""Handles come from the declarations, and stand where their values put the surface."""

from dataclasses import replace

import numpy as np
import pytest

import gridhop as gh
from gridhop.host import MODIFIERS, handles
from gridhop.shapes.declare import span
from gridhop.shapes.shape import Primitive


def position(handle):
    origin, direction, ratio, _ = handle.track
    return origin + direction * handle.value * ratio


@pytest.mark.parametrize(
    "shape",
    [
        gh.sphere(2),
        gh.box((1, 2, 3)),
        gh.cylinder(2, 3),
        gh.cone(2, 3, 1),
        gh.capsule(1, 3),
        gh.round_cone(1, 1, 3),
        gh.ellipsoid((1, 2, 3)),
        gh.prism(2, 3),
        gh.pyramid(2, 3),
        gh.octahedron(2),
    ],
    ids=repr,
)
def test_a_size_is_dragged_by_a_point_of_the_surface_however_the_shape_is_placed(shape):
    found = [h for h in handles(shape.scale((1, 2, 3)).translate((5, 0, 0))) if h.space == "local"]
    sizes = [h for h in found if h.param.name not in ("rounding", "chamfer")]
    assert {h.param.name for h in found} == {p.name for p in shape.own_params() if p.is_numeric}
    assert shape([position(h) for h in sizes]) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("operation", "names"),
    [("union", ["blend"]), ("emboss", ["blend", "depth"]), ("groove", ["blend", "depth", "width"])],
)
def test_only_what_the_operation_uses_has_a_handle(operation, names):
    assert [h.param.name for h in handles(gh.group([], operation=operation))] == names


def test_a_primitive_that_declares_no_drags_has_handles_too():
    class Lens(Primitive, abstract=True):
        radius: float = span("", default=0.6)

        def hull(self):
            return (0, 0, 0), self.radius

    assert handles(Lens())[0].param.name == "radius"


@pytest.mark.parametrize("kind", ["twist", "bend", "taper", "elongate", "shell", "offset", "noise"])
@pytest.mark.parametrize("shape", [gh.box(), gh.half_space(), gh.group([])], ids=repr)
def test_a_modifiers_main_value_has_a_usable_track(kind, shape):
    modified = shape.modify(gh.mirror(muted=True), MODIFIERS[kind]())
    handle = next(h for h in handles(modified) if h.modifier is not None)
    assert (handle.modifier, handle.param) == (1, MODIFIERS[kind].own_params()[0])
    assert np.isfinite(position(handle)).all() and handle.track.ratio
    assert np.linalg.norm(handle.track.direction) == pytest.approx(1)


@pytest.mark.parametrize("axis", "xyz")
def test_a_tapers_handle_rides_on_the_narrowed_end(axis):
    shape = replace(gh.box((1, 2, 3)), modifiers=[gh.taper(0.3, axis)])
    handle = handles(shape)[-1]
    within = position(handle) * np.where(np.array(list("xyz")) == axis, 0.999, 1)
    assert shape([within])[0] == pytest.approx(0, abs=1e-3)
