"""The parameters of a shape or a modifier, those that other Blender data holds included."""

from typing import Any

import numpy as np
from bpy.types import Depsgraph, Object, ViewLayer

from gridhop import GridhopError, Shape
from gridhop.host import MODIFIERS, Modifier

from . import curves, declared, links, networks, sources, tree, volumes


def read(now: Object, kind: type[Shape], depsgraph: Depsgraph) -> dict[str, Any]:
    """Those of an evaluated shape's own kind."""
    leader = links.leader(now.original or now).evaluated_get(depsgraph)
    values = declared.read(getattr(tree.data(leader), kind.kind, None), kind.own_params())
    if param := curves.line_param(kind):
        held = tree.data(now.original)
        inverse = held.drawn.inverted_safe() if held.is_property_set("drawn") else None
        values[param] = curves.read(now, depsgraph, param, inverse)
    elif kind.kind == "neural":
        values["network"] = networks.read(leader)
    elif kind.kind == "from_mesh":
        values["mesh"] = sources.mesh_of(now.original or now, depsgraph)
    elif kind.kind == "from_volume":
        values["volume"] = volumes.read(now)
    elif kind.kind == "formula" and (source := tree.data(now.original).formula.source):
        values["text"] = source.as_string()
    return values


def modifiers(now: Object, container: Object | None, depsgraph: Depsgraph) -> dict[str, Any]:
    found = []
    for entry, stored in zip(*(tree.data(o).modifiers for o in (now, now.original)), strict=False):
        kind = MODIFIERS[declared.choice(entry.kind, "modifier")]
        own = declared.read(getattr(entry, kind.kind, None), kind.own_params())
        if stored.object and not entry.muted and (name := declared.data_param(kind)):
            space = container if container and entry.space == "PARENT" else now
            own[name] = _copies(stored, name, space, depsgraph)
        found.append(kind(**own, **declared.read(entry, Modifier.params())))
    return {"modifiers": tuple(found)} if found else {}


def _copies(entry: Any, name: str, space: Object, depsgraph: Depsgraph) -> Any:
    """The paths or places of a modifier's object, in the modifier's space."""
    source = entry.object.evaluated_get(depsgraph)
    matrix = tree.frame_within(source, space)
    if tree.role(entry.object) != "NONE":  # its data is not in its own space
        matrix = matrix @ (tree.applied(source) or tree.IDENTITY).inverted_safe()
    if name in curves.LINES:
        try:
            return curves.read(source, depsgraph, name, matrix)
        except GridhopError as error:
            raise GridhopError(f"'{source.name}': {error}") from None
    if source.type not in sources.TYPES and not source.instance_collection:
        raise GridhopError(f"'{source.name}' has no points or instances to put copies at")
    # A copy is only turned and scaled by what its instance adds to the object's own transform.
    back = np.array(matrix.to_3x3().inverted_safe().to_4x4())
    places = np.array(matrix) @ sources.places_of(entry.object, entry.helper, depsgraph) @ back
    return places[:, :3, 3] if np.allclose(places[:, :3, :3], np.eye(3), atol=1e-5) else places


def is_watched(obj: Object, layer: ViewLayer | None) -> bool:
    """Whether Blender reports every change to what a shape is read from."""
    if tree.data(obj).kind == "FORMULA" and tree.data(obj).formula.source:
        return False
    return all(_is_evaluated(other, layer) for other in (obj, *tree.sources(obj, helpers=False)))


def _is_evaluated(obj: Object, layer: ViewLayer | None) -> bool:
    if obj.visible_get(view_layer=layer):
        return True
    return not obj.hide_viewport and obj.hide_get(view_layer=layer)
