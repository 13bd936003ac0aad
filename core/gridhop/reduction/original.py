"""The mesh to reduce, with what is needed to measure against it."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, gather, spans
from gridhop.errors import GridhopError
from gridhop.reduction import deviation
from gridhop.reduction.deviation import Marks, Sheet
from gridhop.reduction.soundness import ends_of, twins_of
from gridhop.srgb import srgb
from gridhop.steps import Steps

_FAINT = 0.03  # a change of colour that is not worth noting
_PIECE = 65_536


class Solid(NamedTuple):
    vertices: Array  # (V, 3)
    faces: Array  # (F, 3)
    colors: Array | None = None  # (V, 3)
    normals: Array | None = None  # (V, 3)
    materials: Array | None = None  # (F,)


class Original(NamedTuple):
    solid: Solid
    sheet: Sheet
    marks: Marks  # at the vertices
    areas: Array  # (V,): each vertex's share of the surface
    edges: Array  # (2, E)
    rows: Array  # (V, k): colours and then normals, where there are any
    shades: Array | None  # (V, 3): sRGB
    contrast: Array  # (V,): the largest change of colour along an edge; 1 on a material's border
    materials: Array  # (F,)
    border: int  # the number of edges between materials
    spacing: float  # a typical edge's length

    def unpack(self, vertices: Array, faces: Array, rows: Array, materials: Array) -> Solid:
        colors = normals = None
        if self.solid.colors is not None:
            colors = rows[:, :3].clip(0, 1)
        if self.solid.normals is not None:
            normals = np.where(rows[:, -3:].any(axis=1, keepdims=True), rows[:, -3:], np.float32(1))
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        named = self.solid.materials is not None
        return Solid(vertices, faces, colors, normals, materials if named else None)


def original_of(solid: Solid) -> Steps[Original]:
    vertices, faces = solid.vertices, np.ascontiguousarray(solid.faces, np.int32)
    twins = yield from twins_of(faces)
    if (twins < 0).any() or not np.isfinite(vertices).all():
        raise GridhopError("reduce: the mesh is not a solid (each edge needs exactly two faces)")
    sheet = yield from deviation.sheet_of(vertices, faces, twins)
    count, given = len(vertices), [r for r in (solid.colors, solid.normals) if r is not None]
    materials = np.zeros(len(faces), np.int32) if solid.materials is None else solid.materials
    shades = None if solid.colors is None else np.empty((count, 3), np.float32)
    if shades is not None:
        for span in spans(count, _PIECE):
            shades[span] = srgb(given[0][span])
            yield None
    holders, contrast = np.zeros(count, np.intp), np.zeros(count, np.float32)
    areas, edges, border = np.zeros(count, np.float32), [], 0
    for span in spans(len(faces), _PIECE):
        holders[faces[span].T] = np.arange(span.start, span.stop)
        areas += np.bincount(faces[span].ravel(), sheet.areas[span].repeat(3) / 3, count)
        ends = np.stack(ends_of(faces[span]))
        once = np.flatnonzero(ends[0] < ends[1])
        edges.append(ends := ends[:, once])
        halves = once + 3 * span.start
        change = 1.0 * (
            gather(materials, halves // 3) != gather(materials, gather(twins, halves) // 3)
        )
        border += int(change.sum())
        if shades is not None:
            r, g, b = abs(np.subtract(*gather(shades, ends))).T
            change = np.maximum(np.maximum(change, r), np.maximum(g, b))
        order = np.flatnonzero(change > _FAINT)
        order = order[np.argsort(change[order])]  # the last to be written is the largest
        for end in ends[:, order]:
            contrast[end] = np.maximum(contrast[end], change[order])
        yield None
    rows = np.hstack([np.empty((count, 0)), *given], dtype=np.float32)
    marks = Marks(vertices, holders, sheet.normals(holders))
    spacing = float(sheet.sides[:: len(faces) // 10_000 + 1].mean())
    joined = np.hstack(edges)
    return Original(
        solid, sheet, marks, areas, joined, rows, shades, contrast, materials, border, spacing
    )
