"""Write a family of knobs into the current folder, each as a scene and as a mesh to print."""

import gridhop as gh


def knob(flutes: int) -> gh.Shape:
    body = gh.cylinder(radius=15, height=12, rounding=2)
    grip = gh.cylinder(radius=3, height=20).translate((16, 0, 0)).modify(gh.radial_array(flutes))
    shaft = gh.prism(radius=3.5, height=16).translate((0, 0, -6))
    return gh.difference(body, grip, blend=1) - shaft


for count in (5, 8, 12):
    shape = knob(count)
    gh.save(shape, f"knob_{count}.json")
    mesh = gh.polygonize(shape, cell_size=0.3)
    mesh.save(f"knob_{count}.3mf")
    print(count, mesh)
