"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import gridhop
from gridhop.cli import main

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)


def examples(page):
    """Python blocks, and the lines of shell blocks that call gridhop. Other fences are not run."""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python" and "import bpy" not in code:  # the add-on's tests run those
            yield code
        elif language == "sh":
            lines = (shlex.split(line, comments=True) for line in code.splitlines())
            yield from (words[1:] for words in lines if words[:1] == ["gridhop"])


@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"gh": gridhop}
    for example in examples(page):
        if isinstance(example, list):
            assert main(example) == 0, example
        else:
            Path("example.py").write_text(example, "utf-8")
            names = runpy.run_path("example.py", names)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text("utf-8"))
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
