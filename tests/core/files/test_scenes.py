import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gridhop as gh
from gridhop import examples
from gridhop.files import Scene, load_scene, save_scene
from gridhop.files.scene import keys_of
from gridhop.files.schema import schema
from gridhop.jobs.settings import Settings
from gridhop.shapes import MODIFIERS, SHAPES, Modifier, Shape
from solid import assert_solid

STORED = Path(__file__).parent / "stored"  # as the releases read them: never edit these
ROOT = Path(__file__).resolve().parents[3]
NETWORK = STORED / "octahedron.safetensors"  # (|x| + |y| + |z|) / 2 - 1/4


def assert_holds(item, written):
    """Every key of a stored object, read by plain JSON, is in the loaded one."""
    for key, value in written.items():
        if key in ("children", "modifiers"):
            for part, each in zip(getattr(item, key), value, strict=True):
                assert_holds(part, each)
        elif key == "text":
            assert item.text.split("\n") == value
        elif key not in ("file", "network", "mesh", "volume", "overrides") and value != "#ff8800":
            found = getattr(item, {"type": "kind", "scale": "scaling"}.get(key, key))
            assert np.all(np.array(found) == np.array(value)), (key, found)


def test_a_stored_version_1_scene_opens_whole():
    scene = load_scene(STORED / "scene_v1.json")
    written = json.loads((STORED / "scene_v1.json").read_bytes())
    assert_holds(scene.shape, written["shape"])
    assert_holds(scene.settings, written["mesh"])
    sphere, ball, neural = (scene.shape.children[i] for i in (0, 15, 16))
    assert sphere.color == pytest.approx((1, 0.2462, 0), abs=1e-4)
    assert ball([[0, 6, 1]]) == pytest.approx([0.7])
    assert neural.network.level == 0.125
    assert neural.network([[0.1, 0.2, -0.3]]) == pytest.approx([0.05])
    assert assert_solid(gh.polygonize(scene.shape, 64, backend="numpy")).components >= 19


def test_a_stored_version_2_scene_opens_whole():
    scene = load_scene(STORED / "scene_v2.json")
    written = json.loads((STORED / "scene_v2.json").read_bytes())
    assert_holds(scene.shape, written["shape"])
    assert_holds(scene.settings, written["mesh"])
    *_, mesh, volume = scene.shape.children
    assert mesh([np.add(mesh.location, (0.2, 0.2, -0.5))]) == pytest.approx([0.5], abs=1e-5)
    assert mesh.mesh.colors is not None
    assert (volume.volume.level, volume.volume.values.shape) == (pytest.approx(0.9), (5, 5, 5))


@pytest.mark.parametrize(
    ("shape", "version"),
    [
        (gh.box(chamfer=0, material="") - gh.torus().modify(gh.mirror(blend=0.1)), 1),
        (gh.group([gh.sphere(material="Glass")]), 2),
        (gh.emboss(gh.box(), gh.sphere()), 2),
        (gh.torus(angle=90), 2),
        (gh.sphere().modify(gh.infill()), 2),
        (gh.diamond(), 2),
    ],
)
def test_a_scene_is_saved_in_the_first_version_that_can_hold_it(tmp_path, shape, version):
    gh.save(shape, tmp_path / "scene.json")
    assert json.loads((tmp_path / "scene.json").read_bytes())["version"] == version


def test_a_scene_takes_a_volume_from_any_file_and_overrides_reach_it(tmp_path):
    np.save(tmp_path / "a.npy", np.abs(np.mgrid[-1:1:9j, -1:1:9j, -1:1:9j]).sum(axis=0))
    shape = {"type": "from_volume", "volume": "a.npy", "overrides": {"level": 0.5, "domain": 2}}
    (tmp_path / "scene.json").write_text(json.dumps({"shape": shape}))
    assert gh.load(tmp_path / "scene.json").volume.level == 0.5
    volume = gh.load(tmp_path / "scene.json", level=0.75).volume
    assert (volume.level, volume.bounds[1]) == (0.75, (2, 2, 2))


