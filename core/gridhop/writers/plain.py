"""The formats that are a header and tables: binary STL, OBJ and binary PLY."""

import re
import struct
import unicodedata
from typing import Any, BinaryIO

import numpy as np

from gridhop.srgb import srgb, srgb_bytes
from gridhop.writers.digits import lines
from gridhop.writers.polygons import Polygons, plain_name, triangles_of

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_FACETS_AT_ONCE = 32_768


def write_stl(mesh: Polygons, name: str, stream: BinaryIO) -> None:
    triangles = triangles_of(mesh.faces)
    # A header that began with "solid" would be taken for the text form.
    stream.write(struct.pack("<80sI", f"Gridhop {_ascii(name):.70}".encode(), len(triangles)))
    for start in range(0, len(triangles), _FACETS_AT_ONCE):
        corners = mesh.vertices.take(triangles[start : start + _FACETS_AT_ONCE], axis=0)
        sides = np.subtract(corners[:, 1:], corners[:, :1], dtype=float)
        normals = np.cross(sides[:, 0], sides[:, 1])
        lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
        facets = np.zeros(len(corners), _FACET)
        facets["normal"], facets["corners"] = normals / (lengths + (lengths == 0))[:, None], corners
        stream.write(facets.tobytes())


def write_obj(mesh: Polygons, name: str, stream: BinaryIO) -> None:
    stream.write(f"# Gridhop\no {_obj_name(name)}\n".encode())
    columns = [*mesh.vertices.T]
    if mesh.colors is not None:
        columns += [*srgb(mesh.colors).astype(float).round(4).T]
    stream.writelines(lines("v" + " {}" * len(columns) + "\n", columns))
    if mesh.normals is not None:
        stream.writelines(lines("vn {} {} {}\n", [*mesh.normals.T]))
    corner = " {}" if mesh.normals is None else " {}//{}"
    for material, faces in mesh.by_material():
        if mesh.materials is not None:
            stream.write(f"usemtl {_obj_name(plain_name(material or name))}\n".encode())
        columns = [column for column in (faces + 1).T for _ in range(corner.count("{}"))]
        stream.writelines(lines("f" + corner * faces.shape[1] + "\n", columns))


def _obj_name(name: str) -> str:
    return re.sub(r"[#\\]", "_", name)  # these start a comment, and continue a line


def write_ply(mesh: Polygons, name: str, stream: BinaryIO) -> None:
    tables: list[tuple[str, str, Any]] = [("x y z", "float", mesh.vertices)]
    if mesh.normals is not None:
        tables.append(("nx ny nz", "float", mesh.normals))
    if mesh.colors is not None:
        tables.append(("red green blue", "uchar", srgb_bytes(mesh.colors)))
    types = {"float": "<f4", "uchar": "u1"}
    vertices = np.empty(len(mesh.vertices), [(names, types[kind], 3) for names, kind, _ in tables])
    for names, _, values in tables:
        vertices[names] = values
    sides = mesh.faces.shape[1]
    faces = np.empty(len(mesh.faces), [("sides", "u1"), ("corners", "<i4", sides)])
    faces["sides"], faces["corners"] = sides, mesh.faces
    header = [
        "ply",
        "format binary_little_endian 1.0",
        # Some readers look for the header's last word anywhere, even in a comment.
        f"comment Gridhop {_ascii(name).replace('end_header', 'end-header')}",
        f"element vertex {len(vertices)}",
        *(f"property {kind} {each}" for names, kind, _ in tables for each in names.split()),
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    stream.writelines(["\n".join(header).encode(), vertices.tobytes(), faces.tobytes()])


def _ascii(name: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "".join(c if c.isascii() else "_" for c in letters)
