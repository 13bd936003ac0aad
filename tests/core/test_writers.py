"""Each format is read back by a library that shares no code with its writer."""

import json
import os
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import gridhop as gh
from gridhop.writers import WRITERS, Look, Polygons, write_mesh
from gridhop.writers.digits import lines
from solid import report

ORANGE = [255, 136, 0]
NAME = 'a\nv 9 9 9\r\x00\u2028end_header\n"/><x & #é球\\'


def save_mesh(mesh, path, name):
    write_mesh(Polygons(mesh.vertices, mesh.faces, mesh.colors, mesh.normals), path, name)


@pytest.fixture(scope="module")
def trimesh():
    return pytest.importorskip("trimesh")


@pytest.fixture(scope="module", params=["triangles", "quads"])
def mesh(request):
    shape = gh.torus(color="#ff8800") | gh.sphere(0.2, color="#0000ff").translate((0, 0, 0.7))
    return gh.polygonize(shape.translate((1000, 0, 0)), 24, style=request.param, normals=True)


@pytest.mark.parametrize("ending", WRITERS)
def test_the_same_solid_comes_back_whatever_its_name(trimesh, mesh, tmp_path, ending):
    pytest.importorskip("lxml")  # for trimesh's 3MF reader
    save_mesh(mesh, tmp_path / f"é{ending.upper()}", NAME)
    read = trimesh.load(tmp_path / f"é{ending.upper()}", force="mesh", process=False)
    points = read.vertices.astype("f4")
    points = points[:, [0, 2, 1]] * [1, -1, 1] if ending == ".glb" else points  # from y up
    welded, index = np.unique(points, axis=0, return_inverse=True)
    np.testing.assert_array_equal(welded, np.unique(mesh.vertices, axis=0))
    assert len(points) == len(welded) or ending == ".stl"
    found = report(welded, index.ravel()[read.faces])
    assert (found.faults, found.components, found.genus) == ([], 2, 1)
    assert found.volume == pytest.approx(report(mesh.vertices, mesh.triangles()).volume)


def test_stl_normals_point_outward(mesh, tmp_path):
    mesh.save(tmp_path / "solid.stl")
    data = (tmp_path / "solid.stl").read_bytes()
    assert not data.startswith(b"solid")
    normals = np.frombuffer(data[84:], [("numbers", "<f4", 12), ("", "u2")])["numbers"][:, :3]
    assert np.linalg.norm(normals, axis=1) == pytest.approx(1, abs=1e-6)
    assert np.median(np.sum(normals * mesh.normals[mesh.triangles()[:, 0]], axis=1)) > 0.9


def test_ply_keeps_polygons_normals_and_srgb_colours(mesh, tmp_path):
    save_mesh(mesh, tmp_path / "m.ply", NAME)
    read = pytest.importorskip("plyfile").PlyData.read(tmp_path / "m.ply")
    np.testing.assert_array_equal(np.stack(read["face"]["vertex_indices"]), mesh.faces)
    np.testing.assert_array_equal(read["vertex"].data[["nx", "ny", "nz"]].tolist(), mesh.normals)
    assert {*read["vertex"].data[["red", "green", "blue"]].tolist()} == {(*ORANGE,), (0, 0, 255)}
    assert len(read.comments) == 1


def test_obj_keeps_polygons_normals_and_srgb_colours(mesh, tmp_path):
    save_mesh(mesh, tmp_path / "m.obj", NAME)
    rows = [line.split() for line in (tmp_path / "m.obj").read_text("utf-8").splitlines()]
    table = {key: [row[1:] for row in rows if row[0] == key] for key in ("o", "v", "vn", "f")}
    assert len(rows) == 1 + sum(map(len, table.values()))
    assert table["f"] == [[f"{i + 1}//{i + 1}" for i in face] for face in mesh.faces]
    np.testing.assert_array_equal(np.float32(table["vn"]), mesh.normals)
    assert ORANGE in np.rint(np.float32(table["v"])[:, 3:] * 255).tolist()
    assert not {"#", "\\"} & set(" ".join(*table["o"]))


