"""The core's parameter declarations as Blender properties, and their values both ways.

A parameter `p` is the property `p`. A box is `p_low` and `p_high`. One that may be left out also
has the switch `use_p`. Angles are radians in Blender and degrees in the core.
"""

import math
import zlib
from collections.abc import Callable, Iterable
from typing import Any

from bpy import props
from bpy.types import ID, PropertyGroup

from gridhop import GridhopError
from gridhop.host import Param

Update = Callable[[Any, Any], None]

_SUGGESTED = {"color": (0.8, 0.25, 0.1), "length": 0.02}  # until an optional value is given
_SOFT_COUNT = 64
_COMPUTED = ("rna_type", "active_member")


def title(name: str) -> str:
    return name.replace("_", " ").title().removeprefix("From ")


def enum_items(entries: Iterable[tuple[str, str]]) -> list[Any]:
    """Items for (name, help) pairs. A .blend stores the number, so that depends on the name alone.

    It also fits a keyframe's float exactly.
    """
    return [
        (name.upper(), title(name), text, zlib.crc32(name.encode()) & 0x7FFFFF)
        for name, text in entries
    ]


def plain(params: Iterable[Param]) -> list[Param]:
    """Those that a property can hold."""
    return [p for p in params if p.unit != "data"]


def data_param(kind: Any) -> str | None:
    """The parameter of a kind of shape or modifier that no property can hold."""
    return next((p.name for p in kind.own_params() if p.unit == "data"), None)


def properties(params: Iterable[Param], update: Update) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for p in plain(params):
        if p.default is None:
            found[f"use_{p.name}"] = props.BoolProperty(
                name=title(p.name), description=p.help, update=update
            )
        changed = _switching_on(p.name) if p.default is None else update
        if p.unit == "box":
            for end, corner in (("low", -1.0), ("high", 1.0)):
                found[f"{p.name}_{end}"] = props.FloatVectorProperty(
                    name=title(end),
                    description=p.help,
                    default=(corner,) * 3,
                    subtype="XYZ_LENGTH",
                    step=1,
                    update=changed,
                )
        else:
            found[p.name] = _property(p, name=title(p.name), description=p.help, update=changed)
    return found


def _switching_on(name: str) -> Update:
    return lambda self, _: setattr(self, f"use_{name}", True)


def _property(p: Param, **common: Any) -> Any:
    default = _SUGGESTED[p.unit] if p.default is None else _to_blender(p, p.default)
    common["default"] = default
    if p.unit == "flag":
        return props.BoolProperty(**common)
    if p.unit == "text":
        return props.StringProperty(**common)
    if p.unit == "choice":
        return props.EnumProperty(items=enum_items((c, "") for c in p.choices), **common)
    if p.unit == "color":
        return props.FloatVectorProperty(subtype="COLOR", min=0, max=1, **common)
    if p.unit == "count":
        soft = int(min(p.maximum, max(_SOFT_COUNT, 4 * p.default)))
        return props.IntProperty(min=int(p.minimum), max=int(p.maximum), soft_max=soft, **common)
    common |= {"min": p.minimum, "max": p.maximum, "precision": 3, "step": 1}
    if p.nonzero and p.minimum == 0:
        common["soft_min"] = 0.001  # so that dragging stops short of the error
    if p.size > 1:
        subtype: Any = {"length": "XYZ_LENGTH", "angle": "EULER"}.get(p.unit, "XYZ")
        return props.FloatVectorProperty(size=p.size, subtype=subtype, **common)
    if p.unit == "angle":
        common |= {"precision": 1, "step": 100}
        return props.FloatProperty(subtype="ANGLE", **common)
    return props.FloatProperty(subtype="DISTANCE" if p.unit == "length" else "NONE", **common)


def decimal(number: float) -> float:
    """A single-precision number as it was typed: 0.1, not 0.10000000149."""
    return float(f"{number:.7g}") + 0.0


def degrees(radians: float) -> float:
    return round(math.degrees(radians), 4) + 0.0


def read(holder: Any, params: Iterable[Param]) -> dict[str, Any]:
    """Arguments for the core, less those at their defaults, which it then need not check."""
    values = ((p, _read(holder, p)) for p in params if p.unit != "data")
    return {p.name: value for p, value in values if value != p.default}


def _read(holder: Any, p: Param) -> Any:
    if p.default is None and not getattr(holder, f"use_{p.name}"):
        return None
    if p.unit == "box":
        corners = getattr(holder, f"{p.name}_low"), getattr(holder, f"{p.name}_high")
        return tuple(tuple(map(decimal, corner)) for corner in corners)
    value = getattr(holder, p.name)
    if p.unit == "choice":
        return choice(value, p.name)
    if p.is_numeric or p.unit == "color":
        convert = degrees if p.unit == "angle" else decimal
        return convert(value) if isinstance(value, float) else tuple(map(convert, value))
    return value


def choice(identifier: str, name: str) -> str:
    if not identifier:  # how Blender reads a number that is not among the items
        raise GridhopError(f"this {name} is from a newer Gridhop; update Gridhop to use it")
    return identifier.lower()


def write(holder: Any, params: Iterable[Param], source: Any) -> None:
    """Defaults are stored too, so that a file does not change when a default does."""
    for p in plain(params):
        value = getattr(source, p.name)
        if value is not None and p.unit == "box":
            setattr(holder, f"{p.name}_low", value[0])
            setattr(holder, f"{p.name}_high", value[1])
        elif value is not None:
            setattr(holder, p.name, _to_blender(p, value))
        if p.default is None:
            setattr(holder, f"use_{p.name}", value is not None)


def _to_blender(p: Param, value: Any) -> Any:
    if p.unit == "angle":
        return math.radians(value) if p.size == 1 else tuple(map(math.radians, value))
    return value.upper() if p.unit == "choice" else value


def copy(source: Any, target: Any, names: Iterable[str] | None = None) -> None:
    """These properties, or all. Equal ones are not set, so that update callbacks come to rest."""
    for name in source.bl_rna.properties.keys() if names is None else names:
        if name in _COMPUTED or not (source.is_property_set(name) or target.is_property_set(name)):
            continue
        value, theirs = getattr(source, name), getattr(target, name)
        if isinstance(value, PropertyGroup):
            copy(value, theirs)
        elif source.bl_rna.properties[name].type == "COLLECTION":
            for item in value:
                copy(item, theirs.add())
        elif _comparable(value) != _comparable(theirs):
            setattr(target, name, value)


def _comparable(value: Any) -> Any:
    return value if isinstance(value, str | ID) or not hasattr(value, "__len__") else value[:]
