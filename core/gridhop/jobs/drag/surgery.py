"""Taking faces from meshes, and adding to them. Faces may have any one number of corners."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridhop.arrays import Array, gather, starts_of
from gridhop.mesh import Mesh

_UNPAINTED = 0.8


def renumbered(indices: Array, count: int) -> tuple[Array, Array]:
    """Indices below `count`, numbered afresh from 0, and the index that each number stands for."""
    flat = indices.ravel().astype(np.intp)
    numbers = np.empty(count, np.int32)
    if count < 2 * len(flat):
        present = np.zeros(count, bool)
        present[flat] = True
        used = np.flatnonzero(present)
    else:  # so few of them that the others must cost nothing
        numbers[flat] = places = np.arange(len(flat), dtype=np.int32)
        used = flat[gather(numbers, flat) == places]
    numbers[used] = np.arange(len(used), dtype=np.int32)
    return gather(numbers, flat).reshape(indices.shape), used


def selected(mesh: Mesh, rows: Array) -> tuple[Mesh, Array]:
    """These faces with the vertices that they use, and the numbers that those had."""
    faces, used = renumbered(gather(mesh.faces, rows), len(mesh.vertices))
    return replace(
        mesh,
        vertices=gather(mesh.vertices, used),
        faces=faces,
        colors=None if mesh.colors is None else gather(mesh.colors, used),
        normals=None if mesh.normals is None else gather(mesh.normals, used),
        materials=None if mesh.materials is None else mesh.materials[rows],
    ), used


def joined(meshes: Sequence[Mesh]) -> Mesh:
    """Side by side, unwelded. A normal that is missing is zero."""

    def stacked(arrays: list[Array | None], missing: float) -> Array | None:
        if all(array is None for array in arrays):
            return None
        pairs = zip(arrays, meshes, strict=True)
        return np.concatenate(
            [np.full_like(m.vertices, missing) if a is None else a for a, m in pairs]
        )

    starts = starts_of(np.array([len(mesh.vertices) for mesh in meshes])).tolist()
    whole = Mesh(
        np.concatenate([mesh.vertices for mesh in meshes]),
        np.concatenate([mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]),
        stacked([mesh.colors for mesh in meshes], _UNPAINTED),
        stacked([mesh.normals for mesh in meshes], 0.0),
    )
    if all(mesh.materials is None for mesh in meshes):
        return whole
    names = tuple(dict.fromkeys(name for mesh in meshes for name in ("", *mesh.material_names)))
    materials = [
        np.zeros(len(mesh.faces), np.int32)
        if mesh.materials is None
        else np.array([names.index(name) for name in mesh.material_names], np.int32)[mesh.materials]
        for mesh in meshes
    ]
    return replace(whole, materials=np.concatenate(materials), material_names=names)


def with_vertices(mesh: Mesh, sources: Array, points: Array) -> Mesh:
    """New vertices at these points, with the colours of `sources`, and normals of zero."""
    points = points.astype(np.float32)
    colors, normals = mesh.colors, mesh.normals
    return replace(
        mesh,
        vertices=np.concatenate([mesh.vertices, points]),
        colors=None if colors is None else np.concatenate([colors, gather(colors, sources)]),
        normals=None if normals is None else np.concatenate([normals, 0 * points]),
    )


def with_faces(mesh: Mesh, faces: Array) -> Mesh:
    """Each takes its material from a face at its first corner."""
    materials = mesh.materials
    if materials is not None and len(materials) and materials.min() == materials.max():
        materials = np.full(len(materials) + len(faces), materials[0])
    elif materials is not None:
        at_vertices = np.zeros(len(mesh.vertices), materials.dtype)
        at_vertices[mesh.faces.T.astype(np.intp, order="C")] = materials
        materials = np.concatenate([materials, gather(at_vertices, faces[:, 0])])
    faces = np.concatenate([mesh.faces, faces.astype(np.int32)])
    return replace(mesh, faces=faces, materials=materials)


def centroids(vertices: Array, faces: Array) -> Array:
    total = gather(vertices, faces[:, 0])
    for corner in faces.T[1:]:
        total += gather(vertices, corner)
    return np.asarray(total / np.float32(faces.shape[1]))


def totals(labels: Array, vectors: Array, count: int) -> Array:
    """(count, 3): the sum of the vectors that have each label."""
    return np.array([np.bincount(labels, column, count) for column in vectors.T]).T


def components(first: Array, second: Array, count: int) -> Array:
    """For each of so many items, the lowest that these pairs link it with."""
    labels = np.arange(count)
    while len(first):
        a, b = labels[first], labels[second]
        labels[np.maximum(a, b)] = np.minimum(a, b)
        while not np.array_equal(jumped := labels[labels], labels):
            labels = jumped
        apart = labels[first] != labels[second]
        first, second = first[apart], second[apart]
    return labels