def test_glb_is_y_up_with_linear_colours(trimesh, mesh, tmp_path):
    mesh.save(tmp_path / "m.glb")
    (read,) = trimesh.load(tmp_path / "m.glb", process=False).geometry.values()
    assert read.bounds[1, 1] == pytest.approx(0.9, abs=0.02)  # the top of the ball
    np.testing.assert_array_equal(read.vertex_normals[:, 1], mesh.normals[:, 2])
    np.testing.assert_array_equal(read.visual.vertex_attributes["color"], mesh.colors)
    data = (tmp_path / "m.glb").read_bytes()
    assert int.from_bytes(data[8:12], "little") == len(data)
    positions = json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")])["accessors"][0]
    assert [positions["min"], positions["max"]] == read.bounds.tolist()


def test_3mf_passes_the_reference_reader_in_strict_mode(mesh, tmp_path):
    model = pytest.importorskip("lib3mf").get_wrapper().CreateModel()
    save_mesh(mesh, tmp_path / "m.3mf", "<a> & 'b'\n\"é\"")
    reader = model.QueryReader("3mf")
    reader.SetStrictModeActive(True)
    reader.ReadFromFile(str(tmp_path / "m.3mf"))
    assert reader.GetWarningCount() == 0
    objects = model.GetMeshObjects()
    assert objects.MoveNext()
    read = objects.GetCurrentMeshObject()
    assert read.IsManifoldAndOriented()
    assert read.GetName() == "<a> & 'b' \"é\""
    for number, corners in list(enumerate(mesh.triangles()))[::40]:
        painted = read.GetTriangleProperties(number)
        color = model.GetColorGroupByID(painted.ResourceID).GetColor(painted.PropertyIDs[2])
        wanted = ORANGE if mesh.vertices[corners[2], 2] < 0.3 else [0, 0, 255]
        assert [color.Red, color.Green, color.Blue] == wanted


@pytest.fixture
def glass_ball(mesh):
    """The ring keeps the model's own material, and no face has the second."""
    ball = mesh.vertices[mesh.faces[:, 0], 2] > 0.4
    return replace(mesh, materials=np.int32(2 * ball), material_names=("", "Unused", "Glass <1>"))


@pytest.mark.parametrize("ending", [".glb", ".obj"])
def test_each_material_holds_its_own_faces(trimesh, glass_ball, tmp_path, ending):
    glass_ball.save(tmp_path / f"m{ending}")
    if ending == ".obj":
        _, *groups = (tmp_path / "m.obj").read_text().split("usemtl ")
        found = {g.partition("\n")[0]: g.count("\nf ") for g in groups}
    else:
        parts = trimesh.load(tmp_path / "m.glb", process=False).geometry.values()
        found = {
            p.visual.material.name: len(p.faces) / (glass_ball.faces.shape[1] - 2) for p in parts
        }
    assert found == {
        "m": sum(glass_ball.materials == 0),
        "Glass <1>": sum(glass_ball.materials == 2),
    }


def test_glb_says_what_a_material_looks_like(glass_ball, tmp_path):
    mesh, looks = glass_ball, {"Glass <1>": Look((1, 0.5, 0), roughness=0, transmission=1)}
    arrays = mesh.vertices, mesh.faces, mesh.colors, None, mesh.materials, mesh.material_names
    write_mesh(Polygons(*arrays, looks), tmp_path / "m.glb")
    data = (tmp_path / "m.glb").read_bytes()
    document = json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")])
    ring, ball = document["meshes"][0]["primitives"]
    assert "COLOR_0" in ring["attributes"] and "COLOR_0" not in ball["attributes"]
    glass = document["materials"][ball["material"]]
    assert glass["pbrMetallicRoughness"]["baseColorFactor"] == [1, 0.5, 0, 1]
    assert glass["extensions"] == {"KHR_materials_transmission": {"transmissionFactor": 1}}
    assert document["extensionsUsed"] == ["KHR_materials_transmission"]


