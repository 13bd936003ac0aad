"""Meshes as shapes, against geometry and libigl."""

import pickle
from math import pi
from pathlib import Path

import numpy as np
import pytest

import gridhop as gh
from gridhop.surfaces import solid
from solid import assert_same, assert_solid

SHARED = Path(__file__).parents[3] / "shared" / "data" / "meshes"
CUBE = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], float)
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
POINTS = np.random.default_rng(0).uniform(-1.6, 1.6, (1500, 3))


def meshed(shape, resolution=32, **options):
    return gh.polygonize(shape, resolution, **{"backend": "numpy"} | options)


def cubes(*corners):
    return np.concatenate(corners), np.concatenate([QUADS + 8 * i for i in range(len(corners))])


@pytest.fixture(scope="module")
def ring():
    mesh = meshed(gh.torus(1, 0.4).rotate(25, "x"), 28)
    return mesh.vertices.astype(float), mesh.faces.astype(np.int64)


def test_the_field_is_the_exact_distance_whatever_the_batch(ring):
    igl, shape = pytest.importorskip("igl"), gh.from_mesh(*ring)
    gaps = np.sqrt(igl.point_mesh_squared_distance(POINTS, *ring)[0])
    values = shape(POINTS)
    signs = np.where(igl.winding_number(*ring, POINTS) > 0.5, -1, 1)
    np.testing.assert_allclose(values, signs * gaps, atol=2e-6)
    np.testing.assert_array_equal(np.concatenate([shape(p) for p in np.split(POINTS, 50)]), values)


def damaged_cubes():
    loose = CUBE[QUADS].reshape(-1, 3), np.arange(24).reshape(6, 4)
    noise = np.random.default_rng(1).uniform(-1, 1, (24, 3))
    return {
        "quads": (CUBE, QUADS),
        "lists": (CUBE.tolist(), [*QUADS[1:].tolist(), [0, 1, 3], [0, 3, 2]]),
        "inside out": (CUBE, QUADS[:, ::-1]),
        "two faces flipped": (CUBE, np.vstack([QUADS[:2, ::-1], QUADS[2:]])),
        "a face twice": (CUBE, np.vstack([QUADS, QUADS[:1]])),
        "double sided": (CUBE, np.vstack([QUADS, QUADS[:, [0, 3, 2, 1]]])),
        "unwelded": loose,
        "nearly welded": (loose[0] + 1e-6 * noise, loose[1]),
        "degenerate": (CUBE, np.vstack([QUADS, [[0, 0, 0, 0], [0, 7, 7, 0]]])),
        "stray vertex": (np.vstack([CUBE, [[np.nan, 99, 0]]]), QUADS),
        "one within": cubes(CUBE, CUBE / 2),
        "twice over": cubes(CUBE, CUBE),
        "touching halves": cubes(*(CUBE * (0.5, 1, 1) + (x, 0, 0) for x in (-0.5, 0.5))),
        "one mirrored": cubes(*(CUBE * (0.7 * x, 1, 1) + (0.3 * x, 0, 0) for x in (-1, 1))),
        "overlapping": cubes(*(CUBE * (0.7, 1, 1) + (x, 0, 0) for x in (-0.3, 0.3))),
    }


@pytest.mark.parametrize("name", damaged_cubes())
def test_a_damaged_cube_is_a_cube(name):
    points = np.vstack([POINTS, POINTS * (0, 1, 1)])
    found = gh.from_mesh(*damaged_cubes()[name])(points)
    np.testing.assert_allclose(found, gh.box(2)(points), atol=1e-4)


def test_buried_faces_are_cut_at_the_crease():
    manifold3d, igl = pytest.importorskip("manifold3d"), pytest.importorskip("igl")
    a = manifold3d.Manifold.cube((2, 2, 2), True)
    b = manifold3d.Manifold.cylinder(3, 0.3, 0.5, 12, True).rotate((20, 35, 0))
    (v, f), (w, g), union = (
        (np.array(m.vert_properties, float), np.array(m.tri_verts, np.int64))
        for m in (a.to_mesh(), b.to_mesh(), (a + b).to_mesh())
    )
    values = gh.from_mesh(np.vstack([v, w]), np.vstack([f, g + len(v)]))(POINTS)
    gaps = np.sqrt(igl.point_mesh_squared_distance(POINTS, *union)[0])
    np.testing.assert_allclose(abs(values), gaps, atol=0.006)


