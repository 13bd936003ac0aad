"""What a model's mesh was made from. It is on the mesh, so that undo cannot part the two."""

import hashlib
import json
from typing import Any

import bpy
from bpy.props import BoolProperty, IntProperty, StringProperty

from gridhop import Shape
from gridhop.host import Group, Stats

from . import tree

# By id, with the shape to keep that id taken: those of the last digests, and those before them.
_texts: list[dict[int, tuple[Shape, str]]] = [{}, {}]
_SPARE = 500  # texts that may be kept beyond those in use


def properties() -> dict[str, Any]:
    return {
        "shape": StringProperty(description="Digest of the shape that this was made from"),
        "settings": StringProperty(description="Digest of the settings that it was made with"),
        "checksum": StringProperty(description="Of the mesh as it was made, to notice hand edits"),
        "lattice": StringProperty(description="Its bounds and cell size, for a drag to hold"),
        "report": StringProperty(description="How it was made, for the status line"),
        "doubts": StringProperty(description="Warnings, one on each line"),
        "advised": IntProperty(description="A resolution that would keep its thin parts, or 0"),
        "flat": BoolProperty(description="Its shading, for while it has no faces"),
        "unpainted": BoolProperty(description="It has colours only for its materials to read"),
        "own_face": IntProperty(description="A face with the model's own material, or -1"),
        "lent": StringProperty(description="Materials that have slots only for its shapes' sake"),
    }


def digest(value: object) -> str:
    """Of its repr. Only the shapes that are new since the last edit are spelled out again."""
    text = _text(value) if isinstance(value, Shape) else repr(value)
    if len(_texts[0]) > _SPARE + 2 * text.count("("):
        _texts[:] = {}, _texts[0]
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()


class _Verbatim(str):
    __slots__ = ()

    def __repr__(self) -> str:
        return self[:]


def _text(shape: Shape) -> str:
    if isinstance(shape, Group) and shape.children:
        children = tuple(_Verbatim(_text(child)) for child in shape.children)
        values = shape.changed() | {"children": children}
        return f"{shape.kind}({', '.join(f'{k}={v!r}' for k, v in values.items())})"
    known = _texts[0].get(id(shape)) or _texts[1].get(id(shape)) or (shape, repr(shape))
    _texts[0][id(shape)] = known
    return known[1]


def forget() -> None:
    """Let go of the shapes, which may hold networks and meshes."""
    _texts[:] = {}, {}


def note_lattice(mesh: bpy.types.Mesh, stats: Stats) -> None:
    # As text, because Blender's floats are single.
    lattice = [stats.cells, stats.cell_size, stats.bounds]
    tree.data(mesh).lattice = json.dumps(lattice) if stats.bounds else ""


def lattice(mesh: bpy.types.Mesh) -> Stats | None:
    if not tree.data(mesh).lattice:
        return None
    cells, size, (low, high) = json.loads(tree.data(mesh).lattice)
    return Stats(cells=tuple(cells), cell_size=size, bounds=(tuple(low), tuple(high)))
