"""Where a shape is in its container, as the core states it."""

from dataclasses import replace
from typing import Any

import numpy as np
from bpy.types import Object

from gridhop import GridhopError, Shape
from gridhop.host import Array, rotation

from . import declared, tree


def read(obj: Object, container: Object) -> tuple[dict[str, Any], Array | None]:
    """A location, rotation and scaling; or, where there is shear, none and the matrix."""
    if _has_plain_channels(obj, container):
        place, shear = _channels(obj), None
    else:
        place, shear = _decompose(np.array(tree.frame_within(obj, container)))
    if 0 in place.get("scaling", ()):
        raise GridhopError("its scale is zero along an axis; give it some size")
    return place, shear


def inputs(obj: Object, container: Object) -> Any:
    """What its place depends on; None if that is more than its own, unanimated channels."""
    if obj.parent != container or obj.animation_data or not tree.is_plainly_parented(obj):
        return None
    turns = obj.rotation_euler[:]
    return container.session_uid, obj.matrix_basis.copy(), obj.matrix_parent_inverse.copy(), turns


def sheared(shape: Shape, matrix: Array | None) -> Shape:
    if matrix is None:
        return shape
    inner = tuple(m for m in shape.modifiers if m.space == "local")
    outer = tuple(m for m in shape.modifiers if m.space != "local")
    return replace(replace(shape, modifiers=inner).transform(matrix), modifiers=outer)


def _has_plain_channels(obj: Object, container: Object) -> bool:
    """Whether location, Euler rotation and scale are all there is to its place."""
    return (
        obj.original.parent == container.original
        and tree.is_plainly_parented(obj)
        and obj.rotation_mode == "XYZ"
        and obj.matrix_parent_inverse == (tree.applied(container) or tree.IDENTITY)
        and not any(obj.delta_location[:] + obj.delta_rotation_euler[:])
        and obj.delta_scale[:] == (1, 1, 1)
        and not tree.applied(obj)
    )


def _channels(obj: Object) -> dict[str, Any]:
    return {
        "location": tuple(map(declared.decimal, obj.location[:])),
        "rotation": tuple(map(declared.degrees, obj.rotation_euler[:])),
        "scaling": tuple(map(declared.decimal, obj.scale[:])),
    }


def _decompose(matrix: Array) -> tuple[dict[str, Any], Array | None]:
    linear = matrix[:3, :3]
    scaling = np.linalg.norm(linear, axis=0)
    if not np.isfinite(matrix).all():
        raise GridhopError("its transform is not finite")
    if not scaling.all():
        return {"scaling": tuple(scaling)}, None
    scaling[0] *= -1 if np.linalg.det(linear) < 0 else 1
    turn = linear / scaling
    if abs(turn.T @ turn - np.eye(3)).max() > 1e-4:
        return {}, matrix
    return {
        "location": tuple(map(declared.decimal, matrix[:3, 3])),
        "rotation": tuple(round(angle, 4) + 0.0 for angle in rotation.to_euler(turn)),
        "scaling": tuple(float(f"{factor:.6g}") for factor in scaling),
    }, None