@pytest.mark.parametrize("version", [1, 2])
def test_what_a_stored_scene_leaves_out_keeps_its_value(version):
    kinds = {"mesh": Settings, "shape": Shape, "modifier": Modifier, **SHAPES, **MODIFIERS}
    text = (STORED / f"scene_v{version}.json").read_text("utf-8")
    for name, defaults in json.loads((STORED / f"defaults_v{version}.json").read_bytes()).items():
        now = {key: keys_of(kinds[name])[key].default for key in defaults}
        assert json.loads(json.dumps(now)) == defaults, name
        assert f'"{name}"' in text or name == "modifier"


@pytest.mark.parametrize("version", [1, 2])
def test_every_kind_survives_a_round_trip(tmp_path, version):
    scene = load_scene(STORED / f"scene_v{version}.json")
    save_scene(scene, tmp_path / "copy.json")
    assert load_scene(tmp_path / "copy.json") == scene
    assert json.loads((tmp_path / "copy.json").read_bytes())["version"] == version


@pytest.mark.parametrize("name", examples.names())
def test_built_in_shapes_survive_a_round_trip(tmp_path, name):
    gh.save(gh.example(name), tmp_path / "copy.json")
    assert gh.load(tmp_path / "copy.json") == gh.example(name)


def test_awkward_values_survive_a_round_trip(tmp_path):
    name = 'a "b" \\ // , ] − “c” \n\0\udc80 球'
    sheared = gh.box(0.1 + 0.2, name=name, color=(1e-9, 1 / 3, 1)).transform(
        [[1, 0.3, 0, 1e-30], [0, 1, 0, 1e11], [0, 0, -1, 0], [0, 0, 0, 1]]
    )
    shape = sheared | gh.formula("a = x²\r\n\na − 1 # “\n") | gh.group([])
    gh.save(shape, tmp_path / "odd.json")
    assert gh.load(tmp_path / "odd.json") == shape


def test_a_saved_scene_is_short_and_readable(tmp_path):
    shape = gh.sphere(1, color="#ff8800") - gh.box().scale((1, 2, 3))
    save_scene(Scene(shape, Settings(resolution=64)), tmp_path / "scene.json")
    assert (tmp_path / "scene.json").read_text().splitlines() == [
        "{",
        '  "version": 1,',
        '  "mesh": {"resolution": 64},',
        '  "shape": {',
        '    "type": "group",',
        '    "children": [',
        '      {"type": "sphere", "radius": 1, "color": "#ff8800"},',
        '      {"type": "box", "scale": [1, 2, 3], "operation": "subtract"}',
        "    ]",
        "  }",
        "}",
    ]


def test_a_python_function_cannot_be_saved_and_the_earlier_file_stays(tmp_path):
    (tmp_path / "scene.json").write_text("earlier")
    with pytest.raises(gh.GridhopError, match="from_function cannot be saved"):
        gh.save(gh.sphere() | gh.from_function(lambda p: p[:, 0]), tmp_path / "scene.json")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_the_deepest_scene_that_can_be_saved_can_be_opened(tmp_path):
    shape = gh.sphere()
    for _ in range(99):
        shape = gh.group([shape])
    gh.save(shape, tmp_path / "deep.json")
    assert gh.load(tmp_path / "deep.json")([[0, 0, 0]]) == [-0.5]
    with pytest.raises(gh.GridhopError, match="100 deep"):
        gh.save(gh.group([shape]), tmp_path / "deep.json")


def test_a_network_is_saved_once_beside_its_scene_and_moves_with_it(tmp_path):
    network = gh.load(NETWORK)
    shape = network | network.translate((1, 0, 0))
    (tmp_path / "a").mkdir()
    for _ in range(2):
        gh.save(shape, tmp_path / "a/scene.json")
    assert len(list((tmp_path / "a").glob("*.safetensors"))) == 1
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert gh.load(tmp_path / "b/scene.json") == shape


