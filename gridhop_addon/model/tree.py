"""Which objects make up a model, and in what order. Parenting is the truth.

A shape belongs to the nearest model or group above it. Anything between the two (an empty, an
armature, another shape) only carries it along.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import bpy
from bpy.types import Context, Object
from mathutils import Matrix

_IDENTITY = Matrix.Identity(4)


def data(owner: Any) -> Any:
    """Gridhop's properties of an object or a mesh."""
    return owner.gridhop


def role(obj: Object | None) -> str:
    # Merely reading the group would add it to every object in the file.
    return data(obj).role if obj is not None and obj.is_property_set("gridhop") else "NONE"


def is_model(obj: Any) -> bool:
    return role(obj) == "MODEL" and obj.type == "MESH"


def is_shape(obj: Object | None) -> bool:
    return role(obj) == "SHAPE"


def is_group(obj: Object | None) -> bool:
    return is_shape(obj) and data(obj).kind == "GROUP"


def lineage(obj: Object | None) -> Iterator[Object]:
    """The object, its parent, and so on."""
    while obj is not None:
        yield obj
        obj = obj.parent


def model_of(obj: Object | None) -> Object | None:
    """The model that an object is, or is a shape of."""
    return None if role(obj) == "NONE" else next(filter(is_model, lineage(obj)), None)


def container_of(obj: Object | None) -> Object | None:
    """The nearest group or model, from the object itself upward."""
    return next((o for o in lineage(obj) if is_model(o) or is_group(o)), None)


def models(scene: Any) -> list[Object]:
    """Those that this file may change: a linked model keeps the mesh that it was saved with."""
    return [obj for obj in scene.objects if is_model(obj) and is_editable(obj)]


def is_editable(model: Any) -> bool:
    return not (model.library or model.override_library or model.data.library)


def members(model: Object) -> list[Object]:
    """The model's shapes, as last listed by `upkeep`."""
    return [row.object for row in data(model).members if row.object]


class Forest:
    """The file's hierarchy at one moment, because `Object.children` searches the whole file."""

    def __init__(self) -> None:
        collections = [*bpy.data.collections, *(scene.collection for scene in bpy.data.scenes)]
        # A deleted shape lingers in the file while its model still points at it.
        self.placed: set[Object] = {obj for c in collections for obj in c.objects}
        self._children: dict[Object, list[Object]] = defaultdict(list)
        for obj in bpy.data.objects:
            if obj.parent:
                self._children[obj.parent].append(obj)

    def children(self, obj: Object) -> list[Object]:
        found = self._children.get(obj, [])
        return sorted(found, key=lambda o: (data(o).order if is_shape(o) else 1 << 30, o.name))

    def shapes_in(self, container: Object) -> list[Object]:
        """What a model or group joins, in order."""
        found = []
        waiting = self.children(container)[::-1]
        while waiting:
            obj = waiting.pop()
            shape = is_shape(obj) and obj in self.placed
            if shape:
                found.append(obj)
            if not is_model(obj) and not (shape and is_group(obj)):
                waiting += self.children(obj)[::-1]
        return found

    def rows(self, container: Object) -> list[tuple[Object, int]]:
        """Every shape within, with its depth, in the order of the list."""
        found = []
        waiting = [(obj, 0) for obj in reversed(self.shapes_in(container))]
        while waiting:
            obj, depth = waiting.pop()
            found.append((obj, depth))
            if is_group(obj):
                waiting += [(child, depth + 1) for child in reversed(self.shapes_in(obj))]
        return found


def is_plainly_parented(obj: Object) -> bool:
    """Whether only its own channels, and the parent inverse, set it apart from its parent."""
    return obj.parent_type == "OBJECT" and not obj.constraints and not obj.rigid_body


def has_plain_channels(obj: Object) -> bool:
    """Whether location, Euler rotation and scale are all there is to its place in its parent."""
    return (
        is_plainly_parented(obj)
        and obj.rotation_mode == "XYZ"
        and obj.matrix_parent_inverse == _IDENTITY
        and not any(obj.delta_location[:] + obj.delta_rotation_euler[:])
        and obj.delta_scale[:] == (1, 1, 1)
    )


def matrix_within(obj: Object, ancestor: Object | None) -> Matrix:
    """The object's place in an ancestor's space, or with None in the world's.

    World matrices are used only where they must be. They lag until the scene is evaluated, and
    their rounding would make the move of a whole model look like an edit.
    """
    matrix = Matrix.Identity(4)
    for link in lineage(obj):
        if ancestor is not None and link.original == ancestor.original:
            break
        if not is_plainly_parented(link):
            base = ancestor.matrix_world.inverted_safe() if ancestor else _IDENTITY
            steady = [[round(v, 5) for v in row] for row in (base @ link.matrix_world).row]
            return Matrix(steady) @ matrix
        inverse = link.matrix_parent_inverse if link.parent else _IDENTITY
        matrix = inverse @ link.matrix_basis @ matrix
    return matrix


def reparent(obj: Object, parent: Object | None) -> None:
    """Without moving it or touching its channels, so that its keyframes still hold."""
    shared = next((o for o in lineage(obj.parent) if o in lineage(parent)), None)
    before = matrix_within(obj.parent, shared) @ obj.matrix_parent_inverse if obj.parent else None
    after = matrix_within(parent, shared).inverted_safe() if parent else _IDENTITY
    if parent is None and before is not None:
        obj.matrix_basis = before @ obj.matrix_basis
    obj.parent = parent
    obj.matrix_parent_inverse = after if before is None else after @ before


def active(context: Context) -> Object | None:
    return context.view_layer.objects.active


def select(context: Context, obj: Object) -> None:
    """Make it the only selected object, and the active one."""
    objects = context.view_layer.objects
    if objects.active and objects.active.mode != "OBJECT":
        return
    context.view_layer.update()  # or a new object is not yet in the layer
    if objects.get(obj.name) == obj:
        for other in list(objects.selected):
            other.select_set(False)
        obj.select_set(True)  # a hidden one only becomes active
        objects.active = obj
