"""Scenes and formulas as people save, paste and mistype them."""

import copy
import json
import random
import shutil
import unicodedata
from pathlib import Path

import pytest

import gridhop as gh
from gridhop.files import load_scene

STORED = Path(__file__).parent / "stored"
SCENE = """{
  "version": 1,
  "shape": {
    "type": "group",
    "children": [
      {"type": "round_cone", "name": "Füße", "top_radius": 0.1},
      {"type": "box", "location": [-1, 0, 2e-1], "operation": "subtract"}
    ]
  }
}
"""
SHAPE = gh.round_cone(name="Füße", top_radius=0.1) - gh.box(location=(-1, 0, 0.2))
FORMULA = "# größe\nr = 2 × 0.25\nx² + y² + z² – r²"


@pytest.fixture
def load(tmp_path):
    def load(content, name="scene.json"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return gh.load(tmp_path / name)

    return load


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_encodings_and_line_ends_make_no_difference(load, encoding, mark, newline):
    assert load((mark + SCENE).replace("\n", newline).encode(encoding)) == SHAPE
    formula = load((mark + FORMULA).replace("\n", newline).encode(encoding), "ball.txt")
    assert formula == gh.formula(FORMULA)
    assert formula([[1, 0, 0]]) == [0.75]


def test_a_windows_code_page_is_read_and_the_guess_is_stated(load):
    with pytest.warns(gh.GridhopWarning, match="line 6 .* Windows-1252"):
        assert load(SCENE.encode("cp1252")) == SHAPE
    with pytest.warns(gh.GridhopWarning, match="Windows-1252"):
        assert load(FORMULA.encode("cp1252"), "ball.txt") == gh.formula(FORMULA)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('"type": "round_cone"', '"Type": "Round Cone"'),
        ("top_radius", "topRadius"),
        ('"shape"', '"SHAPE"'),
        ("subtract", "Subtract"),
        ("[-1, 0, 2e-1]", "[−1,\u00a00, 2e−1]"),
        ('"type": "box"', "“type”: “box”"),
        ('"subtract"}', '"subtract",}, // the cut'),
        ('"version": 1,', "/* no\nversion */"),
    ],
)
def test_other_spellings_give_the_same_shape(load, clean, typed):
    assert clean in SCENE
    assert load(SCENE.replace(clean, typed)) == SHAPE


def test_mending_leaves_the_inside_of_text_alone(load):
    assert load('{"shape": {"type": "box", "name": "−1 // “a”,]",}}').name == "−1 // “a”,]"


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("location", "locaton", r"line 7, shape.children\[1\].locaton: .*did you mean 'location'"),
        ("children", "childern", "line 5, shape.childern: .*did you mean 'children'"),
        ('"type": "box"', '"tpye": "box"', "line 7, .*did you mean 'type'"),
        ('"type": "box", ', "", r'line 7, shape.children\[1\]: "type" is missing'),
        ('"box"', '"bax"', r"children\[1\].type: .*did you mean 'box'"),
        ('"group"', '"difference"', 'use a "group"'),
        ("subtract", "substract", "operation: .*did you mean 'subtract'"),
        ('"version": 1', '"mesh": {"resolutoin": 9}', "mesh.resolutoin: .*'resolution'"),
        ('"version": 1', '"mesh": {"resolution": 128000}', "line 2, .*at most 16384"),
        ('"version": 1', '"version": 3, "novel": 1', "newer Gridhop .*Update"),
        ("0.1", '0.1, "Top Radius": 0.2', "line 6, .*given twice"),
        ("0.1", "-0.1", r"line 6, shape.children\[0\].top_radius: must be at least 0"),
        ("0.1", "NaN", "must be finite"),
        ("0.1", '"0,1"', "must be a number, not '0,1'"),
        ("0.1", "2×3", "line 6, column .*cannot be a calculation"),
        ("0.1", "1" * 5000, "thousands of digits"),
        ('"Füße"', "'Füße'", "line 6, column 38: .*double quotes"),
        ("Füße", r"C:\models", "write paths with /"),
        ("  }\n}", "  }", "ends too early"),
        ('"box"', '"formula", "text": "x +* y"', r"children\[1\].text: at line 1, column 4"),
        ('"box"', '"formula", "file": "gone.txt"', "no file .*gone.txt .*scene's folder"),
        ('"box"', '"formula", "file": "a", "text": "x"', "not both"),
        ('"box"', '"neural", "network": "scene.json"', "line 7, .*not a network"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_with_its_place(load, clean, typed, message):
    with pytest.raises(gh.GridhopError, match=r"scene\.json: .*" + message):
        load(SCENE.replace(clean, typed))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.json", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "a.png", "not a scene, a formula, or a network"),
        (b"BLENDER-v403", "a.blend", "only Blender opens"),
        (b"v 0 0 0", "a.obj", "holds no faces"),
        (b"version https://git-lfs.github.com/spec/v1", "a.pth", "git lfs pull"),
        (b"x\n\x81", "a.txt", "line 2 is in an unknown code page"),
        ("# üéü\nx".encode() + b"\xb2", "a.txt", "mostly UTF-8, but line 2"),
        ("x = 1".encode("utf-16")[:-1], "a.txt", "damaged utf-16"),
        (b'{"type": "sphere"}', "a.json", "holds its shape in a key"),
        (b"[1]", "a.json", "must be an object"),
        (b"r = 1\nx + q", "a.txt", "line 2, column 5: unknown name 'q'"),
    ],
)
def test_a_file_that_is_something_else_says_so(load, content, name, message):
    with pytest.raises(gh.GridhopError, match=message):
        load(content, name)


