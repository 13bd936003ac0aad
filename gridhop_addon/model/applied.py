"""Apply Transform and Set Origin, which move a transform from an object's channels into its data.

A shape has no data to take it, so it is kept as the matrix `applied`, and nothing that is seen
changes. Blender does not announce these commands: they are recognised by comparing each object
with a record of how it was. The record is in the file, because undo can return to the moment
after a command and before its repair.
"""

from typing import Any

import numpy as np
from bpy.types import Object
from mathutils import Matrix, Vector

from . import changes, edits, meshes, moments, tree
from .tree import IDENTITY, is_near


def witness(model: Object) -> None:
    """For a model whose mesh has just been stamped as Gridhop's own."""
    moments.keep(model.data)
    tree.data(model).converting = False
    changes.reshaped(model)


def record(obj: Object) -> None:
    seen = tree.data(obj).seen
    seen.world, seen.basis = tree.matrix_within(obj, None), obj.matrix_basis
    seen.inverse, seen.parent = obj.matrix_parent_inverse, obj.parent.name if obj.parent else ""
    seen.channels = obj.location[:] + obj.rotation_euler[:] + obj.scale[:]


def absorb(reshaped: list[Object]) -> set[Object]:
    """Repair those of these whose transform was applied, and their children. Returns them all."""
    moves = {obj: move for obj in reshaped if (move := _Move.of(obj))}
    rebased = [obj for obj in reshaped if tree.is_container(obj) or obj.data is not None]
    if not moves and not any(map(_has_rebased_shapes, rebased)):
        return set()
    forest, repaired = tree.Forest(), set(moves)
    # Keyframes would overwrite the new channels, and be read in the parent's new space.
    keyed = {o for o in moves if o.animation_data and o.parent in moves and tree.is_shape(o)}
    keyed = {obj for obj in keyed if obj.type in ("MESH", "EMPTY")}  # whose wires are redrawn
    moves |= {obj: _Move(IDENTITY, moves[obj].data) for obj in keyed}
    for parent in reshaped:
        move = moves.get(parent)
        for child in forest.children(parent):
            if tree.mesh_source(child) == parent:
                continue  # see `follow_sources`
            if move and move.carries and (tree.is_shape(child) or forest.shapes_in(child)):
                child.matrix_parent_inverse = move.matrix @ child.matrix_parent_inverse
            elif child in keyed or (child not in moves and _was_rebased(child)):
                _restore(child, move.matrix if move else IDENTITY)
            elif not move:
                continue
            repaired.add(child)
    for obj, move in moves.items():
        _take(obj, move)
    for obj in repaired:
        changes.mark(obj)
    if moves:
        changes.forget_all()
    return repaired


def follow_sources(reshaped: list[Object]) -> set[Object]:
    """A shape takes its source's vertices as they are now, so Blender must not make up for them."""
    sources = (obj for obj in reshaped if obj.session_uid in changes.users)
    shapes = {c for obj in sources for c in obj.children if tree.mesh_source(c) == obj}
    repaired = {shape for shape in shapes if not shape.library and _was_rebased(shape)}
    for shape in repaired:
        _restore(shape, IDENTITY)
        changes.mark(shape)
    return repaired


def undo(obj: Any) -> None:
    """Put what was applied back into the channels, as far as they can hold it."""
    held, matrix = tree.data(obj), tree.applied(obj) or IDENTITY
    before = obj.matrix_basis.copy()
    obj.matrix_basis = before @ matrix
    change = obj.matrix_basis.inverted_safe() @ before
    for child in obj.children:
        child.matrix_parent_inverse = change @ child.matrix_parent_inverse
    if obj.type == "CURVE":
        obj.data.transform(change, shape_keys=True)
    _take(obj, _Move(change, change if obj.type == "CURVE" else None))
    if is_near(held.applied, IDENTITY):
        held.property_unset("applied")
    for changed in (obj, *filter(tree.is_shape, obj.children)):
        record(changed)
    changes.forget_all()


class _Move:
    """`matrix` takes an object's old space to its new one, and `data` is what its points took."""

    def __init__(self, matrix: Matrix, data: Matrix | None = None, carries: bool = False) -> None:
        self.matrix, self.data = matrix, data
        self.carries = carries  # the geometry moved in the world, and a model's shapes must too

    @classmethod
    def of(cls, obj: Object) -> "_Move | None":
        if not _is_recorded(obj) or obj.mode != "OBJECT":
            return None
        seen, data = tree.data(obj).seen, tree.mesh(obj)  # or a curve, or None
        before = None if data is None else moments.kept(data)
        basis, world = obj.matrix_basis, tree.matrix_within(obj, None)
        still = basis == seen.basis and obj.matrix_parent_inverse == seen.inverse
        if still and tree.is_model(obj) and not _is_centred(obj):
            return None
        after = None if before is None else moments.of(data)
        edited = before is not None and after is not None and not moments.follow(before, after)
        own = basis.inverted_safe() @ seen.basis
        whole = world.inverted_safe() @ seen.world
        # A command may have changed only the last digits. Set Origin leaves the mesh tagged.
        nudged = tree.is_model(obj) and data.vertices and not edited and (data.tag or not still)
        nudged = nudged and before is not None and moments.has_kept_faces(data)
        if before is not None and after is not None and (edited or nudged):
            if still:
                if nudged:
                    edits.restamp(data)
                    return None
                fit = moments.fitted(before, after) if obj.type == "MESH" else None
                return cls(fit, fit, carries=tree.is_model(obj)) if fit else None
            # Where a parent was applied first, Blender made the world matrix the child's own.
            inherited = basis.inverted_safe() @ _without_shear(seen.world)
            for matrix, taken in ((own, own), (whole, whole), (whole, inherited)):
                if obj.type == "FONT" and (drawn := _text_move(before, after, taken)):
                    return cls(matrix, drawn)
                if obj.type != "FONT" and moments.follow(before, after, taken):
                    if nudged and is_near(matrix, IDENTITY):
                        edits.restamp(data)
                        return None
                    return cls(matrix, taken)
        if still or is_near(whole, IDENTITY) or not tree.is_container(obj):
            return None
        # With no points to go by, the sign is that its shapes stayed where they were. Affect Only
        # Parents does that too, but leaves a mesh as it was, and resets no channel.
        if tree.is_model(obj):
            plausible = edited or before is None or not data.vertices
        else:
            plausible = _has_reset_channel(obj)
        carried = [s for s in tree.members(obj) if _is_carried(s, obj)]
        if plausible and carried and all(map(_stayed, carried)):
            return cls(own if is_near(own, whole) else whole)
        return None


