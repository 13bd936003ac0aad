"""The formats that are a header and tables: binary STL, OBJ and binary PLY."""

import re
import struct
import unicodedata
from typing import Any, BinaryIO

import numpy as np

from gridhop.files.colors import srgb, srgb_bytes
from gridhop.files.digits import lines
from gridhop.mesh import Mesh

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_FACETS_AT_ONCE = 32_768


def write_stl(mesh: Mesh, name: str, stream: BinaryIO) -> None:
    triangles = mesh.triangles()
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


def write_obj(mesh: Mesh, name: str, stream: BinaryIO) -> None:
    name = re.sub(r"[#\\]", "_", name)  # these start a comment, and continue a line
    stream.write(f"# Gridhop\no {name}\n".encode())
    columns = [*mesh.vertices.T]
    if mesh.colors is not None:
        columns += [*srgb(mesh.colors).astype(float).round(4).T]
    stream.writelines(lines("v" + " {}" * len(columns) + "\n", columns))
    corners, corner = [*(mesh.faces + 1).T], " {}"
    if mesh.normals is not None:
        stream.writelines(lines("vn {} {} {}\n", [*mesh.normals.T]))
        corners, corner = [column for column in corners for _ in range(2)], " {}//{}"
    stream.writelines(lines("f" + corner * mesh.faces.shape[1] + "\n", corners))


def write_ply(mesh: Mesh, name: str, stream: BinaryIO) -> None:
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
