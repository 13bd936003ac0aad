"""Write docs/shapes.md from the core's declarations, and with bpy render its pictures.

python scripts/catalogue.py              the page, and any picture that is missing
python scripts/catalogue.py --redraw     every picture again
"""

import argparse
import inspect
import runpy
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import gridhop as gh
from gridhop.field.joints import PROFILES
from gridhop.shapes import MODIFIERS, SHAPES, Modifier, Param, Shape

ROOT = Path(__file__).resolve().parents[1]
PAGE, PICTURES = ROOT / "docs/shapes.md", ROOT / "docs/images/shapes"
PIXELS = 160

_STAR = (
    "[(0, 0.6), (0.2, 0.2), (0.6, 0), (0.2, -0.2), (0, -0.6), (-0.2, -0.2), (-0.6, 0), (-0.2, 0.2)]"
)
_BAR = "gh.box((0.4, 0.4, 1.4), rounding=0.03)"
# A kind that is not here is shown with its defaults, and a modifier on a bar.
CALLS = {
    "box": "gh.box((1, 0.8, 0.6), rounding=0.08)",
    "cone": "gh.cone(radius=0.5, top_radius=0.15, rounding=0.03)",
    "cylinder": "gh.cylinder(radius=0.4, rounding=0.05)",
    "prism": "gh.prism(sides=6, height=0.6)",
    "half_space": "gh.sphere() & gh.half_space().rotate(30, 'x')",
    "gyroid": "gh.sphere() & gh.gyroid(period=0.45)",
    "schwarz_p": "gh.box() & gh.schwarz_p(period=0.5)",
    "diamond": "gh.sphere() & gh.diamond(period=0.6, thickness=0.04)",
    "struts": "gh.box(1.1) & gh.struts(period=0.5, thickness=0.08)",
    "from_mesh": "tips = [(0, 0, 1.2), (1, 0.4, 0), (-0.8, 0.2, 0), (0.5, -0.9, -0.1)]\n"
    "gh.from_mesh(tips, [(0, 1, 2), (0, 3, 1), (0, 2, 3), (1, 3, 2)])  # or gh.load('scan.stl')",
    "from_volume": "import numpy as np\nx, y, z = np.mgrid[-1:1:48j, -1:1:48j, -1:1:48j]\n"
    "values = np.sqrt(x**2 + y**2 + z**2) - 0.75 + 0.5 * np.sin(3 * x) * y * z\n"
    "gh.from_volume(values, [(-1, -1, -1), (1, 1, 1)])  # or gh.load('scan.npy')",
    "group": "gh.group([gh.box(), gh.sphere(0.65, operation='subtract', blend=0.05)])",
    "tube": "gh.tube([(0, 0, 0, 2), (0.5, 0, 0.3, 1.5), (0.3, 0, 0.8, 1), (0.7, 0, 1, 0.4)])",
    "extrude": f"star = {_STAR}\nhole = [(0.15, 0), (0, 0.15), (-0.15, 0), (0, -0.15)]\n"
    "gh.extrude([star, hole], height=0.2, rounding=0.02)",
    "revolve": "outline = [(0, 0), (0.3, 0), (0.08, 0.15), (0.08, 0.4), (0.4, 0.9), (0, 0.6)]\n"
    "gh.revolve(outline).rotate(90, 'x')",
    "formula": "gh.formula('x^4 + y^4 + z^4 + 0.4 = x^2 + y^2 + z^2')",
    "neural": "gh.example('neural')  # or gh.load('checkpoint.pth')",
    "mirror": "arm = gh.round_cone().rotate(50, 'y').translate((0.4, 0, 0))\n"
    "arm.modify(gh.mirror(blend=0.1))",
    "linear_array": "gh.sphere(0.3).modify(gh.linear_array(4, step=(0.5, 0, 0.2), blend=0.1))",
    "radial_array": "gh.sphere(0.2).translate((0.5, 0, 0)).modify(gh.radial_array(8, blend=0.08))",
    "curve_array": "path = [(0, 0, 0, 1), (1, 0, 0.3, 0.8), (1.2, 0, 1.2, 0.5)]\n"
    "gh.torus(0.2, 0.06).modify(gh.curve_array(path, count=9, align='z'))",
    "scatter": "places = [(0, 0, 0), (0.5, 0, 0.1), (0.2, 0.1, 0.5), (0.8, 0.2, 0.6)]\n"
    "gh.octahedron(0.35).modify(gh.scatter(places, blend=0.05))",
    "infill": "gh.sphere().modify(gh.infill(period=0.4)) & gh.half_space().rotate(30, 'x')",
    "shell": "gh.sphere().modify(gh.shell(0.08)) & gh.half_space().rotate(30, 'x')",
    "offset": "gh.octahedron().modify(gh.offset(0.15))",
    "noise": "gh.sphere().modify(gh.noise(amplitude=0.08))",
    "elongate": "gh.torus().modify(gh.elongate((0.8, 0, 0)))",
}
_PAIR = "gh.box((1, 1, 0.4)), gh.cylinder(0.22, 0.7).translate((0, 0, 0.25))"
_OPERATIONS = {
    "union": ("Add a shape to those before it.", "gh.box() | gh.sphere(0.65)"),
    "subtract": ("Cut it out of them.", "gh.box() - gh.sphere(0.65)"),
    "intersect": ("Keep only what is also within it.", "gh.box() & gh.sphere(0.65)"),
    "paint": (
        "Colour what is within it, and change no form. Its blend softens the edge.",
        "gh.group([gh.box(), gh.sphere(0.6, operation='paint', color='#2a7fd4', blend=0.03)])",
    ),
    "emboss": (
        "Raise their surface by `depth` within it.",
        "gh.emboss(gh.sphere(), gh.prism(0.25, 2, 3).rotate(70, 'x'), depth=0.06)",
    ),
    "engrave": (
        "Sink their surface by `depth` within it.",
        "gh.engrave(gh.sphere(), gh.prism(0.25, 2, 3).rotate(70, 'x'), depth=0.06)",
    ),
    "groove": (
        "Cut a channel, of a `depth` and a `width`, where its surface crosses theirs.",
        "gh.groove(gh.sphere(), gh.box((2, 2, 0.3)), depth=0.05, width=0.08)",
    ),
}
_VARIANTS = {
    "chamfered": (
        "Whatever has a `rounding` has a `chamfer` too. With both, the chamfer's edges are soft.",
        "gh.box((1, 0.8, 0.6), chamfer=0.12)",
    ),
    "arc": (
        "An `angle` makes a part of a torus, or of a revolution.",
        "gh.torus(angle=250)",
    ),
}
_PROFILES = {"smooth": "A soft seam.", "round": "A circular fillet.", "chamfer": "A flat bevel."}

