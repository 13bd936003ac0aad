"""Where a ray meets the surface of a model, as it is drawn just now."""

from typing import Any, NamedTuple

from bpy.types import Context, Depsgraph, Object
from mathutils import Vector

from . import tree

_LAYERS = 64  # of other objects' faces, that the ray may pass on its way to a model


class Hit(NamedTuple):
    """In the world. The normal faces the ray."""

    model: Object
    point: Vector
    normal: Vector


def first_hit(context: Context, origin: Vector, direction: Vector) -> Hit | None:
    scene: Any = context.scene
    depsgraph = context.evaluated_depsgraph_get()
    for _ in range(_LAYERS):
        hit, point, normal, _, obj, matrix = scene.ray_cast(depsgraph, origin, direction)
        if not hit:
            break
        model = _model_shown_by(obj, depsgraph)
        # An instance of a model lies elsewhere than its shapes.
        if model and model.visible_get() and tree.is_near(matrix, model.matrix_world):
            return Hit(model, point, -normal if normal.dot(direction) > 0 else normal)
        origin = point + direction * 1e-5 * max(point.length, (point - origin).length)
    return None


def _model_shown_by(obj: Object, depsgraph: Depsgraph) -> Object | None:
    """Until an edit rests, a model consists of instances of pieces."""
    if tree.is_model(obj):
        return obj
    for instance in depsgraph.object_instances if obj.is_runtime_data else ():
        if instance.is_instance and instance.object.original == obj:
            parent = instance.parent.original
            if tree.is_model(parent):
                return parent
    return None
