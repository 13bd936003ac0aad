"""What was typed → sources: files, folders, patterns, example names and formulas."""

import glob
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from gridhop import examples
from gridhop.batch.source import Source
from gridhop.errors import GridhopError, suggest
from gridhop.files import Scene, formula_scene, lenient_json, load_scene
from gridhop.files.arrays import opened
from gridhop.files.surfaces import is_mesh
from gridhop.files.text import read_text
from gridhop.neural import is_network
from gridhop.shapes import SHAPES

# In a folder, these are inputs even when damaged, so that the damage is reported.
_ENDINGS = (
    ".formula", ".txt", ".safetensors", ".npz", ".pt", ".pth", ".ckpt", ".onnx", ".h5", ".hdf5",
    ".keras", ".pt2", ".sdf", ".vdb",
)  # fmt: skip
_COMPANION = re.compile(
    r"""(readme|notes|requirements|args|(.*\.)?licen[cs]e)\.txt
    |(.*[._-])?(latents?|codes|latent_?codes)\.\w+
    |.*\.(zip|3mf|usdz|docx|xlsx|pptx)  # which start as a network's file does""",
    re.VERBOSE | re.IGNORECASE,
)
_SAVED_WITH_SCENE = re.compile(r"(.*)-[0-9a-f]{8}(-\d+)?\.(safetensors|npz)")
_SCENE_KEYS = re.compile(rf'"shape"|"type"\s*:\s*"({"|".join(SHAPES)})"', re.IGNORECASE)


class Finder:
    """`passed_over` collects the files in folders that were not taken for inputs."""

    def __init__(self, opens_blend: bool) -> None:
        self.endings = (*_ENDINGS, ".blend") if opens_blend else _ENDINGS
        self.passed_over: list[Path] = []

    def sources(self, words: list[str]) -> list[Source]:
        """In the order given, and each once. A word that names nothing is a source that failed."""
        found: dict[tuple[str, str], Source] = {}
        for word in words:
            for source in self._expand(word):
                place = os.path.realpath(source.path) if source.path else source.given
                found.setdefault((place, source.name), source)
        taken = {source.path for source in found.values()}
        self.passed_over = [path for path in dict.fromkeys(self.passed_over) if path not in taken]
        return list(found.values())

    def _expand(self, word: str) -> Iterator[Source]:
        path = os.path.expanduser(word)
        if os.path.isdir(path) and (held := self._inputs_in(Path(path))):
            yield from held
        elif word.lower() in examples.names() and not os.path.isfile(path):
            stored = examples.files().get(word.lower())
            scene = load_scene(stored) if stored else Scene(examples.example(word))
            yield Source(word.lower(), word.lower(), scene=scene)
        elif os.path.isdir(path):
            yield _failed(word, _NO_INPUTS)
        elif os.path.lexists(path):
            yield _file(Path(path))
        elif matches := sorted(map(Path, glob.glob(path, recursive=True))):
            inside = [self._inputs_in(m) if os.path.isdir(m) else [_file(m)] for m in matches]
            yield from [source for each in inside for source in each] or [_failed(word, _NO_INPUTS)]
        else:
            yield _formula_or_failure(word)

    def _inputs_in(self, folder: Path) -> list[Source]:
        try:
            files = [p for p in sorted(folder.iterdir()) if p.name[0] != "." and not p.is_dir()]
        except OSError as error:
            return [_failed(str(folder), f"the folder cannot be read: {error.strerror}")]
        scenes = {f"{file.stem:.50}" for file in files if file.suffix.lower() == ".json"}
        inputs = []
        for file in files:
            if self._is_input(file, scenes):
                inputs.append(_file(file))
            else:
                self.passed_over.append(file)
        return inputs

    def _is_input(self, file: Path, scenes: set[str]) -> bool:
        if file.suffix.lower() == ".json":
            return _may_be_scene(file)
        saved = _SAVED_WITH_SCENE.fullmatch(file.name)
        if _COMPANION.fullmatch(file.name) or (saved and saved[1] in scenes):
            return False
        if is_mesh(file):  # or a second run would take the outputs of the first
            return False
        if file.suffix.lower() == ".npy":
            return _is_lattice(file)
        return file.suffix.lower() in self.endings or is_network(file)


_NO_INPUTS = (
    "no scene, formula, network or volume is in there; for subfolders use a pattern with **, "
    "and for meshes one like *.stl"
)


def _file(path: Path) -> Source:
    return Source(str(path), path.stem, path)


def _failed(word: str, cause: str) -> Source:
    return Source(word, "", error=cause)


def _is_lattice(file: Path) -> bool:
    """Of all the arrays that lie beside a network, only one with three long axes is a volume."""
    try:
        with opened(file, ".npy") as entries:
            shapes = [[side for side in entry.shape if side > 1] for entry in entries.values()]
    except GridhopError:
        return False
    return any(len(shape) == 3 and min(shape) > 4 for shape in shapes)


def _may_be_scene(file: Path) -> bool:
    """False only for sound JSON that is about something else, such as a network's settings."""
    try:
        with warnings.catch_warnings(action="ignore"):  # its task will raise them again
            text = read_text(file)
        if not _SCENE_KEYS.search(text):
            lenient_json.parse(text)
            return False
    except GridhopError:
        return True  # and its task will report why
    return True


def _formula_or_failure(word: str) -> Source:
    try:
        scene = formula_scene(word)
    except GridhopError as error:
        if re.search(r"[=^<>²³]|^[^.]*\(.*\)[^a-z]*$", word):
            return _failed(word, str(error))
    else:
        # A mistyped name such as 2024/07 or xyz is a sound formula too, but was not meant as one.
        if re.search("[xyz]", word.lower()) and re.search(r"[-+−=^<>(²³]", word):
            return Source(word, "formula", scene=scene)
    if re.search(r"[*?\[]", word):
        return _failed(word, "no file matches this pattern")
    if re.fullmatch(r"\w*", word):
        return _failed(word, f"there is no such file or example; {suggest(word, examples.names())}")
    return _failed(word, "there is no such file")