def test_3mf_names_the_materials_of_a_mesh_without_colours(glass_ball, tmp_path):
    model = pytest.importorskip("lib3mf").get_wrapper().CreateModel()
    replace(glass_ball, colors=None).save(tmp_path / "m.3mf")
    reader = model.QueryReader("3mf")
    reader.SetStrictModeActive(True)
    reader.ReadFromFile(str(tmp_path / "m.3mf"))
    objects = model.GetMeshObjects()
    assert objects.MoveNext()
    for number, corners in list(enumerate(glass_ball.triangles()))[::20]:
        given = objects.GetCurrentMeshObject().GetTriangleProperties(number)
        name = model.GetBaseMaterialGroupByID(given.ResourceID).GetName(given.PropertyIDs[0])
        assert name == ("Glass <1>" if glass_ball.vertices[corners[0], 2] > 0.4 else "m")


@pytest.mark.parametrize("ending", WRITERS)
def test_an_empty_mesh_is_a_sound_file(trimesh, tmp_path, ending):
    gh.Mesh(np.empty((0, 3), "f4"), np.empty((0, 3), "i4")).save(tmp_path / f"m{ending}")
    if ending == ".3mf":
        root = ElementTree.fromstring(zipfile.ZipFile(tmp_path / "m.3mf").read("3D/3dmodel.model"))
        assert root.find("{*}build") is not None and root.find(".//{*}object") is None
    else:
        assert trimesh.load(tmp_path / f"m{ending}").is_empty


def test_text_holds_every_float32_exactly():
    values = np.random.default_rng(0).integers(0, 2**32, 100_000, np.uint32).view("f4")
    tens = np.float32(10.0 ** np.arange(-45, 39))
    near = [np.nextafter(tens, np.float32(way)) for way in (0, np.inf)]
    values = np.concatenate([values[np.isfinite(values)], tens, *near, np.float32([0, 100, -0.5])])
    words = b"".join(lines("{}\n", [values])).split()
    np.testing.assert_array_equal(np.float32([*map(float, words)]), values)
    assert words[-3:] == [b"0", b"100", b"-0.5"]


def test_text_holds_whole_numbers():
    numbers = [0, 7, 10, 9999, 10_000, 10_001, 100_000_000, 2**31 - 1]
    text = b"".join(lines("<{}>", [np.int32(numbers)])).decode()
    assert text == "".join(f"<{number}>" for number in numbers)


def test_a_wrong_name_or_mesh_is_refused(mesh, tmp_path):
    (tmp_path / "folder.stl").mkdir()
    for broken, name, message in [
        (mesh, "m.dae", "one of .stl, .obj"),
        (mesh, "gone/m.stl", "no folder"),
        (mesh, "folder.stl", "a folder or a device"),
        (replace(mesh, faces=mesh.faces + 1), "m.stl", "does not have"),
        (replace(mesh, colors=mesh.colors[1:]), "m.ply", "colors must be"),
        (replace(mesh, vertices=mesh.vertices * np.nan), "m.obj", "finite"),
        (replace(mesh, materials=mesh.faces[:, 0]), "m.glb", "material_names"),
    ]:
        with pytest.raises(gh.GridhopError, match=message):
            broken.save(tmp_path / name)
    assert os.listdir(tmp_path) == ["folder.stl"]


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_replacing_a_file_keeps_its_mode_and_the_link_to_it(mesh, tmp_path):
    (tmp_path / "real.stl").touch(0o600)
    (tmp_path / "link.stl").symlink_to("real.stl")
    mesh.save(tmp_path / "link.stl")
    status = (tmp_path / "real.stl").stat()
    assert (status.st_size, status.st_mode & 0o777) == (84 + 50 * len(mesh.triangles()), 0o600)