def test_saving_a_network_never_replaces_another_file(tmp_path):
    gh.save(gh.load(NETWORK), tmp_path / "scene.json")
    (side,) = tmp_path.glob("*.safetensors")
    side.write_bytes(b"someone else's")
    gh.save(gh.load(NETWORK), tmp_path / "scene.json")
    assert side.read_bytes() == b"someone else's"
    assert gh.load(tmp_path / "scene.json") == gh.load(NETWORK)


def test_safetensors_takes_a_bare_network_and_nothing_that_it_would_lose(tmp_path):
    network = gh.load(NETWORK, level=0.1)
    gh.save(network, tmp_path / "net.safetensors")
    assert gh.load(tmp_path / "net.safetensors") == network
    for shape in (gh.sphere(), network.scale(2), replace(network, offset=0.1)):
        with pytest.raises(gh.GridhopError, match="as .json"):
            gh.save(shape, tmp_path / "net.safetensors")
    with pytest.raises(gh.GridhopError, match="polygonize"):
        gh.save(network, tmp_path / "net.stl")


def test_overrides_win_over_a_scenes_own_and_are_never_ignored_silently():
    assert gh.load(STORED / "scene_v1.json", level=0.2).children[16].network.level == 0.2
    with pytest.warns(gh.GridhopWarning, match="holds no network"):
        gh.load(STORED / "ball.formula", level=0.2)
    with pytest.raises(gh.GridhopError, match="did you mean 'level'"):
        gh.load(STORED / "ball.formula", levle=0.2)


def test_files_are_told_apart_by_content(tmp_path):
    shutil.copy(NETWORK, tmp_path / "a.json")
    (tmp_path / "b.txt").write_text('// a scene\n{"shape": {"type": "torus"}}')
    (tmp_path / "c").write_text('{x^2 + y^2 + z^2} = 1  # a "ball"')
    kinds = [gh.load(tmp_path / name).kind for name in ("a.json", "b.txt", "c")]
    assert kinds == ["neural", "torus", "formula"]


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs/scene.schema.json").read_bytes())
    assert published == schema(), "run: gridhop schema > docs/scene.schema.json"


@pytest.fixture(scope="module")
def validator():
    kind = pytest.importorskip("jsonschema").Draft202012Validator
    kind.check_schema(schema())
    return kind(schema())


def test_the_schema_accepts_the_examples_and_what_is_saved(validator, tmp_path):
    save_scene(load_scene(STORED / "scene_v1.json"), tmp_path / "saved.json")
    files = [*STORED.glob("scene_v?.json"), tmp_path / "saved.json", *ROOT.glob("examples/*.json")]
    for file in files + [path for path in examples.files().values() if path.suffix == ".json"]:
        validator.validate(json.loads(file.read_bytes()))


@pytest.mark.parametrize(
    "shape",
    [
        {"radius": 1},
        {"type": "spere"},
        {"type": "sphere", "height": 1},
        {"type": "sphere", "radius": 0},
        {"type": "sphere", "scale": [1, 0, 1]},
        {"type": "sphere", "location": [1, 2]},
        {"type": "sphere", "color": "red"},
        {"type": "prism", "sides": 4.5},
        {"type": "neural"},
        {"type": "tube", "paths": [[0, 0]]},
        {"type": "group", "children": [{"type": "box", "modifiers": [{"type": "sphere"}]}]},
    ],
)
def test_the_schema_and_the_reader_refuse_the_same_mistakes(validator, tmp_path, shape):
    assert not validator.is_valid({"version": 1, "shape": shape})
    (tmp_path / "bad.json").write_text(json.dumps({"version": 1, "shape": shape}))
    with pytest.raises(gh.GridhopError):
        gh.load(tmp_path / "bad.json")