def _is_recorded(obj: Object) -> bool:
    return tree.role(obj) != "NONE" and tree.data(obj).seen.is_property_set("world")


def _is_centred(model: Any) -> bool:
    """As after Geometry to Origin, which is no hand edit, unlike other moves of all vertices."""
    before = moments.kept(model.data)
    if before is None or moments.kept_count(model.data) != len(model.data.vertices):
        return False
    points = meshes.positions(model.data)
    if not len(points) or not moments.fitted(before, moments.of_points(points)):
        return False
    low, high = points.min(axis=0), points.max(axis=0)
    centres = points.mean(axis=0, dtype=float), (low + high) / 2
    return any(abs(centre).max() < 1e-3 * (high - low).max() for centre in centres)


def _has_reset_channel(obj: Object) -> bool:
    seen = tree.data(obj).seen
    now: Any = obj.matrix_basis.decompose()
    rests: Any = IDENTITY.decompose()
    olds = zip(seen.basis.decompose(), seen.world.decompose(), strict=True)
    return any(
        np.allclose(new, rest, atol=1e-6) and not np.allclose(old, [rest] * 2, atol=1e-6)
        for new, rest, old in zip(now, rests, olds, strict=True)
    )


def _is_carried(shape: Object, container: Object) -> bool:
    links = list(tree.lineage(shape))
    below = links[: links.index(container)] if container in links else []
    direct = below and not any(tree.role(link) != "NONE" for link in below[1:])
    return bool(direct and all(map(tree.is_plainly_parented, below)))


def _stayed(shape: Object) -> bool:
    """Whether it is where it was in the world, with or without its own transform applied."""
    if not _is_recorded(shape) or tree.data(shape).seen.parent != shape.parent.name:
        return False
    world, before = tree.matrix_within(shape, None), tree.data(shape).seen.world
    if is_near(world, before) or is_near(world, _without_shear(before)):
        return True
    return _Move.of(shape) is not None or (tree.is_group(shape) and not tree.members(shape))


def _has_rebased_shapes(obj: Object) -> bool:
    return any(_was_rebased(shape) for shape in tree.members(obj)[:1])


def _was_rebased(child: Object) -> bool:
    """Blender keeps a child in place by making its world matrix its own, which loses any shear and
    breaks its keyframes."""
    if not _is_recorded(child) or child.parent is None or child.parent_type != "OBJECT":
        return False
    seen = tree.data(child).seen
    if child.parent.name != seen.parent:  # parenting leaves the same traces
        return False
    if child.matrix_basis == seen.basis and child.matrix_parent_inverse == seen.inverse:
        return False
    parent = tree.matrix_within(child.parent, None)
    return is_near(child.matrix_parent_inverse, parent.inverted_safe()) and is_near(
        child.matrix_basis, _without_shear(seen.world)
    )


def _restore(child: Object, matrix: Matrix) -> None:
    seen = tree.data(child).seen
    child.matrix_basis, child.matrix_parent_inverse = seen.basis, matrix @ seen.inverse
    if child.rotation_mode not in ("QUATERNION", "AXIS_ANGLE"):
        values = seen.channels[:]
        child.location, child.rotation_euler, child.scale = values[:3], values[3:6], values[6:]


def _take(obj: Any, move: _Move) -> None:
    held = tree.data(obj)
    held.applied = move.matrix @ (tree.applied(obj) or IDENTITY)
    if move.data is None:
        return
    if tree.is_model(obj):
        edits.restamp(obj.data)
    elif obj.type != "MESH":
        held.drawn = move.data @ (held.drawn if held.is_property_set("drawn") else IDENTITY)
        knots = moments.knots(obj.data) if obj.type == "CURVE" else []
        # Blender scales the radii too, which are read in the shape's own space.
        if radii := sum(knot.radius for knot in knots):
            factor = moments.kept_radii(obj.data) / radii
            for knot in knots:
                knot.radius *= factor
    moments.keep(obj.data)


def _text_move(before: Any, after: Any, matrix: Matrix) -> Matrix | None:
    """What a text's outlines took, if its size and offset changed as by this matrix."""
    (*old, old_size), (*new, size) = before[0, :3], after[0, :3]
    shift = np.subtract(new, old)
    scale = (matrix.to_3x3() @ Vector((1, 1, 1)).normalized()).length
    if not old_size or not np.allclose((*shift, size / old_size), (*matrix.translation[:2], scale)):
        return None
    x, y = size * shift
    return Matrix.Translation((x, y, 0)) @ Matrix.Scale(size / old_size, 4)


def _without_shear(matrix: Matrix) -> Matrix:
    """As an object's channels would hold it."""
    parts = matrix.decompose()
    return Matrix.LocRotScale(*parts)
