"""A finished mesh's edges, by the kind of code that made the mesh."""

from gridhop.arrays import Array
from gridhop.meshing import edges


def edges_of(faces: Array, vertices: int, backend: str) -> edges.Edges:
    if backend != "numba":
        return edges.number_edges(faces, vertices)
    from gridhop.backends.compiled.edges import number_edges  # Numba is optional

    return number_edges(faces, vertices)