_HEAD = """# Shapes

Every shape, modifier and blend, as named in the panel, in scene files and in Python. Each call runs
after `import gridhop as gh`. Shapes are centred on the origin, with their axis along z. Angles are
in degrees. `scripts/catalogue.py` writes this page from the declarations in the code.

Shell, offset and infill's skin are [measured from the surface](scans.md#walls), for any shape. The
walls of the gyroid, Schwarz P and diamond are within a sixth of their thickness.
See also the rules of [formulas](formats.md#formulas) and [outlines](formats.md#outlines).
"""


class Entry(NamedTuple):
    name: str
    text: str
    code: str
    params: tuple[Param, ...] = ()

    def shape(self) -> Shape:
        *lines, last = self.code.splitlines()
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, f"{self.name}.py")
            script.write_text("\n".join(["import gridhop as gh", *lines, f"shape = {last}"]))
            shape: Shape = runpy.run_path(str(script))["shape"]
        return shape


def sections() -> dict[str, list[Entry]]:
    def declared(kinds: dict[str, Any], usual: str) -> list[Entry]:
        calls = {name: CALLS.get(name, usual.format(name)) for name in kinds}
        return [
            Entry(name, inspect.cleandoc(kind.__doc__), calls[name], kind.own_params())
            for name, kind in sorted(kinds.items())
        ]

    blend = f"gh.union({_PAIR}, blend=0.2, profile='{{}}')"
    return {
        "Solids": declared(SHAPES, "gh.{}()"),
        "Edges and parts": [Entry(name, *about) for name, about in _VARIANTS.items()],
        "Operations": [Entry(name, *about) for name, about in _OPERATIONS.items()],
        "Blend profiles": [Entry(p, _PROFILES.get(p, ""), blend.format(p)) for p in PROFILES],
        "Modifiers": declared(MODIFIERS, _BAR + ".modify(gh.{}())"),
    }


def _table(params: tuple[Param, ...]) -> str:
    rows = ["| Parameter | Default | Meaning |", "| --- | --- | --- |"]
    for p in params:
        default = "required" if p.default is ... else f"`{p.default!r}`"
        choices = f": {', '.join(p.choices)}" if p.choices else ""
        rows.append(f"| `{p.name}` | {default} | {p.help}{choices} |")
    return "\n".join(rows) + "\n"


def page() -> str:
    parts = [_HEAD]
    for heading, entries in sections().items():
        links = (f"[![{e.name}](images/shapes/{e.name}.webp)](#{e.name})" for e in entries)
        parts += [f"## {heading}\n", *(["\n".join(links) + "\n"] * (len(entries) > 4))]
        if common := {"Solids": Shape, "Modifiers": Modifier}.get(heading):
            parts += ["All of them also take these:\n", _table(common.params())]  # type: ignore[attr-defined]
        for e in entries:
            picture = f'<img src="images/shapes/{e.name}.webp" alt="{e.name}" align="right">'
            parts += [
                f"### {e.name}\n",
                f"{picture}\n",
                f"{e.text}\n",
                f"```python\n{e.code}\n```\n",
            ]
            parts += [_table(e.params)] * bool(e.params) + ['<br clear="right">\n']
    return "\n".join(parts)


def draw(entry: Entry, path: Path) -> None:
    sys.path.insert(0, str(ROOT))
    import bpy
    import studio

    from gridhop_addon.model import colors, meshes

    bpy.ops.wm.read_homefile(use_empty=True)
    shape = entry.shape().paint("#e8964a")
    mesh = meshes.new_mesh(entry.name, gh.polygonize(shape, 128, style="sharp"), sharp=True)
    colors.show(mesh)
    studio.stage(studio.place(mesh), turn=30, height=28, floor=False)
    studio.render(path, PIXELS, PIXELS, samples=64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--redraw", action="store_true")
    redraw = parser.parse_args().redraw
    PAGE.write_text(page(), "utf-8", newline="\n")
    for entries in sections().values():
        for entry in entries:
            if redraw or not (PICTURES / f"{entry.name}.webp").exists():
                draw(entry, PICTURES / f"{entry.name}.webp")


if __name__ == "__main__":
    main()
