"""3MF: a zip of XML, in millimetres, with sRGB colours by the materials extension."""

import zipfile
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from gridhop.srgb import srgb_bytes
from gridhop.writers.digits import lines
from gridhop.writers.polygons import Look, Polygons, plain_name, triangles_of

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"
_MODEL = "3D/3dmodel.model"
_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_PACKAGE}/content-types">'
    '<Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Default Extension="model" '
    'ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/></Types>',
    "_rels/.rels": f'<Relationships xmlns="{_PACKAGE}/relationships">'
    f'<Relationship Id="model" Target="/{_MODEL}" Type="{_SCHEMAS}/2013/01/3dmodel"/>'
    "</Relationships>",
}
# By name, as the reference reader knows no numbered ones.
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&apos;"})
_GREY = (0.8, 0.8, 0.8)
_ZIP64_FACES = 10_000_000  # whose text may pass 2 GB; below, keep to what every slicer reads


def write_3mf(mesh: Polygons, name: str, stream: BinaryIO) -> None:
    parts = {part: iter([(_XML + text).encode()]) for part, text in _PARTS.items()}
    huge = len(triangles_of(mesh.faces)) > _ZIP64_FACES
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for part, chunks in {**parts, _MODEL: _model(mesh, name)}.items():
            # Opened by name, a part has no date: the same mesh gives the same bytes.
            with archive.open(part, "w", force_zip64=huge and part == _MODEL) as entry:
                entry.writelines(chunks)


def _model(mesh: Polygons, name: str) -> Iterator[bytes]:
    yield (
        f'{_XML}<model unit="millimeter" xmlns="{_SCHEMAS}/core/2015/02" '
        f'xmlns:m="{_SCHEMAS}/material/2015/02">\n'
        '<metadata name="Application">Gridhop</metadata>\n<resources>\n'
    ).encode()
    if len(mesh.faces):  # the format has no empty object
        yield from _object(mesh, name)
    item = '<item objectid="1"/>' if len(mesh.faces) else ""
    yield f"</resources>\n<build>{item}</build>\n</model>\n".encode()


def _object(mesh: Polygons, name: str) -> Iterator[bytes]:
    triangles = triangles_of(mesh.faces)
    columns, default, painted = [*triangles.T], "", ""
    if mesh.colors is not None:
        codes = srgb_bytes(mesh.colors) @ np.array([1 << 16, 1 << 8, 1])
        palette, choice = np.unique(codes, return_inverse=True)
        nibbles = palette[:, None] >> np.arange(20, -1, -4) & 15
        digits = np.frombuffer(b"0123456789ABCDEF", np.uint8)[nibbles]
        yield b'<m:colorgroup id="2">\n'
        yield from lines('<m:color color="#{}"/>\n', [digits])
        yield b"</m:colorgroup>\n"
        columns += [*choice[triangles].T]
        default, painted = ' pid="2" pindex="0"', ' pid="2" p1="{}" p2="{}" p3="{}"'
    elif mesh.materials is not None:  # a triangle has colours or a material, and not both
        yield b'<basematerials id="2">\n'
        for material in mesh.material_names:
            color = srgb_bytes((mesh.looks.get(material, Look()).color or _GREY)[:3])
            label = plain_name(material or name).translate(_ESCAPES)
            code = color.tobytes().hex().upper()
            yield f'<base name="{label}" displaycolor="#{code}"/>\n'.encode()
        yield b"</basematerials>\n"
        columns.append(mesh.materials.repeat(mesh.faces.shape[1] - 2))
        default, painted = ' pid="2" pindex="0"', ' pid="2" p1="{}"'
    yield f'<object id="1" type="model" name="{name.translate(_ESCAPES)}"{default}>\n'.encode()
    yield b"<mesh>\n<vertices>\n"
    yield from lines('<vertex x="{}" y="{}" z="{}"/>\n', [*mesh.vertices.T])
    yield b"</vertices>\n<triangles>\n"
    yield from lines('<triangle v1="{}" v2="{}" v3="{}"' + painted + "/>\n", columns)
    yield b"</triangles>\n</mesh>\n</object>\n"
