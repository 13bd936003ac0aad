"""Tells a model's own material from those that its shapes lend it, from one remesh to the next.

The artist may reorder the slots meanwhile, so a face is remembered, and not a slot's number.
"""

import numpy as np
from bpy.types import Mesh as BlenderMesh

from gridhop import Mesh

from . import meshes, tree


def own_slot(mesh: BlenderMesh) -> int:
    stamp = tree.data(mesh)
    if 0 <= stamp.own_face < len(mesh.polygons):
        return int(mesh.polygons[stamp.own_face].material_index)
    lent = stamp.lent.splitlines()
    return next((i for i, m in enumerate(mesh.materials) if not m or m.name not in lent), 0)


def upload(made: Mesh, mesh: BlenderMesh, *, sharp: bool) -> None:
    """Into a model's mesh, which keeps its shading, and loses slots that no shape needs now."""
    stamp = tree.data(mesh)
    if mesh.polygons:
        stamp.flat = not mesh.polygons[0].use_smooth
    own, lent = own_slot(mesh), stamp.lent.splitlines()
    for i, material in reversed(list(enumerate(mesh.materials))):
        name = material.name if material else ""
        if i != own and name in lent and name not in made.material_names:
            mesh.materials.pop(index=i)
            own -= i < own
    held = {material.name for material in mesh.materials if material}
    meshes.upload(made, mesh, sharp=sharp, smooth=not stamp.flat, slot=own)
    stamp.lent = "\n".join(n for n in made.material_names if n and (n in lent or n not in held))
    stamp.own_face = 0
    if made.materials is not None and len(made.faces):
        unnamed = np.array([not name for name in made.material_names])[made.materials]
        stamp.own_face = int(unnamed.argmax()) if unnamed.any() else -1
