"""Which objects make up a model, and in what order. Parenting is the truth.

A shape belongs to the nearest model or group above it. Anything between the two (an empty, an
armature, another shape) only carries it along. A shape that hangs from something outside its
model, such as a bone, is a guest there, and names its container as its `home`.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, cast

import bpy
from bpy.types import Collection, Context, Mesh, Object, Scene
from mathutils import Matrix

FORMAT = 2  # raise it when an older release would misread a model

IDENTITY = Matrix.Identity(4)


def data(owner: Any) -> Any:
    """Gridhop's properties of an object or a mesh."""
    return owner.gridhop


def mesh(obj: Object) -> Mesh:
    """Of an object that is known to have one."""
    return cast(Mesh, obj.data)


def role(obj: Object | None) -> str:
    # Merely reading the group would add it to every object in the file.
    return data(obj).role if obj is not None and obj.is_property_set("gridhop") else "NONE"


def is_model(obj: Object | None) -> bool:
    return role(obj) == "MODEL" and obj.type == "MESH"


def is_shape(obj: Object | None) -> bool:
    return role(obj) == "SHAPE"


def is_group(obj: Object | None) -> bool:
    return is_shape(obj) and data(obj).kind == "GROUP"


def is_container(obj: Object | None) -> bool:
    return is_model(obj) or is_group(obj)


def home(obj: Object) -> Object | None:
    """A guest's container."""
    return data(obj).home if is_shape(obj) else None


def lineage(obj: Object | None) -> Iterator[Object]:
    """The object, its parent, and so on."""
    while obj is not None:
        yield obj
        obj = obj.parent


def holders(obj: Object | None) -> Iterator[Object]:
    """Like `lineage`, but from a guest to its home, and no further than a model."""
    guests = []
    while obj is not None and obj not in guests:  # a group may hang from its own guest
        yield obj
        if is_model(obj):
            return
        if container := home(obj):
            guests.append(obj)
        obj = container or obj.parent


def model_of(obj: Object | None) -> Object | None:
    """The model that an object is, or is a shape of."""
    return None if role(obj) == "NONE" else next(filter(is_model, holders(obj)), None)


def container_of(obj: Object | None) -> Object | None:
    """The nearest group or model, from the object itself upward."""
    return next(filter(is_container, holders(obj)), None)


def owner_of(shape: Object) -> Object | None:
    """The group or model that a shape is in."""
    return container_of(home(shape) or shape.parent)


def models(scene: Scene | None) -> list[Object]:
    """Those that this file may change, each after those that it uses as shapes."""
    found = [obj for obj in scene.objects if is_model(obj) and is_editable(obj)]
    if len(found) > 1:
        found.sort(key=lambda model: len(models_used_by(model)))
    return found


def models_used_by(model: Object) -> set[Object]:
    """Directly or not. It holds the model itself if there is a cycle."""
    used: set[Object] = set()
    waiting = [model]
    while waiting:
        direct = {row.object for row in data(waiting.pop()).sources if is_model(row.object)}
        waiting += direct - used
        used |= direct
    return used


def is_editable(model: Object) -> bool:
    """A linked model keeps the mesh that it was saved with."""
    return not (model.library or model.override_library or model.data.library)


def is_tended(model: Object | None) -> bool:
    """Whether its objects may be repaired. Those of a newer format may mean something else."""
    return model is not None and is_editable(model) and data(model).version <= FORMAT


def members(container: Object) -> list[Object]:
    """The shapes within a model or group, as last listed by `upkeep`."""
    return [row.object for row in data(container).members if row.object]


def mesh_source(obj: Object) -> Object | None:
    """The object that a shape of the kind "from_mesh" stands for."""
    return data(obj).source if is_shape(obj) and data(obj).kind == "FROM_MESH" else None


def sources(obj: Object, helpers: bool = True) -> list[Object]:
    """The other objects whose geometry a shape or a model is made from."""
    held = data(obj)
    found = [mesh_source(obj), *(entry.object for entry in held.modifiers)]
    found += [holder.helper for holder in (held, *held.modifiers) if helpers]
    return [source for source in found if source]


