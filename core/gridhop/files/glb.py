"""Binary glTF 2.0: triangles, y up, and linear colours."""

import json
import struct
from typing import Any, BinaryIO

import numpy as np

from gridhop.arrays import Array
from gridhop.errors import GridhopError
from gridhop.mesh import Mesh

_FLOAT, _UNSIGNED_INT = 5126, 5125
_VERTEX_DATA, _INDEX_DATA = 34962, 34963


def write_glb(mesh: Mesh, name: str, stream: BinaryIO) -> None:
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


def _add_mesh(document: dict[str, Any], mesh: Mesh, name: str) -> list[Array]:
    attributes = {"POSITION": _y_up(mesh.vertices)}
    if mesh.normals is not None:
        attributes["NORMAL"] = _y_up(mesh.normals)
    if mesh.colors is not None:
        attributes["COLOR_0"] = np.clip(mesh.colors, 0, 1).astype("<f4")
    tables = [*attributes.values(), mesh.triangles().astype("<u4").ravel()]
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
    numbers = {attribute: number for number, attribute in enumerate(attributes)}
    primitive = {"attributes": numbers, "indices": len(numbers), "material": 0}
    document["nodes"][0]["mesh"] = 0
    document.update(
        meshes=[{"name": name, "primitives": [primitive]}],
        # Without a material of its own, a mesh is shown as rough metal.
        materials=[{"pbrMetallicRoughness": {"metallicFactor": 0, "roughnessFactor": 0.5}}],
        accessors=accessors,
        bufferViews=views,
        buffers=[{"byteLength": offset}],
    )
    return tables


def _y_up(vectors: Array) -> Array:
    return np.asarray(vectors[:, [0, 2, 1]] * np.array([1, 1, -1], "f4"), "<f4")