def test_holes_close_where_the_winding_number_is_a_half(ring):
    igl, (vertices, faces) = pytest.importorskip("igl"), ring
    middles = vertices[faces].mean(axis=1)
    faces = faces[(middles[:, 0] < 1.1) & (np.arange(len(faces)) % 50 > 0)]
    shape, winding = gh.from_mesh(vertices, faces), igl.winding_number(vertices, faces, POINTS)
    sure = abs(winding - 0.5) > 0.01
    np.testing.assert_array_equal((shape(POINTS) < 0)[sure], (winding > 0.5)[sure])
    found = assert_solid(meshed(shape))
    assert (found.components, found.genus) == (1, 1)


def test_an_open_box_gets_a_flat_lid_and_can_be_hollowed():
    box = gh.from_mesh(CUBE, QUADS[:5])
    assert abs(meshed(box).vertices).max() == pytest.approx(1, abs=0.003)
    found = assert_solid(meshed(box.modify(gh.shell(0.3)), 24, style="sharp"))
    assert (found.components, found.volume) == (2, pytest.approx(8 - 1.4**3, rel=0.02))


def test_loose_triangles_with_cracks_are_one_solid(ring):
    corners = ring[0][ring[1]]
    corners += 0.01 * (corners.mean(axis=1, keepdims=True) - corners)
    shape = gh.from_mesh(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3))
    clear = abs(gh.from_mesh(*ring)(POINTS)) > 0.02
    np.testing.assert_array_equal(shape(POINTS[clear]) < 0, gh.from_mesh(*ring)(POINTS[clear]) < 0)


def test_a_cavity_stays():
    vertices, faces = cubes(CUBE, CUBE * (-0.5, 0.5, 0.5))
    np.testing.assert_allclose(gh.from_mesh(vertices, faces)([(0, 0, 0), (0.7, 0, 0)]), [0.5, -0.2])


def test_the_sharp_style_recovers_edges():
    mesh = meshed(gh.from_mesh(CUBE, QUADS, rotation=(20, 30, 0)), style="sharp")
    assert assert_solid(mesh).volume == pytest.approx(8, rel=0.002)


def test_a_mesh_far_from_the_origin_keeps_its_precision():
    far = np.array([4e6, -7e5, 300])
    shape = gh.from_mesh(CUBE + far, QUADS)
    np.testing.assert_allclose(shape(POINTS + far), gh.box(2)(POINTS), atol=1e-5)
    assert_same(meshed(shape.translate(-far)), meshed(gh.from_mesh(CUBE, QUADS)))


def test_it_blends_cuts_and_takes_modifiers_as_a_box_does():
    def model(box):
        body = gh.union(box, gh.sphere(0.8).translate((1.2, 0, 0)), blend=0.4)
        return (body - box.scale(0.4).translate((0, 0, 1))).modify(gh.twist(15), gh.mirror())

    ours, theirs = (assert_solid(meshed(model(b))) for b in (gh.from_mesh(CUBE, QUADS), gh.box(2)))
    assert ours.volume == pytest.approx(theirs.volume, rel=0.005)


def test_a_sheet_needs_a_thickness():
    with pytest.raises(gh.GridhopError, match="sheet.*needs a thickness"):
        meshed(gh.from_mesh(CUBE, QUADS[:1]))
    plate = meshed(gh.from_mesh(CUBE, QUADS[:1], thickness=0.2), 48)
    assert assert_solid(plate).volume == pytest.approx(0.8 + 0.04 * pi + 0.004 / 3 * pi, rel=0.02)


def test_a_sheet_beside_a_solid_is_not_dropped_in_silence():
    vertices, faces = cubes(CUBE, CUBE + (4, 0, 0))
    with pytest.warns(gh.GridhopWarning, match="14% of the mesh is a sheet"):
        assert assert_solid(meshed(gh.from_mesh(vertices, faces[:7]))).components == 1


def test_vertex_colours_are_kept_unless_it_is_painted():
    shape = gh.from_mesh(CUBE, QUADS, colors=(CUBE + 1) / 2).translate((5, 0, 0))
    mesh = meshed(shape, 16)
    np.testing.assert_allclose(mesh.colors, (mesh.vertices - (4, -1, -1)) / 2, atol=0.02)
    assert (meshed(shape.paint((1, 0, 0)), 16).colors == (1, 0, 0)).all()


def test_a_move_or_an_equal_mesh_prepares_nothing_again(ring, monkeypatch):
    gh.from_mesh(*ring)(POINTS[:1])
    monkeypatch.setattr(solid, "_prepare", None)
    again = pickle.loads(pickle.dumps(gh.from_mesh(*ring)))
    assert again == gh.from_mesh(*ring)
    assert_solid(meshed(again.rotate(10).translate((1, 0, 0)), 16))


