"""Vertex normals from the field."""

import numpy as np

from gridhop.arrays import Array
from gridhop.meshing.probe import Probe
from gridhop.meshing.styles.jumps import across_jumps, jumping_nodes
from gridhop.steps import Steps


def field_normals(probe: Probe, vertices: Array, faces: Array, cells: Array) -> Steps[Array]:
    """(V, 3), of unit length."""
    gradients = (yield from probe.gradients(vertices.T, cells, strays=True))[1:]
    if len(jumping_nodes(probe)):
        gradients[:, (yield from across_jumps(probe, vertices.T, cells, gradients))] = 0
    normals = gradients.T.astype(float, order="C")
    outward = probe.grid.cap_normals(vertices.T).T
    capped = outward.any(axis=1)
    normals[capped] = outward[capped]
    yield None
    flat = np.count_nonzero(normals, axis=1) == 0
    if flat.any():  # the field has no direction there, but the faces do
        near = faces[flat[faces].any(axis=1)]
        corners = vertices[near].astype(float)
        areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
        summed = np.zeros_like(normals)
        np.add.at(summed, near, areas[:, None])
        normals[flat] = summed[flat]
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return np.asarray(normals / np.maximum(lengths, 1e-300), np.float32)
