"""Names each source's output, and refuses a plan that would lose a file."""

import os
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from gridhop.batch.source import Source
from gridhop.errors import GridhopError, suggest

_FIELD = re.compile(r"\{(\w*)\}")
_FIELDS = ("name", "folder", "frame")
_BLENDER_ONLY = (".blend", ".gltf", ".fbx", ".usd", ".usda", ".usdc", ".usdz", ".abc")


def template_for(output: str, format: str | None, endings: Collection[str]) -> str:
    """The `-o` argument as a file name with fields. A folder gets one file for each input."""
    if not output:
        raise GridhopError("the output's name is empty; use -o . for the current folder")
    output = os.path.expanduser(output)
    for field in _FIELD.findall(output):
        if field not in _FIELDS:
            raise GridhopError(f"the output has no field {{{field}}}; {suggest(field, _FIELDS)}")
    wanted = "." + format.lower().removeprefix(".") if format else ""
    ending = os.path.splitext(output)[1].lower()
    if (os.path.isdir(output) and ending not in endings) or not ending:
        named = "{name}" in os.path.basename(output)
        ending = wanted or ".stl"
        output = (output if named else os.path.join(output, "{name}")) + ending
    if ending not in endings:
        if ending in _BLENDER_ONLY and ".blend" not in endings:
            raise GridhopError(f"only Blender writes {ending}: use `blender -c gridhop mesh`")
        raise GridhopError(
            f"cannot write {ending} files; choose from {', '.join(endings)}, or end a folder's "
            "name with /"
        )
    if wanted and wanted != ending:
        raise GridhopError(f"--format says {wanted}, but the output ends in {ending}; drop one")
    return output


def output_of(source: Source, template: str) -> Path:
    if source.frame is not None and "{frame}" not in template:
        template = "{}_{{frame}}{}".format(*os.path.splitext(template))
    values = {
        "name": source.name,
        "folder": Path(os.path.abspath(source.path)).parent.name if source.path else "",
        "frame": "" if source.frame is None else f"{source.frame:04}",
    }
    return Path(_FIELD.sub(lambda field: values[field[1]] or field[1], template))


def check(pairs: list[tuple[Source, Path]], inputs: list[Path]) -> None:
    """Names that differ only in case count as one, as they are on most disks and shares."""
    protected = {identity: path for path in inputs if (identity := _identity(path))}
    writers: dict[str, Source] = {}
    for source, output in pairs:
        if replaced := protected.get(_identity(output) or ()):
            raise GridhopError(f"writing {output} would replace the input {replaced}")
        key = unicodedata.normalize("NFC", os.path.realpath(output)).casefold()
        if (first := writers.setdefault(key, source)) is not source:
            raise GridhopError(
                f"{first.label} and {source.label} would both write {output}; "
                + _remedy(first, source)
            )


def _remedy(first: Source, second: Source) -> str:
    if first.name.casefold() != second.name.casefold():
        picking = ", or pick one with --model" if first.given == second.given else ""
        return f"give a folder as the output, or put {{name}} in it{picking}"
    if first.path and second.path and first.path.parent != second.path.parent:
        return "put {folder} in the output, as in out/{folder}/{name}.stl"
    return "rename one, or mesh them in separate runs"


def _identity(path: Path) -> tuple[int | str, ...] | None:
    """The same for all the names of one file; None if there is none to lose."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else (os.path.realpath(path),)


def make_folder(output: Path) -> None:
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GridhopError(f"cannot make the folder {output.parent}: {error.strerror}") from error