@pytest.mark.parametrize("name", ["quads", "touching halves", "open"])
def test_numba_agrees(name):
    pytest.importorskip("numba")
    shape = gh.from_mesh(*damaged_cubes().get(name, (CUBE, QUADS[:5]))).rotate(20, (1, 2, 3))
    ours, theirs = (assert_solid(meshed(shape, 24, backend=name)) for name in ("numpy", "numba"))
    assert ours.volume == pytest.approx(theirs.volume, rel=1e-5)


@pytest.mark.parametrize(
    ("vertices", "faces", "message"),
    [
        (CUBE, [], "no faces"),
        (CUBE[:, :2], QUADS, r"\(V, 3\)"),
        (CUBE, QUADS + 1, "outside 0 to 7"),
        (CUBE, QUADS * 1.0, "integers"),
        (CUBE, QUADS.ravel(), r"\(F, 3\)"),
        (CUBE * np.nan, QUADS, "NaN"),
        (CUBE * 0, QUADS, "no area"),
        ("cube.stl", QUADS, "array of numbers"),
    ],
)
def test_bad_arrays_are_named(vertices, faces, message):
    with pytest.raises(gh.GridhopError, match=message):
        gh.from_mesh(vertices, faces)


def test_the_memory_limit_holds(monkeypatch):
    monkeypatch.setenv("GRIDHOP_MEMORY_GB", "0.000001")
    with pytest.raises(gh.GridhopError, match="a mesh of 12 triangles would need"):
        gh.from_mesh(CUBE * 1.234, QUADS)(POINTS)


@pytest.mark.parametrize("ending", [".stl", ".obj", ".ply", ".glb"])
def test_our_own_files_open_as_they_were(tmp_path, ending):
    pytest.importorskip("trimesh")
    shape, path = (
        gh.box((1, 2, 3), color=(0.2, 0.5, 1), location=(1, 2, 3)),
        tmp_path / f"a{ending}",
    )
    meshed(shape, 16, style="sharp").save(path)
    loaded = gh.load(path)
    np.testing.assert_allclose(loaded(POINTS + 2), shape(POINTS + 2), atol=0.02)
    if ending != ".stl":
        np.testing.assert_allclose(meshed(loaded, 8).colors.mean(axis=0), (0.2, 0.5, 1), atol=0.01)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 5])
    with pytest.raises(gh.GridhopError, match=path.name):
        gh.load(path)
    path.write_bytes(b"")
    with pytest.raises(gh.GridhopError, match="empty"):
        gh.load(path)


@pytest.mark.parametrize("kind", ["obj", "stl", "ply"])
def test_text_files_open_as_people_save_them(tmp_path, kind):
    box, path = pytest.importorskip("trimesh").creation.box((2, 2, 2)), tmp_path / f"a.{kind}"
    text = {
        "obj": "# größe\n" + box.export(file_type="obj"),
        "stl": box.export(file_type="stl_ascii").replace("solid", "solid größe", 1),
        "ply": box.export(None, "ply", encoding="ascii").decode().replace("comment", "comment ö"),
    }[kind]
    text = text.replace("\nv ", "\n  v\t", 3).replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        path.write_bytes(text.encode(encoding))
        np.testing.assert_allclose(gh.load(path)(POINTS), gh.box(2)(POINTS), atol=1e-5)
    if kind == "obj":  # which does not say how long it is
        path.write_text(text.rstrip()[:-2], "utf-8")
        with pytest.warns(gh.GridhopWarning, match="cut short"):
            gh.load(path)
    else:
        path.write_bytes(text.encode()[:-40])
        with pytest.raises(gh.GridhopError, match="cut short"):
            gh.load(path)


def test_a_scene_keeps_the_mesh(tmp_path):
    shape = gh.from_mesh(CUBE, QUADS, colors=(CUBE + 1) / 2, thickness=0.1) | gh.sphere()
    gh.save(shape, tmp_path / "scene.json")
    assert gh.load(tmp_path / "scene.json") == shape


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the third-party meshes")
@pytest.mark.parametrize(
    ("name", "volume", "genus"),
    [("spot_low_resolution.obj", 0.6797, 0), ("featuretype.STL", 11.628, 9), ("teapot.stl", 0, 0)],
)
def test_real_meshes_give_solids(name, volume, genus):
    pytest.importorskip("trimesh")
    found = assert_solid(meshed(gh.load(SHARED / name), 80))
    if volume:
        assert (found.volume, found.genus) == (pytest.approx(volume, rel=0.01), genus)
