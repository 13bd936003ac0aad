"""From Blender's units to those that a file format is read in."""

from bpy.types import Scene

_PER_METRE = {".stl": 1000.0, ".3mf": 1000.0, ".glb": 1.0, ".gltf": 1.0}
NAMES = {".stl": "mm", ".3mf": "mm", ".glb": "m", ".gltf": "m"}


def export_scale(scene: Scene | None, ending: str) -> float:
    """1 unless the artist has chosen units: most leave the default, and mean nothing by it."""
    units = scene.unit_settings
    default = units.system == "METRIC" and units.length_unit == "METERS" and units.scale_length == 1
    if default or units.system == "NONE" or ending.lower() not in _PER_METRE:
        return 1.0
    return float(f"{units.scale_length:.7g}") * _PER_METRE[ending.lower()]


def first_size(scene: Scene | None) -> float:
    """For the first shape of a model: 1, or 2 cm where the artist measures in small units."""
    units = scene.unit_settings
    small = units.length_unit in ("MILLIMETERS", "CENTIMETERS", "INCHES", "THOU")
    return float(f"{0.02 / units.scale_length:.6g}") if small and units.system != "NONE" else 1.0
