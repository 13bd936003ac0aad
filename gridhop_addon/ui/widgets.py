"""Icons, and the pieces that several panels draw."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import bpy
from bpy.types import Object, UILayout

from gridhop.host import Param

from ..live import remeshing
from ..model import declared, tree

_ICONS = {
    "GROUP": "FILE_FOLDER", "SPHERE": "MESH_UVSPHERE", "BOX": "MESH_CUBE",
    "CYLINDER": "MESH_CYLINDER", "CONE": "MESH_CONE", "TORUS": "MESH_TORUS",
    "CAPSULE": "MESH_CAPSULE", "ROUND_CONE": "BONE_DATA", "ELLIPSOID": "META_ELLIPSOID",
    "PRISM": "SEQ_CHROMA_SCOPE", "PYRAMID": "CONE", "OCTAHEDRON": "KEYFRAME",
    "HALF_SPACE": "MESH_PLANE", "GYROID": "MOD_LATTICE", "TUBE": "CURVE_BEZCURVE",
    "EXTRUDE": "MOD_SOLIDIFY", "REVOLVE": "MOD_SCREW", "FORMULA": "DRIVER_TRANSFORM",
    "NEURAL": "NODETREE", "FROM_MESH": "MESH_MONKEY", "FROM_VOLUME": "VOLUME_DATA",
    "SCHWARZ_P": "LIGHTPROBE_VOLUME", "DIAMOND": "MESH_ICOSPHERE", "STRUTS": "MOD_WIREFRAME",
    "INFILL": "MOD_LATTICE", "CURVE_ARRAY": "MOD_CURVE", "SCATTER": "OUTLINER_OB_POINTCLOUD",
    "MIRROR": "MOD_MIRROR", "LINEAR_ARRAY": "MOD_ARRAY", "RADIAL_ARRAY": "PIVOT_INDIVIDUAL",
    "SHELL": "MOD_THICKNESS", "OFFSET": "MOD_OFFSET", "NOISE": "MOD_NOISE",
    "ELONGATE": "MOD_LENGTH", "TWIST": "MOD_SCREW", "BEND": "MOD_SIMPLEDEFORM",
    "TAPER": "MOD_SHRINKWRAP",
    "UNION": "ADD", "SUBTRACT": "REMOVE", "INTERSECT": "SELECT_INTERSECT",
    "PAINT": "BRUSH_DATA", "EMBOSS": "TRIA_UP_BAR", "ENGRAVE": "TRIA_DOWN_BAR",
    "GROOVE": "MOD_EDGESPLIT",
}  # fmt: skip


def icon(name: str) -> Any:
    return _ICONS.get(name, "MESH_DATA")


class Panel(bpy.types.Panel):
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "Gridhop"


def fields(layout: UILayout, holder: Any, params: Iterable[Param]) -> None:
    for p in declared.plain(params):
        if p.default is not None:
            row = layout.row() if p.unit == "choice" else layout
            row.prop(holder, p.name, expand=_fit_in_a_row(p.choices))
            continue
        used = getattr(holder, f"use_{p.name}")
        if p.unit == "box":
            layout.prop(holder, f"use_{p.name}")
            for end in ("low", "high") if used else ():
                layout.prop(holder, f"{p.name}_{end}")
            continue
        line = layout.row(heading=declared.title(p.name), align=True)
        row = line.row(align=True)
        row.use_property_decorate = False
        row.prop(holder, f"use_{p.name}", text="")
        value = row.row(align=True)
        value.active = used
        value.prop(holder, p.name, text="")
        if layout.use_property_decorate:
            row.prop_decorator(holder, p.name)


def _fit_in_a_row(choices: Sequence[str]) -> bool:
    """The buttons share the row evenly, so the longest word decides."""
    return 0 < len(choices) * max(map(len, choices), default=0) < 13


def paragraph(layout: Any, text: str, first_icon: str = "NONE", alert: bool = False) -> None:
    """Labels do not wrap by themselves."""
    context: Any = bpy.context
    width = (
        context.region.width / (context.preferences.system.ui_scale or 1) if context.region else 300
    )
    column = layout.column(align=True)
    column.alert, column.scale_y = alert, 0.8
    lines = textwrap.wrap(text[:1].upper() + text[1:], max(int((width - 85) / 5.9), 16))
    for number, line in enumerate(lines):
        column.label(text=line, icon="BLANK1" if number and first_icon != "NONE" else first_icon)


def error_of(obj: Object) -> str:
    """The error that this object is the cause of."""
    model = tree.model_of(obj)
    status = remeshing.statuses[model.session_uid] if model else None
    return status.error if status and status.culprit == obj.session_uid else ""
