"""The JSON Schema of scene files, made from the declared parameters."""

from collections.abc import Mapping
from typing import Any

from gridhop.files.scene import VERSION, keys_of
from gridhop.files.scene_writer import plain
from gridhop.files.volumes import VOLUME_OVERRIDES
from gridhop.jobs.settings import Settings
from gridhop.neural import OVERRIDES
from gridhop.shapes import MODIFIERS, SHAPES, Modifier, Param, Shape
from gridhop.shapes.declare import LARGEST, REQUIRED, Declared

Schema = dict[str, Any]


def _list_of(item: Schema, length: int | None = None) -> Schema:
    return {"type": "array", "items": item} | dict.fromkeys(
        ("minItems", "maxItems") * bool(length), length
    )


def _lines(fewest: int, most: int) -> Schema:
    line = _list_of(_list_of(_NUMBER) | {"minItems": fewest, "maxItems": most}) | {"minItems": 1}
    return {"anyOf": [line, _list_of(line)], "minItems": 1}


def _overrides(what: str, settings: Mapping[str, str]) -> Schema:
    any_form = ["string", "number", "array"]
    return {
        "overrides": {
            "description": f"What the {what}'s file does not say",
            "type": "object",
            "properties": {k: {"description": v, "type": any_form} for k, v in settings.items()},
            "additionalProperties": False,
        }
    }


_NUMBER, _TEXT = {"type": "number"}, {"type": "string"}
_BY_UNIT: dict[str, Schema] = {
    "flag": {"type": "boolean"},
    "text": _TEXT,
    "box": _list_of(_list_of(_NUMBER, 3), 2),
    "color": {
        "anyOf": [
            _TEXT | {"pattern": "^#[0-9a-fA-F]{6}$"},
            _list_of({**_NUMBER, "minimum": 0, "maximum": 1}, 3),
        ]
    },
}
_BY_NAME: dict[str, Schema] = {
    "children": _list_of({"$ref": "#/$defs/shape"}),
    "modifiers": _list_of({"$ref": "#/$defs/modifier"}),
    **{
        what: _TEXT | {"description": f"The {what}'s file, relative to the scene's folder"}
        for what in ("network", "mesh", "volume")
    },
    "text": {"anyOf": [_TEXT, _list_of(_TEXT)]},
    "paths": _lines(3, 4),
    "outlines": _lines(2, 2),
    "places": {
        "anyOf": [_list_of(_list_of(_NUMBER, 3)), _list_of(_list_of(_list_of(_NUMBER, 4), 4))]
    },
}
_EXTRAS: dict[str, Schema] = {
    "formula": {
        "file": _TEXT
        | {"description": "A file that holds the text, relative to the scene's folder"}
    },
    "neural": _overrides("network", OVERRIDES),
    "from_volume": _overrides("volume", VOLUME_OVERRIDES),
}


def schema() -> Schema:
    """Of the spelling that Gridhop writes. The reader forgives more, such as other letter case."""
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Gridhop scene",
        "type": "object",
        "properties": {
            "$schema": _TEXT,
            "version": {
                "description": "The version of the scene format",
                "enum": list(range(1, VERSION + 1)),
            },
            "mesh": {
                "description": "How to mesh the shape",
                "type": "object",
                "properties": {key: _value(p) for key, p in keys_of(Settings).items()},
                "additionalProperties": False,
            },
            "shape": {"$ref": "#/$defs/shape"},
        },
        "required": ["shape"],
        "additionalProperties": False,
        "$defs": {"shape": _family(Shape, SHAPES), "modifier": _family(Modifier, MODIFIERS)},
    }


def _family(base: type[Declared], kinds: Mapping[str, type[Declared]]) -> Schema:
    common = {key: _value(p) for key, p in keys_of(base).items()}
    return {
        "type": "object",
        "properties": {"type": {"enum": sorted(kinds)}, **common},
        "required": ["type"],
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}}, "then": _kind(kinds[name], common)}
            for name in sorted(kinds)
        ],
        "unevaluatedProperties": False,
    }


def _kind(kind: type[Declared], common: Schema) -> Schema:
    own = {key: p for key, p in keys_of(kind).items() if key not in common}
    required = [key for key, p in own.items() if p.default is REQUIRED]
    return {
        "description": str(kind.__doc__).splitlines()[0],
        "properties": {key: _value(p) for key, p in own.items()} | _EXTRAS.get(kind.kind, {}),
        **({"required": required} if required else {}),
    }


def _value(declared: Param) -> Schema:
    found: Schema = {"description": declared.help + ", in degrees" * (declared.unit == "angle")}
    if declared.default not in (REQUIRED, None):
        found["default"] = plain(declared.default)
    if declared.choices:
        return found | {"enum": list(declared.choices)}
    if not declared.is_numeric and declared.unit != "count":
        return found | _BY_NAME.get(declared.name, _BY_UNIT.get(declared.unit, {}))
    number: Schema = {"type": "integer" if declared.unit == "count" else "number"}
    if declared.minimum > -LARGEST:
        excluded = declared.nonzero and declared.minimum == 0
        number["exclusiveMinimum" if excluded else "minimum"] = plain(declared.minimum)
    if declared.maximum < LARGEST:
        number["maximum"] = plain(declared.maximum)
    if declared.nonzero and declared.minimum < 0:
        number["not"] = {"const": 0}
    if declared.size == 1:
        return found | number
    return found | {"anyOf": [number, _list_of(number, declared.size)]}
