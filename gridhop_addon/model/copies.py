"""Duplicates of models, groups and shapes: what they take along, and what they still share."""

import secrets
from contextlib import suppress
from itertools import takewhile
from typing import Any

import bpy
from bpy.types import Object

from . import changes, links, tree

_SESSION = secrets.token_hex(4)


def _token(obj: Object) -> str:
    return f"{_SESSION} {obj.session_uid}"


def claim(obj: Object) -> None:
    """A copy, however made, still bears the token of its original until it is given its own."""
    tree.data(obj).token = _token(obj)


def is_new(obj: Object) -> bool:
    return bool(tree.data(obj).token != _token(obj))


def originals_of(copies: list[Object]) -> dict[Object, Object]:
    """For those of these new models and shapes whose originals are in the file."""
    known = {_token(obj): obj for obj in bpy.data.objects if tree.role(obj) != "NONE"}
    tokens = {obj: tree.data(obj).token for obj in copies if tree.role(obj) != "NONE"}
    return {obj: known[token] for obj, token in tokens.items() if token in known}


def is_for_converting(model: Object, others: list[Object]) -> bool:
    """Whether Convert has just made it, to keep the original. It needs no shapes."""
    held = tree.data(model)
    originals = (tree.data(other) for other in others if other != model)
    return held.converting and any(o.converting and o.token == held.token for o in originals)


def link_beside(obj: Object, model: Object) -> None:
    for collection in model.users_collection:
        collection.objects.link(obj)


def set_hidden(obj: Object, hidden: bool) -> None:
    """In the view layer, if the object is in it."""
    with suppress(RuntimeError):  # Blender's way to say that it is not, and so is not seen
        obj.hide_set(hidden)


def with_carriers(shapes: list[Object], container: Object) -> list[Object]:
    """And the empties, armatures and meshes between them and their container."""
    found = dict.fromkeys(shapes)
    used = [source for obj in (container, *shapes) for source in tree.sources(obj)]
    for shape in (*shapes, *used):
        if container in tree.lineage(shape):
            found |= dict.fromkeys(takewhile(lambda obj: obj != container, tree.lineage(shape)))
    return list(found)


def separate(model: Object) -> bool:
    """Give a duplicated model or group its own copy of all that it shares with the original."""
    if model.data.users > 1 and any(
        other != model and other.data == model.data and tree.is_model(other)
        for other in bpy.data.objects
    ):
        model.data = model.data.copy()
    if is_new(model):
        changed = _fill(model)
        if changed is not None:
            _unlink([shape for shape in tree.members(model) if is_new(shape)])
        return bool(changed)
    groups = [obj for obj in bpy.data.objects if tree.is_group(obj) and is_new(obj)]
    groups = [group for group in groups if tree.model_of(group) == model]
    groups.sort(key=lambda group: -len(tree.data(group).members))  # the outer ones first
    return any([_fill(group) for group in groups])  # noqa: C419


def _unlink(shapes: list[Object]) -> None:
    """From all other objects, but not from one another."""
    users: dict[Any, list[Object]] = {}
    for shape in shapes:
        users.setdefault(shape.data, []).append(shape)
    for data, sharing in users.items():
        if data and data.users > len(sharing):
            own = data.copy()
            for shape in sharing:
                shape.data = own


def _fill(copy: Object) -> bool | None:
    """Whether any shapes had to be copied. None if this is no duplicate of something here."""
    token, listed = tree.data(copy).token, tree.members(copy)
    alike = (o for o in bpy.data.objects if tree.is_container(o) and tree.data(o).token == token)
    theirs = (o for o in alike if o != copy and (token or any(_holds(o, s) for s in listed)))
    original = next((o for o in theirs if not token or not is_new(o)), None)
    if original is None or tree.role(original) != tree.role(copy):
        return None
    shared = [s for s in listed if _holds(original, s) and s in tree.members(original)]
    # Those that were duplicated along with it stand in the same rows as their originals.
    pairs = zip(tree.members(original), listed, strict=False)
    made = {old: new for old, new in pairs if new not in shared and old != new}
    missing = [obj for obj in with_carriers(shared, original) if obj not in made]
    every = copy_objects(missing, copy, {original: copy} | made)
    for obj in (copy, *made.values()):
        retarget(obj, every if obj != copy else {k: v for k, v in every.items() if k != original})
    if tree.is_group(copy):
        links.expect({obj: every[obj] for obj in missing})
    return bool(missing)


def _holds(container: Object, shape: Object) -> bool:
    return container in tree.holders(shape)


def copy_objects(
    originals: list[Any], beside: Object, standing_in: dict[Object, Object]
) -> dict[Object, Object]:
    """Independent copies, by their originals, which refer to one another as the originals do."""
    copies = dict(standing_in)
    own_data: dict[Any, Any] = {}
    for original in originals:
        copies[original] = copy = original.copy()
        if copy.data:
            copy.data = own_data[original.data] = own_data.get(original.data) or copy.data.copy()
        if copy.animation_data and copy.animation_data.action:
            copy.animation_data.action = copy.animation_data.action.copy()
        link_beside(copy, beside)
        if original.hide_get():
            set_hidden(copy, True)
    for original in originals:
        retarget(copies[original], copies)
    return copies


def retarget(obj: Any, copies: dict[Object, Object]) -> None:
    """Make what it refers to the copies, as Blender's own duplicate does."""
    if obj.parent in copies:
        kept = obj.parent_type, obj.parent_bone, obj.matrix_parent_inverse.copy()
        obj.parent = copies[obj.parent]
        obj.parent_type, obj.parent_bone, obj.matrix_parent_inverse = kept
    pointers = [(constraint, "target") for constraint in obj.constraints]
    pointers += [(modifier, "object") for modifier in obj.modifiers]
    for curve in obj.animation_data.drivers if obj.animation_data else ():
        pointers += [(t, "id") for variable in curve.driver.variables for t in variable.targets]
    if tree.role(obj) != "NONE":
        held = tree.data(obj)
        pointers += [(held, "home"), (held, "source")]
        pointers += [(entry, "object") for entry in (*held.modifiers, *held.members)]
        changes.relisted(obj)
    for owner, name in pointers:
        if getattr(owner, name, None) in copies:
            setattr(owner, name, copies[getattr(owner, name)])
