import numpy as np
import pytest

import gridhop as gh
from gridhop.backends.edges import edges_of
from gridhop.meshing.edges import on_rim


def meshes():
    shape = gh.torus() | gh.box()
    for style in ("triangles", "quads"):
        faces = gh.polygonize(shape, 56, style=style, backend="numpy").faces
        yield faces
        yield faces[::3]  # open
    random = np.random.default_rng(0)
    yield np.argsort(random.random((3000, 60)))[:, :3].astype(np.int32) * 16  # all in one slot
    rim = np.arange(1, 2001, dtype=np.int32)
    yield np.column_stack([0 * rim, rim, np.roll(rim, 1)])
    yield np.empty((0, 3), np.int32)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_each_side_names_its_edge_and_no_edge_is_repeated(backend):
    pytest.importorskip(backend)
    for faces in meshes():
        ends, of_corners = edges_of(faces, faces.max(initial=0) + 1, backend)
        sides = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1), axis=-1)
        assert np.array_equal(ends[of_corners], sides)
        assert len(ends) == len(np.unique(sides.reshape(-1, 2), axis=0))
        assert ends.dtype == of_corners.dtype == np.int32


def test_the_rim_is_found_without_the_edges():
    for style in ("triangles", "quads"):
        mesh = gh.polygonize(gh.torus() | gh.box(), 56, style=style)
        count, draws = len(mesh.vertices), np.random.default_rng(0).random(len(mesh.faces))
        for faces in (mesh.faces[draws < share] for share in (0, 0.5, 0.95, 1)):
            ends, of_corners = edges_of(faces, count, "numpy")
            wanted = np.unique(ends[np.bincount(of_corners.ravel()) == 1])
            assert np.array_equal(np.flatnonzero(on_rim(faces, count)), wanted)