class Forest:
    """The file's hierarchy at one moment, because `Object.children` searches the whole file."""

    def __init__(self) -> None:
        self.collections: dict[Object, list[Collection]] = {}
        for collection in (*bpy.data.collections, *(s.collection for s in bpy.data.scenes)):
            for obj in collection.objects:
                self.collections.setdefault(obj, []).append(collection)
        # A deleted shape lingers in the file while its model still points at it.
        self.placed = self.collections.keys()
        self._children: dict[Object, list[Object]] = defaultdict(list)
        self._held: dict[Object, list[Object]] = defaultdict(list)
        for obj in bpy.data.objects:
            if obj.parent:
                self._children[obj.parent].append(obj)
                self._held[home(obj) or obj.parent].append(obj)

    def children(self, obj: Object) -> list[Object]:
        return self._children.get(obj, [])

    def held(self, obj: Object) -> list[Object]:
        """Its children and guests, less those that are another's guests, in order."""
        found = self._held.get(obj, [])
        return sorted(found, key=lambda o: (data(o).order if is_shape(o) else 1 << 30, o.name))

    def shapes_in(self, container: Object) -> list[Object]:
        """What a model or group joins, in order."""
        found = []
        waiting = self.held(container)[::-1]
        while waiting:
            obj = waiting.pop()
            shape = is_shape(obj) and obj in self.placed
            if shape:
                found.append(obj)
            if obj in self._held and not is_model(obj) and not (shape and is_group(obj)):
                waiting += self.held(obj)[::-1]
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


def applied(obj: Object) -> Matrix | None:
    """From the own space of a shape or model to its object's, where Ctrl+A has parted the two."""
    held = data(obj.original)
    return held.applied.copy() if held.is_property_set("applied") else None


def frame(obj: Object) -> Matrix:
    """From the own space of a shape or model to the world."""
    return obj.matrix_world @ (applied(obj) or IDENTITY)


def frame_within(obj: Object, other: Object | None) -> Matrix:
    """From one object's own space to another's, or with None to the world."""
    above = [link.original for link in lineage(other)]
    shared = next((link for link in lineage(obj) if link.original in above), None)
    matrix = _frame_below(obj, shared)
    return _frame_below(other, shared).inverted_safe() @ matrix if other else matrix


def _frame_below(obj: Object, ancestor: Object | None) -> Matrix:
    own = applied(obj) if role(obj.original) != "NONE" else None
    return matrix_within(obj, ancestor) @ (own or IDENTITY)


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
            base = ancestor.matrix_world.inverted_safe() if ancestor else IDENTITY
            steady = [[round(v, 5) for v in row] for row in (base @ link.matrix_world).row]
            return Matrix(steady) @ matrix
        inverse = link.matrix_parent_inverse if link.parent else IDENTITY
        matrix = inverse @ link.matrix_basis @ matrix
    return matrix


def reparent(obj: Object, parent: Object | None) -> None:
    """Without moving it or touching its channels, so that its keyframes still hold."""
    shared = next((o for o in lineage(obj.parent) if o in lineage(parent)), None)
    before = matrix_within(obj.parent, shared) @ obj.matrix_parent_inverse if obj.parent else None
    after = matrix_within(parent, shared).inverted_safe() if parent else IDENTITY
    if parent is None and before is not None:
        obj.matrix_basis = before @ obj.matrix_basis
    obj.parent = parent
    obj.matrix_parent_inverse = after if before is None else after @ before


def is_near(a: Matrix, b: Matrix, tolerance: float = 1e-5) -> bool:
    """Equal but for rounding, at any scale."""
    size = max(b.col[axis].length for axis in range(3))
    reach = size, size, size, max(size, b.translation.length)
    return all((a.col[i] - b.col[i]).length <= tolerance * reach[i] for i in range(4))


def active(context: Context) -> Object | None:
    return context.view_layer.objects.active


def active_of_kind(context: Context, kind: str) -> Object | None:
    """The active shape, or the active model's only shape, if it is of this kind."""
    obj = active(context)
    if obj and is_model(obj) and len(shapes := members(obj)) == 1:
        obj = shapes[0]
    return obj if is_shape(obj) and data(obj).kind == kind else None


def select(context: Context, obj: Object, *others: Object) -> None:
    """Make these the only selected objects, and the first the active one."""
    objects = context.view_layer.objects
    if objects.active and objects.active.mode != "OBJECT":
        return
    context.view_layer.update()  # or a new object is not yet in the layer
    if objects.get(obj.name) == obj:
        for other in list(objects.selected):
            other.select_set(False)
        for chosen in (o for o in (obj, *others) if o.name in objects):
            chosen.select_set(True)  # a hidden one only becomes active
        objects.active = obj