def test_paths_start_from_the_scene_and_forgive_the_system_that_wrote_them(tmp_path, monkeypatch):
    folder = tmp_path / "模型" / unicodedata.normalize("NFD", "Größen")
    folder.mkdir(parents=True)
    (folder / "Ball.txt").write_text("length(x, y, z) - 2")
    scene = {"shape": {"type": "formula", "file": "größen\\ball.TXT"}}
    (tmp_path / "模型/é.json").write_text(json.dumps(scene))
    monkeypatch.chdir(tmp_path)
    assert gh.load("模型/é.json")([[0, 0, 0]]) == [-2]


def test_each_limit_is_refused_with_what_to_change(load, tmp_path):
    with (tmp_path / "huge.json").open("wb") as stream:
        stream.truncate(65_000_000)
    with pytest.raises(gh.GridhopError, match="limit .* 64 MB; split"):
        gh.load(tmp_path / "huge.json")
    group = '{"type": "group", "children": ['
    for depth in (101, 100_000):
        with pytest.raises(gh.GridhopError, match="deep; flatten"):
            load('{"shape": ' + group * depth + "]}" * depth + "}")
    with pytest.raises(gh.GridhopError, match="over 200,000 shapes; split"):
        load('{"shape": ' + group + '{"type": "box"},' * 200_000 + "{}]}}")


def test_a_damaged_scene_either_loads_or_raises_a_gridhop_error(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    whole, choose = json.loads((STORED / "scene_v1.json").read_bytes()), random.Random(1).choice
    junk = [None, True, -1, 0, 1e300, 10**400, "", "x", "\0", "..", [], {}, [[]], [{}], {"a": []}]
    junk += [[1, 2, None], [[1, 2], [3]], [["a", "b", "c"]] * 2, [10**400] * 3, {"type": []}]
    refused = 0
    for _ in range(600):
        document = copy.deepcopy({**whole, "shape": choose(whole["shape"]["children"])})
        node = document[choose(["shape"] * 5 + ["mesh"])]
        key = choose(list(node))
        while node[key] and isinstance(node[key], dict | list) and choose([0, 1]):
            node = node[key]
            key = choose(list(node) if isinstance(node, dict) else range(len(node)))
        node[key] = choose(junk)
        (tmp_path / "damaged.json").write_text(json.dumps(document))
        try:
            load_scene(tmp_path / "damaged.json")
        except gh.GridhopError as error:
            refused += "line 1" in str(error)
    assert refused > 400
