"""Binary glTF 2.0: triangles, y up, linear colours, and materials."""

import json
import struct
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.writers.polygons import Look, Polygons, triangles_of

_FLOAT, _UNSIGNED_INT = 5126, 5125
_VERTEX_DATA, _INDEX_DATA = 34962, 34963


def write_glb(mesh: Polygons, name: str, stream: BinaryIO) -> None:
    document: dict[str, Any] = {
        "asset": {"version": "2.0", "generator": "Gridhop"},
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [{"name": name}],
    }
    # The format forbids empty tables, so an empty mesh is a node alone.
    tables = _add_mesh(document, mesh, name) if len(mesh.faces) else []
    text = json.dumps(document, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 4)
    size = sum(table.nbytes for table in tables)
    total = 20 + len(text) + (8 + size if tables else 0)
    if total >= 1 << 32:
        raise GridhopError("a .glb file holds at most 4 GB; reduce the mesh, or write .ply")
    stream.write(struct.pack("<4sIII4s", b"glTF", 2, total, len(text), b"JSON") + text)
    if tables:
        stream.write(struct.pack("<I4s", size, b"BIN\0"))
        stream.writelines(table.tobytes() for table in tables)


def _add_mesh(document: dict[str, Any], mesh: Polygons, name: str) -> list[Array]:
    """One primitive for each material. They share the vertices, so the mesh stays welded."""
    attributes = {"POSITION": _y_up(mesh.vertices)}
    if mesh.normals is not None:
        attributes["NORMAL"] = _y_up(mesh.normals)
    if mesh.colors is not None:
        attributes["COLOR_0"] = np.clip(mesh.colors, 0, 1).astype("<f4")
    tables = [*attributes.values()]
    primitives: list[dict[str, Any]] = []
    materials: list[dict[str, Any]] = []
    for material, faces in mesh.by_material():
        look = mesh.looks.get(material, Look())
        # Vertex colours would multiply the material's own.
        used = {a: n for n, a in enumerate(attributes) if a != "COLOR_0" or look.color is None}
        primitives.append({"attributes": used, "indices": len(tables), "material": len(materials)})
        materials.append(_material(material or name, look))
        tables.append(triangles_of(faces).astype("<u4").ravel())
    if extensions := {key for each in materials for key in each.get("extensions", ())}:
        document["extensionsUsed"] = sorted(extensions)
    document["nodes"][0]["mesh"] = 0
    document.update(meshes=[{"name": name, "primitives": primitives}], materials=materials)
    document.update(_layout(tables))
    return tables


def _material(name: str, look: Look) -> dict[str, Any]:
    """Even the plain one is written: without a material, a mesh is shown as rough metal."""
    surface = {
        "baseColorFactor": _shares([*(look.color or (1, 1, 1))[:3], look.alpha]),
        "metallicFactor": _shares(look.metallic),
        "roughnessFactor": _shares(look.roughness),
    }
    material: dict[str, Any] = {"name": name, "pbrMetallicRoughness": surface}
    extensions = {}
    if look.alpha < 1:
        material["alphaMode"] = "BLEND"
    if (strength := max(look.emission)) > 0:
        material["emissiveFactor"] = _shares(np.divide(look.emission, max(strength, 1)))
    if strength > 1:
        extensions["KHR_materials_emissive_strength"] = {"emissiveStrength": float(strength)}
    if look.transmission:
        share = _shares(look.transmission)
        extensions["KHR_materials_transmission"] = {"transmissionFactor": share}
    if look.ior != Look.ior:
        extensions["KHR_materials_ior"] = {"ior": max(float(look.ior), 1)}
    return material | ({"extensions": extensions} if extensions else {})


def _shares(values: ArrayLike) -> Any:
    return np.clip(np.asarray(values, float), 0, 1).tolist()


def _layout(tables: list[Array]) -> dict[str, Any]:
    """Where each table lies in the one buffer. The first holds the positions."""
    views, offset = [], 0
    accessors: list[dict[str, Any]] = []
    for number, table in enumerate(tables):
        target, component, kind = (
            (_VERTEX_DATA, _FLOAT, "VEC3")
            if table.ndim == 2
            else (_INDEX_DATA, _UNSIGNED_INT, "SCALAR")
        )
        views.append(
            {"buffer": 0, "byteOffset": offset, "byteLength": table.nbytes, "target": target}
        )
        accessors.append(
            {"bufferView": number, "componentType": component, "count": len(table), "type": kind}
        )
        offset += table.nbytes
    accessors[0] |= {"min": tables[0].min(axis=0).tolist(), "max": tables[0].max(axis=0).tolist()}
    return {"accessors": accessors, "bufferViews": views, "buffers": [{"byteLength": offset}]}


def _y_up(vectors: Array) -> Array:
    return np.asarray(vectors[:, [0, 2, 1]] * np.array([1, 1, -1], "f4"), "<f4")
